"""A methods paragraph that is true of one particular fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from bayestars.inference.fields.crowded import RINGING_NOTE
from bayestars.inference.fields.tiles import TILES_NOTE
from bayestars.observations.layouts import Grid
from bayestars.views import text
from bayestars.views.report.priors import beliefs, number, psf_in_words

if TYPE_CHECKING:
    from bayestars.result import Result


def methods(result: Result) -> str:
    """How the result was reached, as a paragraph of plain text for a paper."""
    parts = (_model, _priors, _sampling, _checks)
    return " ".join(sentence for part in parts for sentence in part(result))


def data_in_words(result: Result) -> str:
    observation = result.observation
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


def estimates_in_words(result: Result) -> str:
    """What the catalogue's values and errors are."""
    return f"posterior {'means' if result.crowded else 'medians'} and standard deviations"


def _model(result: Result) -> Iterator[str]:
    observation = result.observation
    sloped = result._labelled.shared.shape[2] - len(result._setup.psf_terms) > 1
    if observation.background is not None:
        sky = "a background map of fitted scale" + " and tilt" * sloped
    else:
        sky = f"a fitted {'sloping' if sloped else 'flat'} background"
    noise = "a Poisson likelihood"
    if observation.error is not None:
        noise = "a Gaussian likelihood with the given errors"
    elif observation.read_noise:
        noise += f" shifted for a read noise of {number(observation.read_noise)} electrons"
    exposure = ", weighted by an exposure map," * (observation.exposure is not None)
    yield (
        f"We used bayestars {result.versions['bayestars']} to model {data_in_words(result)} as "
        f"point sources{exposure} on {sky}, with {noise}."
    )
    yield f"The point spread function was {psf_in_words(result)}."
    yield from (note for note in result.notes if note == RINGING_NOTE)
    if floor := result._setup.noise_floor:
        yield (
            f"To allow for model error, pixels were weighted down as if {100 * floor:.2g}% of "
            "their light above the sky were added to their noise in quadrature."
        )


def _priors(result: Result) -> Iterator[str]:
    count, *others = beliefs(result)
    fixed = result.settings["stars"] is not None
    yield f"The {'' if fixed else 'prior on the '}number of stars was {count.words}."
    for belief in others:
        yield f"The {belief.subject} prior was {belief.words}."


def _sampling(result: Result) -> Iterator[str]:
    draws, fixed = result._draws, result.settings["stars"] is not None
    chains, length = result._labelled.shared.shape[:2]
    run = f"{draws.chains} chains, {len(draws):,} draws in all"
    if not fixed:
        yield f"The number of stars was sampled by reversible-jump MCMC ({run})."
    yield from (note for note in result.notes if note.startswith(TILES_NOTE))
    at = "" if fixed else " at the most probable count"
    if result.sampler == "pymc":
        yield (
            f"The posterior{at} was sampled with the No-U-Turn sampler of PyMC "
            f"{result.versions['pymc']} ({chains} chains of {length:,} draws)."
        )
    elif fixed:
        yield f"The posterior was sampled by Metropolis-Hastings MCMC ({run})."
    elif not result.crowded:
        yield f"Estimates use the {chains * length:,} draws{at}."
    if result.crowded:
        yield "The catalogue was condensed by matching stars between the draws."
    elif result.count > 1:
        yield "Stars were matched between draws by optimal assignment."
    yield (
        f"We quote {estimates_in_words(result)}, with central "
        f"{100 * result.settings['interval']:g}% credible intervals."
    )


def _checks(result: Result) -> Iterator[str]:
    figures = result.diagnostics
    r_hat, ess = figures["r_hat"], figures["ess"]
    if math.isfinite(r_hat) and math.isfinite(ess):
        worst, least = (
            ("secure stars' median", "median") if result.crowded else ("largest", "smallest")
        )
        yield f"The {worst} R-hat was {r_hat:.2f} and the {least} effective sample size {ess:,.0f}."
    yield (
        "In a posterior predictive check, the deviance of the data differed from that of their "
        f"replicas by {figures['pixel_misfit_sigmas']:+.1f} sigma in single pixels and "
        f"{figures['block_misfit_sigmas']:+.1f} sigma in blocks."
    )
    if result.settings["stars"] is None:
        yield text.answer(result)
