"""Measures of an image that a few stars or bad pixels do not sway."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy import ndimage, stats

from bayestars.support.arrays import Array

_CLIP = 3.5  # sigmas
_KEPT_VARIANCE = stats.truncnorm.var(-_CLIP, _CLIP)
_MEDIAN_SQUARE = stats.chi2.median(1)
_MOST_TIED = 0.9  # the share of coarsely rounded values that may be equal
_TIED_VARIANCE = stats.chi2.cdf(stats.chi2.ppf(_MOST_TIED, 1), 3) / _MOST_TIED
_SURROUND = 3.0  # times a filter's width; what is wider than this counts as sky
TRUNCATE = 3  # sigmas; a Gaussian filter has 1% of its weight beyond
SECOND_DIFFERENCES = np.outer([1, -2, 1], [1, -2, 1]) / 6  # white noise passes them unchanged
_CLIPPINGS = 3  # values in coarse steps come in one step at a time


def clipped_variance(values: Array) -> float:
    """About zero. Unlike the median's, it is right for noise of under a count."""
    squares, count = np.sort(values**2, axis=None), values.size
    if count == 0:
        return math.nan
    variance = float(squares[[(count - 1) // 2, count // 2]].mean()) / _MEDIAN_SQUARE
    lower = squares[: int(_MOST_TIED * count) + 1].mean() / _TIED_VARIANCE
    variance = variance if variance > lower / _CLIP**2 else float(lower)
    for _ in range(_CLIPPINGS):
        kept = np.searchsorted(squares, _CLIP**2 * variance, "right")
        variance = float(squares[:kept].mean()) / _KEPT_VARIANCE
    return variance


def excess_scatter(sigmas: Array) -> float:
    """The factor by which residuals scatter more than their errors, or 1 if they do not."""
    return math.sqrt(max(clipped_variance(sigmas), 1.0))


def filtered(image: Array, width: float, surround: bool = False) -> Array:
    """Smoothed by a Gaussian of this sigma in pixels, and scaled so that white noise keeps its own.

    With `surround`, the local level is taken off.
    """
    return _blurred(image, width, surround) / _noise_gain(width, surround)


def _blurred(image: Array, width: float, surround: bool) -> Array:
    sharp = ndimage.gaussian_filter(image, width, mode="constant", truncate=TRUNCATE)
    if not surround:
        return sharp
    return sharp - ndimage.gaussian_filter(image, _SURROUND * width, truncate=TRUNCATE)


@lru_cache(maxsize=16)
def _noise_gain(width: float, surround: bool) -> float:
    reach = math.ceil(TRUNCATE * width * (_SURROUND if surround else 1))
    return float(np.linalg.norm(_blurred(np.pad([[1.0]], reach), width, surround)))


def median_of_nine(image: Array) -> Array:
    """As `ndimage.median_filter`, at a tenth of the cost."""
    padded = np.pad(image, 1, mode="reflect" if min(image.shape) > 1 else "edge")
    low, middle, high = _sorted(padded[:-2], padded[1:-1], padded[2:])
    left, centre, right = np.s_[:, :-2], np.s_[:, 1:-1], np.s_[:, 2:]
    highest_low = np.maximum(np.maximum(low[left], low[centre]), low[right])
    lowest_high = np.minimum(np.minimum(high[left], high[centre]), high[right])
    return _sorted(
        highest_low, _sorted(middle[left], middle[centre], middle[right])[1], lowest_high
    )[1]


def _sorted(a: Array, b: Array, c: Array) -> tuple[Array, Array, Array]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)


def quantile_along(values: Array, share: float) -> Array:
    """Along the last axis, leaving out NaNs, and far quicker than `np.nanquantile`."""
    ranks = share * (np.sum(~np.isnan(values), axis=-1, keepdims=True) - 1)
    both = np.concatenate([np.floor(ranks), np.ceil(ranks)], axis=-1).astype(int)
    return np.take_along_axis(np.sort(values), both, -1).mean(axis=-1)
