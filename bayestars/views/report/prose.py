"""A methods paragraph that is true of one particular fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayestars.observations.layouts import Grid
from bayestars.support.notes import find
from bayestars.support.wording import number
from bayestars.views import text
from bayestars.views.report.priors import beliefs, psf_in_words

if TYPE_CHECKING:
    from bayestars.inference.record import Fit


def methods(fit: Fit) -> str:
    """How the result was reached, as a paragraph of plain text for a paper."""
    parts = (_model, _priors, _sampling, _checks)
    return " ".join(sentence for part in parts for sentence in part(fit))


def data_in_words(fit: Fit) -> str:
    observation = fit.observation
    pixels, masked = observation.pixels, int((~observation.usable).sum())
    if not isinstance(pixels, Grid):
        words = f"{pixels.shape[0]:,} irregular pixels"
    elif observation.binned:
        photons = observation.counts[observation.usable].sum()
        size = f"{pixels.shape[1]} x {pixels.shape[0]}"
        words = f"{photons:,.0f} photons in {size} bins of side {pixels.step:.3g}"
    else:
        words = f"an image of {pixels.shape[1]} x {pixels.shape[0]} pixels"
    return words + f" ({masked:,} masked)" * (masked > 0)


def estimates_in_words(fit: Fit) -> str:
    """What the catalogue's values and errors are."""
    return f"posterior {'means' if fit.crowded else 'medians'} and standard deviations"


def _model(fit: Fit) -> Iterator[str]:
    observation = fit.observation
    sloped = fit.sky_draws.shape[2] > 1
    if observation.background is not None:
        sky = "a background map of fitted scale" + " and tilt" * sloped
    else:
        sky = f"a fitted {'sloping' if sloped else 'flat'} background"
    noise = "a Poisson likelihood"
    if observation.error is not None:
        noise = "a Gaussian likelihood with the given errors"
    elif isinstance(observation.read_noise, np.ndarray):
        noise += " shifted for a map of read noise"
    elif observation.read_noise:
        noise += f" shifted for a read noise of {number(observation.read_noise)} electrons"
    exposure = ", weighted by an exposure map," * (observation.exposure is not None)
    yield (
        f"We used bayestars {fit.versions['bayestars']} to model {data_in_words(fit)} as "
        f"point sources{exposure} on {sky}, with {noise}."
    )
    yield f"The point spread function was {psf_in_words(fit)}."
    yield from filter(None, [find(fit.notes, "psf_ringing")])
    if floor := fit.first.noise_floor:
        yield (
            f"To allow for model error, pixels were weighted down as if {100 * floor:.2g}% of "
            "their light above the sky were added to their noise in quadrature."
        )


def _priors(fit: Fit) -> Iterator[str]:
    count, *others = beliefs(fit)
    fixed = fit.settings["stars"] is not None
    yield f"The {'' if fixed else 'prior on the '}number of stars was {count.words}."
    for belief in others:
        yield f"The {belief.subject} prior was {belief.words}."


def _sampling(fit: Fit) -> Iterator[str]:
    draws, fixed = fit.draws, fit.settings["stars"] is not None
    chains, length = fit.labelled.shared.shape[:2]
    run = f"{draws.chains} chains, {len(draws):,} draws in all"
    if not fixed:
        yield f"The number of stars was sampled by reversible-jump MCMC ({run})."
    yield from filter(None, [find(fit.notes, "tiles")])
    at = "" if fixed else " at the most probable count"
    if fit.sampler == "pymc":
        yield (
            f"The posterior{at} was sampled with the No-U-Turn sampler of PyMC "
            f"{fit.versions['pymc']} ({chains} chains of {length:,} draws)."
        )
    elif fixed:
        yield f"The posterior was sampled by Metropolis-Hastings MCMC ({run})."
    elif not fit.crowded:
        yield f"Estimates use the {chains * length:,} draws{at}."
    if fit.crowded:
        yield "The catalogue was condensed by matching stars between the draws."
    elif fit.count > 1:
        yield "Stars were matched between draws by optimal assignment."
    yield (
        f"We quote {estimates_in_words(fit)}, with central "
        f"{100 * fit.settings['interval']:g}% credible intervals."
    )


def _checks(fit: Fit) -> Iterator[str]:
    figures = fit.diagnostics
    r_hat, ess = figures["r_hat"], figures["ess"]
    if math.isfinite(r_hat) and math.isfinite(ess):
        worst, least = (
            ("secure stars' median", "median") if fit.crowded else ("largest", "smallest")
        )
        yield (
            f"The {worst} R-hat was {r_hat:.2f}, and the {least} effective sample size, of bulk "
            f"or tail, was {ess:,.0f}."
        )
    yield (
        "In a posterior predictive check, the deviance of the data differed from that of their "
        f"replicas by {figures['pixel_misfit_sigmas']:+.1f} sigma in single pixels and "
        f"{figures['block_misfit_sigmas']:+.1f} sigma in blocks."
    )
    if fit.settings["stars"] is None:
        yield text.answer(fit)
        if "±" in text.chance(fit, fit.count) and not fit.crowded:
            yield "The error on that probability is the Monte Carlo error."
