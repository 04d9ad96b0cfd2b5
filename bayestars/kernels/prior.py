"""The log density of the prior.

A star's brightness is the root sum of squares of its fluxes, which are in units that make every
band equally deep. The luminosity function holds for that, and its colours share it among
the bands.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.luminosity import (
    KNOWN_FLUX_FLOOR,
    log_density,
    log_known_density,
)
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.references import by_address
from bayestars.kernels.source import FLUX, FREE, KNOWN, X, Y, brightness, summed_flux
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


@inner
def log_normal(value: float, centre: float, width: float) -> float:
    return -0.5 * ((value - centre) / width) ** 2 - math.log(width) - _LOG_ROOT_TAU


@inner
def log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inner
def log_scale_mixture(squares: float, dimensions: int, scales: Any) -> float:
    """The density of a round normal law whose width is equally likely any of `scales`."""
    total = -np.inf
    for scale in scales:
        total = log_sum(total, -0.5 * squares / scale**2 - dimensions * math.log(scale))
    return total - math.log(len(scales)) - dimensions * _LOG_ROOT_TAU


@inner
def inside(region: tuple[float, float, float, float], x: float, y: float) -> bool:
    return region[0] <= x <= region[1] and region[2] <= y <= region[3]


@inner
def colour_offset(prior: PackedPrior, star: Array, band: int) -> float:
    """One of a star's colours, whitened by the prior's covariance."""
    normal = 0.0
    for other in range(band + 1):
        colour = math.log(star[FLUX + 1 + other] / star[FLUX])
        normal += prior.colour_root[band, other] * (colour - prior.colour_centre[other])
    return normal


@inner
def log_colour_density(prior: PackedPrior, star: Array) -> float:
    """The density of a star's fluxes over that of its brightness.

    The bands' shares are either uniform over all that is possible, or logistic normal.
    """
    colours = len(prior.colour_centre)
    if colours == 0:
        return 0.0
    total, root = summed_flux(star), prior.colour_root
    usual, odd = math.log((1 - prior.odd_colours) * total / star[FLUX]), math.log(prior.odd_colours)
    squares = 0.0
    for band in range(colours):
        usual += math.log(root[band, band] * total / star[FLUX + 1 + band])
        squares += colour_offset(prior, star, band) ** 2
        odd += math.log(band + 1.0)
    shares = log_sum(usual + log_scale_mixture(squares, colours, prior.colour_scales), odd)
    return shares + math.log(brightness(star)) - (colours + 1) * math.log(total)


@inner
def draw_colours(prior: PackedPrior, colours: Array) -> None:
    """Offsets from the usual colours, as an ordinary star has them."""
    root, scales = prior.colour_root, prior.colour_scales
    width = scales[int(np.random.random() * len(scales))]
    for band in range(len(colours)):
        rest = width * np.random.standard_normal()
        for other in range(band):
            rest -= root[band, other] * colours[other]
        colours[band] = rest / root[band, band]


@inner
def log_flux_prior(prior: PackedPrior, star: Array, law: Array) -> float:
    if star[KNOWN] == FREE:
        return log_density(law, brightness(star))
    return log_known_density(law, brightness(star), prior.flux_min)


@inner
def between_nodes(prior: PackedPrior, x: float, y: float) -> tuple[int, int, float, float]:
    """The row and column of the density's node below a position, and how far it is to the next."""
    (left, right, bottom, top), (rows, columns) = prior.region, prior.density.shape
    u, v = (x - left) / (right - left) * (columns - 1), (y - bottom) / (top - bottom) * (rows - 1)
    row, column = max(min(int(v), rows - 2), 0), max(min(int(u), columns - 2), 0)
    return row, column, v - row, u - column


@inner
def log_place_prior(prior: PackedPrior, density: Array, star: Array) -> float:
    """Of a star's position and colours; minus infinity if it lies beyond any of the bounds."""
    x, y, flux = star[X], star[Y], brightness(star)
    low = prior.flux_min * (1.0 if star[KNOWN] == FREE else KNOWN_FLUX_FLOOR)
    if not (inside(prior.region, x, y) and low <= flux <= prior.flux_max):
        return -np.inf
    colours = log_colour_density(prior, star)
    if star[KNOWN] != FREE:
        known = prior.known[int(star[KNOWN])]
        return log_normal(x, known[0], known[2]) + log_normal(y, known[1], known[2]) + colours
    row, column, v, u = between_nodes(prior, x, y)
    below = (1 - u) * density[row, column] + u * density[row, column + 1]
    above = (1 - u) * density[row + 1, column] + u * density[row + 1, column + 1]
    return math.log((1 - v) * below + v * above) + colours


@inner
def log_star_prior(prior: PackedPrior, state: State, star: Array) -> float:
    """Given the state's density and luminosity function."""
    place = log_place_prior(prior, state.density, star)
    return place + log_flux_prior(prior, star, state.law) if place > -np.inf else place


@inner
def log_shared_prior(prior: PackedPrior, shared: Array) -> float:
    total = 0.0
    for k in range(len(shared)):
        value = shared[k]
        if prior.logarithmic[k]:
            if value <= 0:
                return -np.inf
            value = math.log(value)
            total -= value
        total += log_normal(value, prior.centre[k], prior.width[k])
    return total


@inner
def log_prior(prior: PackedPrior, state: State, stars: Array, shared: Array) -> float:
    """The log density of an unordered set of stars and the shared parameters, given the same."""
    free = len(stars) - len(prior.known)
    total = log_shared_prior(prior, shared) + prior.log_count[free]
    for i in range(len(stars)):
        total += log_star_prior(prior, state, stars[i])
    return total


@kernel
def log_prior_of(packed: Packed, state: State, stars: Array, shared: Array) -> float:
    """`log_prior`, for Python."""
    return log_prior(by_address(packed).prior, by_address(state), stars, shared)
