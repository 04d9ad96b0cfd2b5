"""A random walk of one star, scaled to how well its flux lets it be measured."""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.beliefs import FLUX, X, Y
from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import Patch, Walker, any_star, copy, log_uniform
from bayestars.kernels.state import State
from bayestars.model.scene import Model


@inner
def _errors(model: Model, flux: float) -> tuple[float, float]:
    """Rough errors of a lone star's place and flux."""
    sky, shot = model.variance * model.optics.noise_area, 0.0 if model.frame.gaussian else flux
    return model.optics.fwhm * min(0.45 * math.sqrt(shot + 2 * sky) / flux, 1.0), math.sqrt(
        shot + sky
    )


@inner
def step(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] == patch.first:
        return NO_MOVE
    walker.leaving[0] = any_star(state, patch)
    old, new = state.stars[walker.leaving[0]], walker.arriving[0]
    copy(new, old)
    scale = log_uniform(0.7, 3.0)
    place_error, flux_error = _errors(model, old[FLUX])
    new[X] += scale * place_error * np.random.standard_normal()
    new[Y] += scale * place_error * np.random.standard_normal()
    new[FLUX] += scale * flux_error * np.random.standard_normal()
    if new[FLUX] <= 0:
        return NO_MOVE
    place_back, flux_back = _errors(model, new[FLUX])
    log_hastings = math.log(place_error**2 * flux_error / (place_back**2 * flux_back))
    for axis in range(3):
        there, back = (flux_error, flux_back) if axis == FLUX else (place_error, place_back)
        log_hastings += 0.5 * ((new[axis] - old[axis]) / scale) ** 2 * (1 / there**2 - 1 / back**2)
    return 1, 1, log_hastings
