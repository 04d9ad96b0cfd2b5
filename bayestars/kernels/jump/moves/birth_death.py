"""Adding a star where the data suggest one, or taking one away.

Green (1995), "Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination".
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FLUX, FREE, X, Y
from bayestars.kernels.compiled import inner
from bayestars.kernels.flux_law import log_power_law
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import Patch, Walker, any_star
from bayestars.kernels.render import first_above, size
from bayestars.kernels.state import State
from bayestars.model.scene import Model
from bayestars.support.arrays import Array

_FAINT_SHARE = 0.85  # most stars that can come and go freely lie near the faint limit
_FAINT_SLOPE = 2.5


@inner
def _cell_size(patch: Patch) -> tuple[float, float]:
    bounds, cells = patch.bounds, patch.cells
    width, height = bounds[1] - bounds[0], bounds[3] - bounds[2]
    return width / (cells[3] - cells[2]), height / (cells[1] - cells[0])


@inner
def _log_birth_density(model: Model, walker: Walker, patch: Patch, star: Array) -> float:
    (width, height), cells = _cell_size(patch), patch.cells
    column = min(cells[2] + int((star[X] - patch.bounds[0]) / width), cells[3] - 1)
    row = min(cells[0] + int((star[Y] - patch.bounds[2]) / height), cells[1] - 1)
    place = walker.nursery[row, column] / walker.cumulative[size(cells) - 1] / (width * height)
    low, high = model.beliefs.flux_min, model.beliefs.flux_max
    faint = math.exp(log_power_law(star[FLUX], low, high, _FAINT_SLOPE))
    any_flux = 1 / (star[FLUX] * math.log(high / low))
    return math.log(place * (_FAINT_SHARE * faint + (1 - _FAINT_SHARE) * any_flux))


@inner
def birth(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    cumulative, star = walker.cumulative[: size(patch.cells)], walker.arriving[0]
    cell = first_above(cumulative, np.random.random() * cumulative[-1])
    (width, height), columns = _cell_size(patch), patch.cells[3] - patch.cells[2]
    star[X] = patch.bounds[0] + width * (cell % columns + np.random.random())
    star[Y] = patch.bounds[2] + height * (cell // columns + np.random.random())
    low, span = model.beliefs.flux_min, model.beliefs.flux_max / model.beliefs.flux_min
    if np.random.random() < _FAINT_SHARE:
        rise = 1 - _FAINT_SLOPE
        star[FLUX] = low * (1 + np.random.random() * (span**rise - 1)) ** (1 / rise)
    else:
        star[FLUX] = low * span ** np.random.random()
    star[ANCHOR] = FREE
    log_pick = -math.log(state.filled[0] - patch.first + 1)
    return 0, 1, log_pick - _log_birth_density(model, walker, patch, star)


@inner
def death(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] == patch.first:
        return NO_MOVE
    walker.leaving[0] = any_star(state, patch)
    star = state.stars[walker.leaving[0]]
    if star[ANCHOR] != FREE:
        return NO_MOVE
    log_pick = -math.log(state.filled[0] - patch.first)
    return 1, 0, _log_birth_density(model, walker, patch, star) - log_pick
