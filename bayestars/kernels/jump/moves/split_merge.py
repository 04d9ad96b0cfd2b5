"""Splitting a star in two, or merging neighbours, with total flux and centroid unchanged.

Richardson and Green (1997), "On Bayesian analysis of mixtures with an unknown number of
components". The first of a pair keeps the parent's identity; the second is always a free star.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FLUX, FREE, X, Y, log_normal
from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import (
    Patch,
    Walker,
    any_star,
    closeness,
    copy,
    log_uniform,
    pick_partner,
    total_closeness,
)
from bayestars.kernels.state import State
from bayestars.model.scene import Model
from bayestars.support.arrays import Array

_TYPICAL_GAP = 0.4  # FWHM
_GAP_LOG_WIDTH = 0.8
_LEAST_SHARE = 1e-4  # half of all splits give the second star a log-uniform share above this


@inner
def separate(whole: Array, share: float, dx: float, dy: float, a: Array, b: Array) -> None:
    """Fill `a` and `b` so that `b` has `share` of the flux and lies at (dx, dy) from `a`."""
    x, y, flux = whole[X], whole[Y], whole[FLUX]
    a[X], a[Y], a[FLUX] = x - share * dx, y - share * dy, (1 - share) * flux
    b[X], b[Y], b[FLUX] = x + (1 - share) * dx, y + (1 - share) * dy, share * flux


@inner
def combine(a: Array, b: Array, whole: Array) -> None:
    copy(whole, a)
    whole[FLUX] = a[FLUX] + b[FLUX]
    whole[X] += b[FLUX] / whole[FLUX] * (b[X] - a[X])
    whole[Y] += b[FLUX] / whole[FLUX] * (b[Y] - a[Y])


@inner
def _log_split_density(a: Array, b: Array, fwhm: float) -> float:
    """The density of the pair given its parent. The total flux is the Jacobian."""
    flux, gap = a[FLUX] + b[FLUX], math.hypot(b[X] - a[X], b[Y] - a[Y])
    share = b[FLUX] / flux
    by_share = 0.5 - (0.5 / (share * math.log(_LEAST_SHARE)) if share > _LEAST_SHARE else 0.0)
    by_gap = log_normal(math.log(gap / (_TYPICAL_GAP * fwhm)), 0.0, _GAP_LOG_WIDTH)
    return by_gap + math.log(by_share / (2 * math.pi * gap * gap * flux))


@inner
def split(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    stars, fwhm = state.filled[0] - patch.first, model.optics.fwhm
    if stars == 0:
        return NO_MOVE
    parent = walker.leaving[0] = any_star(state, patch)
    share = np.random.random() if np.random.random() < 0.5 else log_uniform(_LEAST_SHARE, 1.0)
    gap = _TYPICAL_GAP * fwhm * math.exp(_GAP_LOG_WIDTH * np.random.standard_normal())
    angle = 2 * math.pi * np.random.random()
    a, b = walker.arriving[0], walker.arriving[1]
    separate(state.stars[parent], share, gap * math.cos(angle), gap * math.sin(angle), a, b)
    a[ANCHOR], b[ANCHOR] = state.stars[parent, ANCHOR], FREE
    mutual = closeness(a, b, fwhm)
    chance = mutual / (mutual + total_closeness(state, patch, b, fwhm, parent, parent))
    return 1, 2, math.log(chance * stars / (stars + 1)) - _log_split_density(a, b, fwhm)


@inner
def merge(model: Model, state: State, walker: Walker, patch: Patch) -> Proposal:
    stars, fwhm = state.filled[0] - patch.first, model.optics.fwhm
    if stars < 2:
        return NO_MOVE
    second = any_star(state, patch)
    if state.stars[second, ANCHOR] != FREE:
        return NO_MOVE
    first, chance = pick_partner(state, patch, second, fwhm)
    walker.leaving[0], walker.leaving[1] = first, second
    a, b = state.stars[first], state.stars[second]
    combine(a, b, walker.arriving[0])
    return 2, 1, _log_split_density(a, b, fwhm) - math.log(chance * (stars - 1) / stars)
