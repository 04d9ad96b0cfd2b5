"""Draws at one count from PyMC's NUTS.

The step method is driven directly, because `pm.sample` compiles the model again on every call. The
jump chains' covariance serves as the mass matrix, so only the step size needs tuning.
"""

from __future__ import annotations

import math
import threading
from typing import Any

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.exceptions import SamplingError
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from bayestars.inference.catalogue.matching import Gate, aligned
from bayestars.inference.catalogue.rows import likeliest
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.posterior.mirroring import Fold
from bayestars.inference.pymc.nuts.target import Density, Point, Target, target_for
from bayestars.inference.pymc.nuts.unblend import blends
from bayestars.inference.pymc.statement import SHARED
from bayestars.kernels.jump.moves.density import draw_density, log_density_ratio
from bayestars.kernels.jump.moves.luminosity import draw_law
from bayestars.kernels.likelihood import load
from bayestars.kernels.luminosity import LAW, SLOPE, new_law
from bayestars.kernels.prior import log_prior_of
from bayestars.kernels.source import FITTED, FREE, KNOWN
from bayestars.kernels.state import Config, new_state
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.progress import Progress

CHAINS = 4
_TUNE = 100
_BURN_IN = 10
_MOST_TREE_DEPTH = 7
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "tree_size": "n_steps",
    "step_size_bar": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_lock = threading.Lock()  # a target holds one scene at a time


def sample_nuts(
    scene: Scene,
    start: Config,
    pilot: Draws,
    draws: int,
    most_steps: float,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, dict[str, Array]] | str:
    """Draws and their sample statistics. `pilot` holds jump draws at the same count.

    Returns a reason instead if NUTS cannot start, or if tuning shows that a draw would take more
    than `most_steps` gradients.
    """
    progress.stage("Preparing the PyMC model")
    if fold := Fold.of(scene, pilot):  # NUTS stays in one mirror image
        pilot = fold(pilot)
        start = likeliest(pilot)
    with _lock, np.errstate(all="ignore"):  # a diverging path may overflow; it is counted
        target, length = target_for(scene, len(start.stars)), -(-draws // CHAINS)
        points = _pilot_points(target, scene, start, pilot)
        first = target.point(start, float(pilot.law[:, SLOPE].mean()))
        # Each starts where a jump chain of its own ended, so that R-hat can see them disagree.
        ends = [points[(chain + 1) * len(points) // CHAINS - 1] for chain in range(CHAINS)]
        peak, *origins = map(DictToArrayBijection.map, [first, *ends])
        covariance, density = _covariance(points), Density(target, first)
        finite = all(density.is_finite(one.data) for one in (peak, *origins))
        if not (finite and np.isfinite(covariance).all()):
            return "no_start"
        step = pm.NUTS(
            model=target.model,
            logp_dlogp_func=density,
            initial_point=first,
            potential=_Potential(covariance, rng.spawn(1)[0]),
            step_scale=1.0,
            target_accept=0.85,
            max_treedepth=_MOST_TREE_DEPTH,
            early_max_treedepth=_MOST_TREE_DEPTH,
            rng=rng.spawn(1)[0],
        )
        population = _Population(density, scene, start, rng)
        progress.stage("Sampling with NUTS", _TUNE + CHAINS * (_BURN_IN + length))
        try:
            tuning = _walk(step, peak, _TUNE, population, progress)
            if np.mean([stats["tree_size"] for _, stats in tuning[_TUNE // 2 :]]) > most_steps:
                return "small_steps"
            step.stop_tuning()
            step.max_treedepth = _depth_for(step.step_adapt.current(False))
            walked = [
                entry
                for origin in origins
                for entry in _walk(step, origin, _BURN_IN + length, population, progress)[_BURN_IN:]
            ]
        except SamplingError:  # a bad energy at the start of a later draw
            return "no_start"
        values = target.values(np.array([point.data for point, _ in walked]), first)
    named = {ours: np.array([stats[key] for _, stats in walked]) for key, ours in _STATS.items()}
    values["law"] = np.array([stats["law"] for _, stats in walked])
    return _as_draws(scene, values, start, length), named


def _depth_for(step_size: float) -> int:
    """Of the shortest path that covers a quarter of an orbit.

    The mass matrix makes every period about 2 pi, and a quarter of one forgets the start. The
    U-turn comes at a half, which takes twice the gradients and only mirrors the start.
    """
    return min(math.ceil(math.log2(math.pi / 2 / step_size + 1)), _MOST_TREE_DEPTH)


class _Potential(QuadPotentialFull):
    """PyMC's own solves a triangular system for each momentum, at the cost of a gradient."""

    def __init__(self, covariance: Array, rng: np.random.Generator) -> None:
        super().__init__(covariance, dtype="float64", rng=rng)
        self.root = np.linalg.inv(np.linalg.cholesky(covariance)).T

    def random(self) -> Array:
        return self.root @ self.rng.standard_normal(len(self.root))


class _Population:
    """Draws the luminosity function and the density of stars, between the steps of NUTS.

    The one has funnels and the other steps, and either would defeat it. So NUTS moves under the
    density's prior mean, and the end of its path is accepted or not under the density itself: the
    surrogate transition of Liu (2001), "Monte Carlo strategies in scientific computing".
    """

    def __init__(
        self, density: Density, scene: Scene, start: Config, rng: np.random.Generator
    ) -> None:
        self.density, self.packed, self.rng = density, scene.packed, rng
        self.state = new_state(scene.packed)
        load(scene.packed, self.state, start)
        self.stars = self.state.stars[: len(start.stars)]
        self.stars[:, KNOWN] = _tags(scene, len(start.stars))

    def step(self, nuts: Any, point: RaveledVars) -> tuple[RaveledVars, dict[str, Any]]:
        packed, state, seeds = self.packed, self.state, self.rng.integers(2**32, size=2).tolist()
        self.stars[:, FITTED] = self.density.stars_at(point.data)
        if packed.prior.learnt:
            draw_law(packed, state, seeds[0])
            self.density.law = state.law.tolist()
        draw_density(packed, state, seeds[1])
        before = log_density_ratio(packed, state)
        moved, (stats,) = nuts.astep(point)
        self.stars[:, FITTED] = self.density.stars_at(moved.data)
        accepted = math.log(self.rng.random()) < log_density_ratio(packed, state) - before
        return moved if accepted else point, stats | {"law": state.law[: len(LAW)].copy()}


def _tags(scene: Scene, count: int) -> Array:
    """The model has the known stars first."""
    return np.where(np.arange(count) < scene.known, np.arange(count), FREE)


def _walk(
    step: Any, point: RaveledVars, draws: int, population: _Population, progress: Progress
) -> list[tuple[RaveledVars, Any]]:
    walked = []
    for _ in range(draws):
        point, stats = population.step(step, point)
        walked.append((point, stats))
        progress.advance()
    return walked


def _pilot_points(target: Target, scene: Scene, start: Config, pilot: Draws) -> list[Point]:
    """Choose the target's blends from the pilot draws, and return those as points in its space."""
    pilot, count = pilot.thinned(800), len(start.stars)
    stars = pilot.stars.reshape(len(pilot), *start.stars.shape)
    if count:
        stars = pilot.stars[aligned(pilot.stars, start.stars, Gate.of(scene, count))[1]]
        anchor = start.stars[:, KNOWN]
        stars = stars[:, np.argsort(np.where(anchor == FREE, np.inf, anchor), kind="stable")]
        target.together.set_value(blends(stars, scene.fwhm, scene.packed.prior.flux_min))
    return [
        target.point(Config(rows, shared), slope)
        for rows, shared, slope in zip(stars, pilot.shared, pilot.law[:, SLOPE], strict=True)
    ]


def _covariance(points: list[Point]) -> Array:
    vectors = [DictToArrayBijection.map(point).data for point in points]
    covariance = np.atleast_2d(np.cov(vectors, rowvar=False, bias=True))
    return covariance + np.diag(np.diag(covariance) * 1e-6 + 1e-16)


def _as_draws(scene: Scene, values: Point, start: Config, length: int) -> Draws:
    total, beliefs, law = CHAINS * length, scene.packed.prior, values["law"]
    stars = np.tile(start.stars, (total, 1, 1))
    if count := len(start.stars):
        stars[..., FITTED] = np.stack([values["x"], values["y"], np.exp(values["log_flux"])], -1)
        stars[..., KNOWN] = _tags(scene, count)
    shared = np.hstack([values[name].reshape(total, -1) for name in SHARED if name in values])
    law[:, SLOPE], state = values.get("flux_slope", law[:, SLOPE]), new_state(scene.packed)
    configs = [Config(*pair) for pair in zip(stars, shared, strict=True)]
    return Draws(
        stars=stars.reshape(-1, stars.shape[2]),
        counts=np.full(total, count),
        chain=np.arange(total) // length,
        shared=shared,
        law=law,
        log_likelihood=np.array([load(scene.packed, state, config) for config in configs]),
        log_prior=np.array(
            [
                log_prior_of(scene.packed, state._replace(law=new_law(beliefs, *own)), *c)
                for c, own in zip(configs, law, strict=True)
            ]
        ),
    )
