"""From the user's frames to the scene that is sampled, by way of their surveys."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.inference.fields import crowded
from bayestars.inference.joint.merge import learnt_colours, merged
from bayestars.inference.ladder.learn_psf import climb_with_psf
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER, TOP_RUNG, Rung, best_rung
from bayestars.inference.request import Request, Shot
from bayestars.inference.survey.galaxies import Doubt
from bayestars.inference.survey.run import Survey, Surveyor, survey
from bayestars.inference.workspace import Workspace
from bayestars.kernels.packed import FLUX, X, Y
from bayestars.kernels.state import Config, free_stars
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Smooth
from bayestars.model.colours import Colours
from bayestars.model.extended import LOG_SIZE
from bayestars.model.frame import Frame, Placement
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import Moffat, typical_of
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.progress import Progress

_GALAXY_COST, _LUMP_COST = 20.0, 18.0  # in log evidence, about
_RESOLVED, _OUTRIGHT = 0.6, 10.0  # FWHM, and log likelihood
_MOST_REVISIONS, _FEW_STARS = 8, 10
_MOST_TO_CONTEST = 14  # stars
# On a large uneven sky, faint candidates are too many for any one count to be likely.
_MOST_ON_SMOOTH, _LARGE_FRAME = 6, 100 * 100  # stars, and pixels


@dataclass(frozen=True, eq=False)
class Start:
    frames: tuple[Frame, ...]
    config: Config
    doubts: tuple[Doubt, ...] = ()
    penalty: float = 0.0  # what the PSF's corrections cost in log evidence
    colours: Colours | None = None
    revisers: tuple[Surveyor | None, ...] = ()

    @classmethod
    def of(cls, found: Survey) -> Start:
        return cls(
            (found.frame,), found.config, found.doubts, found.penalty, None, (found.reviser,)
        )

    def fits_a_ladder(self, request: Request) -> bool:
        rich = any(
            isinstance(one.background, Smooth) and len(one.plain.counts) > _LARGE_FRAME
            for one in self.frames
        )
        few = len(self.config.stars) <= (_MOST_ON_SMOOTH if rich else MOST_IN_CLUSTER)
        few |= request.most_stars is not None and request.most_stars <= TOP_RUNG
        return few and max(request.stars or 0, len(request.prior._known_rows)) <= TOP_RUNG


def find_start(shots: Sequence[Shot], request: Request, progress: Progress) -> Start:
    progress.stage("Surveying", len(shots) if len(shots) > 1 else None)
    surveys = []
    for shot in shots:
        surveys.append(survey(shot.observation, replace(request, psf=shot.psf)))
        progress.advance()
    if len(shots) == 1:
        return Start.of(surveys[0])
    frames, config, colours = merged(shots, surveys, request)
    return Start(frames, config, colours=colours, revisers=tuple(one.reviser for one in surveys))


def refined(
    start: Start, request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Start, Scene, Config]:
    """A field's scene and first stars. Its parts are revised while they uncover more."""

    def prepared(start: Start) -> tuple[Scene, Config]:
        options: dict[str, Any] = {"max_stars": request.most_stars, "colours": start.colours}
        scene = Scene.of(start.frames, request.prior, crowded=True, **options)
        if request.stars is not None:
            scene = scene.with_count(request.stars)
        return scene, crowded.allowed_start(scene, start.config, rng)

    scene, config = prepared(start)
    for _ in range(_MOST_REVISIONS):
        if not any(start.revisers):
            break
        progress.stage("Refining the model")
        before, start = _sources(start), _revised(start, crowded.warm_up(scene, config, rng))
        scene, config = prepared(start)
        stars, galaxies = _sources(start) - before
        if stars < max(0.025 * before[0] / len(start.frames), _FEW_STARS) and galaxies <= 0:
            break
    return start, scene, config


def _sources(start: Start) -> Array:
    return np.array([len(start.config.stars), sum(len(one.extended) for one in start.frames)])


def _revised(start: Start, work: Workspace) -> Start:
    """The start with each provisional frame's parts judged again, from where a chain stands."""
    config, frames = work.config, list(work.scene.frames)
    for index, (frame, reviser) in enumerate(zip(frames, start.revisers, strict=True)):
        if reviser is None:
            continue
        placement, geometry = frame.placement, work.scene.packed.geometry[index]
        x, y = placement.onto(config.stars[:, X], config.stars[:, Y])
        if (first := geometry["first_offset"]) >= 0:
            x, y = x + config.shared[first], y + config.shared[first + 1]
        flux = config.stars[:, FLUX + placement.band] * placement.flux_unit
        own = Config(free_stars(np.column_stack([x, y, flux])), work.levels(index).copy())
        found = reviser.revise(replace(frame, placement=Placement()), own)
        if len(frames) == 1:
            return Start.of(found)
        frames[index], levels = replace(found.frame, placement=placement), reviser.draft.levels()
        config.shared[geometry["first_level"] :][: len(levels)] = levels
    colours = start.colours and learnt_colours(work)
    return replace(start, frames=tuple(frames), config=config, colours=colours)


def with_fitted_terms(frame: Frame, request: Request, stretched: bool = False) -> Frame:
    """The frame with an uncertain PSF as terms, which move together with the stars."""
    psf = frame.psf
    if not isinstance(request.psf, str):
        return frame.with_psf(FlexiblePSF.around(psf, request.shape_error), flexible=True)
    assert isinstance(psf, FlexiblePSF)
    base = psf.round_part() if isinstance(psf.base, Moffat) else typical_of(request.psf, psf.fwhm)
    terms = FlexiblePSF.unknown(base, request.shape_error)
    terms.values[2:4] = stretched * psf.values[2:4]
    return frame.with_psf(terms, flexible=True)


def is_uncertain(request: Request) -> bool:
    return request.learns_psf or request.shape_error > 0


def climb_from(start: Start, request: Request, at_least: int) -> tuple[Scene, list[Rung] | None]:
    """The ladder of a cluster.

    The survey can leave a tight group unresolved, and take it for a galaxy or a flaw in the PSF.
    So where it found either, a ladder without them is climbed too, and the evidence decides.
    """

    def climbed(frames: Sequence[Frame]) -> tuple[Scene, list[Rung] | None]:
        scene = Scene.of(frames, request.prior, max_stars=request.most_stars, colours=start.colours)
        return climb_with_psf(scene, request.prior, at_least)

    if len(start.frames) > 1:
        return climbed(start.frames)
    (frame,), switches = start.frames, request.switches
    corrections = frame.corrections
    detailed = corrections is not None and (corrections.free_form or corrections.layers > 1)
    if corrections is None and not request.learns_psf and frame.noise.floor:
        frame = replace(frame, noise=replace(frame.noise, floor=0.0))
    plain = replace(frame, corrections=None, extended=())
    # Terms move together with a blend, as it needs, and NUTS can sample them. But they are slow.
    wanted = corrections is None or request.psf_error or request.sampler == "pymc"
    if wanted and is_uncertain(request) and not frame.psf.varies and not detailed:
        frame = with_fitted_terms(frame, request)
    forced = switches.extended or switches.psf_corrections or switches.psf_varies
    rich = climbed([frame])
    if frame.flexible and corrections is None and not forced and _may_hold_wings(*rich, request):
        sky = Level() if isinstance(frame.background, Smooth) else frame.background
        bare = climbed([replace(frame, background=sky, extended=())])
        return max(rich, bare, key=lambda one: best_rung(one[1]).log_laplace if one[1] else -np.inf)
    doubted = frame.corrections is not None and not is_uncertain(request)
    if not doubted and not frame.extended:
        return rich
    if (
        forced
        or frame.flexible
        or rich[1] is None
        or len(start.config.stars) > _MOST_TO_CONTEST
        or frame.psf.varies
    ):
        return rich
    scene, ladder = climbed([plain if doubted else replace(frame, extended=())])
    if ladder is None:
        return rich
    best, rival = best_rung(rich[1]), best_rung(ladder)
    cost = _GALAXY_COST * len(frame.extended)
    if doubted:
        cost += min(start.penalty, _as_shared_lumps(best.config.stars, rival.config.stars))
    # A few stars can mimic any galaxy below the resolution limit, so it must fit outright better.
    tiny = all(np.exp(one.values[LOG_SIZE]) < _RESOLVED * scene.fwhm for one in frame.extended)
    if frame.extended and tiny and not doubted:
        closest = max(rung.log_likelihood for rung in ladder if rung.count <= rival.count + 1)
        return rich if best.log_likelihood > closest + _OUTRIGHT else (scene, ladder)
    return (scene, ladder) if rival.log_laplace > best.log_laplace - cost else rich


def _may_hold_wings(scene: Scene, ladder: list[Rung] | None, request: Request) -> bool:
    """Whether the sky and galaxies are faint enough to be flaws of a PSF that the survey held."""
    frame = scene.frames[0]
    forced = request.switches.smooth or frame.observation.background_form == "smooth"
    if forced or not ladder or not (frame.extended or isinstance(frame.background, Smooth)):
        return False
    config = best_rung(ladder).config
    glow = Workspace(scene, config).sky() + frame.extended_light()
    return bool(np.sum(glow - np.quantile(glow, 0.1)) < 0.5 * config.stars[:, FLUX].sum())


def _as_shared_lumps(hosts: Array, stars: Array) -> float:
    """What the further `stars` would cost as lumps of the PSF, which are paid for only once."""
    if len(hosts) == 0 or len(stars) <= len(hosts):
        return np.inf
    nearest = np.linalg.norm(stars[:, None, :2] - hosts[:, :2], axis=2).argmin(axis=1)
    return _LUMP_COST * (len(stars) - len(hosts)) / np.sum(np.bincount(nearest) > 1)
