"""Diagnostics of a fit, and the plain warnings that they lead to."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.convergence import r_hat_and_ess
from bayestars.inference.jump.counts import most_probable, shares
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled
from bayestars.kernels.packed import FLUX
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.notes import note

MOST_R_HAT = 1.05
LEAST_ESS = 100
MOST_DIVERGING = 0.005
NEGLIGIBLE_COUNT_ERROR = 0.1
_MOST_COUNT_R_HAT = 1.1
_MISFIT_SIGMAS = 3.5
_UNSETTLED_SHARE = 0.1


def mixing(labelled: Labelled) -> dict[str, float]:
    """The worst R-hat and ESS of a cluster's parameters, and the share of divergent draws."""
    chains, draws = labelled.shared.shape[:2]
    values = np.concatenate([labelled.stars.reshape(chains, draws, -1), labelled.shared], axis=2)
    r_hat, ess = r_hat_and_ess(values) if draws >= 4 else (np.array(np.inf), np.array(0.0))
    diverging = float(np.mean(labelled.stats.get("diverging", 0.0)))
    return {"r_hat": float(r_hat.max()), "ess": float(ess.min()), "diverging_share": diverging}


def mixed_well(figures: dict[str, float]) -> bool:
    settled = figures["r_hat"] <= MOST_R_HAT and figures["ess"] >= LEAST_ESS
    return settled and figures["diverging_share"] <= MOST_DIVERGING


def count_error(counts: Array, ess: float) -> float:
    """The Monte Carlo error of a field's mean count, over that count's own Poisson noise."""
    return float(np.std(counts) / math.sqrt(max(ess, 1.0) * max(float(np.mean(counts)), 1.0)))


def diagnose(
    draws: Draws, labelled: Labelled, check: PredictiveCheck, crowded: bool
) -> dict[str, float]:
    r_hat, ess = r_hat_and_ess(draws.by_chain(draws.counts))
    figures = {"count_r_hat": float(r_hat), "count_ess": float(ess)}
    figures |= _field_mixing(labelled) if crowded else mixing(labelled)
    if crowded:
        figures["count_error"] = count_error(draws.counts, float(ess))
    for scale, sigmas, p in zip(("pixel", "block"), check.sigmas, check.p_values, strict=True):
        figures |= {f"{scale}_misfit_sigmas": float(sigmas), f"{scale}_p_value": float(p)}
    return figures


def _field_mixing(labelled: Labelled) -> dict[str, float]:
    """Among thousands of parameters the worst says little, so these are medians."""
    present = ~np.isnan(labelled.stars[..., 0])
    always = np.flatnonzero(present.all(axis=(0, 1)))
    if len(always) == 0:
        return {"r_hat": math.nan, "ess": math.nan, "unsettled_share": 0.0}
    r_hat, ess = r_hat_and_ess(labelled.stars[:, :, always[:: len(always) // 300 + 1]])
    unsettled = np.mean(np.ptp(present.mean(axis=1), axis=0) > 0.5)
    figures = {"r_hat": np.median(r_hat), "ess": np.median(ess), "unsettled_share": unsettled}
    return {name: float(value) for name, value in figures.items()}


def sampling_warnings(figures: dict[str, float], crowded: bool) -> Iterator[str]:
    matters = figures.get("count_error", math.inf) > NEGLIGIBLE_COUNT_ERROR
    if matters and figures["count_r_hat"] > _MOST_COUNT_R_HAT:
        yield note("count_unsettled", r_hat=figures["count_r_hat"], crowded=crowded)
    if crowded:
        if figures["unsettled_share"] > _UNSETTLED_SHARE or figures["r_hat"] > _MOST_COUNT_R_HAT:
            yield note("stars_unsettled", share=figures["unsettled_share"], r_hat=figures["r_hat"])
        return
    if figures["r_hat"] > MOST_R_HAT or figures["ess"] < LEAST_ESS:
        yield note("poor_mixing", r_hat=figures["r_hat"], ess=figures["ess"])
    if figures["diverging_share"] > MOST_DIVERGING:
        yield note("divergences", share=figures["diverging_share"])


def misfit_warnings(figures: dict[str, float], scene: Scene) -> Iterator[str]:
    worst = max(figures["pixel_misfit_sigmas"], figures["block_misfit_sigmas"])
    if worst > _MISFIT_SIGMAS:
        yield note("misfit", sigmas=worst, flexible=scene.flexible)
    elif figures["pixel_misfit_sigmas"] < -2 * _MISFIT_SIGMAS:
        yield note("too_little_scatter")


def count_warnings(draws: Draws, max_stars: int | None, crowded: bool) -> Iterator[str]:
    (share, error), best = shares(draws), most_probable(draws)
    if len(share) - 1 == max_stars and (best == max_stars or share[-1] > 0.25):
        yield note("at_max_stars", max_stars=max_stars, probability=share[-1], error=error[-1])
    if not crowded and (share[best] < 0.4 or share[:best].sum() > 0.15):
        yield note("count_in_doubt", count=best, probability=share[best], error=error[best])


def star_warnings(
    scene: Scene, labelled: Labelled, flags: list[str], crowded: bool, learnt: bool
) -> Iterator[str]:
    if not flags:
        if learnt:
            yield note("psf_not_learnt")
        return
    stars = labelled.centres
    if 0.9 < stars[0, FLUX] / scene.packed.prior.flux_max < 1.05:
        yield note("at_flux_max")
    artifacts = sum("psf_artifact" in words for words in flags)
    if artifacts and not crowded:  # any field has a few, and its noise floor tests the PSF itself
        yield note("psf_artifacts", stars=artifacts, flexible=scene.flexible)
    if learnt and scene.psf.fwhm < 0.8 * scene.frames[0].optics.step:
        yield note("psf_too_narrow")
    elsewhere = np.linalg.norm(stars[:, :2] - stars[0, :2], axis=1) > 1.5 * scene.fwhm
    if scene.flexible and stars[elsewhere, FLUX].sum() < 0.1 * stars[~elsewhere, FLUX].sum():
        yield note("one_blob")
