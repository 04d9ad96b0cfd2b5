"""A random walk of the flux distribution's slope, which only the prior involves."""

from __future__ import annotations

import math

import numpy as np

from bayestars.compiled import inner
from bayestars.inference.walker import accepts
from bayestars.model.beliefs import ANCHOR, FLUX, FREE, log_power_law
from bayestars.model.scene import Model
from bayestars.model.state import State


@inner
def update_slope(model: Model, state: State) -> None:
    beliefs, stars, log_fluxes = model.beliefs, 0, 0.0
    if beliefs.slope_min == beliefs.slope_max:
        return
    for i in range(state.filled[0]):
        if state.stars[i, ANCHOR] == FREE:
            stars += 1
            log_fluxes += math.log(state.stars[i, FLUX])
    low, high = beliefs.flux_min, beliefs.flux_max
    # The stars' geometric mean flux is a sufficient statistic.
    typical = min(max(math.exp(log_fluxes / max(stars, 1)), low), high)
    for _ in range(5):
        old = state.slope[0]
        new = old + 1.5 * np.random.standard_normal() / math.sqrt(stars + 1)
        gain = log_power_law(typical, low, high, new) - log_power_law(typical, low, high, old)
        if beliefs.slope_min <= new <= beliefs.slope_max and accepts(stars * gain):
            state.slope[0] = new
