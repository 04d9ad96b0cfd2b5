"""Each epoch's transparency, from the ensemble of stars that are steady.

A star's flux is its mean times the epoch's transparency, give or take its error and an intrinsic
scatter of its own. Each scatter is inferred against all the other stars, so a variable gets little
weight, even among more variables than steady stars. The header's scale counts as one more star,
with no error. So where nothing dims the frames, the stars add little noise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.support.arrays import Array

FEWEST_STEADY = 2  # stars; one alone cannot show that it is steady
_MOST_STEADY_SCATTER = 0.03  # of the flux; flat fields and colours alone can give a percent or two
_LEAST_SIGMAS = 10.0  # in a typical epoch, for a star to be tried as a reference
_MOST_REFERENCES = 50  # the best measured; more would add little
_INDEPENDENT = 4.0  # FWHM; nearer sources may vary together, as a lensed quasar's images do
_SCATTERS = np.geomspace(3e-4, 1.0, 40)  # a star's intrinsic scatter is equally likely any of these
_FAINTEST = 0.01  # the least transparency at which scatter is judged, so that a blank frame is safe
_ROUNDS = 20  # the scatters settle in about ten
_HELD = 1e-6  # the error of a transparency that is held


class Reference(NamedTuple):
    """One epoch's transparency is ``levers @ fluxes + header * its header's scale``."""

    levers: Array
    header: float
    error: float  # from the stars' intrinsic scatter; their fluxes bring their own errors

    @classmethod
    def held(cls, stars: int, error: float = _HELD) -> Reference:
        return cls(np.zeros(stars), 1.0, error)


def references(
    fluxes: Array, errors: Array, header: Array, positions: Array
) -> tuple[list[Reference], int]:
    """For ``[epoch, star]`` of one band; and how many stars are steady, or 0 if too few are.

    `header` is the scale that each header implies. The median transparency is that scale.
    `positions` are in FWHM.
    """
    epochs, stars = fluxes.shape
    sigmas = np.median(fluxes / errors, axis=0)
    rows = np.empty(0, int)
    for row in np.argsort(-sigmas)[: np.sum(sigmas > _LEAST_SIGMAS)]:
        if np.all(np.hypot(*(positions[rows] - positions[row]).T) > _INDEPENDENT):
            rows = np.append(rows, row)[:_MOST_REFERENCES]
    held = [Reference.held(stars)] * epochs, 0
    if len(rows) < FEWEST_STEADY or epochs < 2:
        return held
    values = np.column_stack([fluxes[:, rows], header])
    means, scatters, weights = _ensemble(values, np.pad(errors[:, rows], ((0, 0), (0, 1))))
    if (steady := int(np.sum(scatters[:-1] < _MOST_STEADY_SCATTER))) < FEWEST_STEADY:
        return held
    common = np.sum(weights * values / means, axis=1)
    scale = np.median(common / header)
    levers, shares = np.zeros(fluxes.shape), weights / means / scale
    levers[:, rows] = shares[:, :-1]
    doubts = np.linalg.norm(weights * scatters, axis=1) * np.maximum(common, _FAINTEST) / scale
    return list(map(Reference, levers, shares[:, -1], doubts)), steady


def _ensemble(values: Array, errors: Array) -> tuple[Array, Array, Array]:
    """Each star's mean and intrinsic scatter, and its weight in each epoch. Weights sum to 1."""
    means, freedom = np.median(values, axis=0), 1 - 1 / len(values)
    common = np.maximum(np.median(values / means, axis=1, keepdims=True), _FAINTEST)
    # A star starts with its scatter about the one that it follows best, so steady ones lead.
    relative = values / means / common
    gaps = np.std(relative[:, :, None] - relative[:, None], axis=0)
    scatters = np.maximum(np.sort(gaps, axis=1)[:, 1], _SCATTERS[0])
    for _ in range(_ROUNDS):
        ratios, noise = values / means, (errors / means) ** 2
        weights = 1 / (noise + (scatters * common) ** 2)
        total, summed = (np.sum(one, axis=1, keepdims=True) for one in (weights, weights * ratios))
        common = np.maximum(summed / total, _FAINTEST)
        rest = np.maximum(total - weights, 1e-12 * total)
        others, doubt = (summed - weights * ratios) / rest, noise + 1 / rest
        trust = 1 / (doubt + (scatters * common) ** 2)
        rise = np.sum(trust * ratios * common, axis=0) / np.sum(trust * others * common, axis=0)
        variances = doubt + (_SCATTERS[:, None, None] * common) ** 2
        misfit = np.sum((ratios / rise - others) ** 2 / variances + freedom * np.log(variances), 1)
        below = np.cumsum(np.exp((misfit.min(axis=0) - misfit) / 2), axis=0)
        # Each goes half way to its posterior median, since all move at once.
        scatters = np.sqrt(scatters * _SCATTERS[np.argmax(below > below[-1] / 2, axis=0)])
        means = means * np.sqrt(np.abs(rise))
    return means, scatters, weights / total
