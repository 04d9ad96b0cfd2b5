"""Adding a star where the data suggest one, or taking one away.

Green (1995), "Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination".
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import Patch, Walker, any_star
from bayestars.kernels.luminosity import log_power_law
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.prior import draw_colours, log_colour_density
from bayestars.kernels.render import first_above, size
from bayestars.kernels.source import FLUX, FREE, KNOWN, X, Y, brightness, flux_end
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_FAINT_SHARE = 0.85  # most stars that can come and go freely lie near the faint limit
_FAINT_SLOPE = 2.5


@inner
def _cell_size(patch: Patch) -> tuple[float, float]:
    bounds, cells = patch.bounds, patch.cells
    width, height = bounds[1] - bounds[0], bounds[3] - bounds[2]
    return width / (cells[3] - cells[2]), height / (cells[1] - cells[0])


@inner
def _log_birth_density(packed: Packed, walker: Walker, patch: Patch, star: Array) -> float:
    (width, height), cells = _cell_size(patch), patch.cells
    column = min(cells[2] + int((star[X] - patch.bounds[0]) / width), cells[3] - 1)
    row = min(cells[0] + int((star[Y] - patch.bounds[2]) / height), cells[1] - 1)
    place = walker.birth_map[row, column] / walker.cumulative[size(cells) - 1] / (width * height)
    low, high = packed.prior.flux_min, packed.prior.flux_max
    flux = brightness(star)
    faint = math.exp(log_power_law(flux, low, high, _FAINT_SLOPE))
    any_flux = 1 / (flux * math.log(high / low))
    colours = log_colour_density(packed.prior, star)
    return math.log(place * (_FAINT_SHARE * faint + (1 - _FAINT_SHARE) * any_flux)) + colours


@inner
def _colour(prior: PackedPrior, star: Array) -> None:
    """Share the brightness in the star's first band among all bands, as the prior would."""
    flux, colours = star[FLUX], star[FLUX + 1 : flux_end(star)]
    if np.random.random() < prior.odd_colours:
        for column in range(FLUX, flux_end(star)):
            star[column] = -math.log(np.random.random())
    else:
        draw_colours(prior, colours)
        for band in range(len(colours)):
            colours[band] = math.exp(colours[band] + prior.colour_centre[band])
        star[FLUX] = 1.0
    factor = flux / brightness(star)
    for column in range(FLUX, flux_end(star)):
        star[column] *= factor


@inner
def birth(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    cumulative, star = walker.cumulative[: size(patch.cells)], walker.arriving[0]
    cell = first_above(cumulative, np.random.random() * cumulative[-1])
    (width, height), columns = _cell_size(patch), patch.cells[3] - patch.cells[2]
    star[X] = patch.bounds[0] + width * (cell % columns + np.random.random())
    star[Y] = patch.bounds[2] + height * (cell // columns + np.random.random())
    low, span = packed.prior.flux_min, packed.prior.flux_max / packed.prior.flux_min
    if np.random.random() < _FAINT_SHARE:
        rise = 1 - _FAINT_SLOPE
        star[FLUX] = low * (1 + np.random.random() * (span**rise - 1)) ** (1 / rise)
    else:
        star[FLUX] = low * span ** np.random.random()
    if len(packed.prior.colour_centre):
        _colour(packed.prior, star)
    star[KNOWN] = FREE
    log_pick = -math.log(state.filled[0] - patch.first + 1)
    return 0, 1, log_pick - _log_birth_density(packed, walker, patch, star)


@inner
def death(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] == patch.first:
        return NO_MOVE
    walker.leaving[0] = any_star(state, patch)
    star = state.stars[walker.leaving[0]]
    if star[KNOWN] != FREE:
        return NO_MOVE
    log_pick = -math.log(state.filled[0] - patch.first)
    return 1, 0, _log_birth_density(packed, walker, patch, star) - log_pick
