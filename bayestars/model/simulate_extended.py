"""Extended sources drawn in real space, so that they can check the fit's Fourier transforms."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import ndimage, signal, special

from bayestars.observations.layouts import Pixels
from bayestars.readers.catalogs import is_table, numbers, read_table
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_NEEDED = ("x", "y", "flux", "size")
_OPTIONAL = {"axis_ratio": 1.0, "angle": 0.0, "index": 0.5}
_POINTS = 400_000  # of equal light, that stand for a profile
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def extended_rows(sources: Any) -> Array:
    """Rows of x, y, flux, size, axis_ratio, angle and index; the last three may be left out."""
    if is_table(sources):
        table = read_table(sources)
        columns = [numbers(table, name) for name in _NEEDED] + [
            numbers(table, name) if name in table.colnames else np.full(len(table), usual)
            for name, usual in _OPTIONAL.items()
        ]
        sources = np.column_stack(columns)
    try:
        given = np.array(sources, float, ndmin=2)
    except (TypeError, ValueError):
        given = np.zeros((1, 1))
    if given.size == 0:
        return np.empty((0, 7))
    rows = np.tile([np.nan] * 4 + list(_OPTIONAL.values()), (len(given), 1))
    if given.ndim == 2 and given.shape[1] <= rows.shape[1]:
        rows[:, : given.shape[1]] = given
    flux, size, ratio, _, index = rows[:, 2:].T
    sound = (flux >= 0) & (size > 0) & (ratio > 0) & (ratio <= 1) & (index >= -0.85) & (index <= 10)
    if not (np.isfinite(rows).all() and sound.all()):
        raise InputError(
            "Cannot read extended; give rows of x, y, flux and a positive size, and perhaps an "
            "axis_ratio up to 1, an angle and an index from -0.85 to 10."
        )
    return rows


def _points(size: float, ratio: float, angle: float, index: float) -> Array:
    """Offsets, as x + iy, on a spiral that follows the enclosed light of Spergel (2010)."""
    radii, order = np.geomspace(1e-12, 60, 4000), index + 1
    outside = 2 * (radii / 2) ** order * special.kv(order, radii) / special.gamma(order)
    inside, steps = np.maximum.accumulate(1 - outside), np.arange(_POINTS)
    points = np.interp((steps + 0.5) / _POINTS, inside, radii) * np.exp(1j * _GOLDEN_ANGLE * steps)
    points *= size / np.interp(0.5, inside, radii)
    return (points.real + 1j * ratio * points.imag) * np.exp(1j * math.radians(angle))


def blurred(source: Array, response: Array, spacing: float, pixels: Pixels) -> Array:
    """One source's counts. `response` is a pixel's share of a point, at offsets `spacing` apart."""
    x, y, flux, *shape = source
    points, reach = _points(*shape) / spacing, len(response) // 2
    positions = np.array([pixels.y - y, pixels.x - x]).reshape(2, -1) / spacing
    offsets = np.array([points.imag, points.real])
    low = np.floor(np.maximum(offsets.min(axis=1), positions.min(axis=1) - reach))
    high = np.ceil(np.minimum(offsets.max(axis=1), positions.max(axis=1) + reach))
    if np.any(low > high):
        return np.zeros(pixels.shape)
    edges = [np.arange(first - 0.5, last + 1) for first, last in zip(low, high, strict=True)]
    fine = signal.convolve(np.histogram2d(offsets[0], offsets[1], edges)[0] / _POINTS, response)
    shares = ndimage.map_coordinates(fine, positions - low[:, None] + reach).reshape(pixels.shape)
    return flux * np.maximum(shares, 0) * pixels.area / pixels.step**2
