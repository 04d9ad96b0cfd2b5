"""The way from an observation to draws: PSF, ladder, jump chains, and NUTS or condensing."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayestars.inference.checks.diagnostics import mixed_well, mixing
from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.checks.predictive import PredictiveCheck, check_fit
from bayestars.inference.fields import crowded
from bayestars.inference.fields.condense import condense, matching_radius
from bayestars.inference.jump.cluster import sample_cluster
from bayestars.inference.jump.counts import most_probable
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled, at_count, label
from bayestars.inference.ladder.learn_psf import climb_with_psf, round_psf
from bayestars.inference.ladder.rungs import TOP_RUNG, Rung, improve
from bayestars.model.priors import Prior
from bayestars.model.psf.flexible import LEARNT_SHAPE_ERROR, FlexiblePSF
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.model.scene import Scene
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.progress import Progress

CLUSTER_DRAWS, FIELD_DRAWS = 1000, 200
_MOST_STARS_FOR_NUTS = 12
_MOST_PIXELS_FOR_NUTS = 20_000
_MOST_NUTS_STEPS = 25


@dataclass(frozen=True)
class Request:
    """What the user asked for, apart from the data."""

    psf: Any = None
    psf_error: float | None = None
    prior: Prior = field(default_factory=Prior)
    stars: int | None = None
    max_stars: int | None = None
    sampler: str = "auto"
    draws: int | None = None
    may_slope: bool = True  # whether a field's background may tilt without being asked to

    @property
    def most_stars(self) -> int | None:
        return self.max_stars if self.stars is None else self.stars


@dataclass(frozen=True, eq=False)
class Inference:
    scene: Scene
    ladder: list[Rung]  # empty for a field
    draws: Draws  # of the jump chains, at every count
    labelled: Labelled
    flags: list[str]
    expected: Array
    check: PredictiveCheck
    sampler: str = "jump"  # that made the labelled draws
    notes: tuple[str, ...] = ()

    @property
    def crowded(self) -> bool:
        return not self.ladder


def prepare(observation: Observation, request: Request, progress: Progress) -> Scene:
    """The scene, with a first guess at a PSF that is to be learnt."""
    family, prior, most = family_to_learn(request.psf), request.prior, request.most_stars
    if family is None and not request.psf_error:
        return Scene.build(observation, as_psf(request.psf), prior, max_stars=most)
    if family is None:
        psf = FlexiblePSF.around(as_psf(request.psf), request.psf_error or 0.0)
    else:
        progress.stage("Learning the PSF")
        error = LEARNT_SHAPE_ERROR if request.psf_error is None else request.psf_error
        psf = FlexiblePSF.unknown(round_psf(observation, family, prior, most), error)
    return Scene.build(observation, psf, prior, flexible=True, max_stars=most)


def infer(
    scene: Scene, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    if max(request.stars or 0, scene.known) <= TOP_RUNG:
        progress.stage("Climbing the ladder")
        scene, ladder = climb_with_psf(scene, request.prior, request.most_stars or 0)
        if ladder and (found := _infer_cluster(scene, ladder, request, rng, progress)):
            return found
    return infer_field(scene, request, rng, progress)


def _infer_cluster(
    scene: Scene, ladder: list[Rung], request: Request, rng: np.random.Generator, progress: Progress
) -> Inference | None:
    sampled = scene if request.stars is None else scene.with_count(request.stars)
    draws = sample_cluster(sampled, ladder, request.draws or CLUSTER_DRAWS, rng, progress)
    if draws is None:
        return None
    common = np.flatnonzero(np.bincount(draws.counts) > 0.02 * len(draws))
    best = [np.where(draws.counts == n, draws.log_likelihood, -np.inf).argmax() for n in common]
    ladder = improve(scene, ladder, [draws[int(draw)] for draw in best])
    labelled = label(at_count(draws, most_probable(draws)), draws, scene.fwhm, {})
    flags, checked = flag_stars(scene, labelled), check_fit(scene, draws, rng)
    found = Inference(scene, ladder, draws, labelled, flags, *checked)
    return found if request.sampler == "jump" else _with_nuts(found, request, rng, progress)


def _with_nuts(
    found: Inference, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    """With ``sampler="auto"``, the jump draws stay wherever NUTS would be slow or worse."""
    scene, count, insist = found.scene, most_probable(found.draws), request.sampler == "pymc"

    def keep_jump(reason: str) -> Inference:
        return replace(found, notes=(note("jump_draws", why=reason),))

    large = count > _MOST_STARS_FOR_NUTS or len(scene.model.frame.counts) > _MOST_PIXELS_FOR_NUTS
    if large and not insist:
        return keep_jump("large")
    if np.any(found.labelled.p_exists < 0.5) and not insist:
        return keep_jump("hopping")
    from bayestars.inference.nuts.sampler import sample_nuts

    pilot = at_count(found.draws, count)
    start = next((rung.config for rung in found.ladder if rung.count == count), pilot[0])
    wanted, most_steps = request.draws or CLUSTER_DRAWS, np.inf if insist else _MOST_NUTS_STEPS
    sampled = sample_nuts(scene, start, pilot, wanted, most_steps, rng, progress)
    if sampled is None:
        return keep_jump("small_steps")
    labelled = label(sampled[0], found.draws, scene.fwhm, sampled[1])
    if not insist and not mixed_well(mixing(labelled)):
        return keep_jump("failed")
    return replace(found, labelled=labelled, flags=flag_stars(scene, labelled), sampler="pymc")


def infer_field(
    scene: Scene, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    progress.stage("Finding stars")
    prior = crowded.field_prior(request.prior)
    if request.may_slope and scene.observation.background is None:
        scene = replace(scene, observation=replace(scene.observation, background_form="sloped"))
    scene, start, notes = crowded.first_guess(scene, prior, request.most_stars, rng)
    if request.stars is not None:
        scene = scene.with_count(request.stars)
    start = crowded.fill_to_allowed(scene, start, rng)
    wanted = request.draws or FIELD_DRAWS
    bend = request.prior.flux_slope is None and not crowded.is_confused(scene, start)
    freedom = crowded.Freedom(floor=request.psf_error != 0, bend=bend)
    scene, draws = crowded.sample_field(scene, prior, start, wanted, freedom, rng, progress)

    progress.stage("Condensing the catalogue")
    left, right, bottom, top = scene.model.beliefs.region
    radius = matching_radius(draws, (right - left) * (top - bottom), scene.fwhm)
    labelled = condense(draws, radius, request.stars)
    flags, checked = flag_stars(scene, labelled), check_fit(scene, draws, rng)
    if bend:
        notes += (note("flux_bend"),)
    if request.sampler == "pymc":
        notes += (note("jump_draws", why="crowded"),)
    return Inference(scene, [], draws, labelled, flags, *checked, notes=notes)
