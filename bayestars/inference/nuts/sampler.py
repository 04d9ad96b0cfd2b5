"""Draws at one count from PyMC's NUTS.

The step method is driven directly, because `pm.sample` compiles the model again on every call. The
jump chains' covariance serves as the mass matrix, so only the step size needs tuning.
"""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import pymc as pm
from pymc.exceptions import SamplingError
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import align
from bayestars.inference.nuts.target import Point, Target, target_for
from bayestars.inference.nuts.unblend import blends
from bayestars.kernels.flux_law import straight
from bayestars.kernels.likelihood import load
from bayestars.kernels.packed import FREE, KNOWN
from bayestars.kernels.prior import log_prior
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
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_lock = threading.Lock()  # a compiled target holds one scene at a time


def prepare(scene: Scene, start: Config) -> None:
    with _lock:
        target_for(scene, start)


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
    with _lock, np.errstate(all="ignore"):  # a diverging path may overflow; it is counted
        target, length = target_for(scene, start), -(-draws // CHAINS)
        points = _pilot_points(target, scene, start, pilot)
        first = target.point(start, float(pilot.slope.mean()))
        # Each starts where a jump chain of its own ended, so that R-hat can see them disagree.
        origins = [points[(chain + 1) * len(points) // CHAINS - 1] for chain in range(CHAINS)]
        covariance = _covariance(points)
        if not (np.isfinite(covariance).all() and all(map(target.is_finite, [first, *origins]))):
            return "no_start"
        step = pm.NUTS(
            model=target.model,
            logp_dlogp_func=target.function,
            initial_point=first,
            potential=QuadPotentialFull(covariance, rng=rng.spawn(1)[0]),
            step_scale=1.0,
            target_accept=0.85,
            max_treedepth=_MOST_TREE_DEPTH,
            early_max_treedepth=_MOST_TREE_DEPTH,
            rng=rng.spawn(1)[0],
        )
        progress.stage("Sampling with NUTS", _TUNE + CHAINS * (_BURN_IN + length))
        try:
            tuning = _walk(step, first, _TUNE, progress)
            if np.mean([stats["tree_size"] for _, stats in tuning[_TUNE // 2 :]]) > most_steps:
                return "small_steps"
            step.stop_tuning()
            walked = [
                entry
                for origin in origins
                for entry in _walk(step, origin, _BURN_IN + length, progress)[_BURN_IN:]
            ]
        except SamplingError:  # a bad energy at the start of a later draw
            return "no_start"
        values = target.values([point for point, _ in walked])
    named = {ours: np.array([stats[key] for _, stats in walked]) for key, ours in _STATS.items()}
    return _as_draws(scene, values, len(start.stars), length), named


def _walk(step: Any, point: Point, draws: int, progress: Progress) -> list[tuple[Point, Any]]:
    walked = []
    for _ in range(draws):
        point, (stats,) = step.step(point)
        walked.append((point, stats))
        progress.advance()
    return walked


def _pilot_points(target: Target, scene: Scene, start: Config, pilot: Draws) -> list[Point]:
    """Choose the target's blends from the pilot draws, and return those as points in its space."""
    pilot, count = pilot.thinned(800), len(start.stars)
    stars = align(pilot.stars.reshape(len(pilot), count, 4), start.stars, scene.fwhm)
    if count:
        anchor = start.stars[:, KNOWN]
        stars = stars[:, np.argsort(np.where(anchor == FREE, np.inf, anchor), kind="stable")]
        target.together.set_value(blends(stars, scene.fwhm, scene.packed.prior.flux_min))
    return [
        target.point(Config(rows, shared), slope)
        for rows, shared, slope in zip(stars, pilot.shared, pilot.slope, strict=True)
    ]


def _covariance(points: list[Point]) -> Array:
    vectors = [np.hstack(list(point.values())) for point in points]
    covariance = np.atleast_2d(np.cov(vectors, rowvar=False, bias=True))
    return covariance + np.diag(np.diag(covariance) * 1e-6 + 1e-16)


def _as_draws(scene: Scene, values: Point, count: int, length: int) -> Draws:
    total, beliefs = CHAINS * length, scene.packed.prior
    stars = np.full((total, count, 4), FREE)
    if count:
        stars[..., :KNOWN] = np.stack([values["x"], values["y"], np.exp(values["log_flux"])], -1)
        stars[:, : scene.known, KNOWN] = np.arange(scene.known)
    shared = np.hstack([values[name] for name in ("background", "psf") if name in values])
    slope, state = (
        values.get("flux_slope", np.full(total, beliefs.slope_min)),
        new_state(scene.packed),
    )
    configs = [Config(*pair) for pair in zip(stars, shared, strict=True)]
    return Draws(
        stars=stars.reshape(-1, 4),
        counts=np.full(total, count),
        chain=np.arange(total) // length,
        shared=shared,
        slope=slope,
        log_likelihood=np.array([load(scene.packed, state, config) for config in configs]),
        log_prior=np.array(
            [log_prior(beliefs, *c, straight(s)) for c, s in zip(configs, slope, strict=True)]
        ),
    )
