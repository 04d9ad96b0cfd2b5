"""A random walk of one star, scaled to how well its flux lets it be measured."""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import Patch, Walker, any_star, copy, log_uniform
from bayestars.kernels.packed import FLUX, Packed
from bayestars.kernels.prior import (
    brightness,
)
from bayestars.kernels.state import State
from bayestars.support.arrays import Array


@inner
def _flux_error(packed: Packed, flux: float) -> float:
    return math.sqrt(packed.shot * flux + packed.sky_variance)


@inner
def _place_error(packed: Packed, flux: float) -> float:
    noise = math.sqrt(packed.shot * flux + 2 * packed.sky_variance)
    return packed.fwhm * min(0.45 * noise / flux, 1.0)


@inner
def _errors(packed: Packed, star: Array, axis: int) -> float:
    """The rough error of a lone star's place or flux."""
    return (
        _place_error(packed, brightness(star)) if axis < FLUX else _flux_error(packed, star[axis])
    )


@inner
def step(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] == patch.first:
        return NO_MOVE
    walker.leaving[0] = any_star(state, patch)
    old, new = state.stars[walker.leaving[0]], walker.arriving[0]
    copy(new, old)
    parameters, log_hastings = len(old) - 1, 0.0
    scale = log_uniform(0.7, 3.0) * math.sqrt(3 / parameters)
    for axis in range(parameters):
        new[axis] += scale * _errors(packed, old, axis) * np.random.standard_normal()
    if brightness(new) <= 0:
        return NO_MOVE
    ratio = 1.0
    for axis in range(parameters):
        there, back = _errors(packed, old, axis), _errors(packed, new, axis)
        ratio *= there / back
        log_hastings += 0.5 * ((new[axis] - old[axis]) / scale) ** 2 * (1 / there**2 - 1 / back**2)
    return 1, 1, log_hastings + math.log(ratio)
