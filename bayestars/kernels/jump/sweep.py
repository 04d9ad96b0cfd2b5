"""The jump sampler's compiled loop: sweeps over the patches of the region, and their record."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.compiled import inlined, inner, kernel
from bayestars.kernels.jump.moves.birth_death import birth, death
from bayestars.kernels.jump.moves.density import update_density
from bayestars.kernels.jump.moves.joint import joint
from bayestars.kernels.jump.moves.luminosity import update_law
from bayestars.kernels.jump.moves.reshape import reshape
from bayestars.kernels.jump.moves.split_merge import merge, split
from bayestars.kernels.jump.moves.step import step
from bayestars.kernels.jump.moves.trade import trade
from bayestars.kernels.jump.screening import is_spared
from bayestars.kernels.jump.walker import Patch, Walker, copy, try_swap
from bayestars.kernels.likelihood import log_likelihood, refresh
from bayestars.kernels.packed import Packed
from bayestars.kernels.prior import (
    inside,
    log_prior,
)
from bayestars.kernels.references import by_address
from bayestars.kernels.render import first_above, overlap
from bayestars.kernels.source import X, Y
from bayestars.kernels.state import MOST_IN_BLOCK, State
from bayestars.support.arrays import Array

MOVES = (
    "step",
    "trade",
    "birth_death",
    "split_merge",
    "neighbours",
    "sky",
    "all_stars",
    "psf",
    "reshape",
)
STEP, TRADE, BIRTH_DEATH, SPLIT_MERGE, NEIGHBOURS, SKY, ALL_STARS, PSF_TERMS, RESHAPE = range(
    len(MOVES)
)
_STEPS_A_REPAINT = 8  # which sheds the errors of rounding, and of stamps that changed size


class Plan(NamedTuple):
    """How many of each move a sweep makes. It is fixed in advance, as detailed balance needs."""

    rates: Array  # [move]: the mean number a sweep
    local: Array  # running sum of the rates of the moves that are picked at random in a patch
    bold: Array  # [move]: for a joint move, the chance of a full step
    patch_cells: int  # the side of a patch; 0 makes the whole region one
    sweeps: int  # to a step
    period: int  # steps between the moves that Python makes
    screens: bool = False  # whether drastic proposals are seldom tried


class Record(NamedTuple):
    stars: Array  # of all draws, end to end
    counts: Array
    shared: Array
    law: Array
    log_likelihood: Array
    log_prior: Array
    tally: Array  # [move, (tried, accepted)]


@kernel
def run_sweeps(
    packed: Packed, state: State, walker: Walker, plan: Plan, seed: int, record: Record
) -> int:
    """Record a draw after every step. Returns how many there was room for."""
    packed, state, walker = by_address(packed), by_address(state), by_address(walker)
    np.random.seed(seed)
    used = 0
    for draw in range(len(record.counts)):
        update_density(packed.prior, state)
        for _ in range(plan.sweeps):
            _sweep(packed, state, walker, plan, record.tally)
        count = state.filled[0]
        for i in range(count):
            copy(record.stars[used + i], state.stars[i])
        used += count
        record.counts[draw] = count
        copy(record.law[draw], state.law[: record.law.shape[1]])
        copy(record.shared[draw], state.shared)
        if (draw + 1) % _STEPS_A_REPAINT == 0:
            refresh(packed, state)
        record.log_likelihood[draw] = log_likelihood(packed, state.expected)
        stars = state.stars[:count]
        record.log_prior[draw] = log_prior(packed.prior, state, stars, state.shared)
        if used + len(state.stars) > len(record.stars):
            return draw + 1
    return len(record.counts)


@inlined
def _sweep(packed: Packed, state: State, walker: Walker, plan: Plan, tally: Array) -> None:
    rows, columns = walker.birth_map.shape
    everything, side = (0, rows, 0, columns), plan.patch_cells or max(rows, columns)
    # Patches fall differently in each sweep, so that no star stays on a border.
    first_row = -int(np.random.random() * plan.patch_cells)
    first_column = -int(np.random.random() * plan.patch_cells)
    for row in range(first_row, rows, side):
        strip = _gather(
            packed, state, walker, 0, overlap(everything, (row, row + side, 0, columns))
        )
        for column in range(first_column, columns, side):
            cells = overlap(everything, (row, row + side, column, column + side))
            patch = _gather(packed, state, walker, strip.first, cells)
            for _ in range(_about(plan.local[-1] * _weigh_cells(walker, patch))):
                move = first_above(plan.local, np.random.random() * plan.local[-1])
                tally[move, 0] += 1
                tally[move, 1] += _local_move(packed, state, walker, patch, move, plan.screens)
            _move_each_group(packed, state, walker, patch, plan, tally)
    whole = _gather(packed, state, walker, 0, everything)
    for move in range(SKY, len(plan.rates)):
        stars = 0 if move == SKY else MOST_IN_BLOCK
        shared = len(state.shared) - (0 if move == PSF_TERMS else len(packed.origin))
        for _ in range(_about(plan.rates[move])):
            tally[move, 0] += 1
            if move == RESHAPE:
                tally[move, 1] += reshape(packed, state, walker, whole)
            else:
                bold = plan.bold[move]
                tally[move, 1] += joint(packed, state, walker, whole, -1, stars, shared, bold)
    update_law(packed.prior, state)


@inlined
def _move_each_group(
    packed: Packed, state: State, walker: Walker, patch: Patch, plan: Plan, tally: Array
) -> None:
    """Around each star in turn. Picking at random would move some twice, and others not at all.

    The order is shuffled, since the list's own depends on the stars' history.
    """
    count, bold = state.filled[0] - patch.first, plan.bold[NEIGHBOURS]
    for k in range(count - 1, 0, -1):
        _swap(state.stars, patch.first + k, patch.first + int(np.random.random() * (k + 1)))
    for turn in range(_about(plan.rates[NEIGHBOURS] * count / max(state.filled[0], 1))):
        centre = patch.first + turn % count
        tally[NEIGHBOURS, 0] += 1
        tally[NEIGHBOURS, 1] += joint(packed, state, walker, patch, centre, 0, 0, bold)


@inlined
def _local_move(
    packed: Packed, state: State, walker: Walker, patch: Patch, move: int, screens: bool
) -> bool:
    grow = np.random.random() < 0.5
    if move == STEP:
        proposal = step(packed, state, walker, patch)
    elif move == TRADE:
        proposal = trade(packed, state, walker, patch)
    elif move == BIRTH_DEATH:
        proposal = (
            birth(packed, state, walker, patch) if grow else death(packed, state, walker, patch)
        )
    else:
        proposal = (
            split(packed, state, walker, patch) if grow else merge(packed, state, walker, patch)
        )
    if screens and is_spared(
        packed, state, walker.leaving[: proposal[0]], walker.arriving[: proposal[1]]
    ):
        return False
    return try_swap(packed, state, walker, patch, proposal[0], proposal[1], proposal[2])


@inner
def _about(mean: float) -> int:
    return int(mean + np.random.random())


@inner
def _gather(
    packed: Packed, state: State, walker: Walker, start: int, cells: tuple[int, int, int, int]
) -> Patch:
    """Of the stars from slot `start` on, move those within `cells` to the end of the list."""
    (left, right, bottom, top), (rows, columns) = packed.prior.region, walker.birth_map.shape
    bounds = (
        _between(left, right, cells[2] / columns),
        _between(left, right, cells[3] / columns),
        _between(bottom, top, cells[0] / rows),
        _between(bottom, top, cells[1] / rows),
    )
    first, stars = state.filled[0], state.stars
    for k in range(state.filled[0] - 1, start - 1, -1):
        if inside(bounds, stars[k, X], stars[k, Y]):
            first -= 1
            _swap(stars, k, first)
    return Patch(first, bounds, cells)


@inner
def _swap(stars: Array, i: int, j: int) -> None:
    for axis in range(stars.shape[1]):
        stars[i, axis], stars[j, axis] = stars[j, axis], stars[i, axis]


@inner
def _between(low: float, high: float, share: float) -> float:
    return high if share > 1 - 1e-12 else low + share * (high - low)


@inner
def _weigh_cells(walker: Walker, patch: Patch) -> float:
    """Fill the running sum of the patch's birth weights, and return its share of the region's."""
    cells, cumulative, total, k = patch.cells, walker.cumulative, 0.0, 0
    for row in range(cells[0], cells[1]):
        for weight in walker.birth_map[row, cells[2] : cells[3]]:
            total += weight
            cumulative[k] = total
            k += 1
    return total
