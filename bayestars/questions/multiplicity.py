"""Is it one star or two?"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.inference.catalogue.counts import count_odds
from bayestars.inference.epochs.painter import Painter
from bayestars.inference.ladder.rival import Rival
from bayestars.inference.ladder.rungs import climb
from bayestars.inference.sample.driver import sample_rivals
from bayestars.kernels.source import FLUX
from bayestars.model.background.plain import Held
from bayestars.model.frame import Frame
from bayestars.model.priors import Prior
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.questions import patches
from bayestars.questions.measures import checked_row
from bayestars.support.arrays import Array
from bayestars.support.progress import Progress
from bayestars.support.wording import aligned, listed

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

# Kass and Raftery (1995), "Bayes factors": the least factor for each word.
_STRENGTHS = ((150, "very strong"), (20, "strong"), (3, "positive"))
_NEARBY = 2.0  # FWHM
_PATCH = 6.0  # FWHM, around a star that is singled out; enough to measure the sky


@dataclass(frozen=True, eq=False)
class OneOrTwo:
    """The evidence for two stars against one.

    Attributes
    ----------
    log_bayes_factor
        The natural log of the Bayes factor under the fit's own prior. Positive favours two.
    verdict
        The conclusion in words, and whether the other priors agree with it.
    table
        The log Bayes factor under each prior, with its Monte Carlo error and method.
    """

    log_bayes_factor: float
    verdict: str
    table: Table

    def __repr__(self) -> str:
        columns = {name: list(self.table[name]) for name in ("prior", "method", "evidence")}
        factors = [f"{value:+.1f}" for value in self.table["log_bayes_factor"]]
        return f"{self.verdict}\n\n{aligned({'prior': [], 'log Bayes factor': factors} | columns)}"


def in_words(log_factor: float) -> str:
    for least, word in _STRENGTHS:
        if abs(log_factor) >= math.log(least):
            return f"{word} evidence for {'two stars' if log_factor > 0 else 'one star'}"
    return "no clear evidence either way"


def one_or_two(fit: Fit, star: int | None = None) -> OneOrTwo:
    alone = not fit.crowded and fit.count in (1, 2) and len(fit.prior._known_rows) <= 1
    if star is None and alone:
        blob, frames, prior = np.arange(fit.count), [one.frame() for one in fit.frames], fit.prior
    else:
        blob, frames, prior = _singled_out(fit, checked_row(fit, star or 0))
    rng, rows = np.random.default_rng(fit.settings["seed"]), []
    for name, one in _priors(fit, blob, prior).items():
        scene = Scene.of(frames, one, max_stars=2, colours=fit.colours)
        factor, error, method = _log_factor(scene, rng)
        rows.append((name, factor, error, method, in_words(factor)))
    names = ["prior", "log_bayes_factor", "log_bayes_factor_err", "method", "evidence"]
    table = Table(rows=rows, names=names)

    factor, sides = rows[0][1], {row[-1].rpartition(" for ")[2] for row in rows}
    odds = (
        f"{math.exp(abs(factor)):.2g}"
        if abs(factor) < 4.6
        else f"10^{abs(factor) / math.log(10):.1f}"
    )
    size = "about " * (rows[0][3] == "laplace")
    verdict = f"There is {rows[0][-1]}: the Bayes factor is {size}{odds} to 1. "
    verdict += "Other reasonable priors agree." if len(sides) == 1 else "That depends on the prior."
    return OneOrTwo(factor, verdict + _caveats(fit, factor, blob, prior is fit.prior), table)


def _singled_out(fit: Fit, star: int) -> tuple[Array, list[Frame], Prior]:
    """The rows of a star and any partner, and the frames around them with the others held."""
    stars, fwhm = fit.in_scene(fit.labelled.centres), fit.first.fwhm
    gaps = np.hypot(*(stars[:, :FLUX] - stars[star, :FLUX]).T)
    blob = np.argsort(gaps, kind="stable")[: min(np.sum(gaps < fwhm), 2)]
    others, frames, (x, y) = np.delete(stars, blob, axis=0), [], stars[star, :FLUX]
    bounds = x - _PATCH * fwhm, x + _PATCH * fwhm, y - _PATCH * fwhm, y + _PATCH * fwhm
    others = others[patches.within(others, bounds, _PATCH * fwhm)]
    for frame in filter(None, (patches.cut(fit, one, bounds) for one in fit.frames)):
        fluxes = others[:, FLUX + frame.placement.band] * frame.placement.flux_unit
        maps, glow = frame.background.lay(frame.plain)
        light = Painter(frame).light(others[:, :FLUX], fluxes, np.zeros(2))
        frames.append(replace(frame, background=Held(maps, glow + light)))
    known = fit.prior._known_rows[[row for row in fit.labelled.known[blob] if row >= 0][:1]]
    prior = replace(fit.prior, known=known, density="uniform", background=None)
    return blob, frames, replace(prior, region=_near(fit, blob))


def _near(fit: Fit, blob: Array) -> Bounds:
    places = fit.labelled.centres[blob, :FLUX]
    reach = np.hypot(*(places - places[0]).T).max() + _NEARBY * fit.first.fwhm
    (x, y), (left, right, bottom, top) = (
        places[0],
        fit.prior.region or fit.observation.pixels.bounds,
    )
    return max(x - reach, left), min(x + reach, right), max(y - reach, bottom), min(y + reach, top)


def _caveats(fit: Fit, factor: float, blob: Array, whole: bool) -> str:
    parts = {
        "the other stars": len(blob) < len(fit.catalog),
        "the PSF": any(frame.corrected for frame in fit.frames),
        "the smooth sky": any(frame.sky_map is not None for frame in fit.frames),
        "the extended sources": len(fit.extended) > 0,
    }
    words = ""
    if held := [name for name, present in parts.items() if present]:
        words = f" This holds {listed(held)} as fitted, which favours the fit's own count."
    if factor > 0 and not parts["the PSF"] and not (whole and fit.first.flexible):
        words += " This takes the PSF as exact."
    if any("maybe_extended" in flags.split(",") for flags in fit.catalog["flags"][blob]):
        words += " The blob might also be one small galaxy; see the notes."
    return words


def _priors(fit: Fit, blob: Array, prior: Prior) -> dict[str, Prior]:
    assert prior.flux_min and prior.flux_max
    priors = {
        "as fitted": prior,
        "flux_min / 3": replace(prior, flux_min=prior.flux_min / 3),
        "flux_min x 3": replace(prior, flux_min=min(prior.flux_min * 3, prior.flux_max / 2)),
        "faint stars commoner (slope 1.5)": replace(prior, flux_slope=1.5),
        "bright stars commoner (slope 0.5)": replace(prior, flux_slope=0.5),
    }
    if prior is fit.prior:  # a star that was singled out has both of these already
        priors["stars spread uniformly"] = replace(prior, density="uniform")
        priors["stars lie near the blob"] = replace(prior, region=_near(fit, blob))
    # The factor is free of the prior on the count, which need only allow both.
    return {name: replace(one, count="geometric") for name, one in priors.items()}


def _log_factor(scene: Scene, rng: np.random.Generator) -> tuple[float, float, str]:
    """Sampled with prior odds that offset the Laplace estimate, so that both counts are visited."""
    ladder = [rung for rung in climb(scene, 2) or [] if rung.count > 0]
    one, two = (rung.log_laplace - scene.log_count_prior(rung.count) for rung in ladder)
    if abs(two - one) > 30:  # the chains could not cross, and the words would not change
        return two - one, math.nan, "laplace"
    balanced = _with_odds(scene, one - two)
    ladder = [replace(rung, log_laplace=0.0) for rung in ladder]
    sampled = sample_rivals([Rival(balanced, ladder)], (), None, 1000, rng, Progress())
    odds = count_odds(balanced, sampled[0], ladder, fixed=False)
    factor = odds[2].log_bayes_factor - odds[1].log_bayes_factor
    if {odds[1].method, odds[2].method} != {"sampled"}:
        return two - one, math.nan, "laplace"
    return factor, odds[1].log_bayes_factor_error + odds[2].log_bayes_factor_error, "sampled"


def _with_odds(scene: Scene, log_odds: float) -> Scene:
    """A scene of one or two stars, with these prior odds on two."""
    log_count = np.array([-np.inf, 0.0, log_odds + math.lgamma(3 - scene.known)])
    return scene.with_prior(log_count=log_count[scene.known :])
