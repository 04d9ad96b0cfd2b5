"""Coordinates in which NUTS can cross a blend's curved degeneracy in a few steps.

The data fix a blend's total flux, centroid and second moment far better than they fix any one
star. In the new coordinates the first two are plain means over the blend's stars, and the last
hardly depends on how the flux is shared. Stars outside blends keep the model's own coordinates.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_BLEND_GAP = 0.5  # FWHM


def blends(stars: Array, fwhm: float, flux_min: float) -> Array:
    """From aligned draws, a matrix with 1 where two stars are in one blend, or are the same."""
    positions = np.median(stars[..., :2], axis=0)
    close = np.linalg.norm(positions[:, None] - positions, axis=2) < _BLEND_GAP * fwhm
    # The new coordinates meet the faint limit as a wall, so stars near it stay out.
    bright = np.quantile(stars[..., FLUX], 0.1, axis=0) > 3 * flux_min
    group = connected_components(close & bright & bright[:, None])[1]
    return (group == group[:, None]) * 1.0


def _sum(together: Any, values: Any) -> Any:
    return (together * values[..., None, :]).sum(axis=-1)


def _shares(xp: Any, together: Any, log_flux: Any) -> tuple[Any, Any, Any]:
    """Each star's share of the flux, the blend's lever, and its log mean less mean log."""
    size, flux = together.sum(axis=-1), xp.exp(log_flux)
    total = _sum(together, flux)
    lever = xp.sqrt(1 - _sum(together, (flux / total) ** 2) + (size < 2))
    return flux / total, lever, xp.log(total / size) - _sum(together, log_flux) / size


def to_model(xp: Any, together: Any, low: Any, high: Any, x: Any, y: Any, flux: Any) -> Any:
    """The model's unbounded x, y and log flux, and the log Jacobian. `xp` is NumPy or PyTensor."""
    size = together.sum(axis=-1)
    share, lever, excess = _shares(xp, together, flux)
    fraction = xp.where(size > 1, (flux - excess - low) / (high - low), 0.5)
    x, y = (_sum(together, u) / size + (u - _sum(together, share * u)) / lever for u in (x, y))
    stretch = -xp.log(fraction * (1 - fraction)) - 2 * (1 - 1 / size) * xp.log(lever)
    return x, y, xp.where(size > 1, xp.log(fraction / (1 - fraction)), flux), stretch.sum(axis=-1)


def from_model(together: Array, low: Array, high: float, x: Array, y: Array, flux: Array) -> Any:
    size, log_flux = together.sum(axis=-1), low + (high - low) / (1 + np.exp(-flux))
    share, lever, excess = _shares(np, together, log_flux)
    x, y = (_sum(together, share * u) + lever * (u - _sum(together, u) / size) for u in (x, y))
    return x, y, np.where(size > 1, log_flux + excess, flux)
