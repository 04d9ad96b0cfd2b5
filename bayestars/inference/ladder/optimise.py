"""The best fit of a given number of stars, by damped Fisher scoring within bounds.

This is Levenberg-Marquardt on the compiled normal equations. SciPy's `least_squares` wants the
whole Jacobian, which is far larger and slower to factorise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FLUX, FREE, KNOWN_FLUX_FLOOR
from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import MOST_IN_BLOCK, Config, State
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_PSF_TRUST = 0.25  # how far a term may move before the PSF must be tabulated again


class Peak(NamedTuple):
    config: Config
    log_likelihood: float
    score: float  # the log likelihood plus the normal priors, which is what was maximised


def fisher_matrix(scene: Scene, state: State, members: Array, shared: int, vague: bool) -> Array:
    """The curvature of the log posterior at `state`. Its gradient is left in `state.gradient`."""
    measure(scene.model, state, members, shared, True, vague)
    size = 3 * len(members) + shared
    lower = state.fisher[:size, :size]
    return lower + lower.T - np.diag(np.diag(lower))


def maximise(
    scene: Scene,
    state: State,
    start: Config,
    *,
    steps: int = 100,
    tolerance: float = 1e-3,
    fit_psf: bool = True,
) -> Peak:
    """Climb from `start`. Places and fluxes have flat priors within their bounds.

    Of more stars than a block holds, the brightest are fitted.
    """
    members = np.sort(np.argsort(-start.stars[:, FLUX], kind="stable")[:MOST_IN_BLOCK])
    shared, first = len(start.shared) if fit_psf else scene.sky_levels, 3 * len(members)
    low, high = _bounds(scene, start.stars[members], shared)

    def evaluate(values: Array) -> Peak:
        config = Config(start.stars.copy(), np.append(values[first:], start.shared[shared:]))
        config.stars[members, :ANCHOR] = values[:first].reshape(-1, 3)
        log_likelihood = load(scene.model, state, config)
        return Peak(config, log_likelihood, log_likelihood - _penalty(scene, config))

    values = np.clip(np.append(start.stars[members, :ANCHOR], start.shared[:shared]), low, high)
    best, damping = evaluate(values), 1e-3
    for _ in range(steps):
        fisher = fisher_matrix(scene, state, members, shared, vague=False)
        gradient = state.gradient[: len(values)].copy()
        pinned = np.where(gradient > 0, values >= high, values <= low)
        free = np.flatnonzero(~pinned & (np.diag(fisher) > 0))
        scale = np.diag(fisher)[free] ** -0.5
        curvature = fisher[np.ix_(free, free)] * scale * scale[:, None]
        floor = low.copy()
        positive = slice(first, first + scene.model.beliefs.logarithmic)
        floor[positive] = values[positive] / 10
        while damping < 1e8:
            trial = values.copy()
            damped = curvature + damping * np.eye(len(free))
            trial[free] += scale * np.linalg.solve(damped, scale * gradient[free])
            trial = np.clip(trial, floor, high)
            peak = evaluate(trial)
            if peak.score > best.score:
                break
            damping *= 8
        else:
            break
        converged = peak.score - best.score < tolerance and damping < 0.1
        values, best, damping = trial, peak, max(damping / 6, 1e-10)
        if converged:
            break
    load(scene.model, state, best.config)
    return best


def _bounds(scene: Scene, stars: Array, shared: int) -> tuple[Array, Array]:
    beliefs, origin = scene.model.beliefs, scene.model.optics.origin
    left, right, bottom, top = beliefs.region
    low = np.tile([left, bottom, beliefs.flux_min], (len(stars), 1))
    low[stars[:, ANCHOR] != FREE, FLUX] *= KNOWN_FLUX_FLOOR
    high = np.tile([right, top, beliefs.flux_max], len(stars))
    sky = np.full(scene.sky_levels, np.inf)
    return (
        np.append(low, np.append(-sky, origin - _PSF_TRUST)[:shared]),
        np.append(high, np.append(sky, origin + _PSF_TRUST)[:shared]),
    )


def _penalty(scene: Scene, config: Config) -> float:
    beliefs, shared = scene.model.beliefs, config.shared.copy()
    shared[: beliefs.logarithmic] = np.log(shared[: beliefs.logarithmic])
    total = np.sum(((shared - beliefs.centre) / beliefs.width) ** 2)
    if len(beliefs.anchors):
        known = config.stars[config.stars[:, ANCHOR] != FREE]
        anchors = beliefs.anchors[known[:, ANCHOR].astype(int)]
        total += np.sum(((known[:, :2] - anchors[:, :2]) / anchors[:, 2:]) ** 2)
    return 0.5 * float(total)
