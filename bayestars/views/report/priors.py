"""A result's priors in words, for the report's table and the methods paragraph."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayestars.inference.joint.lookup import in_tiles
from bayestars.model.colours import Colours
from bayestars.model.priors import LEARNT
from bayestars.support.notes import find
from bayestars.support.wording import counted, number
from bayestars.views import units

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_MOST_LISTED_COUNTS = 8
_EXTENDED = (
    "log-normal in half-light radius about the PSF's FWHM, and broad in flux, ellipticity and index"
)


class Belief(NamedTuple):
    subject: str
    words: str  # completes "The prior on the subject was ..."
    chosen: list[str]  # the fields of `Prior` that the user set


def beliefs(fit: Fit) -> list[Belief]:
    described: dict[str, tuple[str, tuple[str, ...]]] = {
        "count": (_count(fit), ("count",)),
        "flux": (_flux(fit), ("flux_min", "flux_max", "flux_slope")),
        "position": (_position(fit), ("region", "density", "known")),
        "background": (_background(fit), ("background",)),
    }
    if fit.colours and len(fit.bands) > 1:
        described["colour"] = _colours(fit.colours), ()
    if errors := sorted(one.offset_error for one in fit.frames if one.offset_error):
        widths = " to ".join(dict.fromkeys([number(errors[0]), number(errors[-1])]))
        described["offset"] = (
            f"normal about the initial alignment, with standard deviation {widths}",
            (),
        )
    if len(fit.extended):
        described["extended source"] = _EXTENDED, ()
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
    prior = fit.prior
    unit = units.of_flux(fit, fit.first)
    span = f"from {number(prior.flux_min or 0)} to {number(prior.flux_max or 0)} {unit}"
    if len(fit.bands) > 1:
        span += (
            ", in the root sum of squares of a star's fluxes, each scaled to the depth of "
            f"{fit.bands[0]}"
        )
    if "luminosity" in fit.settings.get("star_field", ()):
        return f"a luminosity function {span}, whose parameters were sampled in PyMC"
    if prior.flux_slope == LEARNT or find(fit.notes, "flux_bend"):  # the note, up to format 2
        return f"a broken power law {span}, with both indices and the break fitted"
    slopes = np.ravel(prior.flux_slope or 0.0)
    if slopes[0] != slopes[-1]:
        return (
            f"a falling power law {span}, its index fitted between {slopes[0]:g} and {slopes[-1]:g}"
        )
    if slopes[0] == 1:
        return f"log-uniform {span}"
    return f"a power law of index {0 - slopes[0]:g} {span}"


def _position(fit: Fit) -> str:
    prior = fit.prior
    assert prior.region, "a result's prior has its defaults filled in"
    digits = max(1 - int(np.floor(np.log10(prior.region[1] - prior.region[0]))), 1)
    left, right, bottom, top = (f"{edge:z.{digits}f}" for edge in prior.region)
    region = f"over x from {left} to {right} and y from {bottom} to {top}"
    fading = "fading where the detector catches little of a star's light"
    words = (
        f"a supplied density {region}" if callable(prior.density) else f"uniform {region}, {fading}"
    )
    if "density" in fit.settings.get("star_field", ()):
        words = f"a density {region}, whose parameters were sampled in PyMC"
    if prior.density == LEARNT:
        found = "clustered" if fit.density.clustered else "consistent with uniform"
        words = (
            f"a density sampled with the stars (an adaptive Pólya tree, which proved {found}) "
            f"{region}, {fading}"
        )
    if known := len(prior._known_rows):
        stars = counted(known, "known star")
        words += f", and Gaussian for {stars}, whose flux is uniform below the limit"
    return words


def _background(fit: Fit) -> str:
    assert fit.prior.background, "a result's prior has its defaults filled in"
    level, width = map(number, fit.prior.background)
    unit = "per pixel" if fit.observation.background is None else "times the map"
    if not fit.first.imaging:
        unit = "per channel" if fit.observation.background is None else "times the dark counts"
    words = f"log-normal with median {level} {unit} and logarithmic width {width}"
    if fit.first.gaussian or fit.observation.error is not None:
        words = f"normal with mean {level} {unit} and standard deviation {width}"
    if in_tiles(fit) and "background" not in fit.settings["prior"]:
        words = "broad about each tile's own level"
    elif len(fit.frames) > 1:
        words += f" in {fit.first.name}, and equally broad about the level of each other frame"
    if any(frame.sky_map is not None for frame in fit.frames):
        words += ", with a Gaussian Markov random field for the logarithm of a smooth sky's shape"
    return words


def _colours(colours: Colours) -> str:
    broad = Colours.broad(colours.centre)
    kind = "broad" if colours.odd == broad.odd else "learnt from the well-detected stars"
    return (
        f"normal in the logarithms of the flux ratios, {kind}, with {colours.odd:.0%} of stars "
        "free to have any colour"
    )
