"""Stretches of a detector's column that read too high or too low, as below a trap or a hot pixel.

Each column's likeliest stretch is found by a cumulative sum (Page 1954), so it may begin anywhere.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import quantile_along
from bayestars.support.arrays import Array

_SHORTEST = 20  # pixels; a star is uneven over so many
_BESIDE = np.array([-4, -3, -2, 2, 3, 4])  # the nearest are skipped, since a pair may be bad
_FAINTEST = 1.2  # sigmas a pixel, of the faintest stretch that is sought
_MOST_A_PIXEL = 2.5  # sigmas; this cap keeps a star from carrying a long stretch
_SURE = 12.0  # in the cumulative sum, which is about a log likelihood ratio
_DOUBTFUL_END = 3.0  # the same; a stretch's ends are extended while the sum is so near its best
_EVEN = 0.3  # of its median, which most of a stretch must reach
_UNEVEN_SHARE = 0.2  # of a stretch may fall short of that
_SHARP = 0.5  # of its excess, lost in the next column


def bad_columns(sigmas: Array, usable: Array, correlation: float) -> Array:
    """True along each such stretch, in an image of residuals in units of their errors.

    Noise that pixels share makes stretches of its own, so those must be so many times surer.
    """
    bad = np.zeros(sigmas.shape, bool)
    if len(sigmas) < _SHORTEST or sigmas.shape[1] <= 2 * _BESIDE[-1]:
        return bad
    reach, columns = _BESIDE[-1], sigmas.shape[1]
    padded = np.pad(sigmas, [(0, 0), (reach, reach)], "reflect")
    beside = [padded[:, reach + k :][:, :columns] for k in _BESIDE[1:-1]]
    above = np.clip(sigmas - sum(beside) / len(beside), -_MOST_A_PIXEL, _MOST_A_PIXEL)
    for sign in (1, -1):
        raised, sharp = _raised(sign * padded, sign * above, usable, _SURE * correlation)
        # Of a pair at the frame's edge, only one can show it.
        sharp = ndimage.binary_dilation(sharp)
        if sign > 0 and sharp.any():  # a raised band of three is a trail, and may hold stars
            sharp &= ~ndimage.binary_opening(raised, np.ones((1, 3))).any(axis=0)
        bad |= raised & sharp
    return bad


def _raised(padded: Array, above: Array, usable: Array, sure: float) -> tuple[Array, Array]:
    """The stretches that stand evenly `above` their neighbours, and which columns do so sharply."""
    reach, (length, columns) = _BESIDE[-1], above.shape
    sums = np.zeros((length + 1, columns))
    np.cumsum(usable * (above - _FAINTEST / 2), axis=0, out=sums[1:])
    rises = sums - np.minimum.accumulate(sums)
    raised, sharp = np.zeros(above.shape, bool), np.zeros(columns, bool)
    for column in np.flatnonzero(rises.max(axis=0) > sure):
        own, end = sums[:, column], rises[:, column].argmax()
        start = own[:end].argmin()
        rows = start + np.flatnonzero(usable[start:end, column])
        if len(rows) < _SHORTEST:
            continue
        values, at = padded[rows, reach + column], reach + column
        excess = values - quantile_along(padded[rows[:, None], at + _BESIDE], 0.5)
        low, typical, high = np.interp(
            [_UNEVEN_SHARE, 0.5, 1 - _UNEVEN_SHARE], np.linspace(0, 1, len(rows)), np.sort(excess)
        )
        if low > _EVEN * typical > _EVEN**2 * high:
            first = start - _run_length(own[start::-1] < own[start] + _DOUBTFUL_END) + 1
            last = end + _run_length(own[end:] > own[end] - _DOUBTFUL_END) - 1
            raised[first:last, column] = True
            falls = np.median(values[:, None] - padded[rows[:, None], [at - 1, at + 1]], axis=0)
            # On a slope it falls to one side only as much as it rises to the other.
            sharp[column] = falls.max() + min(falls.min(), 0) > _SHARP * typical
    return raised, sharp


def _run_length(flags: Array) -> int:
    """How many are true before the first that is not."""
    return int(np.argmin(np.append(flags, False)))
