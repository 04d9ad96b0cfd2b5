"""Find the gaps between chips, at any angle and on however faint a sky.

A gap is a straight strip of zeros that is too long for the light on both its sides to have left.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.support.arrays import Array

_CHANCE = 0.01  # that some strip of an image is empty by luck; overlaps make it far less
_WIDTHS, _SHORTEST = (1, 2, 4), 16  # pixels
_FLANK, _CLEARANCE = (5, 15), 4  # the box that gives the light beside a strip, and its distance
_APART = 3  # pixels, over which no resampling shares a photon
_MOST_LIT = 0.95  # so that no one zero counts for more than 3 in log likelihood
_MOST_SLOPES, _MOST_WORK, _WORK_AT_ONCE = 96, 2e7, 1e6  # the last two in pixels times slopes


def strips_of_zeros(values: Array) -> Array:
    """`values` is NaN where masked."""
    zero, found = values == 0, np.zeros(values.shape, bool)
    if zero.sum() < _SHORTEST or (values > 0).sum() < _SHORTEST or values.size > _MOST_WORK:
        return found
    box = ndimage.find_objects(1 * np.isfinite(values))[0]
    if values[box].size < values.size:
        found[box] = strips_of_zeros(values[box])
        return found
    half = int(min(max(values.shape) / 2, _MOST_SLOPES / 2, _MOST_WORK / values.size / 2))
    slopes = np.arange(-half, half + 1) / max(half, 1)
    needed = math.log(values.size * len(slopes) / _CHANCE)
    lit = np.isfinite(values) & ~zero
    needed *= _pixels_a_photon(zero, lit)
    for some in np.array_split(slopes, math.ceil(len(slopes) * values.size / _WORK_AT_ONCE)):
        if len(some):
            found |= (
                _along_rows(zero, lit, some, needed) | _along_rows(zero.T, lit.T, some, needed).T
            )
    return found


def _pixels_a_photon(zero: Array, lit: Array) -> float:
    """Resampling shares a photon among pixels, so the pixel beside a zero is a likelier zero."""

    def lit_after(lag: int) -> float:
        first = zero[:, :-_APART]
        return float(np.mean(lit[:, lag:][:, : first.shape[1]][first])) if first.any() else 0.0

    beside, apart = lit_after(1), lit_after(_APART)
    return float(np.clip(apart / beside, 1, _APART)) ** 2 if beside else 1.0


def _along_rows(zero: Array, lit: Array, slopes: Array, needed: float) -> Array:
    """The image is sheared, so that a strip of each slope lies along its rows."""
    edge = _CLEARANCE + _FLANK[0]  # so that nothing reaches round from the bottom to the top
    zero, lit = (np.pad(one, ((0, edge), (0, 0))) for one in (zero, lit))
    (height, width), found = zero.shape, np.zeros(zero.shape, bool)
    rises = np.rint(slopes[:, None, None] * np.arange(width)).astype(int)
    rows, columns = (np.arange(height)[:, None] + rises) % height, np.arange(width)
    empty, share = (
        zero[rows, columns],
        ndimage.uniform_filter(lit[rows, columns] * 1.0, (1, *_FLANK)),
    )
    for thick in _WIDTHS:
        solid = np.logical_and.reduce([np.roll(empty, -k, 1) for k in range(thick)])
        flanks = np.roll(share, _CLEARANCE, 1), np.roll(share, 1 - thick - _CLEARANCE, 1)
        surprise = -thick * np.log1p(-np.minimum(np.minimum(*flanks)[solid], _MOST_LIT))
        starts = solid & ~np.roll(solid, 1, 2)
        starts[..., 0] = solid[..., 0]
        runs = np.cumsum(starts[solid])
        unlikely = (np.bincount(runs, surprise) > needed) & (np.bincount(runs) >= _SHORTEST)
        slope, row, column = (index[unlikely[runs]] for index in np.nonzero(solid))
        for k in range(thick):
            found[rows[slope, (row + k) % height, column], column] = True
    return found[:-edge]
