"""The variance that each count of light adds: the photon transfer curve, read from one frame."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import SECOND_DIFFERENCES, clipped_variance
from bayestars.inference.search.draft import Draft
from bayestars.model.noise import Measured, Noise, Stated
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_FEWEST_IN_BIN = 40  # pixels; the brightest bin has so many, and each after it twice the last
_TAKEN_BY_FIT = (0.13, 0.6)  # the least and the most, as shares of the variance
_SKY_DOUBT = 0.1  # in a bin's log variance; or the faintest, and largest, bins would decide
_SURE = 3.0  # in log likelihood, for stated errors to be raised
_ONE_SIGMA = 0.5  # in log likelihood; too little growth makes false stars, so it errs so far high
_TRIALS = np.append(0.0, np.geomspace(1e-3, 1, 140))  # of the most that any bin could show
# Of the noise. Where second differences pass less, it is as smooth as the sources, whose misfit
# would then be read as shot noise and hide their neighbours. So the growth is scaled down there.
_LEAST_PASSED = 1e-3
_SAMPLE_VARIANCE = 6.0  # of the log variance, times the pixels; second differences overlap
_SMALLEST_SIDE = 12  # pixels; with fewer, second differences leave too few samples


def known_growth(observation: Observation) -> float | None:
    subtracted = observation.error is None and observation.scale == "subtracted"
    return observation.excess_noise**2 if subtracted else None


def with_growth(draft: Draft, noise: Noise) -> Noise:
    if (known := known_growth(draft.frame.observation)) is not None:
        return replace(noise, growth=known)
    variance = draft.variance(replace(noise, growth=0.0, halo=0.0))
    light = np.asarray(noise.light)
    if isinstance(noise, Measured):
        light = light + np.maximum(noise.sky - noise.level, 0)
    # A star's own three parameters take up some of the noise under it, and much if that is smooth.
    taken = np.clip(3 * noise.correlation / (2 * draft.frame.noise_area), *_TAKEN_BY_FIT)
    squares = draft.residual() ** 2 / (1 - taken)
    found = [_fitted(noise, squares, variance, light, noise.correlation)]
    if draft.frame.optics.gridded and min(draft.image(light).shape) >= _SMALLEST_SIDE:
        # Smooth noise hardly passes second differences, so there flaws of the PSF may outdo it.
        found = [
            _fitted(noise, *_finest(draft, variance, light), 1.0),
            *found * int(noise.correlation > 2),
        ]
    return replace(noise, growth=min(found))


def _finest(draft: Draft, variance: Array, light: Array) -> tuple[Array, Array, Array]:
    """The squared residual in second differences, which stars hardly pass, and its basis."""
    squares, variance, light = (
        ndimage.correlate(draft.image(values), SECOND_DIFFERENCES**power)[1:-1, 1:-1].ravel()
        for values, power in ((draft.residual(), 1), (variance, 2), (light, 2))
    )
    usable = np.isfinite(variance)
    if usable.sum() < _FEWEST_IN_BIN / 2:
        return squares[:0], variance[:0], light[:0]
    squares, variance, light = squares[usable] ** 2, variance[usable], light[usable]
    dark = light <= np.median(light)
    passed = clipped_variance(np.sqrt(squares / variance)[dark])  # less, where noise is shared
    return squares / np.clip(passed, _LEAST_PASSED, 1.0), variance, light


def _fitted(noise: Noise, squares: Array, variance: Array, light: Array, shared: float) -> float:
    """The growth, from bins of brightness. So many `shared` pixels make one sample.

    A flaw of the model only adds to the scatter, so a bin that shows too much costs little.
    """
    order = np.flatnonzero(light > 2 * np.sqrt(variance))
    order = order[np.argsort(-light[order], kind="stable")]
    size = first = round(_FEWEST_IN_BIN * math.sqrt(shared))
    bins = []
    while len(order) >= first / 2:
        some, order, size = order[:size], order[size:], 2 * size
        own, brightness = np.median(variance[some]), np.median(light[some])
        shape = (own + brightness * noise.growth) / (variance[some] + light[some] * noise.growth)
        bins.append((clipped_variance(np.sqrt(squares[some] * shape)), own, brightness, len(some)))
    if not bins:
        return noise.growth
    seen, own, brightness, pixels = np.transpose(bins)
    trials = _TRIALS * np.max(seen / brightness)
    ratio = np.maximum(seen / (own + brightness * trials[:, None]), np.finfo(float).eps)
    misfit = (ratio - 1 - np.log(ratio)) / (_SAMPLE_VARIANCE * shared / pixels + _SKY_DOUBT**2)
    costs = np.where(ratio > 1, np.log1p(misfit), misfit).sum(axis=1)
    needed = not isinstance(noise, Stated) or costs[0] > costs.min() + _SURE
    return float(trials[costs < costs.min() + _ONE_SIGMA].max() * needed)
