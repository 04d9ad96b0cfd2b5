"""Pixels of any layout as images of a size that can be shown."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from bayestars.inference.results.record import FrameFit
from bayestars.observations.layouts import Bounds, Grid, Scattered
from bayestars.support.arrays import Array

_MOST_CELLS = 512  # a side
_CELL_REACH = 1.1  # how far a scattered pixel is painted, in its own sides


class Raster(NamedTuple):
    """Images that span `bounds`. They are NaN where there is no usable pixel."""

    data: Array  # counts in a typical pixel
    model: Array
    residual: Array  # in sigmas
    bounds: Bounds
    outliers: Array  # True where a cell holds one
    block: int = 1  # pixels along the side of a cell
    set_aside: Array | None = None  # True where a cell holds a pixel whose errors were raised

    @property
    def cleaned(self) -> Array:
        """The data without their outliers, which must not decide a stretch."""
        return np.where(self.outliers, self.model, self.data)


def rasterise(frame: FrameFit, model: Array | None = None, side: int = _MOST_CELLS) -> Raster:
    """The data against the expected counts or another model, in at most `side` cells a side."""
    pixels, model = frame.observation.pixels, frame.expected if model is None else model
    if isinstance(pixels, Grid):
        return _in_blocks(frame, model, pixels, side)
    assert isinstance(pixels, Scattered), "channels make no image"
    return _in_cells(frame, model, pixels, min(side, _MOST_CELLS))


def residual_sigmas(frame: FrameFit) -> Array:
    return _sigmas(frame.observation.counts, frame.expected, _noise(frame, frame.expected))


def reduced_chi2(frame: FrameFit) -> float:
    """Pearson's, over the pixels that were fitted. It is near 1 at any number of photons."""
    variance = np.broadcast_to(_noise(frame, frame.expected).variance, frame.expected.shape)
    used = frame.fitted & (variance > 0)
    squares = (frame.observation.counts - frame.expected)[used] ** 2 / variance[used]
    return float(squares.sum() / max(len(squares), 1))


def poisson_sigmas(counts: Array, expected: Array) -> Array:
    """The normal deviate with the same tail probability, counting half of the observed value.

    Unlike ``(counts - expected) / sqrt(expected)``, it does not shout about one stray photon.
    """
    counts, expected = np.maximum(counts, 1e-12), np.maximum(expected, 1e-12)
    above = (special.gammainc(counts, expected) + special.gammainc(counts + 1, expected)) / 2
    return -special.ndtri(np.clip(above, 1e-15, 1 - 1e-15))


class _Noise(NamedTuple):
    """As fitted. Counts plus `shift` are Poisson, scaled to this variance, unless `gaussian`."""

    variance: Array | float
    shift: Array | float
    gaussian: bool


def _noise(frame: FrameFit, model: Array, block: int = 1) -> _Noise:
    observation, excess = frame.observation, frame.observation.excess_noise**2
    gaussian = frame.gaussian or observation.error is not None
    shift = 0.0 if gaussian else np.square(observation.read_noise) / excess
    if frame.weight is not None:
        # The weights allow for shared noise. One pixel has none of it, and a wide block all.
        weight = frame.weight * frame.correlation ** (1 / block)
        scale: Array | float = 1 / np.where(weight > 0, weight, np.inf)
    else:
        scale = excess if observation.error is None else observation.error**2
    variance = scale * (1.0 if gaussian else np.maximum(model + shift, 1e-12))
    return _Noise(np.asarray(variance, float), shift, gaussian)


def _sigmas(data: Array, model: Array, noise: _Noise) -> Array:
    variance = np.maximum(noise.variance, 1e-300)
    if noise.gaussian:
        return (data - model) / np.sqrt(variance)
    photons = np.maximum(model + noise.shift, 1e-12) / np.where(noise.variance > 0, variance, 1.0)
    return poisson_sigmas(photons * (data + noise.shift), photons * (model + noise.shift))


def _in_blocks(frame: FrameFit, expected: Array, grid: Grid, cells: int) -> Raster:
    block, observation = math.ceil(max(grid.shape) / cells), frame.observation
    rows, columns = (np.arange(0, side, block) for side in grid.shape)
    usable, fitted, noise = observation.usable, frame.fitted, _noise(frame, expected, block)

    def summed(values: Array | float, where: Array = fitted) -> Array:
        strips = np.add.reduceat(np.where(where, values, 0.0), columns, axis=1)
        return np.add.reduceat(strips, rows, axis=0)

    noise = noise._replace(variance=summed(noise.variance), shift=summed(noise.shift))
    residual = _sigmas(summed(observation.counts), summed(expected), noise)
    used, kept = summed(1.0, usable), summed(1.0)
    outliers = used > kept
    residual[kept == 0] = used[used == 0] = np.nan
    data, model = (summed(values, usable) / used for values in (observation.counts, expected))
    (left, _, bottom, _), side = grid.bounds, block * grid.step
    bounds = left, left + side * len(columns), bottom, bottom + side * len(rows)
    set_aside = None if frame.set_aside is None else summed(1.0, frame.set_aside) > 0
    return Raster(data, model, residual, bounds, outliers, block, set_aside)


def _in_cells(frame: FrameFit, expected: Array, pixels: Scattered, cells: int) -> Raster:
    """Each position takes the value of the nearest pixel, which draws the Voronoi cells."""
    (left, right, bottom, top), observation = pixels.bounds, frame.observation
    centres = (np.arange(cells) + 0.5) / cells
    positions = np.meshgrid(left + (right - left) * centres, bottom + (top - bottom) * centres)
    gap, nearest = KDTree(np.column_stack([pixels.x, pixels.y])).query(np.stack(positions, axis=-1))
    painted = observation.usable[nearest] & (gap < _CELL_REACH * np.sqrt(pixels.area[nearest]))
    counts, scale = observation.counts, pixels.step**2 / pixels.area
    residual = np.where(frame.fitted, _sigmas(counts, expected, _noise(frame, expected)), np.nan)
    data, model, residual = (
        np.where(painted, values[nearest], np.nan)
        for values in (counts * scale, expected * scale, residual)
    )
    return Raster(data, model, residual, pixels.bounds, painted & ~frame.fitted[nearest])
