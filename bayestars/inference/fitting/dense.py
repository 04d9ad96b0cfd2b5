"""The best fit of a given number of stars, within bounds, from the compiled normal equations."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayestars.inference.fitting.optimiser import ascend
from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import load
from bayestars.kernels.luminosity import KNOWN_FLUX_FLOOR
from bayestars.kernels.source import FITTED, FLUX, FLUXES, FREE, KNOWN, brightnesses, flux_end
from bayestars.kernels.state import MOST_IN_BLOCK, Config, State
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_DARK_BAND = 0.02  # of flux_min: the least that a star is given in any one band
_DARKEST_BAND = 1e-3  # the same, after a step that knew of no bounds
_INSIDE = 1 + 1e-9  # so that rounding leaves a flux within its limits
_PSF_TRUST = 0.25  # how far a term may move before the PSF must be tabulated again


class Peak(NamedTuple):
    config: Config
    log_likelihood: float
    score: float  # the log likelihood plus the normal priors, which is what was maximised


def fisher_matrix(scene: Scene, state: State, members: Array, shared: int, vague: bool) -> Array:
    """The curvature of the log posterior at `state`. Its gradient is left in `state.gradient`."""
    measure(scene.packed, state, members, shared, True, vague)
    size = flux_end(state.stars) * len(members) + shared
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
    rival: float = -np.inf,
) -> Peak:
    """Climb from `start`. Positions and fluxes have flat priors within their bounds.

    Of more stars than a block holds, the brightest are fitted. It gives up once it plainly cannot
    reach the score of a `rival`.
    """
    each = flux_end(start.stars)
    members = np.sort(np.argsort(-brightnesses(start.stars), kind="stable")[:MOST_IN_BLOCK])
    shared, first = len(start.shared) if fit_psf else scene.first_term, each * len(members)
    low, high = _bounds(scene, start.stars[members], shared)

    def values_of(config: Config) -> Array:
        return np.append(config.stars[members, FITTED], config.shared[:shared])

    def evaluate(values: Array) -> Peak:
        config = Config(start.stars.copy(), np.append(values[first:], start.shared[shared:]))
        config.stars[members, FITTED] = values[:first].reshape(-1, each)
        if each > FLUX + 1:  # in several bands the flux limits are not a box
            config.stars[members] = admitted(scene, config.stars[members])
        return scored(scene, state, config)

    def linearise(peak: Peak) -> Callable[[float], Peak]:
        fisher, values = fisher_matrix(scene, state, members, shared, False), values_of(peak.config)
        gradient = state.gradient[: len(values)].copy()
        pinned = np.where(gradient > 0, values >= high, values <= low)
        free = np.flatnonzero(~pinned & (np.diag(fisher) > 0))
        scale = np.diag(fisher)[free] ** -0.5
        curvature = fisher[np.ix_(free, free)] * scale * scale[:, None]
        floor = low.copy()
        positive = first + np.flatnonzero(scene.packed.prior.logarithmic[:shared])
        floor[positive] = values[positive] / 10

        def step(damping: float) -> Peak:
            trial, damped = values.copy(), curvature + damping * np.eye(len(free))
            trial[free] += scale * np.linalg.solve(damped, scale * gradient[free])
            return evaluate(np.clip(trial, floor, high))

        return step

    first_peak = evaluate(np.clip(values_of(start), low, high))
    best = ascend(first_peak, linearise, steps, tolerance, lambda peak: rival - peak.score)
    load(scene.packed, state, best.config)
    return best


def scored(scene: Scene, state: State, config: Config) -> Peak:
    """`config` with its score. It is left in `state`."""
    log_likelihood = load(scene.packed, state, config)
    return Peak(config, log_likelihood, log_likelihood - _penalty(scene, config))


def admitted(scene: Scene, stars: Array) -> Array:
    """The nearest stars that lie within the prior's bounds."""
    prior, stars = scene.packed.prior, stars.copy()
    stars[:, :FLUX] = np.clip(stars[:, :FLUX], prior.region[::2], prior.region[1::2])
    least = prior.flux_min * np.where(stars[:, KNOWN] == FREE, 1.0, KNOWN_FLUX_FLOOR)
    stars[:, FLUXES] = np.maximum(stars[:, FLUXES], _DARKEST_BAND * least[:, None])
    flux = brightnesses(stars)
    stars[:, FLUXES] *= (np.clip(flux, least * _INSIDE, prior.flux_max / _INSIDE) / flux)[:, None]
    return stars


def _bounds(scene: Scene, stars: Array, shared: int) -> tuple[Array, Array]:
    prior, origin, bands = scene.packed.prior, scene.packed.origin, scene.bands
    left, right, bottom, top = prior.region
    faintest = prior.flux_min * (1.0 if bands == 1 else _DARK_BAND)
    low = np.tile([left, bottom, *[faintest] * bands], (len(stars), 1))
    low[stars[:, KNOWN] != FREE, FLUX:] *= KNOWN_FLUX_FLOOR
    high = np.tile([right, top, *[prior.flux_max] * bands], len(stars))
    unbounded = np.full(scene.first_term, np.inf)
    return (
        np.append(low, np.append(-unbounded, origin - _PSF_TRUST)[:shared]),
        np.append(high, np.append(unbounded, origin + _PSF_TRUST)[:shared]),
    )


def _penalty(scene: Scene, config: Config) -> float:
    prior, shared = scene.packed.prior, config.shared.copy()
    shared[prior.logarithmic] = np.log(shared[prior.logarithmic])
    total = np.sum(((shared - prior.centre) / prior.width) ** 2)
    return 0.5 * float(total) - (known_prior(scene, config.stars)[0] if scene.known else 0.0)


def known_prior(scene: Scene, stars: Array) -> tuple[float, Array]:
    """The log prior of the known stars' positions, less its peak; and every star's gradient."""
    gradient, known = np.zeros(stars[:, FITTED].shape), stars[:, KNOWN] != FREE
    given = scene.packed.prior.known[stars[known, KNOWN].astype(int)]
    sigmas = (given[:, :FLUX] - stars[known, :FLUX]) / given[:, FLUX:]
    gradient[known, :FLUX] = sigmas / given[:, FLUX:]
    return -0.5 * float(np.sum(sigmas**2)), gradient
