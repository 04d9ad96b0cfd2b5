"""Cutting the plane into rectangles, and a frame to one of them."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayestars.inference.options.request import Shot
from bayestars.model.frame import Placement
from bayestars.observations.cutouts import crop
from bayestars.observations.layouts import Bounds, Grid, Photons
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


def cores(grid: Grid, side: int, bounds: Bounds | None = None) -> list[Bounds]:
    """Rectangles that divide the plane along pixel edges. The outer ones have no outer limit."""
    left, right, bottom, top = bounds or grid.bounds

    def spans(low: float, high: float, edge: float) -> list[tuple[float, float]]:
        pieces = math.ceil((high - low) / grid.step / side - 1e-6)
        cuts = np.round((np.linspace(low, high, pieces + 1)[1:-1] - edge) / grid.step)
        return list(pairwise([-math.inf, *(edge + grid.step * cuts), math.inf]))

    across = spans(left, right, grid.bounds[0])
    return [(*x, *y) for y in spans(bottom, top, grid.bounds[2]) for x in across]


def grown(core: Bounds, margin: float, limits: Bounds) -> Bounds:
    low = np.maximum(np.array(core[::2]) - margin, limits[::2])
    high = np.minimum(np.array(core[1::2]) + margin, limits[1::2])
    return float(low[0]), float(high[0]), float(low[1]), float(high[1])


def area(bounds: Bounds) -> float:
    return max(bounds[1] - bounds[0], 0.0) * max(bounds[3] - bounds[2], 0.0)


def holds(bounds: Bounds, x: Array, y: Array) -> Array:
    """Lower edges are inside and upper edges outside, so abutting bounds share nothing."""
    return (x >= bounds[0]) & (x < bounds[1]) & (y >= bounds[2]) & (y < bounds[3])


def cropped(shot: Shot, bounds: Bounds, least: int = 25) -> Shot | None:
    """The part of a frame that sees these bounds of the scene, if it has `least` usable pixels."""
    left, right, bottom, top = bounds
    x, y = (shot.placement or Placement()).onto(
        np.array([left, right] * 2), np.repeat([bottom, top], 2)
    )
    try:
        part = crop(shot.observation, (x.min(), x.max(), y.min(), y.max()))
    except InputError:
        return None
    enough = isinstance(part.layout, Photons) or part.usable.sum() >= least  # a list has no pixels
    return replace(shot, observation=part) if enough else None
