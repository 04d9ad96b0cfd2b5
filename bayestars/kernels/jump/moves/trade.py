"""Sliding a blended pair along its degeneracy.

The data fix a close pair's total flux, centroid and second moment far better than how the flux is
shared. This is a random walk in the logit of the share and in the root of the second moment, whose
Jacobian is constant.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FLUX, X, Y
from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.moves.split_merge import combine, separate
from bayestars.kernels.jump.walker import (
    Patch,
    Walker,
    any_star,
    closeness,
    log_uniform,
    pick_partner,
    total_closeness,
)
from bayestars.kernels.state import State
from bayestars.model.scene import Model


@inner
def trade(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    if state.filled[0] - patch.first < 2:
        return NO_MOVE
    fwhm, second = model.optics.fwhm, any_star(state, patch)
    first, chance = pick_partner(state, patch, second, fwhm)
    walker.leaving[0], walker.leaving[1] = first, second
    a, b, whole = state.stars[first], state.stars[second], walker.arriving[2]
    combine(a, b, whole)

    scale = log_uniform(0.1, 2.5)
    share = 1 / (1 + a[FLUX] / b[FLUX] * math.exp(scale * np.random.standard_normal()))
    noise = math.sqrt(whole[FLUX] + model.variance * model.optics.noise_area) / whole[FLUX]
    jitter = fwhm * min(noise, 0.3) * log_uniform(0.3, 2.5)
    lever, new_lever = math.sqrt(a[FLUX] * b[FLUX]) / whole[FLUX], math.sqrt(share * (1 - share))
    dx = ((b[X] - a[X]) * lever + jitter * np.random.standard_normal()) / new_lever
    dy = ((b[Y] - a[Y]) * lever + jitter * np.random.standard_normal()) / new_lever

    new_a, new_b = walker.arriving[0], walker.arriving[1]
    separate(whole, share, dx, dy, new_a, new_b)
    new_a[ANCHOR], new_b[ANCHOR] = a[ANCHOR], b[ANCHOR]
    mutual = closeness(new_a, new_b, fwhm)
    back = mutual / (mutual + total_closeness(state, patch, new_b, fwhm, first, second))
    return 2, 2, math.log(back / chance)
