"""A result's priors in words, for the report's table and the methods paragraph."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import Airy, Gaussian, Moffat
from bayestars.model.psf.spec import family_to_learn
from bayestars.support.notes import find
from bayestars.support.wording import number

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_MOST_LISTED_COUNTS = 8


class Belief(NamedTuple):
    subject: str
    words: str  # completes "The prior on the subject was ..."
    chosen: list[str]  # the fields of `Prior` that the user set


def beliefs(fit: Fit) -> list[Belief]:
    prior = fit.prior
    described = {
        "count": (_count(fit), ("count",)),
        "flux": (_flux(fit), ("flux_min", "flux_max", "flux_slope")),
        "position": (_place(prior), ("region", "density", "known")),
        "background": (_background(fit), ("background",)),
    }
    return [
        Belief(subject, words, [name for name in names if name in fit.settings["prior"]])
        for subject, (words, names) in described.items()
    ]


def _count(fit: Fit) -> str:
    law, settings = fit.prior.count, fit.settings
    if settings["stars"] is not None:
        return f"fixed at {settings['stars']:,}"
    if law == "geometric":
        words = "geometric, each further star halving the probability"
    elif law == "scale-free":
        words = "scale-free, with P(n) = 1 / ((n + 1)(n + 2))"
    elif not isinstance(law, Mapping):
        words = f"Poisson with mean {law:g}"
    elif len(law) > _MOST_LISTED_COUNTS:
        words = f"tabulated from {min(law)} to {max(law)}"
    else:
        total = sum(law.values())
        words = ", ".join(f"P({n}) = {number(p / total)}" for n, p in sorted(law.items()))
    if known := len(fit.prior._known_rows):
        words += f", besides the {known:,} known"
    if settings["max_stars"] is not None:
        words += f", up to {settings['max_stars']:,} in all"
    return words


def _flux(fit: Fit) -> str:
    prior, slopes = fit.prior, np.ravel(fit.prior.flux_slope or 0.0)
    span = f"from {number(prior.flux_min or 0)} to {number(prior.flux_max or 0)} {fit.flux_unit}"
    if find(fit.notes, "flux_bend"):
        return f"a broken power law {span}, with both indices and the break fitted"
    if slopes[0] != slopes[-1]:
        return (
            f"a falling power law {span}, its index fitted between {slopes[0]:g} and {slopes[-1]:g}"
        )
    if slopes[0] == 1:
        return f"log-uniform {span}"
    return f"a power law of index {0 - slopes[0]:g} {span}"


def _place(prior: Prior) -> str:
    assert prior.region, "a result's prior has its defaults filled in"
    left, right, bottom, top = (f"{edge:.1f}" for edge in prior.region)
    region = f"over x from {left} to {right} and y from {bottom} to {top}"
    words = f"a supplied density {region}"
    if prior.density is None:
        words = f"uniform {region}, fading where the detector catches little of a star's light"
    if known := len(prior._known_rows):
        stars = "1 known star" if known == 1 else f"{known:,} known stars"
        words += f", and Gaussian for {stars}, whose flux may be 1,000 times below the limit"
    return words


def _background(fit: Fit) -> str:
    assert fit.prior.background, "a result's prior has its defaults filled in"
    level, width = map(number, fit.prior.background)
    unit = "a pixel" if fit.observation.background is None else "times the map"
    if fit.observation.error is None:
        return f"log-normal with median {level} {unit} and logarithmic width {width}"
    return f"normal with mean {level} {unit} and standard deviation {width}"


def psf_in_words(fit: Fit) -> str:
    """Completes "The PSF was ..."."""
    psf = fit.psf
    if not (fit.first.psf_terms and isinstance(psf, FlexiblePSF)):
        if family_to_learn(fit.settings["psf"]) or fit.settings["psf_error"]:  # in tiles
            return f"{_profile(psf)}, fitted on one part of the image and then taken as exact"
        return f"{_profile(psf)}, taken as exact"
    found = f"FWHM {psf.fwhm:.3g} and axis ratio {psf.axis_ratio:.2f}"
    shape_error = f"{100 * psf.errors[-1]:g}%"
    if family := family_to_learn(fit.settings["psf"]):
        kind = "an Airy pattern" if family == "airy" else f"a {family.capitalize()} profile"
        shape = f"whose elongation and finer shape had a prior width of {shape_error}"
        shape = shape if psf.errors[-1] else "held round"
        return f"fitted with the stars, as {kind} {shape}, which gave {found}"
    return (
        f"{_profile(psf.base)}, with its width, elongation and finer shape fitted under a prior "
        f"width of {shape_error}, which gave {found}"
    )


def _profile(psf: PSF) -> str:
    if isinstance(psf, Airy):
        return f"an Airy pattern with its first dark ring at radius {psf.rayleigh:.4g}"
    if isinstance(psf, Gaussian):
        return f"a Gaussian of FWHM {psf.fwhm:.4g}"
    if isinstance(psf, Moffat):
        return f"a Moffat profile of FWHM {psf.fwhm:.4g} and beta {psf.beta:.4g}"
    return f"a numerical model of FWHM {psf.fwhm:.3g}"
