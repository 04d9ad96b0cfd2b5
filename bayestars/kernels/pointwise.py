"""The likelihood pixel by pixel, in NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from bayestars.kernels.likelihood import LEAST_MEAN
from bayestars.kernels.packed import Readout
from bayestars.support.arrays import Array


def part_of(pixels: Readout, index: Any) -> Readout:
    """Some of the pixels. With a slice, its arrays are views."""
    return Readout(*(values[..., index] for values in pixels))


def precision(pixels: Readout, expected: Array) -> Array:
    """Each pixel's inverse variance."""
    mean = expected + pixels.shift
    divisor = np.where(pixels.gaussian, 1.0, np.where(mean > LEAST_MEAN, mean, np.inf))
    return pixels.weight / divisor


def pixel_deviance(pixels: Readout, counts: Array, expected: Array) -> Array:
    """Each pixel's share of the deviance."""
    if pixels.gaussian.all():
        return pixels.weight * (counts - expected) ** 2
    seen = np.maximum(counts + pixels.shift, 0)
    mean = np.maximum(expected + pixels.shift, LEAST_MEAN)
    poisson = 2 * (seen * np.log(np.maximum(seen, LEAST_MEAN) / mean) - seen + mean)
    return pixels.weight * np.where(pixels.gaussian, (counts - expected) ** 2, poisson)


def perfect_log_likelihood(pixels: Readout) -> Array:
    """Each pixel's log likelihood if its expected count were the observed one."""
    usable, seen = pixels.weight > 0, np.maximum(pixels.counts + pixels.shift, 0)
    gaussian = usable * 0.5 * np.log(np.where(usable, pixels.weight, 1.0) / (2 * np.pi))
    poisson = pixels.weight * (special.xlogy(seen, seen) - seen - special.gammaln(seen + 1))
    return np.where(pixels.gaussian, gaussian, poisson)


def replicate(pixels: Readout, expected: Array, rng: np.random.Generator) -> Array:
    """Counts that the detector might have recorded."""
    weight = np.where(pixels.weight > 0, pixels.weight, 1.0)
    if pixels.gaussian.all():
        return rng.normal(expected, weight**-0.5)
    light = np.where(pixels.gaussian, 0.0, np.maximum(expected, 0))
    counts = np.where(pixels.gaussian, expected, rng.poisson(light))
    # A weight below 1 stands for noise beyond the photons' own.
    spread = np.where(pixels.gaussian, 1 / weight, (light + pixels.shift) / weight - light)
    return rng.normal(counts, np.sqrt(np.maximum(spread, 0))) if spread.any() else counts
