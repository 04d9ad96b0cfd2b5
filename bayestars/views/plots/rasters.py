"""Pixels of any layout as images of a size that can be shown."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from bayestars.observations.layouts import Bounds, Grid, Scattered
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_MOST_CELLS = 512  # a side
_CELL_REACH = 1.1  # how far a scattered pixel is painted, in its own sides


class Raster(NamedTuple):
    """Images that span `bounds`. They are NaN where there is no usable pixel."""

    data: Array  # counts in a typical pixel
    model: Array
    residual: Array  # in sigmas
    bounds: Bounds
    block: int = 1  # pixels along the side of a cell


def rasterise(observation: Observation, expected: Array) -> Raster:
    pixels = observation.pixels
    if isinstance(pixels, Grid):
        return _in_blocks(observation, expected, pixels)
    return _in_cells(observation, expected, pixels)


def poisson_sigmas(counts: Array, expected: Array) -> Array:
    """The normal deviate with the same tail probability, counting half of the observed value.

    Unlike ``(counts - expected) / sqrt(expected)``, it does not shout about one stray photon.
    """
    counts, expected = np.maximum(counts, 1e-12), np.maximum(expected, 1e-12)
    above = (special.gammainc(counts, expected) + special.gammainc(counts + 1, expected)) / 2
    return -special.ndtri(np.clip(above, 1e-15, 1 - 1e-15))


def _variance(observation: Observation) -> Array | float:
    """Of the part of the noise that is not Poisson."""
    return observation.read_noise**2 if observation.error is None else observation.error**2


def _sigmas(observation: Observation, data: Array, model: Array, variance: Array | float) -> Array:
    if observation.error is None:
        return poisson_sigmas(data + variance, model + variance)
    return (data - model) / np.sqrt(np.maximum(variance, 1e-300))


def _in_blocks(observation: Observation, expected: Array, grid: Grid) -> Raster:
    block, usable = math.ceil(max(grid.shape) / _MOST_CELLS), observation.usable
    rows, columns = (np.arange(0, side, block) for side in grid.shape)

    def summed(values: Array | float) -> Array:
        strips = np.add.reduceat(np.where(usable, values, 0.0), columns, axis=1)
        return np.add.reduceat(strips, rows, axis=0)

    data, model, used = summed(observation.counts), summed(expected), summed(1.0)
    residual = _sigmas(observation, data, model, summed(_variance(observation)))
    residual[used == 0] = used[used == 0] = np.nan
    (left, _, bottom, _), side = grid.bounds, block * grid.step
    bounds = left, left + side * len(columns), bottom, bottom + side * len(rows)
    return Raster(data / used, model / used, residual, bounds, block)


def _in_cells(observation: Observation, expected: Array, pixels: Scattered) -> Raster:
    """Each place takes the value of the nearest pixel, which draws the Voronoi cells."""
    left, right, bottom, top = pixels.bounds
    centres = (np.arange(_MOST_CELLS) + 0.5) / _MOST_CELLS
    places = np.meshgrid(left + (right - left) * centres, bottom + (top - bottom) * centres)
    gap, nearest = KDTree(np.column_stack([pixels.x, pixels.y])).query(np.stack(places, axis=-1))
    painted = observation.usable[nearest] & (gap < _CELL_REACH * np.sqrt(pixels.area[nearest]))
    counts, scale = observation.counts, pixels.step**2 / pixels.area
    residual = _sigmas(observation, counts, expected, _variance(observation))
    data, model, residual = (
        np.where(painted, values[nearest], np.nan)
        for values in (counts * scale, expected * scale, residual)
    )
    return Raster(data, model, residual, pixels.bounds)
