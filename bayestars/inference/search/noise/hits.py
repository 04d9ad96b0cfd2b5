"""Is this star a faint hit? Where the PSF is hardly wider than a pixel, only the evidence can tell.

Each kind is as likely beforehand as it is common in the frame.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, special

from bayestars.inference.fitting.design import design, scaled_rows
from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX, FREE, KNOWN

_FIRST_HIT = 0.05  # hits expected in a frame that shows none
_LONGEST_HIT = 3  # pixels; more would cover a star, and a longer track is plainly too sharp
_TRACK_COST = math.log(16)  # of each further pixel: half of all tracks go on, in one of eight ways
_PIXEL_COST = 6.0  # in log evidence, of each further pixel's charge and place
_PHASE_COST = 2.0  # the same, of a star's position within its pixel
_SHARP = 4.5  # sigmas of a star's highest pixel, below which no hit could explain it
_FAINT = 25.0  # sigmas of the whole star; a brighter hit is plain without this test
_ROUNDS = 10  # of expectation and maximisation


def possible_hits(draft: Draft) -> dict[int, Doubt]:
    """By their rows, the stars that could be a hit, and the odds that they are."""
    stars, root, outliers = draft.stars, np.sqrt(draft.precision()), draft.frame.outliers
    columns = scaled_rows(design(draft.view, stars), root)[:, FLUX::3]
    residual, log_factors, pixels = root * draft.residual(), np.full(len(stars), -np.inf), {}
    for row, flux in enumerate(stars[:, FLUX]):
        own = slice(*columns.indptr[row : row + 2])
        under, light = columns.indices[own], flux * columns.data[own]
        without = residual[under] + light
        free = stars[row, KNOWN] == FREE
        if free and without.max(initial=0) > _SHARP and light @ light < _FAINT**2:
            # A star's phase within its pixel is two more parameters, and each further pixel one.
            highest = np.argsort(-without)[:_LONGEST_HIT]
            gains = np.cumsum(np.maximum(without[highest], 0) ** 2 / 2 - _PIXEL_COST) + _PIXEL_COST
            as_star = (without @ without - residual[under] @ residual[under]) / 2 - _PHASE_COST
            log_factors[row] = gains.max() - as_star
            pixels[row] = under[highest[: gains.argmax() + 1]]
    hits = plain = _FIRST_HIT + (0 if outliers is None else ndimage.label(draft.image(outliers))[1])
    for _ in range(_ROUNDS):
        log_odds = log_factors + math.log(hits / (len(stars) + 1 + plain - hits))
        hits = plain + special.expit(log_odds).sum()
    log_rate = math.log(hits / np.count_nonzero(root))
    return {
        row: Doubt(stars[[row]], log_odds[row], None, log_rate - (len(hit) - 1) * _TRACK_COST, hit)
        for row, hit in pixels.items()
    }
