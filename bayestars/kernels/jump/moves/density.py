"""Drawing the density of stars given their positions, which only the prior involves.

Every other move reads the density from the table `state.density`, and knows nothing of its prior.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.jump.walker import accepts
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.polya_tree import (
    CHANCES,
    CONCENTRATIONS,
    EVEN,
    cut,
    grow,
    log_ratio,
    nodes_of,
    period,
    share_of,
)
from bayestars.kernels.prior import between_nodes, log_place_prior
from bayestars.kernels.references import by_address
from bayestars.kernels.source import FREE, KNOWN, X, Y
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_LEAST_WEIGHT = 1e-20  # a gamma draw of a small shape can underflow, and the density must not be 0


@inner
def _draw_nodes(prior: PackedPrior, state: State) -> int:
    """Give each free star one of the four nodes around it. Returns how many stars are free."""
    table, free = state.density, 0
    for star in state.stars[: state.filled[0]]:
        if star[KNOWN] != FREE:
            continue
        row, column, v, u = between_nodes(prior, star[X], star[Y])
        total = 0.0
        for k in range(4):
            up, across = k // 2, k % 2
            weight = (v if up else 1 - v) * (u if across else 1 - u)
            weight *= table[row + up, column + across]
            total += weight
            if np.random.random() * total <= weight:
                state.nodes[free, 0], state.nodes[free, 1] = row + up, column + across
        free += 1
    return free


@inner
def _shift_cuts(prior: PackedPrior, state: State, nodes: Array) -> tuple[Array, int]:
    """Flip one bit of the shift, with the density integrated out. The finer cuts then stay put."""
    shift, old, new = state.shift, state.trees[0], state.trees[1]
    axis = int(2 * np.random.random())
    bit = 1 << int(np.random.random() * math.log2(period(prior)))
    used = grow(prior, old, nodes, shift[0], shift[1])
    shift[axis] ^= bit
    proposed = grow(prior, new, nodes, shift[0], shift[1])
    if accepts(log_ratio(new, 0, EVEN) - log_ratio(old, 0, EVEN)):
        return new, proposed
    shift[axis] ^= bit
    return old, used


@inner
def _draw_kind(tree: Array, index: int) -> int:
    cell, left = tree[index], np.random.random()
    total = log_ratio(tree, index, cell.above)
    for kind in range(EVEN):
        left -= CHANCES[cell.above][kind] * math.exp(cell.log_ratios[kind] - total)
        if left < 0:
            return kind
    return EVEN


@inner
def _share_out(tree: Array, index: int, kind: int, mean: bool) -> None:
    """Set the quarters' densities from their Dirichlet posterior: a draw, or else its `mean`."""
    cell, total = tree[index], 0.0
    for own in range(cell.quarters, cell.quarters + 4):
        quarter, share = tree[own], share_of(tree, own, index)
        shape = CONCENTRATIONS[kind] * share + quarter.stars
        weight = shape if mean else max(np.random.standard_gamma(shape), _LEAST_WEIGHT * share)
        quarter.above, quarter.factor = kind, weight / share
        total += weight
    for own in range(cell.quarters, cell.quarters + 4):
        tree[own].factor *= cell.factor / total


@inner
def _fill_table(prior: PackedPrior, tree: Array, used: int, table: Array, mean: bool) -> None:
    tree[0].factor, uniform, index = 1.0, prior.density, -1
    while index + 1 < used:  # cells are added as empty ones are cut
        index += 1
        cell, (bottom, top, left, right) = tree[index], nodes_of(prior, tree, index)
        if cell.factor == 0 or bottom == top or left == right:
            continue
        kind = _draw_kind(tree, index) if cell.side > prior.leaf else EVEN
        if kind != EVEN:
            used = cut(prior, tree, index, used)
            _share_out(tree, index, kind, mean)
            continue
        factor = cell.factor
        for row in range(bottom, top):
            for column in range(left, right):
                table[row, column] = factor * uniform[row, column]


@inner
def update_density(prior: PackedPrior, state: State) -> None:
    if prior.clustered:
        tree, used = _shift_cuts(prior, state, state.nodes[: _draw_nodes(prior, state)])
        _fill_table(prior, tree, used, state.density, False)


@kernel
def draw_density(packed: Packed, state: State, seed: int) -> None:
    """`update_density`, for a sampler that moves the stars by other means."""
    np.random.seed(seed)
    update_density(by_address(packed).prior, by_address(state))


@kernel
def estimate_density(packed: Packed, state: State, seed: int) -> float:
    """Fill `state.density` with the weights' means, at a random shift of the cuts.

    Returns the log likelihood of the stars at that shift, over that under a uniform density.
    """
    np.random.seed(seed)
    prior, state = by_address(packed).prior, by_address(state)
    up, across = int(np.random.random() * period(prior)), int(np.random.random() * period(prior))
    tree = state.trees[0]
    used = grow(prior, tree, state.nodes[: _draw_nodes(prior, state)], up, across)
    _fill_table(prior, tree, used, state.density, True)
    return log_ratio(tree, 0, EVEN)


@kernel
def log_density_ratio(packed: Packed, state: State) -> float:
    """The prior of the state's stars under its own density, over that under the prior's mean."""
    prior, total = by_address(packed).prior, 0.0
    for star in state.stars[: state.filled[0]]:
        total += log_place_prior(prior, state.density, star)
        total -= log_place_prior(prior, prior.density, star)
    return total
