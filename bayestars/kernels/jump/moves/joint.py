"""Moving a group of blended stars together, and with them the sky and the PSF.

The proposal steps part of the way to the peak of the local Gaussian approximation, and adds noise
shaped by the Fisher matrix. A full step is an independent draw where the posterior is Gaussian.
It is a form of the simplified manifold Langevin move of Girolami and Calderhead (2011), "Riemann
manifold Langevin and Hamiltonian Monte Carlo methods".
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.derivatives import (
    add_colour_priors,
    add_normal_priors,
    add_vague_priors,
    cholesky,
    differentiate,
)
from bayestars.kernels.jump.walker import (
    Patch,
    Walker,
    accepts,
    copy,
    log_prior_change,
    log_uniform,
)
from bayestars.kernels.likelihood import (
    add_levels,
    apply_exchange,
    log_likelihood,
    refresh,
    retable,
    try_exchange,
)
from bayestars.kernels.packed import Packed
from bayestars.kernels.prior import (
    log_shared_prior,
)
from bayestars.kernels.source import X, Y, flux_end, swap_stars
from bayestars.kernels.state import MOST_IN_BLOCK, State
from bayestars.support.arrays import Array

_MOST_NEIGHBOURS = 8


@inner
def _within(state: State, patch: Patch, centre: int, radius: float, slots: Array) -> int:
    """How many stars lie within `radius` of one of them. Their slots go in `slots`, if it fits."""
    found, stars = 0, state.stars
    for k in range(patch.first, state.filled[0]):
        if (stars[k, X] - stars[centre, X]) ** 2 + (
            stars[k, Y] - stars[centre, Y]
        ) ** 2 < radius**2:
            if found < len(slots):
                slots[found] = k
            found += 1
    return found


@inner
def factorise(packed: Packed, state: State, members: Array, shared: int) -> float:
    """`cholesky`, of the Fisher matrix and the gradient."""
    differentiate(packed, state, members, shared, len(members) + shared > 0, shared == 0)
    add_normal_priors(packed, state, members, shared)
    add_colour_priors(packed, state, members)
    add_vague_priors(packed, state, members)
    return cholesky(state.fisher, state.gradient, flux_end(state.stars) * len(members) + shared)


@inner
def draw_step(state: State, step: Array, pull: float, noise: float) -> float:
    """Fill `step`, and return the exponent of its density."""
    exponent = 0.0
    for p in range(len(step) - 1, -1, -1):
        normal = np.random.standard_normal()
        exponent -= 0.5 * normal**2
        rest = pull * state.gradient[p] + noise * normal
        for k in range(p + 1, len(step)):
            rest -= state.fisher[k, p] * step[k]
        step[p] = rest / state.fisher[p, p]
    return exponent


@inner
def exponent_back(state: State, step: Array, pull: float, noise: float) -> float:
    exponent = 0.0
    for p in range(len(step)):
        rest = pull * state.gradient[p]
        for k in range(p, len(step)):
            rest += state.fisher[k, p] * step[k]
        exponent -= 0.5 * (rest / noise) ** 2
    return exponent


@inner
def joint(
    packed: Packed,
    state: State,
    walker: Walker,
    patch: Patch,
    centre: int,
    stars: int,
    shared: int,
    bold: float,
) -> bool:
    """Move `shared` of the shared parameters and up to `stars` stars.

    With no shared parameters the stars are those around slot `centre`; otherwise all or none.
    `bold` is the chance of a full step, beyond its usual share.
    """
    radius = packed.fwhm * log_uniform(0.6, 2.5)
    if shared == 0:
        stars = _within(state, patch, centre, radius, walker.leaving)
        if stars > _MOST_NEIGHBOURS:
            return False
    else:
        stars = state.filled[0] if state.filled[0] <= min(stars, MOST_IN_BLOCK) else 0
        for k in range(stars):
            walker.leaving[k] = k
    each = flux_end(state.stars)
    members, step = walker.leaving[:stars], walker.step[: each * stars + shared]
    noise = 1.0 if np.random.random() < bold else min(1.0, log_uniform(0.15, 1.5))
    pull = 1 - math.sqrt(1 - noise**2)
    log_ratio = -factorise(packed, state, members, shared)
    log_ratio -= draw_step(state, step, pull, noise)

    for k in range(stars):
        copy(walker.arriving[k], state.stars[members[k]])
        for axis in range(each):
            walker.arriving[k, axis] += step[each * k + axis]
    proposed = walker.other_shared
    for k in range(len(proposed)):
        proposed[k] = state.shared[k] + (step[each * stars + k] if k < shared else 0.0)
    log_ratio += log_prior_change(packed, state, walker, patch, stars, stars)
    if shared:
        prior = packed.prior
        log_ratio += log_shared_prior(prior, proposed) - log_shared_prior(prior, state.shared)
    if not log_ratio > -np.inf:
        return False

    if shared:
        log_ratio -= log_likelihood(packed, state.expected)
        swap_stars(state.stars, members, walker.arriving)
        log_ratio += _exchange_shared(packed, state, proposed, stars, shared)
    else:
        log_ratio += try_exchange(packed, state, members, walker.arriving[:stars], False)
        apply_exchange(packed, state, 1.0)
        swap_stars(state.stars, members, walker.arriving)

    # The reverse move must pick the same group, or there is none.
    if shared or _same_group(state, patch, centre, radius, members):
        log_ratio += factorise(packed, state, members, shared)
        if accepts(log_ratio + exponent_back(state, step, pull, noise)):
            return True
    swap_stars(state.stars, members, walker.arriving)
    if shared:
        _exchange_shared(packed, state, proposed, stars, shared)
    else:
        apply_exchange(packed, state, -1.0)
    return False


@inner
def _exchange_shared(packed: Packed, state: State, other: Array, stars: int, shared: int) -> float:
    """Swap the first `shared` parameters with the `other` ones, and return the log likelihood.

    If only the sky's levels move, and no `stars`, no star needs painting again.
    """
    for k in range(shared):
        state.shared[k], other[k] = other[k], state.shared[k]
    last = packed.geometry[len(packed.geometry) - 1]
    if stars or shared > last.first_level + last.levels:
        return redraw_shared(packed, state, shared)
    add_levels(packed, state, state.shared, 1.0)
    add_levels(packed, state, other, -1.0)
    return log_likelihood(packed, state.expected)


@inner
def redraw_shared(packed: Packed, state: State, shared: int) -> float:
    if shared > len(state.shared) - len(packed.origin):
        retable(packed, state)
    return refresh(packed, state)


@inner
def _same_group(state: State, patch: Patch, centre: int, radius: float, members: Array) -> bool:
    stars = state.stars
    for k in members:
        if (stars[k, X] - stars[centre, X]) ** 2 + (
            stars[k, Y] - stars[centre, Y]
        ) ** 2 >= radius**2:
            return False
    return _within(state, patch, centre, radius, members[:0]) == len(members)
