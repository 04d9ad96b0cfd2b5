"""Offsets that whole rows or columns share, as a drifting bias or 1/f noise leaves.

Only a stripe makes the two halves of a line agree, however near pixels share their noise.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import stats

from bayestars.support.arrays import Array

_SURE = 3.5  # sigmas; it is asked in each round, of both axes of every frame
_CAP = 3.0  # sigmas, beyond which a pixel holds something else and says no more of its line
_OVERLAP = 1.5  # times the variance of a correlation, since each step shares a line with the next
_FEWEST_LINES = 16  # with fewer, no agreement could be sure


def stripes(left: Array, root: Array, offsets: Array) -> Array:
    """Each row's offset, or 0 unless the halves of rows agree.

    Unfitted sources can make them agree too, so that is asked afresh each time.
    `left` is the residual with any earlier `offsets` still in it, and `root` its inverse errors.
    """
    start, none = offsets[:, None], np.zeros(len(left))
    if min(left.shape) < _FEWEST_LINES:
        return none
    pulls = np.clip((left - start) * root, -_CAP, _CAP) * root + start * root**2
    pull, weight = (
        np.array([half.sum(axis=1) for half in np.array_split(values, 2, axis=1)])
        for values in (pulls, root**2)
    )
    seen = weight.min(axis=0) > 0
    # Steps from row to row, to which the sky and the sources add little.
    steps = np.diff(pull[:, seen] / weight[:, seen])
    if seen.sum() < _FEWEST_LINES or not np.ptp(steps, axis=1).all():
        return none
    agreement = np.corrcoef(stats.rankdata(steps, axis=1))[0, 1]
    if agreement < math.tanh(_SURE * math.sqrt(_OVERLAP / seen.sum())):
        return none
    variance = max(float(np.mean(steps[0] * steps[1])) / 2, 0.0)
    pull, weight = pull.sum(axis=0), weight.sum(axis=0)
    return (pull - weight * pull.sum() / weight.sum()) * variance / (1 + variance * weight)
