"""The prior of a set of stars, with their density and luminosity function integrated out.

This is what stars cost in a comparison of evidence. The sampler draws both from the same priors.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.luminosity import NODES, set_quantiles
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.polya_tree import EVEN, grow, log_ratio, period
from bayestars.kernels.prior import between_nodes, log_flux_prior, log_place_prior, log_sum
from bayestars.kernels.references import by_address
from bayestars.kernels.source import FREE, KNOWN, X, Y
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_SHIFTS = 64  # of the tree's cuts, which gives a few stars' prior to about a tenth in its log
_LAWS = 256  # luminosity functions, which does the same
_STRIDES = (0.8191725134, 0.6710436067, 0.5497004779)  # Roberts's R3: even in any three dimensions


@inner
def _quasi_random(index: int, axis: int) -> float:
    return (0.5 + index * _STRIDES[axis]) % 1


@inner
def _log_clustering(prior: PackedPrior, state: State, stars: Array) -> float:
    """The prior of the free stars' positions, over what a uniform density gives them."""
    free, total, tree = 0, -np.inf, state.trees[0]
    for star in stars:
        if star[KNOWN] == FREE:
            row, column, v, u = between_nodes(prior, star[X], star[Y])
            state.nodes[free, 0], state.nodes[free, 1] = row + (v > 0.5), column + (u > 0.5)
            free += 1
    if free < 2 or not prior.clustered:
        return 0.0
    for k in range(_SHIFTS):
        up, across = _quasi_random(k, 0) * period(prior), _quasi_random(k, 1) * period(prior)
        grow(prior, tree, state.nodes[:free], int(up), int(across))
        total = log_sum(total, log_ratio(tree, 0, EVEN))
    return total - math.log(_SHIFTS)


@inner
def _set_kth_law(prior: PackedPrior, law: Array, quantiles: Array, k: int) -> None:
    for axis in range(len(_STRIDES)):
        quantiles[axis] = _quasi_random(k, axis)
    set_quantiles(prior, law, quantiles)


def prior_laws(prior: PackedPrior) -> Array:
    """Luminosity functions, a row each, whose even mixture stands for their prior."""
    laws = np.zeros((_LAWS, NODES + 1))
    for k, law in enumerate(laws):
        _set_kth_law(prior, law, np.zeros(len(_STRIDES)), k)
    return laws


@inner
def _log_fluxes(prior: PackedPrior, state: State, stars: Array) -> float:
    total, quantiles, law = -np.inf, state.jacobian[0], state.jacobian[1]
    for k in range(_LAWS):
        _set_kth_law(prior, law, quantiles, k)
        own = 0.0
        for star in stars:
            own += log_flux_prior(prior, star, law)
        total = log_sum(total, own)
    return total - math.log(_LAWS)


@kernel
def log_marginal_prior(packed: Packed, state: State, stars: Array) -> float:
    """Of an unordered set of stars, and of their number. `state` only lends room to work."""
    prior, state = by_address(packed).prior, by_address(state)
    total = prior.log_count[len(stars) - len(prior.known)]
    for star in stars:
        total += log_place_prior(prior, prior.density, star)
    if not total > -np.inf:
        return -np.inf
    return total + _log_fluxes(prior, state, stars) + _log_clustering(prior, state, stars)
