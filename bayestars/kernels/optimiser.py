"""Levenberg-Marquardt on a few stars, with the damping raised as in Nielsen (1999).

Positions and fluxes have flat priors within their bounds. `judge` is the rule of every optimiser in
the package, so problems that solve their own normal equations in Python share it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.derivatives import add_normal_priors, cholesky, differentiate
from bayestars.kernels.likelihood import apply_exchange, refresh, retable, try_exchange
from bayestars.kernels.luminosity import KNOWN_FLUX_FLOOR
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.references import by_address
from bayestars.kernels.source import (
    FLUX,
    FREE,
    KNOWN,
    X,
    Y,
    bands_of,
    brightness,
    flux_end,
    swap_stars,
)
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

FIRST_DAMPING = 1e-3  # of the curvature
STIFFENING = 8.0  # of the damping, after a step that loses
_EASING = 6.0  # and after one that gains
_LEAST_DAMPING = 1e-10  # close stars need next to none
_MOST_DAMPING = 1e6  # a step so short that still loses has met a bound or rounding
_SLIGHT_DAMPING = 0.1  # with more, a small gain shows only that the step was short
_MOST_TO_COME = 8.0  # times the last gain, since gains shrink about geometrically
_NEVER_HOPELESS = 10.0  # in score; a point so near a rival is worth knowing well
_DARK_BAND = 0.02  # of flux_min: the least that a star is given in any one band
_DARKEST_BAND = 1e-3  # the same, after a step that knew of no bounds
_INSIDE = 1 + 1e-9  # so that rounding leaves a flux within its limits
_PSF_TRUST = 0.25  # how far a term may move before the PSF must be tabulated again
_MOST_DIMMING = 10.0  # of a positive sky level, in one step


class Room(NamedTuple):
    """What the optimiser works in, since kernels cannot allocate."""

    normal: Array  # the curvature, with the gradient in the last row
    stars: Array  # a trial of each member
    shared: Array


def room_for(state: State, members: int) -> Room:
    size = flux_end(state.stars) * members + len(state.shared)
    return Room(np.empty((size + 1, size)), state.stars[:members].copy(), state.shared.copy())


@inner
def judge(
    gain: float, tolerance: float, damping: float, stiffening: float, behind: float
) -> tuple[float, float, bool]:
    """After a trial step: the next damping, its next stiffening, and whether to stop.

    It stops when the score moves by less than `tolerance`, or gains too little to make up how far
    it is `behind` some rival.
    """
    converged = abs(gain) < tolerance and damping < _SLIGHT_DAMPING
    if gain > 0:
        hopeless = _MOST_TO_COME * gain < behind - _NEVER_HOPELESS
        return max(damping / _EASING, _LEAST_DAMPING), STIFFENING, converged or hopeless
    return damping * stiffening, 2 * stiffening, converged or damping * stiffening > _MOST_DAMPING


@inner
def _admit(prior: PackedPrior, star: Array) -> None:
    star[X] = min(max(star[X], prior.region[0]), prior.region[1])
    star[Y] = min(max(star[Y], prior.region[2]), prior.region[3])
    least = prior.flux_min * (1.0 if star[KNOWN] == FREE else KNOWN_FLUX_FLOOR)
    for column in range(FLUX, flux_end(star)):
        star[column] = max(star[column], _DARKEST_BAND * least)
    flux = brightness(star)
    for column in range(FLUX, flux_end(star)):
        star[column] *= min(max(flux, least * _INSIDE), prior.flux_max / _INSIDE) / flux


@kernel
def admit(packed: Packed, stars: Array) -> None:
    """Move each star to the nearest point within the prior's bounds."""
    for star in stars:
        _admit(by_address(packed).prior, star)


@inner
def _parameter(packed: Packed, state: State, members: Array, p: int) -> tuple[float, float, float]:
    """Its value, and its bounds."""
    prior, each = packed.prior, flux_end(state.stars)
    k = p - each * len(members)
    if k >= 0:
        value, term = state.shared[k], k - len(state.shared) + len(packed.origin)
        if term >= 0:
            return value, packed.origin[term] - _PSF_TRUST, packed.origin[term] + _PSF_TRUST
        least = value / _MOST_DIMMING if prior.logarithmic[k] else -np.inf
        return value, least, np.inf
    star, field = state.stars[members[p // each]], p % each
    if field < FLUX:
        return star[field], prior.region[2 * field], prior.region[2 * field + 1]
    least = prior.flux_min * (1.0 if bands_of(star) == 1 else _DARK_BAND)
    return star[field], least * (1.0 if star[KNOWN] == FREE else KNOWN_FLUX_FLOOR), prior.flux_max


@inner
def _propose(packed: Packed, state: State, members: Array, size: int, room: Room) -> None:
    """Put the state, moved by the step in `state.gradient` and kept within bounds, in the room."""
    each = flux_end(state.stars)
    for k in range(len(state.shared)):
        room.shared[k] = state.shared[k]
    for p in range(size):
        value, low, high = _parameter(packed, state, members, p)
        value = min(max(value + state.gradient[p], low), high)
        if p < each * len(members):
            room.stars[p // each, p % each] = value
        else:
            room.shared[p - each * len(members)] = value
    for k in range(len(members)):
        room.stars[k, KNOWN] = state.stars[members[k], KNOWN]
        if each > FLUX + 1:  # in several bands the flux limits are not a box
            _admit(packed.prior, room.stars[k])


@inner
def _swap(state: State, members: Array, room: Room) -> None:
    swap_stars(state.stars, members, room.stars)
    for k in range(len(state.shared)):
        state.shared[k], room.shared[k] = room.shared[k], state.shared[k]


@inner
def _penalty(prior: PackedPrior, state: State, members: Array) -> float:
    """From the normal priors on the shared parameters and the known stars' positions."""
    total = 0.0
    for k in range(len(state.shared)):
        value = math.log(state.shared[k]) if prior.logarithmic[k] else state.shared[k]
        total += ((value - prior.centre[k]) / prior.width[k]) ** 2
    for slot in members:
        star = state.stars[slot]
        if star[KNOWN] != FREE:
            known = prior.known[int(star[KNOWN])]
            total += ((star[X] - known[X]) ** 2 + (star[Y] - known[Y]) ** 2) / known[2] ** 2
    return total / 2


@inner
def _linearise(packed: Packed, state: State, members: Array, shared: int, normal: Array) -> None:
    """A parameter that presses on a bound, or that changes nothing, is left out."""
    differentiate(packed, state, members, shared, True, False)
    add_normal_priors(packed, state, members, shared)
    size = flux_end(state.stars) * len(members) + shared
    for p in range(size):
        value, low, high = _parameter(packed, state, members, p)
        pinned = value >= high if state.gradient[p] > 0 else value <= low
        free = not pinned and state.fisher[p, p] > 0
        normal[-1, p], normal[p, p] = state.gradient[p] * free, state.fisher[p, p] * free
        for q in range(p):
            normal[p, q] = state.fisher[p, q] * (free and normal[q, q] > 0)


@inner
def _solve(state: State, normal: Array, size: int, damping: float) -> None:
    """Leave the step in `state.gradient`."""
    matrix, step = state.fisher, state.gradient
    for p in range(size):
        step[p], matrix[p, p] = normal[-1, p], normal[p, p] * (1 + damping) + (normal[p, p] == 0)
        for q in range(p):
            matrix[p, q] = normal[p, q]
    cholesky(matrix, step, size)
    for p in range(size - 1, -1, -1):
        for k in range(p + 1, size):
            step[p] -= matrix[k, p] * step[k]
        step[p] /= matrix[p, p]


@inner
def climb(
    packed: Packed,
    state: State,
    members: Array,
    shared: int,
    room: Room,
    steps: int,
    tolerance: float,
    rival: float,
) -> tuple[float, float]:
    """Fit the members and the first `shared` parameters; return the log likelihood and the score.

    With no shared parameters only the members' own pixels are touched, and the log likelihood is
    counted from where it started. The state's expected counts must then be up to date.
    """
    size, damping = flux_end(state.stars) * len(members) + shared, FIRST_DAMPING
    best, score, stiffening, taken = 0.0, -np.inf, STIFFENING, -1
    gained, done = False, False
    for p in range(size):  # a first step of nothing brings the start within its bounds
        state.gradient[p] = 0.0
    while not done and taken < steps:
        if gained:
            _linearise(packed, state, members, shared, room.normal)
        if taken >= 0:
            _solve(state, room.normal, size, damping)
        _propose(packed, state, members, size, room)
        if not shared:
            trial = best + try_exchange(packed, state, members, room.stars[: len(members)], False)
        _swap(state, members, room)
        if shared:
            retable(packed, state)
            trial = refresh(packed, state)
        reached = trial - _penalty(packed.prior, state, members)
        gained = taken < 0 or reached > score
        if taken >= 0:
            behind = rival - reached
            damping, stiffening, done = judge(
                reached - score, tolerance, damping, stiffening, behind
            )
        if gained:
            best, score, taken = trial, reached, taken + 1
        else:
            _swap(state, members, room)
        if gained and not shared:
            apply_exchange(packed, state, 1.0)
    if shared and not gained:
        retable(packed, state)
        refresh(packed, state)
    return best, score


@kernel
def climb_from_state(
    packed: Packed,
    state: State,
    members: Array,
    shared: int,
    room: Room,
    steps: int,
    tolerance: float,
    rival: float,
) -> tuple[float, float]:
    """`climb`, for Python."""
    problem, here = by_address(packed), by_address(state)
    return climb(problem, here, members, shared, room, steps, tolerance, rival)
