"""R-hat, effective sample sizes and Monte Carlo errors. Inputs are ``[chain, draw, ...]``.

Vehtari et al. (2021), "Rank-normalization, folding, and localization: an improved R-hat". ArviZ has
these, and the tests hold ours to it, but its import takes 2 s: longer than a small fit.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special

from bayestars.support.arrays import Array


def r_hat_and_ess(values: Array) -> tuple[Array, Array]:
    """For each parameter, the worse of R-hat and its folded form, and of bulk and tail ESS.

    A parameter that never varies has R-hat 1, and every draw counts.
    """
    halves = _halves(values)
    low, middle, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(halves)
    r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - middle))))
    ess = np.min([_ess(series) for series in (scores, halves <= low, halves <= high)], axis=0)
    return r_hat.reshape(values.shape[2:]), ess.reshape(values.shape[2:])


def ess_of_mean(values: Array) -> Array:
    return _ess(_halves(values)).reshape(values.shape[2:])


def share_error(events: Array) -> Array:
    """The Monte Carlo error of the share of draws in which each event happens.

    It is never below the scatter of the chains' own shares, nor below one effective draw.
    """
    share, ess = events.mean(axis=(0, 1)), ess_of_mean(events)
    between = events.mean(axis=1).var(axis=0) / max(len(events) - 1, 1)
    return np.sqrt(np.maximum(np.maximum(share * (1 - share), 1 / ess) / ess, between))


def _halves(values: Array) -> Array:
    """Half-chains as ``[parameter, chain, draw]``."""
    half = values.shape[1] // 2
    split = np.concatenate([values[:, :half], values[:, -half:]])
    return np.ascontiguousarray(np.moveaxis(split.reshape(len(split), half, -1), 2, 0), float)


def _normal_scores(halves: Array) -> Array:
    series = halves.reshape(len(halves), -1)
    order, length = series.argsort(axis=1), series.shape[1]
    rises = np.diff(np.take_along_axis(series, order, 1), prepend=-np.inf, append=np.inf) != 0
    # Ties share the mean of the first and last ranks among them.
    first = np.maximum.accumulate(np.arange(length) * rises[:, :-1], axis=1)
    last = length - 1 - np.maximum.accumulate(np.arange(length) * rises[:, :0:-1], axis=1)[:, ::-1]
    by_rank = special.ndtri((np.arange(2, 2 * length + 1) / 2 - 0.375) / (length + 0.25))
    scores = np.empty(series.shape)
    np.put_along_axis(scores, order, by_rank[first + last], 1)
    return scores.reshape(halves.shape)


def _variances(halves: Array) -> tuple[Array, Array, Array]:
    """Within the chains, and pooled over them; and whether there is any."""
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    pooled = within * (1 - 1 / halves.shape[2]) + halves.mean(axis=2).var(axis=1, ddof=1)
    varies = (halves != halves[:, :1, :1]).any(axis=(1, 2))
    return within, np.where(varies, pooled, 1.0), varies


def _r_hat(halves: Array) -> Array:
    within, pooled, varies = _variances(halves)
    return np.where(varies, np.sqrt(pooled / np.maximum(within, 1e-12)), 1.0)


def _ess(halves: Array) -> Array:
    (parameters, chains, length), (within, pooled, varies) = halves.shape, _variances(halves)
    spectrum = fft.rfft(halves - halves.mean(axis=2, keepdims=True), 2 * length)
    covariance = fft.irfft(np.mean(np.abs(spectrum) ** 2, axis=1))[:, :length] / length
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = correlation[:, : length // 2 * 2].reshape(parameters, length // 2, 2).sum(axis=2)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1) - 1
    return chains * length / np.where(varies, np.maximum(time, 1 / np.log10(chains * length)), 1.0)
