"""Fitting one neighbourhood of stars at a time, with and without its central star."""

from __future__ import annotations

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.likelihood import apply_exchange, try_exchange
from bayestars.kernels.optimiser import Room, climb
from bayestars.kernels.packed import Packed
from bayestars.kernels.references import by_address
from bayestars.kernels.source import FLUX
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_STEPS = 12  # are enough to tell whether a star is needed
_SETTLED = 0.02  # of the least gain that a star must bring


@inner
def _put(packed: Packed, state: State, slots: Array, stars: Array) -> float:
    """Replace the stars in some slots, and return the gain."""
    gain = try_exchange(packed, state, slots, stars[: len(slots)], False)
    apply_exchange(packed, state, 1.0)
    _copy(state.stars, slots, stars, True)
    return gain


@inner
def _copy(stars: Array, slots: Array, kept: Array, back: bool) -> None:
    for k in range(len(slots)):
        for field in range(stars.shape[1]):
            if back:
                stars[slots[k], field] = kept[k, field]
            else:
                kept[k, field] = stars[slots[k], field]


@kernel
def try_each(
    packed: Packed,
    state: State,
    groups: Array,
    fluxes: Array,
    least: Array,
    room: Room,
    kept: Array,
) -> None:
    """Give the first star of each group its flux, refit the group, and keep a gain of `least`.

    An absent star has no flux, so this both adds and removes stars. A negative flux leaves the star
    as it is, to be refitted. A group is a row of slots, padded with -1, and is overwritten.
    """
    packed, state = by_address(packed), by_address(state)
    for index in range(len(groups)):
        group, count = groups[index], 1
        for slot in group[1:]:
            if slot >= 0 and state.stars[slot, FLUX] > 0:
                group[count], count = slot, count + 1
        _copy(state.stars, group[:count], kept, False)
        _copy(state.stars, group[:1], room.stars, False)
        room.stars[0, FLUX] = fluxes[index] if fluxes[index] >= 0 else kept[0, FLUX]
        members = group[0 if room.stars[0, FLUX] > 0 else 1 : count]
        gain, tolerance = _put(packed, state, group[:1], room.stars), _SETTLED * abs(least[index])
        gain += climb(packed, state, members, 0, room, _STEPS, tolerance, least[index] - gain)[0]
        if gain < least[index]:
            _put(packed, state, group[:count], kept)
