"""The prior as the compiled kernels read it, and its log density."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.flux_law import log_power_law, log_shape, log_total
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

X, Y, FLUX, ANCHOR = range(4)
"""Columns of a list of stars. ANCHOR is the index of a known star, or FREE."""
FREE = -1.0
KNOWN_FLUX_FLOOR = 1e-3  # of flux_min
_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


class Beliefs(NamedTuple):
    log_count: Array  # [free stars]: log of P(n) n!, since any order of the stars is one state
    flux_min: float
    flux_max: float
    slope_min: float
    slope_max: float
    bends: bool  # whether the flux distribution's bend and knee are learnt too
    region: Bounds
    density: Array  # [row, column]: of places, at nodes that span the region; bilinear between
    anchors: Array  # [known star, (x, y, error)]
    centre: Array  # [shared parameter]: of its normal prior; sky levels come first, then PSF terms
    width: Array
    logarithmic: int  # how many of the shared parameters have that prior on their logarithm


@inner
def log_normal(value: float, centre: float, width: float) -> float:
    return -0.5 * ((value - centre) / width) ** 2 - math.log(width) - _LOG_ROOT_TAU


@inner
def inside(region: Bounds, x: float, y: float) -> bool:
    return region[0] <= x <= region[1] and region[2] <= y <= region[3]


@inner
def log_star_prior(beliefs: Beliefs, star: Array, law: Array) -> float:
    """For a free star this leaves out `log_total`, which cancels in most moves."""
    x, y, region = star[X], star[Y], beliefs.region
    low = beliefs.flux_min * (1.0 if star[ANCHOR] == FREE else KNOWN_FLUX_FLOOR)
    if not (inside(region, x, y) and low <= star[FLUX] <= beliefs.flux_max):
        return -np.inf
    if star[ANCHOR] != FREE:
        known = beliefs.anchors[int(star[ANCHOR])]
        place = log_normal(x, known[0], known[2]) + log_normal(y, known[1], known[2])
        return place + log_power_law(star[FLUX], low, beliefs.flux_max, 1.0)
    nodes = beliefs.density
    u = (x - region[0]) / (region[1] - region[0]) * (nodes.shape[1] - 1)
    v = (y - region[2]) / (region[3] - region[2]) * (nodes.shape[0] - 1)
    column, row = min(int(u), nodes.shape[1] - 2), min(int(v), nodes.shape[0] - 2)
    u, v = u - column, v - row
    below = (1 - u) * nodes[row, column] + u * nodes[row, column + 1]
    above = (1 - u) * nodes[row + 1, column] + u * nodes[row + 1, column + 1]
    return math.log((1 - v) * below + v * above) + log_shape(law, math.log(star[FLUX]))


@inner
def log_shared_prior(beliefs: Beliefs, shared: Array) -> float:
    total = 0.0
    for k in range(len(shared)):
        value = shared[k]
        if k < beliefs.logarithmic:
            if value <= 0:
                return -np.inf
            value = math.log(value)
            total -= value
        total += log_normal(value, beliefs.centre[k], beliefs.width[k])
    return total


@inner
def log_prior(beliefs: Beliefs, stars: Array, shared: Array, law: Array) -> float:
    """The log density of an unordered set of stars and the shared parameters, given the law."""
    free = len(stars) - len(beliefs.anchors)
    total = log_shared_prior(beliefs, shared) + beliefs.log_count[free]
    total -= free * log_total(law, beliefs.flux_min, beliefs.flux_max)
    for i in range(len(stars)):
        total += log_star_prior(beliefs, stars[i], law)
    return total
