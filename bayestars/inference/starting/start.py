"""From the user's frames to the scene that is sampled, by way of a first fit of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint.merge import learnt_colours, merged
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER, TOP_RUNG
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.sample.driver import warmed
from bayestars.inference.sample.starts import allowed_start
from bayestars.inference.search.channels import first_fit
from bayestars.inference.search.run import FirstFit, Initialiser, initialise
from bayestars.kernels.source import FLUX, X, Y, free_stars
from bayestars.kernels.state import Config
from bayestars.model.colours import Colours
from bayestars.model.frame import Frame, Placement
from bayestars.model.psf.response.base import Response
from bayestars.model.scene import Scene
from bayestars.support.progress import Progress

_MOST_REVISIONS = 8
_FEW_STARS, _FEW_MORE = 10, 0.025  # a chain's count wanders by so many, or by such a share
_FLOOR_DRIFT = 1.3  # and the PSF's error, as a dozen stars show it, by this factor
# On a large uneven sky, faint candidates are too many for any one count to be likely.
_MOST_ON_SMOOTH, _LARGE_FRAME = 6, 100 * 100  # stars, and pixels


@dataclass(frozen=True, eq=False)
class Start:
    frames: tuple[Frame, ...]
    config: Config
    doubts: tuple[Doubt, ...] = ()
    penalty: float = 0.0  # what the PSF's corrections cost in log evidence
    colours: Colours | None = None
    revisers: tuple[Initialiser | None, ...] = ()

    @classmethod
    def of(cls, found: FirstFit) -> Start:
        return cls(
            (found.frame,), found.config, found.doubts, found.penalty, None, (found.reviser,)
        )

    def fits_a_ladder(self, request: Request) -> bool:
        rich = any(
            one.background.knots > 0 and len(one.plain.counts) > _LARGE_FRAME for one in self.frames
        )
        few = len(self.config.stars) <= (_MOST_ON_SMOOTH if rich else MOST_IN_CLUSTER)
        few |= request.most_stars is not None and request.most_stars <= TOP_RUNG
        return few and max(request.stars or 0, len(request.prior._known_rows)) <= TOP_RUNG


def first_fits_of(shots: Sequence[Shot], request: Request, progress: Progress) -> list[FirstFit]:
    progress.stage("Initialising", len(shots) if len(shots) > 1 else None)
    first_fits = []
    for shot in shots:
        if isinstance(shot.psf, Response):
            first_fits.append(first_fit(shot.observation, shot.psf, request, len(shots) == 1))
        else:
            first_fits.append(initialise(shot.observation, replace(request, psf=shot.psf)))
        progress.advance()
    return first_fits


def find_start(shots: Sequence[Shot], request: Request, progress: Progress) -> Start:
    first_fits = first_fits_of(shots, request, progress)
    if len(shots) == 1:
        return Start.of(first_fits[0])
    frames, config, colours = merged(shots, first_fits, request)
    return Start(frames, config, colours=colours, revisers=tuple(one.reviser for one in first_fits))


def refined(
    start: Start, request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Start, Scene, Config]:
    """A field's scene and first stars. Its parts are revised while they uncover more."""

    def prepared(start: Start) -> tuple[Scene, Config]:
        options: dict[str, Any] = {"max_stars": request.most_stars, "colours": start.colours}
        scene = Scene.of(start.frames, request.prior, **options)
        if request.stars is not None:
            scene = scene.with_count(request.stars)
        return scene, allowed_start(scene, start.config, rng)

    scene, config = prepared(start)
    for _ in range(_MOST_REVISIONS):
        if not any(start.revisers):
            break
        progress.stage("Refining the model")
        before, start = start, _revised(start, warmed(scene, config, rng))
        scene, config = prepared(start)
        if _has_settled(before, start):
            break
    return start, scene, config


def _has_settled(before: Start, after: Start) -> bool:
    """Whether a revision found few more stars, no more galaxies, and no worse a PSF.

    A chain that trusted the PSF too far has split its bright stars, and the PSF that was then
    fitted to the pieces is too narrow.
    """
    stars, pairs = len(before.config.stars), list(zip(before.frames, after.frames, strict=True))
    return (
        len(after.config.stars) - stars < max(_FEW_MORE * stars / len(pairs), _FEW_STARS)
        and sum(len(new.extended) - len(old.extended) for old, new in pairs) <= 0
        and all(new.noise.floor <= _FLOOR_DRIFT * old.noise.floor for old, new in pairs)
    )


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
