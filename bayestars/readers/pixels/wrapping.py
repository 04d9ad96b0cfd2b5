"""Undo the overflow of unsigned counts that were stored as signed 16-bit numbers."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.readers.pixels.noise import pixel_noise, sample, whole_numbers
from bayestars.support.arrays import Array

PERIOD = 2**16
_DEEP = 100.0  # sigmas below zero, which no noise reaches
_BRIGHT_RIM = PERIOD / 8  # a core that overflowed borders on pixels with a quarter of that limit


def wrapped_cores(values: Array) -> Array:
    """True for the negative pixels that lie within the bright core of a star."""
    none = np.zeros(values.shape, bool)
    if not -PERIOD / 2 <= np.nanmin(values) < 0 < _BRIGHT_RIM < np.nanmax(values) < PERIOD / 2:
        return none
    if not whole_numbers(sample(values)):
        return none
    labels, count = ndimage.label(values < -_DEEP * pixel_noise(values))
    beside = ndimage.grey_dilation(labels, 3) * (labels == 0) * np.isfinite(values)
    # A dead column or a flag value can cross a star too, but most of its rim is sky.
    cores = np.flatnonzero(
        np.bincount(beside[values > _BRIGHT_RIM], minlength=count + 1)
        > np.bincount(beside.ravel(), minlength=count + 1) / 4
    )
    return np.isin(labels, cores[cores > 0])
