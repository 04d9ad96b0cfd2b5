"""Diagnostics of a fit, and the plain warnings that they lead to."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from bayestars.inference.catalogue.counts import most_probable, shares
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.parts import weight_kept
from bayestars.inference.checks.predictive import TOLERATED_SHARE, PredictiveCheck
from bayestars.inference.posterior.convergence import r_hat_and_ess
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.search.psf_stars import has_lone_star, one_blob
from bayestars.kernels.source import FLUX, X, brightnesses
from bayestars.model.noise import Measured
from bayestars.model.psf.base import PSF
from bayestars.model.scene import Scene
from bayestars.support.notes import note

MOST_R_HAT = 1.05
LEAST_ESS = 100
MOST_DIVERGING = 0.005
NEGLIGIBLE_COUNT_ERROR = 0.1
_SLIGHT_COUNT_ERROR = 0.05  # as of a tenth of a star among four
# Those are what is aimed for, and a note says when they are missed. Beyond these, a warning does.
_WORST_R_HAT = 1.1
_FEWEST_DRAWS = 30.0  # effective; with fewer, sound chains would often exceed that R-hat
_PROBABILITY_ERROR = 0.08  # of P(count)
_MARGINAL = 2.0  # times the flux limit; any frame may have a bump of noise that faint
_DOUBT = 0.15
_FEW_ROWS = 0.2  # of the catalogue; trouble in fewer is told by their flags, and by no warning
_FEW_KNOTS = 0.1  # of the rows; galaxies seldom outshine stars over so much of a frame
_MOST_JUDGED = 100  # stars; enough for a median
_NARROWEST = 0.8  # pixels of FWHM; a sharper star can hardly be told from a hot pixel
_MISFIT_SIGMAS = 3.5
_UNSETTLED_SHARE = 0.1


def mixing(labelled: Labelled) -> dict[str, float]:
    """The worst R-hat and ESS of the catalogue's parameters.

    Among a field's thousands the worst says little, so there they are the secure stars' medians.
    """
    present = ~np.isnan(labelled.stars[..., X])
    always = np.flatnonzero(present.all(axis=(0, 1)))
    stars = labelled.stars[:, :, always[:: len(always) // _MOST_JUDGED + 1]]
    values = np.concatenate([stars.reshape(*present.shape[:2], -1), labelled.shared], axis=2)
    r_hat, ess = r_hat_and_ess(values) if present.shape[1] >= 4 else (np.inf, 0.0)
    if labelled.of_every_count:
        share = np.mean(labelled.unsettled) if present.size else 0.0
        figures = {"r_hat": np.median(r_hat), "ess": np.median(ess), "unsettled_share": share}
    else:
        diverging = np.mean(labelled.stats.get("diverging", 0.0))
        figures = {"r_hat": np.max(r_hat), "ess": np.min(ess), "diverging_share": diverging}
        # One star of many, saturated or half off the frame, may be slow and not harm the rest.
        # Nor need the sky or the PSF: if they did, the stars would be slow too.
        each = np.broadcast_to(np.reshape([r_hat, -ess], (2, -1)), (2, values.shape[2]))
        rows, columns = stars.shape[2:]
        each = each[:, : rows * columns].reshape(2, rows, columns) if rows else each[..., None]
        most_r_hat, most_ess = np.quantile(each.max(axis=2), 1 - _FEW_ROWS, 1, method="higher")
        figures |= {"most_r_hat": most_r_hat, "most_ess": -most_ess}
    return {name: float(value) for name, value in figures.items()}


def sampling_figures(draws: Draws, labelled: Labelled) -> dict[str, float]:
    r_hat, ess = map(float, r_hat_and_ess(draws.by_chain(draws.counts)))
    error = _count_spread(draws) / math.sqrt(max(ess, 1.0))
    return {"count_r_hat": r_hat, "count_ess": ess, "count_error": error} | mixing(labelled)


def _count_spread(draws: Draws) -> float:
    """Over the count's own Poisson noise."""
    return float(np.std(draws.counts) / math.sqrt(max(float(draws.counts.mean()), 1.0)))


def count_settled(figures: dict[str, float], crowded: bool) -> bool:
    matters = not crowded or figures["count_error"] > NEGLIGIBLE_COUNT_ERROR
    return not (matters and figures["count_r_hat"] > _WORST_R_HAT)


def needed_ess(draws: Draws, labelled: Labelled) -> dict[str, float]:
    """The effective draws with which the figures should pass their checks."""
    if labelled.of_every_count:
        count = min((_count_spread(draws) / NEGLIGIBLE_COUNT_ERROR) ** 2, _FEWEST_DRAWS)
        return {"count_ess": count, "ess": _FEWEST_DRAWS}
    chance = np.bincount(draws.counts).max() / len(draws)
    return {"count_ess": chance * (1 - chance) / _PROBABILITY_ERROR**2, "most_ess": _FEWEST_DRAWS}


def mixed_well(figures: dict[str, float]) -> bool:
    settled = figures["r_hat"] <= MOST_R_HAT and figures["ess"] >= LEAST_ESS
    return settled and figures["diverging_share"] <= MOST_DIVERGING


def diagnose(draws: Draws, labelled: Labelled, check: PredictiveCheck) -> dict[str, float]:
    figures = sampling_figures(draws, labelled)
    for scale, sigmas, p in zip(("pixel", "block"), check.sigmas, check.p_values, strict=True):
        figures |= {f"{scale}_misfit_sigmas": float(sigmas), f"{scale}_p_value": float(p)}
    return figures


def _mixed_poorly(figures: dict[str, float]) -> bool:
    r_hat, ess = figures.get("most_r_hat", figures["r_hat"]), figures.get("most_ess", math.inf)
    return r_hat > _WORST_R_HAT or ess < _FEWEST_DRAWS


def sampling_warnings(figures: dict[str, float], crowded: bool) -> Iterator[str]:
    if not count_settled(figures, crowded) and figures["count_error"] > _SLIGHT_COUNT_ERROR:
        yield note("count_unsettled", r_hat=figures["count_r_hat"], crowded=crowded)
    if figures.get("unsettled_share", 0.0) > _UNSETTLED_SHARE:
        yield note("stars_unsettled", share=figures["unsettled_share"])
    if _mixed_poorly(figures):
        yield note("poor_mixing", r_hat=figures["r_hat"], ess=figures["ess"])
    if figures.get("diverging_share", 0.0) > MOST_DIVERGING:
        yield note("divergences", share=figures["diverging_share"])


def sampling_notes(figures: dict[str, float], crowded: bool) -> Iterator[str]:
    r_hat, ess = figures["r_hat"], figures["ess"]
    rough = r_hat > MOST_R_HAT or ess < LEAST_ESS
    if rough and not crowded and not _mixed_poorly(figures):
        yield note("few_draws", r_hat=r_hat, ess=ess)


def misfit_warnings(figures: dict[str, float], scene: Scene) -> Iterator[str]:
    # Noise that was measured has only to be right at the scale of a star, whatever its own law.
    noises = [frame.noise for frame in scene.frames]
    stated = not all(isinstance(one, Measured) or one.correlation > 1 for one in noises)
    finest = figures["pixel_misfit_sigmas" if stated else "block_misfit_sigmas"]
    if (worst := max(finest, figures["block_misfit_sigmas"])) > _MISFIT_SIGMAS:
        yield note("misfit", sigmas=worst, flexible=scene.flexible)
    # Errors that were raised on purpose lower the scatter too.
    raised = 1 - np.mean([weight_kept(frame, known=0.0).mean() for frame in scene.frames])
    if finest + raised / TOLERATED_SHARE < -2 * _MISFIT_SIGMAS:
        yield note("too_little_scatter")


def count_warnings(
    draws: Draws, labelled: Labelled, max_stars: int | None, flux_min: float
) -> Iterator[str]:
    (share, error), best = shares(draws), most_probable(draws)
    if len(share) - 1 == max_stars and (best == max_stars or share[-1] > 0.25):
        yield note("at_max_stars", max_stars=max_stars, probability=share[-1], error=error[-1])
    listed, marginal = np.linalg.norm(labelled.centres[:, FLUX:], axis=1), _MARGINAL * flux_min
    unlisted = np.sum(brightnesses(draws.stars) > marginal) / len(draws) - np.sum(
        listed > marginal / 2
    )
    # Doubt about one star of many is told by its row, and leaves the result sound.
    telling = max(_FEW_ROWS * len(listed), _DOUBT)
    doubted = np.sum(labelled.p_exists[listed > marginal] < 1 - _DOUBT)
    fewer = share[:best].sum() > _DOUBT and doubted > telling
    if not labelled.of_every_count and (fewer or (share[best] < 0.4 and unlisted > telling)):
        yield note("count_in_doubt", count=best, probability=share[best], error=error[best])


def _may_be_elongated(scene: Scene) -> bool:
    return "stretch_plus" in scene.psf_terms


def star_warnings(
    scene: Scene, labelled: Labelled, flags: list[str], crowded: bool, learnt: PSF | None
) -> Iterator[str]:
    """`learnt` is the PSF as it ended, if none was given."""
    if not flags:
        if learnt:
            yield note("psf_not_learnt")
        return
    if learnt and learnt.fwhm < _NARROWEST * scene.frames[0].optics.step:
        yield note("psf_too_narrow")
    stars = labelled.centres
    if 0.9 < stars[0, FLUX] / scene.packed.prior.flux_max < 1.05:
        yield note("at_flux_max")
    if _may_be_elongated(scene) and one_blob(stars, scene.fwhm, scene.packed.prior.flux_min):
        yield note("one_blob")
    elif learnt and not has_lone_star(stars, learnt.fwhm):
        yield note("no_lone_star")
    rows = [set(words.split(",")) for words in flags]
    knots = sum({"on_extended", "blended"} <= row and "doubtful" not in row for row in rows)
    if knots > max(_FEW_KNOTS * len(flags), 1):  # one is as likely a star in front
        yield note("knots", stars=knots)
    artifacts = sum("psf_artifact" in words and "doubtful" not in words for words in flags)
    if artifacts > _FEW_ROWS * len(flags) and not crowded:  # its noise floor tests a field's PSF
        yield note("psf_artifacts", stars=artifacts, flexible=scene.flexible or bool(learnt))
