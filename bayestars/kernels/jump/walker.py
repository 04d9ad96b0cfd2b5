"""What a chain carries between moves, and the accept-or-reject step that local moves share.

Moves act on one patch of the region at a time. Its stars are gathered at the end of the list, from
slot `first` on, so a move costs the same however large the field is.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.likelihood import apply_exchange, core_radius, try_exchange
from bayestars.kernels.packed import Packed
from bayestars.kernels.prior import (
    inside,
    log_star_prior,
)
from bayestars.kernels.source import FLUX, X, Y
from bayestars.kernels.state import MOST_IN_BLOCK, State
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

_DOUBT = 3.0  # how far the wings may change a log ratio that the cores gave


class Walker(NamedTuple):
    leaving: Array  # slots of the stars that a proposal takes away
    arriving: Array  # the stars that it puts in their place
    birth_map: Array  # [row, column]: cells of the region, weighted by how often to try a birth
    cumulative: Array  # running sum of the patch's cells
    other_shared: Array
    other_stars: Array
    step: Array  # [parameter]


class Patch(NamedTuple):
    first: int
    bounds: Bounds
    cells: tuple[int, int, int, int]


def new_walker(state: State, birth_map: Array) -> Walker:
    return Walker(
        leaving=np.zeros(MOST_IN_BLOCK, np.int64),
        arriving=np.zeros((MOST_IN_BLOCK, state.stars.shape[1])),
        birth_map=birth_map,
        cumulative=np.zeros(birth_map.size),
        other_stars=np.zeros_like(state.stars),
        other_shared=np.zeros_like(state.shared),
        step=np.zeros_like(state.gradient),
    )


@inner
def copy(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@inner
def accepts(log_ratio: float) -> bool:
    return math.log(np.random.random()) < log_ratio


@inner
def log_uniform(low: float, high: float) -> float:
    return low * math.exp(np.random.random() * math.log(high / low))


@inner
def any_star(state: State, patch: Patch) -> int:
    return patch.first + int(np.random.random() * (state.filled[0] - patch.first))


@inner
def closeness(a: Array, b: Array, fwhm: float) -> float:
    """The weight with which one star picks another as its partner."""
    return 1 / (0.4 * fwhm * fwhm + (a[X] - b[X]) ** 2 + (a[Y] - b[Y]) ** 2) ** 3


@inner
def total_closeness(state: State, patch: Patch, star: Array, fwhm: float, i: int, j: int) -> float:
    """Summed over the patch's stars, except those in slots `i` and `j`."""
    total = 0.0
    for k in range(patch.first, state.filled[0]):
        if k != i and k != j:
            total += closeness(star, state.stars[k], fwhm)
    return total


@inner
def pick_partner(state: State, patch: Patch, i: int, fwhm: float) -> tuple[int, float]:
    """A neighbour of the star in slot `i`, and the chance that it was the one picked."""
    star = state.stars[i]
    total = total_closeness(state, patch, star, fwhm, i, i)
    left, partner, weight = total * np.random.random(), i, 0.0
    for k in range(patch.first, state.filled[0]):
        if k != i and left >= 0:
            partner, weight = k, closeness(star, state.stars[k], fwhm)
            left -= weight
    return partner, weight / total


@inner
def log_prior_change(
    packed: Packed, state: State, walker: Walker, patch: Patch, leaving: int, arriving: int
) -> float:
    prior = packed.prior
    free = state.filled[0] - len(prior.known)
    if not 0 <= free + arriving - leaving < len(prior.log_count):
        return -np.inf
    change = prior.log_count[free + arriving - leaving] - prior.log_count[free]
    for k in range(arriving):
        star = walker.arriving[k]
        if not inside(patch.bounds, star[X], star[Y]):
            return -np.inf
        change += log_star_prior(prior, state, star)
    for k in range(leaving):
        change -= log_star_prior(prior, state, state.stars[walker.leaving[k]])
    return change


@inner
def _has_wide_wings(packed: Packed, state: State, leaving: Array, arriving: Array) -> bool:
    """Whether one of these stars lights many more pixels of the first frame than its core."""
    frame, most = packed.geometry[0], 0.0
    for k in range(len(leaving) + len(arriving)):
        star = state.stars[leaving[k]] if k < len(leaving) else arriving[k - len(leaving)]
        most = max(most, star[FLUX + frame.band])
    return most > packed.enough_for[0, min(int(1.7 * core_radius(frame)), frame.half)]


@inner
def try_swap(
    packed: Packed,
    state: State,
    walker: Walker,
    patch: Patch,
    leaving: int,
    arriving: int,
    log_hastings: float,
) -> bool:
    """Accept or reject the exchange of the walker's leaving stars for its arriving ones.

    Most proposals are hopeless, and the stars' cores show it cheaply. So they are judged first, as
    in Christen and Fox (2005), "Markov chain Monte Carlo using an approximation". That verdict
    changes sign for the reverse move and is taken out of the final one, so the result is exact.
    """
    log_ratio = log_hastings + log_prior_change(packed, state, walker, patch, leaving, arriving)
    if not log_ratio > -np.inf:
        return False
    gone, come = walker.leaving[:leaving], walker.arriving[:arriving]
    for stage in range(0 if _has_wide_wings(packed, state, gone, come) else 1, 2):
        verdict = log_ratio + try_exchange(packed, state, gone, come, stage == 0)
        if stage == 0:
            verdict = math.copysign(max(abs(verdict) - _DOUBT, 0.0), verdict)
        if not accepts(verdict):
            return False
        log_ratio -= verdict
    apply_exchange(packed, state, 1.0)
    swap_stars(state, walker, leaving, arriving)
    return True


@inner
def swap_stars(state: State, walker: Walker, leaving: int, arriving: int) -> None:
    for k in range(arriving):
        slot = walker.leaving[k] if k < leaving else state.filled[0]
        copy(state.stars[slot], walker.arriving[k])
    state.filled[0] += arriving - leaving
    if leaving > arriving:
        copy(state.stars[walker.leaving[leaving - 1]], state.stars[state.filled[0]])
