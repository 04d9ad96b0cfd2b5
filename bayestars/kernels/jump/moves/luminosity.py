"""A random walk of the luminosity function's parameters, which only the prior involves.

They lie along narrow ridges, so the walk needs many steps. It takes them on groups of stars of
like flux, which is cheap, and its end is then accepted or not on the stars themselves: the
surrogate transition method of Liu (2001), "Monte Carlo strategies in scientific computing".
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.jump.walker import accepts, copy, log_uniform
from bayestars.kernels.luminosity import (
    BEND,
    KNEE,
    LOG_KNOWN_TOTAL,
    SLOPE,
    bend_at,
    bend_quantile,
    log_density_of_log,
    set_quantiles,
    slope_quantile,
)
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.prior import log_flux_prior
from bayestars.kernels.references import by_address
from bayestars.kernels.render import clear
from bayestars.kernels.source import brightness
from bayestars.kernels.state import CHUNK, State
from bayestars.support.arrays import Array

_FEWEST_STEPS, _MOST_STEPS = 8, 120  # and between them one for each star, which narrows the ridges
_SHORTEST_STEP = 0.05  # in quantiles, over the root of the count: the knee of a sharp peak needs it
_LONGEST_STEP = 0.5
# A group's size times its width in log flux, at most. Only the group at the knee errs, and in log
# density by under an eighth of this times the bend.
_GROUP_EXTENT = 0.5
# Moves beside those of each parameter. In a shear the bright slope changes, and not the faint one.
_SHEAR, _SWAP = 3, 4


@inner
def _on_stars(prior: PackedPrior, state: State) -> float:
    total = 0.0
    for i in range(state.filled[0]):
        total += log_flux_prior(prior, state.stars[i], state.law)
    return total


@inner
def _group(prior: PackedPrior, state: State, sizes: Array, means: Array) -> int:
    """Fill in the size and mean log flux of each group, and return how many there are."""
    clear(sizes, CHUNK)
    clear(means, CHUNK)
    low, span = math.log(prior.flux_min), math.log(prior.flux_max / prior.flux_min)
    for i in range(state.filled[0]):
        log_flux = max(math.log(brightness(state.stars[i])), low)
        cell = min(int(CHUNK * (log_flux - low) / span), CHUNK - 1)
        sizes[cell] += 1
        means[cell] += log_flux
    groups, first = 0, 0
    for cell in range(CHUNK):
        size, total = sizes[cell], means[cell]
        if size == 0:
            continue
        if groups and (sizes[groups - 1] + size) * (cell - first) * span / CHUNK < _GROUP_EXTENT:
            sizes[groups - 1] += size
            means[groups - 1] += total
        else:
            sizes[groups], means[groups] = size, total
            groups, first = groups + 1, cell
    for k in range(groups):
        means[k] /= sizes[k]
    return groups


@inner
def _on_groups(prior: PackedPrior, law: Array, sizes: Array, means: Array) -> float:
    total = -len(prior.known) * law[LOG_KNOWN_TOTAL]
    for k in range(len(sizes)):
        total += sizes[k] * log_density_of_log(law, means[k])
    return total


@inner
def _swap_sides(prior: PackedPrior, state: State) -> float:
    """Draw the knee and the bend afresh, and keep one slope for the other side of the knee.

    Fluxes may break off at both ends. Either can hold the knee, and no short steps lead between.
    """
    quantiles, law = state.quantiles, state.law
    slope, bend = law[SLOPE], law[BEND]
    quantiles[BEND], quantiles[KNEE] = np.random.random(), np.random.random()
    swapped = slope - bend if np.random.random() < 0.5 else slope + bend_at(quantiles[BEND])
    quantiles[SLOPE], rate = slope_quantile(max(swapped, 1.0))
    if not 0 < quantiles[SLOPE] < 1:
        return -np.inf
    set_quantiles(prior, law, quantiles)
    return math.log(rate / slope_quantile(slope)[1])


@inner
def _propose(prior: PackedPrior, state: State) -> float:
    """Move the quantiles, set the law at them, and return the log Jacobian."""
    quantiles, law, log_jacobian = state.quantiles, state.law, 0.0
    move = int(np.random.random() * (_SWAP + 1)) if prior.learnt else SLOPE
    if move == _SWAP:
        return _swap_sides(prior, state)
    scale = log_uniform(_SHORTEST_STEP / math.sqrt(state.filled[0] + 1), _LONGEST_STEP)
    which, slope, bend = SLOPE if move == _SHEAR else move, law[SLOPE], law[BEND]
    moved = quantiles[which] + scale * np.random.standard_normal()
    quantiles[which] = 1 - abs(1 - moved % 2)  # reflected
    set_quantiles(prior, law, quantiles)
    if move == _SHEAR:
        quantiles[BEND], rate = bend_quantile(max(bend + law[SLOPE] - slope, 0.0))
        if not 0 < quantiles[BEND] < 1:
            return -np.inf
        log_jacobian = math.log(rate / bend_quantile(bend)[1])
        set_quantiles(prior, law, quantiles)
    return log_jacobian


@inner
def update_law(prior: PackedPrior, state: State) -> None:
    """It walks in the quantiles of their priors, which are uniform."""
    if prior.slope_min == prior.slope_max and not prior.learnt:
        return
    quantiles, law, scratch = state.quantiles, state.law, state.jacobian
    groups = _group(prior, state, scratch[0], scratch[1])
    sizes, means = scratch[0][:groups], scratch[1][:groups]
    first, last, last_law = scratch[2], scratch[3], scratch[4]
    set_quantiles(prior, law, quantiles)
    copy(first, quantiles)
    current = _on_groups(prior, law, sizes, means)
    error = _on_stars(prior, state) - current
    for _ in range(min(_FEWEST_STEPS + state.filled[0], _MOST_STEPS)):
        copy(last, quantiles)
        copy(last_law, law)
        log_jacobian = _propose(prior, state)
        proposed = _on_groups(prior, law, sizes, means)
        if accepts(proposed - current + log_jacobian):
            current = proposed
        else:
            copy(quantiles, last[: len(quantiles)])
            copy(law, last_law[: len(law)])
    if not accepts(_on_stars(prior, state) - current - error):
        copy(quantiles, first[: len(quantiles)])
        set_quantiles(prior, law, quantiles)


@kernel
def draw_law(packed: Packed, state: State, seed: int) -> None:
    """`update_law`, for a sampler that moves the stars by other means."""
    np.random.seed(seed)
    update_law(by_address(packed).prior, by_address(state))
