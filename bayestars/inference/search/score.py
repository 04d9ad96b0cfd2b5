"""The one comparison of whole fits. It is an approximate log ratio of their evidences."""

from __future__ import annotations

import logging
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayestars.inference.search.draft import Draft
from bayestars.inference.search.plan import plan_for
from bayestars.kernels.pointwise import pixel_deviance, precision
from bayestars.support.arrays import Array

# A pixel's deviance, of four sigmas. Beyond it the misfit grows only as a logarithm, so that a few
# pixels that neither fit describes cannot decide between them.
_ROBUST_DEVIANCE = 16.0
_UNEXPLAINED = 2.0  # times the cost of errors raised for no known cause, since they can hide stars
_SYMMETRIC = 0.25  # the same for rings and spikes, where one side fixes the other and much is dark
_MASKED_COST = 12.0  # in log evidence, at most: of saying which pixel is bad, and how bad
_SATURATED_RANGE = 0.16  # of its height: the top 40% of the range, over the root of two pi

_log = logging.getLogger("bayestars.search")
_costs = WeakKeyDictionary[Draft, float]()


def cost(draft: Draft) -> float:
    """The Occam factor of all its parts."""
    if draft not in _costs:
        _costs[draft] = draft.premise_cost + sum(part.cost(draft) for part in plan_for(draft).parts)
    return _costs[draft]


def misfit(draft: Draft, judge: Draft) -> float:
    """Minus the log likelihood, under the noise that the `judge` measured.

    Where the draft has raised its errors, it is excused its misfit, but pays for that.
    """
    frame = judge.frame
    pixels = frame.noise.without_model_error().weigh(judge.first.plain)
    deviance = np.maximum(pixel_deviance(pixels, pixels.counts, draft.expected()), 0)
    kept, usual = _weight_kept(draft), (pixels.weight > 0) / frame.noise.correlation
    deviance = kept * deviance + (1 - kept) * usual
    beyond = np.log(np.maximum(deviance / _ROBUST_DEVIANCE, 1))
    halves = (np.minimum(deviance, _ROBUST_DEVIANCE) + _ROBUST_DEVIANCE * beyond) / 2
    if draft.frame.outliers is not None:
        halves = np.where(draft.frame.outliers, np.minimum(halves, _MASKED_COST), halves)
    saturated = (pixels.weight > 0) & (draft.frame.plain.weight == 0)
    if saturated.any():  # such a value may lie anywhere near the top, but never above the model
        height = (pixels.counts - draft.sky()) * np.sqrt(precision(pixels, pixels.counts))
        unknown = np.log1p(_SATURATED_RANGE * np.abs(height))
        halves[saturated] = (unknown + halves * (pixels.counts > draft.expected()))[saturated]
    return float(halves.sum()) + _cost_of_errors(draft, frame.noise_area)


def _cost_of_errors(draft: Draft, area: float) -> float:
    """The Occam factor of one free amplitude in each noise `area`, weighted by its cause."""
    whole, beyond_spikes = (
        float(np.log1p(area * (1 / _weight_kept(draft, spikes) - 1)).sum() / (2 * area))
        for spikes in (0.0, draft.spikes)
    )
    # Rings are no finer than their own PSF, so a wide one cannot explain a sharper rival's stars.
    finer = max(draft.frame.noise_area / area, 1.0)
    price = min(_SYMMETRIC * finer, _UNEXPLAINED)
    return _UNEXPLAINED * beyond_spikes + price * (whole - beyond_spikes)


def _weight_kept(draft: Draft, allowed: Array | float = 0.0) -> Array:
    noise, plain = draft.frame.noise, draft.frame.plain
    paid = sum(one.variance for one in draft.frame.artefacts)  # by their own Occam factors
    usual = replace(noise, floor=0.0, halo=paid + allowed).weigh(plain).weight
    kept = np.divide(noise.weigh(plain).weight, usual, out=np.ones(len(usual)), where=usual > 0)
    return np.minimum(kept, 1)


def log_odds(one: Draft, other: Draft) -> float:
    """Each has measured the noise for itself, so both are scored under both noises."""
    if one is other:
        return 0.0
    gain = sum(misfit(other, judge) - misfit(one, judge) for judge in (one, other)) / 2
    return gain + cost(other) - cost(one)


def better(best: Draft, trial: Draft, what: str) -> Draft:
    return trial if logged_odds(trial, best, what) > 0 else best


def logged_odds(trial: Draft, best: Draft, what: str) -> float:
    """`what` names the trial in the log."""
    odds = log_odds(trial, best)
    outcome = "kept" if odds > 0 else "dropped"
    _log.debug("%s: log odds %+.1f, %s (%s)", what, odds, outcome, _described(trial))
    return odds


def _described(draft: Draft) -> str:
    frame = draft.frame
    words = [f"{len(draft.stars)} stars", f"{len(frame.extended)} galaxies"]
    words += [one.kind for one in frame.artefacts] + ["smooth sky"] * (frame.background.knots > 0)
    words += ["raised errors"] * bool(frame.noise.floor or np.any(frame.noise.halo))
    return ", ".join([*words, f"FWHM {frame.psf.fwhm:.3g}"])
