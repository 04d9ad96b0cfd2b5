"""Rank-normalised split R-hat and bulk effective sample size.

Vehtari et al. (2021), "Rank-normalization, folding, and localization: an improved R-hat". ArviZ has
these, but takes longer to import than a small fit takes to run. Inputs are ``[chain, draw, ...]``.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bayestars.support.arrays import Array


def _normal_scores(values: Array) -> Array:
    """Half-chains as ``[parameter, chain, draw]``, with each value replaced by its normal score."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    series = split.reshape(len(split) * half, -1).T
    scores = np.empty(series.shape)
    for score, row in zip(scores, series, strict=True):
        _, index, ties = np.unique(row, return_inverse=True, return_counts=True)
        rank = np.cumsum(ties) - (ties - 1) / 2
        score[:] = special.ndtri((rank - 0.375) / (len(row) + 0.25))[index]
    return scores.reshape(len(scores), len(split), half)


def r_hat_and_ess(values: Array) -> tuple[Array, Array]:
    """For each parameter. One that never varies has R-hat 1, and every draw counts."""
    scores = _normal_scores(values)
    _, chains, length = scores.shape
    spectrum = fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * length)
    covariance = fft.irfft(np.abs(spectrum) ** 2)[..., :length].mean(axis=1) / length
    within = covariance[:, 0] * length / (length - 1)
    pooled = covariance[:, 0] + scores.mean(axis=2).var(axis=1, ddof=1)
    varies = pooled > 1e-12
    pooled = np.where(varies, pooled, 1.0)
    r_hat = np.where(varies, np.sqrt(pooled / np.maximum(within, 1e-12)), 1.0)

    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : length // 2 * 2].reshape(len(scores), length // 2, 2).sum(axis=2)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1) - 1
    ess = chains * length / np.where(varies, np.maximum(time, 1 / np.log10(chains * length)), 1.0)
    return r_hat.reshape(values.shape[2:]), ess.reshape(values.shape[2:])
