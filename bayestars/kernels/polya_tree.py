"""The prior on the density of stars: an adaptive Pólya tree over the nodes of its table.

The region is cut into quarters, and those into quarters again. Each cut shares out its cell's stars
evenly, or by Dirichlet weights that may be mildly or sharply unequal. Below an even cut the density
is flat. So one prior serves a uniform field, any number of clumps, and a filament, and the density
can be integrated out. Ma (2017), "Adaptive shrinkage in Pólya tree type models".

The cuts lie at a random shift, so that no line of the frame is special. The table is bilinear, so
each star belongs to one of the four nodes around it.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import PackedPrior
from bayestars.support.arrays import Array

MILD, SHARP, EVEN = range(3)
"""The kinds of cut."""

# Of the Dirichlet weights. A mild cut varies a quarter's density by about half, as across a
# cluster's profile. A sharp one gives most stars to one quarter, as around a compact cluster.
CONCENTRATIONS = (12.0, 1.0)
# The chance of each kind of cut, below a mild one and below a sharp one. A compact cluster in a
# wide frame needs several sharp cuts in turn. The last row is the first cut's. It is even half the
# time, so a uniform field loses at most a factor of two in evidence.
CHANCES = ((0.45, 0.15, 0.4), (0.25, 0.55, 0.2), (0.25, 0.25, 0.5))

CELL = np.dtype(
    [
        *((name, "i8") for name in ("row", "column", "side")),  # its first node, and its nodes
        ("stars", "i8"),
        ("quarters", "i8"),  # the index of the first of its four; 0 until it is cut
        ("above", "i8"),  # the kind of its parent's cut
        ("mass", "f8"),  # its share of the uniform density
        ("factor", "f8"),  # its density over the uniform one; 0 if it lies below an even cut
        ("log_ratios", "f8", 2),  # its stars' likelihood if it is cut unevenly, over that if evenly
    ]
)


@inner
def period(prior: PackedPrior) -> int:
    """The cuts repeat when they are shifted by so many nodes. The root is twice as wide."""
    side = prior.leaf
    while side < max(prior.density.shape):
        side *= 2
    return side


def new_trees(prior: PackedPrior) -> Array:
    """Room for two trees, each with every cut that could touch the region."""
    sides = prior.leaf * 2 ** np.arange(1, (2 * period(prior) // prior.leaf).bit_length())
    cuts = np.prod(np.array(prior.density.shape) // sides[:, None] + 2, axis=1).sum()
    return np.empty((2, 1 + 4 * cuts * prior.clustered), CELL)


@inner
def _start_cell(
    prior: PackedPrior, tree: Array, index: int, row: int, column: int, side: int
) -> None:
    cell, masses = tree[index], prior.masses
    cell.row, cell.column, cell.side = row, column, side
    cell.stars, cell.quarters, cell.above, cell.factor = 0, 0, EVEN, 0.0
    cell.log_ratios[MILD], cell.log_ratios[SHARP] = 0.0, 0.0
    bottom, top, left, right = nodes_of(prior, tree, index)
    below = masses[bottom, right] - masses[bottom, left]
    cell.mass = max(masses[top, right] - masses[top, left] - below, 0.0)


@inner
def nodes_of(prior: PackedPrior, tree: Array, index: int) -> tuple[int, int, int, int]:
    """The ranges of rows and of columns that a cell has in the table."""
    cell, (rows, columns) = tree[index], prior.density.shape
    return (
        min(max(cell.row, 0), rows),
        min(max(cell.row + cell.side, 0), rows),
        min(max(cell.column, 0), columns),
        min(max(cell.column + cell.side, 0), columns),
    )


@inner
def cut(prior: PackedPrior, tree: Array, index: int, used: int) -> int:
    """Give a cell its quarters, unless it has them. Returns how many cells are then in use."""
    cell = tree[index]
    if cell.quarters:
        return used
    cell.quarters, half = used, cell.side // 2
    for k in range(4):
        _start_cell(
            prior, tree, used + k, cell.row + k // 2 * half, cell.column + k % 2 * half, half
        )
    return used + 4


@inner
def log_ratio(tree: Array, index: int, above: int) -> float:
    """The likelihood of a cell's stars over that of uniform ones, given its parent's cut."""
    cell, chances = tree[index], CHANCES[above]
    if cell.stars < 2:
        return 0.0
    mild, sharp = cell.log_ratios[MILD], cell.log_ratios[SHARP]
    most = max(mild, sharp, 0.0)
    uneven = chances[MILD] * math.exp(mild - most) + chances[SHARP] * math.exp(sharp - most)
    return most + math.log(uneven + chances[EVEN] * math.exp(-most))


@inner
def grow(prior: PackedPrior, tree: Array, nodes: Array, up: int, across: int) -> int:
    """Fill in the tree of the stars at these `nodes`, at one shift. Returns its number of cells."""
    used = 1
    _start_cell(prior, tree, 0, -up, -across, 2 * period(prior))
    for k in range(len(nodes)):
        index = 0
        tree[0].stars += 1
        while tree[index].side > prior.leaf:
            used, cell = cut(prior, tree, index, used), tree[index]
            half = cell.side // 2
            index = cell.quarters + 2 * (nodes[k, 0] >= cell.row + half)
            index += nodes[k, 1] >= cell.column + half
            tree[index].stars += 1
    for index in range(used - 1, -1, -1):  # quarters come after their parent
        if tree[index].quarters and tree[index].stars > 1:
            _integrate_cut(tree, index)
    return used


@inner
def _integrate_cut(tree: Array, index: int) -> None:
    """The Dirichlet-multinomial likelihood of one cut, times that of all the cuts below it."""
    cell = tree[index]
    for kind in range(EVEN):
        strength = CONCENTRATIONS[kind]
        total = math.lgamma(strength) - math.lgamma(strength + cell.stars)
        for own in range(cell.quarters, cell.quarters + 4):
            stars, share = tree[own].stars, share_of(tree, own, index)
            if stars:
                total += math.lgamma(strength * share + stars) - math.lgamma(strength * share)
                total += log_ratio(tree, own, kind) - stars * math.log(share)
        cell.log_ratios[kind] = total


@inner
def share_of(tree: Array, quarter: int, parent: int) -> float:
    """Of a uniform density. Rounding must not leave a star in a cell of no mass."""
    return (tree[quarter].mass + 1e-30) / (tree[parent].mass + 1e-30)
