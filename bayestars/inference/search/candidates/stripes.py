"""Offsets that whole rows or columns share, as a drifting bias or 1/f noise leaves.

Only a stripe makes the two halves of a line agree, however near pixels share their noise.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import stats

from bayestars.inference.search.draft import Draft
from bayestars.kernels.pointwise import precision
from bayestars.model.artefacts import STRIPES, Artefact
from bayestars.support.arrays import Array

_SURE = 3.5  # sigmas; it is asked in each round, of both axes of every frame
_CAP = 3.0  # sigmas, beyond which a pixel holds something else and says no more of its line
_OVERLAP = 1.5  # times the variance of a correlation, since each step shares a line with the next
_FEWEST_LINES = 16  # with fewer, no agreement could be sure


def with_stripes(draft: Draft) -> Draft:
    """Unfitted sources can mimic stripes, so they are measured afresh each time."""
    frame = draft.frame
    old = next((one for one in frame.artefacts if one.kind == STRIPES), None)
    weight = precision(frame.noise.weigh(frame.plain), draft.expected())
    root, taken = draft.image(np.sqrt(weight * frame.noise.correlation)), old.light if old else 0.0
    left = draft.image(draft.residual() + taken)
    before = np.split(old.values if old else np.zeros(sum(left.shape)), [len(left)])
    by_row, by_column = _offsets(left, root, before[0]), _offsets(left.T, root.T, before[1])
    values, artefacts = (
        np.append(by_row[0], by_column[0]),
        [a for a in frame.artefacts if a is not old],
    )
    if values.any():
        # The sampler moves the sky, and expected photons must stay positive as it does.
        least = -np.inf if frame.gaussian else (frame.stray - draft.sky()) / 2
        light = np.maximum(np.add.outer(by_row[0], by_column[0]).ravel(), least)
        cost = (by_row[1] + by_column[1]) / frame.noise.correlation
        artefacts.append(Artefact(kind=STRIPES, light=light, values=values, cost=cost))
    return (
        draft.with_frame(replace(frame, artefacts=tuple(artefacts)))
        if old or values.any()
        else draft
    )


def _offsets(left: Array, root: Array, offsets: Array) -> tuple[Array, float]:
    """Each row's offset and their Occam factor, or zeros unless the halves of rows agree.

    `left` is the residual with any earlier `offsets` still in it, and `root` its inverse errors.
    """
    start, none = offsets[:, None], (np.zeros(len(left)), 0.0)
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
    shrunk = (pull - weight * pull.sum() / weight.sum()) / (1 + variance * weight)
    return shrunk * variance, float(np.sum(shrunk**2 * variance + np.log1p(variance * weight)) / 2)
