"""A random walk of the flux distribution's slope, bend and knee, which only the prior involves."""

from __future__ import annotations

import math

import numpy as np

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
from bayestars.kernels.packed import FREE, KNOWN, Packed
from bayestars.kernels.prior import (
    brightness,
)
from bayestars.kernels.simd import vector_log
from bayestars.kernels.state import State


@inner
def _log_density(packed: Packed, state: State) -> float:
    prior, law, stars = packed.prior, state.law, state.stars
    low, high = knee_limits(prior.flux_min, prior.flux_max)
    bend_allowed = not prior.bends or (0 <= law[BEND] <= MOST_BEND and low < law[LOG_KNEE] < high)
    if not (bend_allowed and prior.slope_min <= law[SLOPE] <= prior.slope_max):
        return -np.inf
    total, each = 0.0, log_total(law, prior.flux_min, prior.flux_max)
    for i in range(state.filled[0]):
        if stars[i, KNOWN] == FREE:
            total += log_shape(law, vector_log(brightness(stars[i]))) - each
    return total


@inner
def update_flux_law(packed: Packed, state: State) -> None:
    if packed.prior.slope_min == packed.prior.slope_max:
        return
    current, law = _log_density(packed, state), state.law
    for attempt in range(9):
        which = attempt % 3 if packed.prior.bends else SLOPE
        old, scale = law[which], log_uniform(1.0, 15.0) / math.sqrt(state.filled[0] + 9)
        law[which] += scale * np.random.standard_normal()
        proposed = _log_density(packed, state)
        if accepts(proposed - current):
            current = proposed
        else:
            law[which] = old
