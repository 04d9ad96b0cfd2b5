"""A rough measure of an image's noise, for the tests that the readers make."""

from __future__ import annotations

import numpy as np

from bayestars.support.arrays import Array

MOST_SAMPLES = 300_000


def sample(values: Array) -> Array:
    """The finite values among a spread of them."""
    some = values.ravel()[:: values.size // MOST_SAMPLES | 1]
    return some[np.isfinite(some)]


def spread(values: Array) -> float:
    """A standard deviation about 0 that ignores the widest fifth, and copes with coarse steps."""
    sizes = np.sort(np.abs(values))[: int(0.8 * len(values))]
    return float(np.sqrt(np.mean(sizes**2)) / 0.6616) if len(sizes) else 0.0


def pixel_noise(values: Array) -> float:
    """From the differences between pixels two apart, which resampling hardly ties together."""
    some = values[:: values.size // MOST_SAMPLES + 1] if values.ndim == 2 else values
    return spread(sample(some[..., 2:] - some[..., :-2])) / np.sqrt(2)


def whole_numbers(values: Array) -> bool:
    return bool(np.all(np.abs(values - np.round(values)) <= 1e-12 * np.abs(values)))
