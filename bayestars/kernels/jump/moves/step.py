"""A random walk of one star, scaled to how well its flux lets it be measured."""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import Patch, Walker, any_star, copy, log_uniform
from bayestars.kernels.packed import Packed
from bayestars.kernels.source import FLUX, bands_of, brightness
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

# A faint star's colours are known far better from the prior than from its own light, so steps in
# each band apart would nearly all be refused.
_KEEPING_COLOUR = 0.65


@inner
def _flux_error(packed: Packed, flux: float) -> float:
    return math.sqrt(packed.shot * flux + packed.sky_variance)


@inner
def _position_error(packed: Packed, flux: float) -> float:
    noise = math.sqrt(packed.shot * flux + 2 * packed.sky_variance)
    return packed.fwhm * min(0.45 * noise / flux, 1.0)


@inner
def _errors(packed: Packed, star: Array, axis: int, keeps_colour: bool) -> float:
    """The rough error of a lone star's position, or of a flux or its brightness."""
    if axis < FLUX:
        return _position_error(packed, brightness(star))
    return _flux_error(packed, brightness(star) if keeps_colour else star[axis])


@inner
def step(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] == patch.first:
        return NO_MOVE
    walker.leaving[0] = any_star(state, patch)
    old, new = state.stars[walker.leaving[0]], walker.arriving[0]
    copy(new, old)
    bands = bands_of(old)
    keeps_colour = bands > 1 and np.random.random() < _KEEPING_COLOUR
    parameters = FLUX + (1 if keeps_colour else bands)
    scale = log_uniform(0.7, 3.0) * math.sqrt(3 / parameters)
    ratio, log_hastings = 1.0, 0.0
    jumps = walker.arriving[1]
    for axis in range(parameters):
        jumps[axis] = _errors(packed, old, axis, keeps_colour) * np.random.standard_normal()
        new[axis] += scale * jumps[axis]
    if keeps_colour:
        factor = 1 + scale * jumps[FLUX] / brightness(old)
        for column in range(FLUX, FLUX + bands):
            new[column] = factor * old[column]
        ratio = factor ** (bands - 1)
    if brightness(new) <= 0:
        return NO_MOVE
    for axis in range(parameters):
        there = _errors(packed, old, axis, keeps_colour)
        back = _errors(packed, new, axis, keeps_colour)
        ratio *= there / back
        log_hastings += 0.5 * jumps[axis] ** 2 * (1 / there**2 - 1 / back**2)
    return 1, 1, log_hastings + math.log(ratio)
