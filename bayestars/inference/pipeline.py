"""The way from frames to draws: search, ladder, jump chains, catalogue, and NUTS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayestars.inference.catalogue.counts import most_probable
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.rows import likeliest, of_every_count, of_one_count
from bayestars.inference.checks.diagnostics import mixed_well, mixing
from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.checks.parts import part_notes, stars_below_limit
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rival import Rival
from bayestars.inference.ladder.rungs import TOP_RUNG, Rung, best_rung, improve
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.parts.kinds import kind_moves, left_as_stars
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.results.record import FrameFit
from bayestars.inference.results.replay import (
    extended_draws,
    listed_galaxies,
    replay,
    with_mean_parts,
)
from bayestars.inference.sample.chain import Trail
from bayestars.inference.sample.driver import FIELD_DRAWS, GROUP_DRAWS, sample, sample_rivals
from bayestars.inference.sample.reported import in_own_units
from bayestars.inference.sample.starts import with_and_without_faint
from bayestars.inference.starting.rivals import (
    is_uncertain,
    rivals_of,
    with_fitted_terms,
)
from bayestars.inference.starting.start import Start, find_start, refined
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.progress import Progress

_MOST_STARS_FOR_NUTS = 12
_MOST_PIXELS_FOR_NUTS = 20_000
_MOST_NUTS_STEPS = 25
_COMMON = 0.02  # of the draws; a count with so many has its rung climbed again from the best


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
    start = find_start(shots, request, progress)
    return infer_from(start, replace(request, psf=shots[0].psf), rng, progress)


def infer_from(
    start: Start, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    if start.fits_a_ladder(request):
        progress.stage("Climbing the ladder")
        rivals = rivals_of(start, request, request.most_stars or 0)
        if rivals[0].ladder:
            return _infer_group(start, rivals, request, rng, progress)
    return infer_field(_as_field(start, request), request, rng, progress)


def _as_field(start: Start, request: Request) -> Start:
    if len(start.frames) == 1 and is_uncertain(request) and start.frames[0].corrections is None:
        frame = with_fitted_terms(start.frames[0], request, stretched=True)
        return replace(start, frames=(frame,), provisional=())
    return start


def best_start(
    shots: Sequence[Shot], request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Start, Scene, Config]:
    """The one likeliest scene and its best stars, for a sampler other than our own."""
    start = find_start(shots, request, progress)
    if start.fits_a_ladder(request):
        best = rivals_of(start, request, request.most_stars or 0)[0]
        if request.stars is not None:
            best = replace(best, scene=best.scene.with_count(request.stars))
        if best.allowed:
            return start, best.scene, best_rung(best.allowed).config
    return refined(_as_field(start, request), request, rng, progress)


def conclude(
    start: Start,
    scene: Scene,
    ladder: list[Rung],
    draws: Draws,
    trail: Trail,
    request: Request,
    rng: np.random.Generator,
) -> Inference:
    # A group's stars are those of one count, so its galaxies must be those that go with them.
    reported = draws.counts == most_probable(draws) if ladder else np.ones(len(draws), bool)
    galaxies = listed_galaxies(trail, reported)
    mean = replace(scene, frames=with_mean_parts(scene, trail, galaxies))
    frames, check = replay(scene, mean.frames, draws, trail, rng)
    draws = in_own_units(scene, draws, trail)
    labelled = of_one_count(scene, draws) if ladder else of_every_count(scene, draws, request.stars)
    doubts = left_as_stars(start.doubts, mean.frames[0])
    flags, extended = flag_stars(scene, labelled, doubts), extended_draws(trail, galaxies)
    notes, warnings = part_notes(mean, request, doubts)
    below = stars_below_limit(start.frames, start.config.stars, request.prior.flux_min)
    said = notes, (*below, *warnings)
    return Inference(scene, ladder, draws, labelled, flags, frames, check, extended, *said)


def _infer_group(
    start: Start,
    rivals: list[Rival],
    request: Request,
    rng: np.random.Generator,
    progress: Progress,
) -> Inference:
    draws, trail = sample_rivals(
        rivals, start.doubts, request.stars, request.draws or GROUP_DRAWS, rng, progress
    )
    count = most_probable(draws)
    optics = [trail[draw][0].optics for draw in np.flatnonzero(draws.counts == count)]
    scene = max(rivals, key=lambda one: optics.count(one.scene.frames[0].optics)).scene
    ladder = []
    if count <= TOP_RUNG:
        common = np.flatnonzero(np.bincount(draws.counts) > _COMMON * len(draws))
        best = [likeliest(draws.select(draws.counts == n)) for n in common]
        rungs = sorted((rung for one in rivals for rung in one.ladder), key=lambda rung: rung.score)
        ladder = improve(scene, rungs, best)
    found = conclude(start, scene, ladder, draws, trail, request, rng)
    if request.sampler == "jump" or not ladder:
        return found
    return _with_nuts(found, start, request, rng, progress)


def _unfit_for_nuts(scene: Scene, count: int, request: Request) -> str | None:
    if len(scene.frames) > 1 or any(
        one.extended or one.corrections or one.background.knots > 0 or one.plain.limit.any()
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
    from bayestars.inference.pymc.nuts.sampler import sample_nuts

    pilot = found.draws.select(found.draws.counts == count)
    pilot = replace(pilot, chain=np.zeros_like(pilot.chain))  # it only shapes the steps
    first = next((rung.config for rung in found.ladder if rung.count == count), pilot[0])
    wanted, most_steps = request.draws or GROUP_DRAWS, np.inf if insist else _MOST_NUTS_STEPS
    sampled = sample_nuts(scene, first, pilot, wanted, most_steps, rng, progress)
    if isinstance(sampled, str):
        return keep_jump(sampled)
    labelled = of_one_count(scene, found.draws, sampled[0], **sampled[1])
    if not insist and not mixed_well(mixing(labelled)):
        return keep_jump("failed")
    flags = flag_stars(scene, labelled, start.doubts)
    return replace(found, labelled=labelled, flags=flags, sampler="pymc")


def infer_field(
    start: Start, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    first = start.config  # which the user's prior has not yet bound
    start, scene, config = refined(start, request, rng, progress)
    origins, catalogue = with_and_without_faint(scene, config, rng), partial(of_every_count, scene)
    kinds = kind_moves(Workspace(scene, config), start.doubts)
    draws = request.draws or FIELD_DRAWS
    sampled = sample(origins, draws, catalogue, rng, progress, kinds, request.among, FIELD_DRAWS)
    progress.stage("Condensing the catalogue")
    found = conclude(replace(start, config=first), scene, [], *sampled, request, rng)
    said = [note("jump_draws", why="crowded")] * (request.sampler == "pymc")
    return replace(found, notes=(*found.notes, *said))
