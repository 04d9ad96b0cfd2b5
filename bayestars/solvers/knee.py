"""Choosing the count from the way the consistency radius falls."""

from __future__ import annotations

import numpy as np

from bayestars.support.arrays import Array

SIGNIFICANT = 4.0  # sigmas; a surplus star has three parameters, and many positions to try
_VANISHED = 0.1  # of the radius that noise alone would leave


def significances(radii: Array, variances: Array) -> Array:
    """Each count's drop in squared radius from the count below, in sigmas. The first is NaN."""
    drops = -np.diff(np.square(radii), prepend=np.nan)
    return np.sqrt(np.maximum(drops, 0) / variances)


def knee(radii: Array, variances: Array, noise_radius: float = 0.0) -> int:
    """The last count whose star lowers the radius by more than noise could.

    The sharpest bend would not do: it comes after the brightest star, however many follow.

    Parameters
    ----------
    radii
        The least local consistency radius of 0, 1, 2, ... stars.
    variances
        For each count, the variance of the pixels that its new star changed.
    noise_radius
        The radius that noise alone would leave. A radius far below it has vanished, so the data
        are noise-free, and the first such count is the answer.
    """
    steep = np.flatnonzero(significances(radii, variances) > SIGNIFICANT)
    vanished = np.flatnonzero(np.asarray(radii) < _VANISHED * noise_radius)
    return int(max([0, *steep[-1:], *vanished[:1]]))
