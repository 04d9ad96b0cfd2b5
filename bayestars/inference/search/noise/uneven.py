"""Noise that changes smoothly across a frame, as towards the rim of a radio map or a mosaic."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import SECOND_DIFFERENCES
from bayestars.inference.search.draft import Draft
from bayestars.model.noise import Noise
from bayestars.support.arrays import Array

_FEWEST_PIXELS = 1000  # with fewer, only a change that the eye would see could be measured
_MOST_PIXELS = 20_000  # which fix six coefficients well enough
_CLIP = 4.0  # sigmas; larger residuals are hits or stars
_STEPS = 8  # of Fisher scoring
_PIXELS_A_SAMPLE = 4.0  # neighbouring second differences share their pixels
_SURE = 25.0  # in log likelihood, which five spare coefficients never gain by chance
_LEAST_RANGE = 2.0  # of the variance; a lesser change makes no false stars


def uneven_noise(draft: Draft, noise: Noise) -> Array | float:
    """The variance to add where the noise is above its mean. Its log is a quadratic in x and y."""
    variance = draft.variance(noise)
    dark = draft.image(np.isfinite(variance) & (draft.light() ** 2 < variance))
    kept = np.flatnonzero(ndimage.minimum_filter(dark, 3, mode="constant"))
    if len(kept) < _FEWEST_PIXELS:
        return 0.0
    kept = kept[:: len(kept) // _MOST_PIXELS + 1]
    # Second differences pass no glow that is not yet fitted.
    fine = ndimage.correlate(draft.image(draft.residual()), SECOND_DIFFERENCES).ravel()[kept]
    if not np.median(squares := fine**2 / variance[kept]):
        return 0.0
    x, y = ((one - one.mean()) / np.ptp(one) for one in (draft.frame.plain.x, draft.frame.plain.y))
    terms = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])
    squares /= np.mean(np.minimum(squares, _CLIP**2 * np.quantile(squares, 0.9)))
    solver, log_factor = np.linalg.pinv(terms[kept]), np.zeros(len(x))
    for _ in range(_STEPS):
        clipped = np.minimum(squares, _CLIP**2 * np.exp(log_factor[kept]))
        log_factor += terms @ (solver @ (clipped / np.exp(log_factor[kept]) - 1))
    log_factor = np.clip(log_factor, log_factor[kept].min(), log_factor[kept].max())
    gain = len(kept) * (np.log(clipped.mean()) - log_factor[kept].mean()) / 2 / _PIXELS_A_SAMPLE
    if gain < _SURE or np.ptp(log_factor) < np.log(_LEAST_RANGE):
        return 0.0
    excess = np.expm1(log_factor - np.median(log_factor[kept])).clip(0)
    return excess * np.where(np.isfinite(variance), variance, 0) * noise.correlation
