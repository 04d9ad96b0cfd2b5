"""From the user's frames to the scene that is sampled, by way of a first fit of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint.merge import learnt_colours, merged
from bayestars.inference.ladder.rungs import MOST_IN_GROUP, TOP_RUNG
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.sample.driver import warmed
from bayestars.inference.sample.starts import allowed_start
from bayestars.inference.search.channels import first_fit_of_channels
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.first_fit import FirstFit, first_fit, revised
from bayestars.kernels.source import FLUX, KNOWN, X, Y
from bayestars.kernels.state import Config
from bayestars.model.colours import Colours
from bayestars.model.frame import Frame, Placement
from bayestars.model.psf.response.base import Response
from bayestars.model.scene import Scene
from bayestars.support.errors import InputError
from bayestars.support.progress import Progress

_MOST_REVISIONS = 8  # M2 settles in three or four
_FEW_STARS = 10  # a chain's count wanders by so many
_FEW_MORE = 0.025  # or by such a share
_FLOOR_DRIFT = 1.3  # and the PSF's error, as a dozen stars show it, by this factor
_ANY_FRAME_HOLDS = 100  # stars, since a prior may place more than a few channels can measure
_LARGE_FRAME = 100 * 100  # pixels
_MOST_ON_SMOOTH = 6  # stars; on a large uneven sky, faint ones leave no one count likely
_ROUGH_OFFSET = 1.0  # pixels, by which a frame may lie from its WCS before it is aligned


@dataclass(frozen=True, eq=False)
class Start:
    frames: tuple[Frame, ...]
    config: Config
    doubts: tuple[Doubt, ...] = ()
    psf_cost: float = 0.0  # the Occam factor of the PSF's corrections
    colours: Colours | None = None
    provisional: tuple[Draft | None, ...] = ()  # of each frame, as in `FirstFit`

    @classmethod
    def of(cls, found: FirstFit) -> Start:
        return cls(
            (found.frame,), found.config, found.doubts, found.psf_cost, None, (found.provisional,)
        )

    def fits_a_ladder(self, request: Request) -> bool:
        rich = any(
            one.background.knots > 0 and len(one.plain.counts) > _LARGE_FRAME for one in self.frames
        )
        few = len(self.config.stars) <= (_MOST_ON_SMOOTH if rich else MOST_IN_GROUP)
        few |= request.most_stars is not None and request.most_stars <= TOP_RUNG
        return few and max(request.stars or 0, len(request.prior._known_rows)) <= TOP_RUNG


def first_fits_of(shots: Sequence[Shot], request: Request, progress: Progress) -> list[FirstFit]:
    progress.stage("Initialising", len(shots) if len(shots) > 1 else None)
    first_fits = []
    for shot in shots:
        if isinstance(shot.psf, Response):
            first_fits.append(
                first_fit_of_channels(shot.observation, shot.psf, request, len(shots) == 1)
            )
        else:
            first_fits.append(
                first_fit(shot.observation, _for_frame(request, shot, shot is shots[0]))
            )
        progress.advance()
    return first_fits


def _for_frame(request: Request, shot: Shot, is_first: bool) -> Request:
    """With the frame's own PSF, and the known stars where it sees them, if that can yet be said."""
    known, placement = request.prior._known_rows, shot.placement
    if not is_first and placement is None:
        known = known[:0]
    elif not is_first and placement:
        errors = np.hypot(known[:, 2] * placement.scale, _ROUGH_OFFSET * request.fits_offsets)
        known = np.column_stack([*placement.onto(*known[:, :2].T), errors])
    return replace(request, psf=shot.psf, prior=replace(request.prior, known=known))


def find_start(shots: Sequence[Shot], request: Request, progress: Progress) -> Start:
    most = max(sum(shot.observation.counts.size for shot in shots) // 3, _ANY_FRAME_HOLDS)
    if (request.stars or 0) > most:
        raise InputError(
            f"stars is {request.stars:,}, which gives more parameters than there are data; give "
            f"at most {most:,}, or leave it out."
        )
    first_fits = first_fits_of(shots, request, progress)
    if len(shots) == 1:
        return Start.of(first_fits[0])
    frames, config, colours = merged(shots, first_fits, request)
    return Start(
        frames, config, colours=colours, provisional=tuple(one.provisional for one in first_fits)
    )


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
        if not any(start.provisional):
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
    drafts = list(start.provisional)
    for index, (frame, draft) in enumerate(zip(frames, drafts, strict=True)):
        if draft is None:
            continue
        placement, geometry = frame.placement, work.scene.packed.geometry[index]
        x, y = placement.onto(config.stars[:, X], config.stars[:, Y])
        if (first := geometry["first_offset"]) >= 0:
            x, y = x + config.shared[first], y + config.shared[first + 1]
        flux = config.stars[:, FLUX + placement.band] * placement.flux_unit
        own = Config(
            np.column_stack([x, y, flux, config.stars[:, KNOWN]]), work.levels(index).copy()
        )
        found = revised(draft, replace(frame, placement=Placement()), own)
        if len(frames) == 1:
            return Start.of(found)
        frames[index], drafts[index] = replace(found.frame, placement=placement), found.provisional
        config.shared[geometry["first_level"] :][: len(own.shared)] = found.config.shared
    colours = start.colours and learnt_colours(work)
    return replace(
        start, frames=tuple(frames), config=config, colours=colours, provisional=tuple(drafts)
    )
