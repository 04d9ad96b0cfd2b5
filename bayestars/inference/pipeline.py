"""The way from an observation to draws: PSF, ladder, jump chains, and NUTS or condensing."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayestars.data.observation import Observation
from bayestars.inference import crowded
from bayestars.inference.cluster import sample_cluster
from bayestars.inference.condense import condense, matching_radius
from bayestars.inference.counts import most_probable
from bayestars.inference.draws import Draws
from bayestars.inference.labels import Labelled, at_count, label
from bayestars.inference.ladder import TOP_RUNG, Rung, ground, improve
from bayestars.inference.learn_psf import climb_with_psf, round_psf
from bayestars.model.flexible_psf import LEARNT_SHAPE_ERROR, FlexiblePSF
from bayestars.model.priors import Prior
from bayestars.model.psf import as_psf, family_to_learn
from bayestars.model.scene import Scene
from bayestars.model.state import new_state
from bayestars.progress import Progress

CLUSTER_DRAWS, FIELD_DRAWS = 1000, 400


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

    @property
    def most_stars(self) -> int | None:
        return self.max_stars if self.stars is None else self.stars


@dataclass(frozen=True, eq=False)
class Inference:
    scene: Scene
    ladder: list[Rung]  # empty for a field
    draws: Draws  # of the jump chains
    labelled: Labelled
    sampler: str  # that made the labelled draws
    notes: tuple[str, ...] = ()

    @property
    def crowded(self) -> bool:
        return not self.ladder


def prepare(observation: Observation, request: Request, progress: Progress) -> Scene:
    """The scene, with a first guess at a PSF that is to be learnt."""
    family, prior, most = family_to_learn(request.psf), request.prior, request.most_stars
    if family is None and not request.psf_error:
        return Scene.build(observation, as_psf(request.psf), prior, max_stars=most)
    progress.stage("Learning the PSF")
    if family is None:
        psf = FlexiblePSF.around(as_psf(request.psf), request.psf_error or 0.0)
    else:
        error = LEARNT_SHAPE_ERROR if request.psf_error is None else request.psf_error
        psf = FlexiblePSF.unknown(round_psf(observation, family, prior, most), error)
    return Scene.build(observation, psf, prior, flexible=True, max_stars=most)


def infer(
    observation: Observation, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    scene = prepare(observation, request, progress)
    progress.stage("Climbing the ladder")
    if request.stars is None or request.stars <= TOP_RUNG:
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
    count = most_probable(draws)
    labelled = label(at_count(draws, count), draws, scene.fwhm, {})
    found = Inference(sampled, ladder, draws, labelled, "jump")
    if request.sampler == "jump":
        return found
    from bayestars.inference.nuts import with_nuts

    return with_nuts(found, request, rng, progress)


def infer_field(
    scene: Scene, request: Request, rng: np.random.Generator, progress: Progress
) -> Inference:
    progress.stage("Finding stars")
    prior = crowded.field_prior(request.prior)
    scene = Scene.build(
        scene.observation, scene.psf, prior, flexible=scene.flexible, max_stars=request.most_stars
    )
    start = ground(scene, new_state(scene), fit_psf=False).config
    scene, start = crowded.greedy_start(scene, prior, start, rng)
    scene = crowded.with_faint_stars(scene, prior, start)
    if request.stars is not None:
        scene = scene.with_count(request.stars)
    start = crowded.fill_to_allowed(scene, start, rng)
    wanted = request.draws or FIELD_DRAWS
    scene, draws = crowded.sample_field(scene, prior, start, wanted, rng, progress)
    progress.stage("Condensing the catalogue")
    left, right, bottom, top = scene.model.beliefs.region
    radius = matching_radius(draws, (right - left) * (top - bottom), scene.fwhm)
    notes = ("NUTS cannot sample a field whose count varies, so the draws are the jump chains'.",)
    labelled = condense(draws, radius, request.stars)
    return Inference(scene, [], draws, labelled, "jump", notes if request.sampler == "pymc" else ())
