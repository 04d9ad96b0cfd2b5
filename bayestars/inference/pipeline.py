"""The way from frames to draws: survey, ladder, jump chains, and NUTS or condensing."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.ahead import compiled_meanwhile
from bayestars.inference.checks.diagnostics import mixed_well, mixing
from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.checks.parts import part_notes
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.fields import crowded
from bayestars.inference.fields.condense import condense, flux_slack, matching_radius
from bayestars.inference.jump.chains import Trail
from bayestars.inference.jump.cluster import sample_cluster
from bayestars.inference.jump.counts import most_probable
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled, at_count, label
from bayestars.inference.ladder.rungs import Rung, best_rung, improve
from bayestars.inference.record import FrameFit
from bayestars.inference.replay import extended_draws, in_own_units, replay, with_mean_psfs
from bayestars.inference.request import Request, Shot
from bayestars.inference.start import (
    Start,
    climb_from,
    find_start,
    is_uncertain,
    refined,
    with_fitted_terms,
)
from bayestars.model.background.smooth import Smooth
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.progress import Progress

CLUSTER_DRAWS, FIELD_DRAWS = 1000, 200
_MOST_STARS_FOR_NUTS = 12
_MOST_PIXELS_FOR_NUTS = 20_000
_MOST_NUTS_STEPS = 25


@dataclass(frozen=True, eq=False)
class Inference:
    scene: Scene
    ladder: list[Rung]  # empty for a field
    draws: Draws  # of the jump chains, at every count
    labelled: Labelled
    flags: list[str]
    frames: tuple[FrameFit, ...]
    check: PredictiveCheck
    extended: Array  # [draw, source, EXTENDED_COLUMNS]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    sampler: str = "jump"  # that made the labelled draws

    @property
    def crowded(self) -> bool:
        return not self.ladder


def infer(
    shots: Sequence[Shot], request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    start, request = find_start(shots, request, progress), replace(request, psf=shots[0].psf)
    if start.fits_a_ladder(request):
        progress.stage("Climbing the ladder")
        scene, ladder = climb_from(start, request, request.most_stars or 0)
        if ladder and (found := _infer_cluster(start, scene, ladder, request, rng, progress)):
            return found
    if len(shots) == 1 and is_uncertain(request) and start.frames[0].corrections is None:
        frame = with_fitted_terms(start.frames[0], request, stretched=True)
        start = replace(start, frames=(frame,), revisers=())
    return infer_field(start, request, rng, progress)


def _conclude(
    start: Start,
    scene: Scene,
    ladder: list[Rung],
    draws: Draws,
    trail: Trail,
    request: Request,
    rng: np.random.Generator,
) -> Inference:
    frames, check = replay(scene, draws, trail, rng)
    draws = in_own_units(scene, draws, trail)
    if ladder:
        labelled = label(at_count(draws, most_probable(draws)), draws, scene.fwhm, {})
    else:
        left, right, bottom, top = scene.packed.prior.region
        radius = matching_radius(draws, (right - left) * (top - bottom), scene.fwhm)
        labelled = condense(draws, radius, request.stars, flux_slack(scene.packed))
    flags = flag_stars(scene, labelled, start.doubts)
    said = part_notes(replace(scene, frames=with_mean_psfs(trail)), request, start.doubts)
    return Inference(
        scene, ladder, draws, labelled, flags, frames, check, extended_draws(trail), *said
    )


def _infer_cluster(
    start: Start,
    scene: Scene,
    ladder: list[Rung],
    request: Request,
    rng: np.random.Generator,
    progress: Progress,
) -> Inference | None:
    counted = scene if request.stars is None else scene.with_count(request.stars)
    likely = best_rung(ladder)
    for_nuts = request.sampler != "jump" and not _unfit_for_nuts(scene, likely.count, request)
    with compiled_meanwhile(scene, likely.config, progress) if for_nuts else nullcontext():
        sampled = sample_cluster(counted, ladder, request.draws or CLUSTER_DRAWS, rng, progress)
    if sampled is None:
        return None
    draws = sampled[0]
    common = np.flatnonzero(np.bincount(draws.counts) > 0.02 * len(draws))
    best = [np.where(draws.counts == n, draws.log_likelihood, -np.inf).argmax() for n in common]
    ladder = improve(scene, ladder, [draws[int(draw)] for draw in best])
    found = _conclude(start, scene, ladder, *sampled, request, rng)
    return found if request.sampler == "jump" else _with_nuts(found, start, request, rng, progress)


def _unfit_for_nuts(scene: Scene, count: int, request: Request) -> str | None:
    if len(scene.frames) > 1 or any(
        one.extended
        or one.corrections
        or isinstance(one.background, Smooth)
        or one.plain.limit.any()
        for one in scene.frames
    ):
        return "parts"
    large = count > _MOST_STARS_FOR_NUTS or len(scene.packed.pixels.counts) > _MOST_PIXELS_FOR_NUTS
    return "large" if large and request.sampler != "pymc" else None


def _with_nuts(
    found: Inference, start: Start, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    """With ``sampler="auto"``, the jump draws stay wherever NUTS would be slow or worse."""
    scene, count, insist = found.scene, most_probable(found.draws), request.sampler == "pymc"

    def keep_jump(reason: str) -> Inference:
        return replace(found, notes=(*found.notes, note("jump_draws", why=reason)))

    if reason := _unfit_for_nuts(scene, count, request):
        return keep_jump(reason)
    if np.any(found.labelled.p_exists < 0.5) and not insist:
        return keep_jump("hopping")
    from bayestars.inference.nuts.sampler import sample_nuts

    pilot = at_count(found.draws, count)
    first = next((rung.config for rung in found.ladder if rung.count == count), pilot[0])
    wanted, most_steps = request.draws or CLUSTER_DRAWS, np.inf if insist else _MOST_NUTS_STEPS
    sampled = sample_nuts(scene, first, pilot, wanted, most_steps, rng, progress)
    if isinstance(sampled, str):
        return keep_jump(sampled)
    labelled = label(sampled[0], found.draws, scene.fwhm, sampled[1])
    if not insist and not mixed_well(mixing(labelled)):
        return keep_jump("failed")
    flags = flag_stars(scene, labelled, start.doubts)
    return replace(found, labelled=labelled, flags=flags, sampler="pymc")


def infer_field(
    start: Start,
    request: Request,
    rng: np.random.Generator,
    progress: Progress,
    patient: bool = True,
) -> Inference:
    start, scene, config = refined(start, request, rng, progress)
    bend = request.prior.flux_slope is None and not crowded.is_confused(scene, config)
    sampled = crowded.sample_field(
        scene, config, request.draws or FIELD_DRAWS, bend, rng, progress, patient
    )

    progress.stage("Condensing the catalogue")
    found = _conclude(start, scene, [], *sampled, request, rng)
    notes = [*found.notes, *[note("flux_bend")] * bend]
    notes += [note("jump_draws", why="crowded")] * (request.sampler == "pymc")
    return replace(found, notes=tuple(notes))
