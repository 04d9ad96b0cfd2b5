"""A screen that spares most hopeless proposals the cost of painting them.

A chain that fits the data all but never accepts a change of many sigmas, such as a bright star's
death. Those are tried only now and then. The chance is the same for a move and for its reverse, so
detailed balance holds however rough the screen is.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import GRID, Packed
from bayestars.kernels.render import position_in
from bayestars.kernels.source import FLUX, X, Y
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_DRASTIC = 9.0**2  # in chi-square; twice as many sigmas as a star that can come and go
_SELDOM = 0.1  # still often enough for a chain that does not yet fit the data
_NOISE_AREA = math.pi / math.log(4)  # of a Gaussian, in square FWHM


@inner
def is_spared(packed: Packed, state: State, leaving: Array, arriving: Array) -> bool:
    """Whether to refuse this exchange unseen. One star's step is scaled to its errors already."""
    if len(leaving) == len(arriving) == 1:
        return False
    total = 0.0
    for index in range(len(packed.geometry)):
        if packed.geometry[index].response == GRID:
            total += rough_chi_square(packed, state, index, leaving, arriving)
    return total > _DRASTIC and np.random.random() > _SELDOM


@inner
def rough_chi_square(
    packed: Packed, state: State, index: int, leaving: Array, arriving: Array
) -> float:
    """Of the change to one frame, with the noise that the data have under the brightest star."""
    frame, pixels, gone = packed.geometry[index], packed.pixels, len(leaving)
    band, narrow = FLUX + frame.band, math.log(2) / frame.fwhm**2
    square, most, most_x, most_y = 0.0, 0.0, 0.0, 0.0
    for i in range(gone + len(arriving)):
        one = state.stars[leaving[i]] if i < gone else arriving[i - gone]
        x, y = position_in(frame, state.shared, one)
        if one[band] > most:
            most, most_x, most_y = one[band], x, y
        square += one[band] ** 2
        for j in range(i):
            other = state.stars[leaving[j]] if j < gone else arriving[j - gone]
            there = position_in(frame, state.shared, other)
            overlap = 1 / (1 + narrow * ((x - there[X]) ** 2 + (y - there[Y]) ** 2)) ** 2
            square += (2 if (i < gone) == (j < gone) else -2) * one[band] * other[band] * overlap
    column, row = (
        (most_x - frame.left) / frame.step + 0.5,
        (most_y - frame.bottom) / frame.step + 0.5,
    )
    if not (0 <= column < frame.columns and 0 <= row < frame.rows):
        return 0.0
    at = frame.start + int(row) * frame.columns + int(column)
    share = pixels.collecting[at] / (_NOISE_AREA * frame.fwhm**2)
    variance = 1.0 if frame.gaussian else abs(pixels.counts[at] + pixels.shift[at]) + share * most
    return square * share * pixels.collecting[at] / frame.step**2 * pixels.weight[at] / variance
