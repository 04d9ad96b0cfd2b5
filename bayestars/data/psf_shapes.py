"""Measurements on an image of the PSF: its core, and the noise in its wings."""

from __future__ import annotations

import numpy as np

from bayestars.arrays import Array


def border(values: Array) -> Array:
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def core_centre(values: Array) -> tuple[float, float]:
    """The centroid under a Gaussian window as wide as the core, which wings cannot drag."""
    from scipy import ndimage

    bright = ndimage.label(values >= values.max() / 2, np.ones((3, 3)))[0]
    core = bright == np.argmax(np.bincount(bright.ravel(), values.ravel())[1:]) + 1
    y, x = ndimage.center_of_mass(np.where(core, values, 0.0))
    # A window narrower than a sample would pull the answer towards the brightest sample.
    width = max(np.sqrt(core.sum() / np.pi), 1.5)
    rows, columns = np.arange(values.shape[0]), np.arange(values.shape[1])
    for _ in range(50):
        down, across = (np.exp(-0.5 * (d / width) ** 2) for d in (rows - y, columns - x))
        total = down @ values @ across
        x, y = down @ values @ (across * columns) / total, (down * rows) @ values @ across / total
    return float(x), float(y)


def denoised(values: Array) -> Array:
    return values
