"""What a fit says of its model and its answer, by code: a template, or a function of figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from bayestars.support.wording import fill, percent

_JUMP_REASONS = {
    "large": "NUTS is slow with this many stars or pixels",
    "hopping": "a faint star hops between positions, which NUTS cannot follow",
    "small_steps": "NUTS needs very small steps on this posterior",
    "no_start": "NUTS found no starting point of finite log probability",
    "failed": "NUTS failed its checks on this posterior",
    "parts": "the model has components that NUTS does not sample",
    "crowded": "NUTS cannot sample a crowded field",
}


def _count_unsettled(r_hat: float, crowded: bool) -> str:
    harm = "the total count and background are imprecise" if crowded else "P(count) is unreliable"
    return (
        f"The chains disagree on the number of stars (R-hat {r_hat:.2f}), so {harm}. "
        "Ask for more draws."
    )


def _misfit(sigmas: float, flexible: bool) -> str:
    psf = "" if flexible else "let the PSF vary with psf_error, "
    return (
        f"The model fits worse than noise allows (by {sigmas:.1f} sigma), so stars may be false "
        f"and errors too small. Look at the residual; then {psf}check the gain and the "
        "background, or allow more stars."
    )


def _psf_artifacts(stars: int, flexible: bool) -> str:
    cure = "" if flexible else " Set psf_error, or leave out the PSF to have it learnt."
    return fill(
        "A small flaw in the PSF could explain {stars} of the stars, which [is|are] flagged "
        "psf_artifact. Do not rely on [it|them].{cure}",
        stars=stars,
        cure=cure,
    )


def _smooth_sky(strength: float, spacing: float, over_map: bool) -> str:
    what = "The background departs from its map" if over_map else "The background is uneven"
    return f"{what}, so a smooth field with knots {spacing:.3g} apart was fitted with the stars."


def _noise_measured(sigma: float, growth: float, stated: str) -> str:
    why = {
        "photons": "The counts do not scatter as photons do; check the gain and the bias. So the",
        "whole": "The whole numbers do not scatter as photons do, so the",
        "": "With no errors given, the",
    }[stated]
    grows = f", and each unit of flux adds {growth:.3g} to the variance" * (growth > 0)
    return f"{why} noise was measured from the data: it is {sigma:.3g} on the sky{grows}."


def _errors_scaled(factor: float, growth: float) -> str:
    grows = f"each unit of flux adds {growth:.3g} to the variance"
    if factor == 1:
        return f"The errors are too small for bright stars, so {grows}."
    scaled = (
        f"The data scatter {factor:.2f} times as much as their errors say, so those were scaled"
    )
    return scaled + f", and {grows}" * (growth > 0) + "."


def _closest(x: float, y: float, stars: int, log_odds: float) -> str:
    return fill(
        "The least certain one, at ({x:.1f}, {y:.1f}), is preferred to {stars} star[s] by a log "
        "Bayes factor of {log_odds:.0f}.",
        x=x,
        y=y,
        stars=stars,
        log_odds=log_odds,
    )


def _close_call(other: str, cure: str, x: float, y: float, stars: int, log_odds: float) -> str:
    chosen = "is not counted as stars" if log_odds > 0 else "is counted as stars"
    return (
        f"The light near ({x:.1f}, {y:.1f}) fits about as well as {other} or as a group of {stars} "
        f"or more stars. It {chosen}, and P(count) leaves out that doubt. If you know that it is "
        f"stars, give {cure}."
    )


SENTENCES: dict[str, str | Callable[..., str]] = {
    # What was used or assumed.
    "known_stars": "Of {given:,} known star[s], {inside:,} [lies|lie] in the frame.",
    "jump_draws": lambda why: f"The draws come from the jump chains, because {_JUMP_REASONS[why]}.",
    "star_field": (
        "The stars were sampled inside a PyMC model, which gave the {functions} function of the "
        "stars. Further measurements assume the mean density and a broken power law."
    ),
    "coarse_table": (
        "The {function} function changes too sharply for its table, which misplaces about "
        "{share:.0%} of the stars. A smoothed version was sampled; remove any cusp or step."
    ),
    "tiles": "The image was fitted in {tiles} [tile|overlapping tiles].",
    "quiet_sky": (
        "Stars were sought only around clumps of photons. The {photons:,} photon[s] elsewhere "
        "[was|were] taken for sky, so the count leaves out any star too faint to make a clump."
    ),
    "in_frame": lambda frame, words, inner: f"In {frame}: {words}",
    "wcs_moved": "The stars lie {distance:.3g} pixels from where the WCS puts them.",
    "offset_unmeasured": (
        "None of the stars is seen in the first frame too, so the offset is not measured. Check "
        "the coordinates, and if they are right, give align='exact'."
    ),
    "smooth_sky": _smooth_sky,
    "rough_sky": (
        "In {share:.0%} of the frame the background has a sharp edge or a filament, as in a "
        "nebula. The model of the sky cannot follow it exactly, so faint stars, galaxies and "
        "streaks there may be false."
    ),
    "extended": (
        "Found {sources:,} extended source[s], which [is|are] not counted as [a star|stars]."
    ),
    "maybe_extended": (
        "In {groups:,} place[s], stars flagged maybe_extended might be one small galaxy. The "
        "[|highest ]chance is up to {probability:.0%}, at ({x:.1f}, {y:.1f})."
    ),
    "outliers": (
        "Left out {pixels:,} pixel[s] in {patches:,} place[s] as cosmic rays, hot pixels or "
        "bad lines."
    ),
    "halo_error": (
        "The brightest stars have spikes or ghosts that the PSF does not describe. The errors were "
        "raised there, so faint stars around them may be missed."
    ),
    "galaxy_odds": lambda **figures: (
        f"Every extended source fits better than stars would. {_closest(**figures)}"
    ),
    "trails": lambda patches, light, **figures: (
        fill(
            "Found {patches:,} streak[s] or trail[s], such as a satellite, a spike or an arc. ",
            patches=patches,
        )
        + f"That light, {light:.3g} in all, was taken for sky, because it is too smooth to be a "
        f"row of stars. {_closest(**figures)}"
    ),
    "stripes": "Whole rows or columns share an offset, as from a drifting bias. It was subtracted.",
    "set_aside": lambda share: (
        f"In {max(share, 0.01):.0%} of the frame there is light that neither stars, galaxies nor "
        "sky describe, such as a trail, a ghost or a bright star's spikes. Errors were raised "
        "there, so faint stars may be missed. The residual plot outlines it."
    ),
    "photon_step": (
        "The values behave as photon counts multiplied by {step:.4g}, so they were fitted as such "
        "counts."
    ),
    "noise_measured": _noise_measured,
    "errors_scaled": _errors_scaled,
    "noise_correlated": (
        "Neighbouring pixels share their noise, as after resampling. That makes a star's errors "
        "{factor:.2f} times as large, which was allowed for."
    ),
    "psf_corrected": (
        "The PSF was corrected to match the stars, which changed its width by {change:+.1%} before "
        "sampling. To use it unchanged, give psf_error=0."
    ),
    "psf_stacked": (
        "The bright stars share an odd shape, as from trailing, coma or poor focus. It was "
        "taken for the PSF, and positions are those of its centroid."
    ),
    "saturation_fitted": (
        "The brightest stars fit best as saturated near {level:.4g} counts, so {pixels:,} pixel[s] "
        "in their cores [was|were] taken as lower limits; saturation='none' turns this off."
    ),
    "psf_free_form": "The PSF has lumps or spikes that all stars share. They were fitted too.",
    "psf_change_fitted": lambda degree: (
        "The PSF changes across the frame, which was fitted to "
        f"{('first', 'second')[degree - 1]} order."
    ),
    # Warnings of the model.
    "noise_floor": (
        "Bright stars differ from the PSF by about {floor:.1%}, so that much error was added to "
        "their pixels. Faint stars beside them may be false, and the brightest may be split; a "
        "better PSF would help."
    ),
    "psf_wrong_width": (
        "The stars' width differs from the given PSF's by {change:+.0%}, which is more than can be "
        "corrected well. Check the PSF's pixel scale and oversampling, or leave it out."
    ),
    "unlisted_light": (
        "The brightest light, near ({x:.1f}, {y:.1f}), fits neither a star nor a galaxy, and is "
        "not listed. It may be diffuse light, a ghost, or a source distorted by pile-up or "
        "saturation. Mask such a source's core, to measure it from its wings."
    ),
    "galaxy_or_cluster": partial(_close_call, "a galaxy", "extended=False"),
    "streak_or_stars": partial(_close_call, "a streak", "outliers=False"),
    "no_date": (
        "The table's proper motions were not applied, because it has no ref_epoch or the frame has "
        "no date. Add the missing ref_epoch or MJD-OBS, or apply the motions yourself."
    ),
    "moving": (
        "The residuals of {stars:,} star[s] look like motion, most of all at ({x:.1f}, {y:.1f}). "
        "A moving star may be listed as several; fit with motion=True."
    ),
    "misfit": _misfit,
    "too_little_scatter": (
        "The data scatter less than the noise model says, so errors are too large and faint stars "
        "may be missed. Check the gain, the bias and the errors, and that the image is unsmoothed."
    ),
    "psf_not_learnt": (
        "No star was found, so the PSF could not be learnt. Give a PSF to search deeper."
    ),
    "knots": (
        "An extended source may be a lumpy galaxy, or else a compact star cluster: {stars} of the "
        "stars lie close together on it and are little brighter than it. They are flagged "
        "on_extended. If you know that it is a cluster, give extended=False."
    ),
    "psf_artifacts": _psf_artifacts,
    "psf_too_narrow": (
        "The fitted PSF is narrower than a pixel, so the brightest source may be a hot pixel "
        "or a cosmic ray. Mask it, or give a PSF."
    ),
    "one_blob": (
        "Nearly all the light is in one blob, so the data cannot tell an elongated PSF from a "
        "close pair or a galaxy, and the count depends on the PSF's prior. Include a PSF star in "
        "the frame, or give a PSF measured from one."
    ),
    "no_lone_star": (
        "Every bright source needed several stars, so none of them confirms the PSF that was "
        "learnt. They may be galaxies, or the PSF may be trailed or have another odd shape. "
        "Include an isolated star in the frame, or give a PSF measured from one."
    ),
    # Warnings of the answer.
    "at_max_stars": lambda max_stars, probability, error: (
        f"{percent(probability, error)} of the probability is at max_stars={max_stars}, so there "
        "may be more stars. Raise it, or leave it out."
    ),
    "count_in_doubt": lambda count, probability, error: (
        f"The count is in doubt: {count} has a probability of only {percent(probability, error)}. "
        "Quote P(count) and p_exists; more photons would settle it."
    ),
    "below_flux_min": (
        "The data show stars somewhat fainter than the prior's flux_min. Such stars "
        "are fitted as if they reached it, so the count is too high. Leave flux_min at its "
        "default, about {depth:.3g}, and quote count_above(flux) instead."
    ),
    "at_flux_max": (
        "The brightest star is at the prior's flux_max, and may be split. Raise flux_max."
    ),
    # Warnings of the sampling.
    "count_unsettled": _count_unsettled,
    "stars_unsettled": (
        "The chains disagree on {share:.0%} of the stars, which are flagged unsettled. Intervals "
        "may be too narrow; ask for more draws."
    ),
    "poor_mixing": (
        "The draws have not mixed well (R-hat {r_hat:.2f}, {ess:.0f} effective draw[s]), so the "
        "intervals are imprecise. Ask for more draws."
    ),
    "few_draws": (
        "The slowest-mixing quantity has {ess:.0f} effective draws and an R-hat of {r_hat:.2f}, so "
        "the ends of its interval are imprecise. More draws would improve them."
    ),
    "divergences": (
        "{share:.1%} of the NUTS draws diverged, so the intervals may be too narrow. Use the "
        "jump sampler."
    ),
}
