"""A random walk of the flux distribution's slope, bend and knee, which only the prior involves."""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FLUX, FREE
from bayestars.kernels.compiled import inner
from bayestars.kernels.flux_law import (
    BEND,
    LOG_KNEE,
    MOST_BEND,
    SLOPE,
    knee_limits,
    log_shape,
    log_total,
)
from bayestars.kernels.jump.walker import accepts, log_uniform
from bayestars.kernels.simd import vector_log
from bayestars.kernels.state import State
from bayestars.model.scene import Model


@inner
def _log_density(model: Model, state: State) -> float:
    beliefs, law, stars = model.beliefs, state.law, state.stars
    low, high = knee_limits(beliefs.flux_min, beliefs.flux_max)
    bend_allowed = not beliefs.bends or (0 <= law[BEND] <= MOST_BEND and low < law[LOG_KNEE] < high)
    if not (bend_allowed and beliefs.slope_min <= law[SLOPE] <= beliefs.slope_max):
        return -np.inf
    total, each = 0.0, log_total(law, beliefs.flux_min, beliefs.flux_max)
    for i in range(state.filled[0]):
        if stars[i, ANCHOR] == FREE:
            total += log_shape(law, vector_log(stars[i, FLUX])) - each
    return total


@inner
def update_flux_law(model: Model, state: State) -> None:
    if model.beliefs.slope_min == model.beliefs.slope_max:
        return
    current, law = _log_density(model, state), state.law
    for attempt in range(9):
        which = attempt % 3 if model.beliefs.bends else SLOPE
        old, scale = law[which], log_uniform(1.0, 15.0) / math.sqrt(state.filled[0] + 9)
        law[which] += scale * np.random.standard_normal()
        proposed = _log_density(model, state)
        if accepts(proposed - current):
            current = proposed
        else:
            law[which] = old
