"""What companion could be hiding?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.results.tables import on_sky
from bayestars.kernels.prior import inside
from bayestars.kernels.source import FLUX, FLUXES, FREE, KNOWN, brightnesses, free_stars
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.questions.detectability import chance_and_gain, least_that
from bayestars.questions.measures import checked_row
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_SEPARATIONS = (0.15, 0.25, 0.4, 0.6, 0.9, 1.3, 2.0, 3.0)  # FWHM
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(5) + 0.3) / 5)


def companion_limits(
    fit: Fit, star: int, separations: Sequence[float] | None, confidence: float
) -> Table:
    star, confidence = checked_row(fit, star), options.between("confidence", confidence, 0, 1)
    if fit.crowded or fit.count >= TOP_RUNG:
        raise InputError(
            "The field is too crowded for companion limits; fit a cutout around the star."
        )
    if hasattr(separations, "unit"):
        raise InputError("The separations have a unit; give plain numbers, in units of x and y.")
    gaps = np.multiply(_SEPARATIONS, fit.first.fwhm) if separations is None else separations
    gaps = np.array(
        [options.between("A separation", gap, 0, math.inf) for gap in np.ravel(gaps).tolist()]
    )
    scene = fit.scene(most_stars=fit.count + 1)
    if scene.most_stars <= fit.count:
        raise InputError("The prior allows no further star; fit again with a wider count prior.")
    stars = free_stars(fit.in_scene(fit.labelled.centres))
    stars[:, -1] = fit.labelled.known
    fitted = Config(stars, np.median(fit.shared_draws, axis=0))

    limits = np.array([_limit(scene, fitted, star, gap, confidence) for gap in gaps])
    ratio = limits / brightnesses(stars[star])
    limits = ratio * fit.labelled.centres[star, FLUX]
    table = Table([gaps, limits, ratio], names=["separation", "flux_limit", "flux_ratio"])
    table["magnitude_difference"] = np.where(np.isfinite(ratio), -2.5 * np.log10(ratio), np.nan)
    if (wcs := fit.observation.wcs) is not None:
        x, y = stars[star, :2]
        table["sky_separation"] = (
            on_sky(wcs, x, y).separation(on_sky(wcs, x + gaps, y + 0 * gaps)).arcsec
        )
        table["sky_separation"].unit = "arcsec"
    for column in table.itercols():
        column.format = ".4g"
    table.meta["confidence"] = confidence
    return table


def _limit(scene: Scene, fitted: Config, star: int, gap: float, confidence: float) -> float:
    """NaN if every direction leaves the frame, and infinite if even an equal star could hide."""
    host = fitted.stars[star]
    offsets = [np.array([turn.real, turn.imag]) * gap for turn in _DIRECTIONS]
    offsets = [
        step for step in offsets if any(_holds(one, host[:2] + step) for one in scene.frames)
    ]
    if not offsets:
        return math.nan

    def chance(offset: Array, flux: float) -> float:
        # A companion within a FWHM of a listed star is part of that star's light. It cannot be
        # the greater part, since it would then be the star that was listed.
        gaps = host[:2] + offset - fitted.stars[:, :2]
        nearest = int(np.argmin(distances := np.hypot(*gaps.T)))
        if not (blended := distances[nearest] < scene.fwhm):
            nearest = star
        elif nearest != star and flux > brightnesses(fitted.stars[nearest]) / 2:
            return 1.0
        truth = _with_companion(fitted, nearest, gaps[nearest], flux, blended)
        return chance_and_gain(scene, truth, [fitted])[0]

    def found(flux: float) -> bool:
        chances = [chance(offset, flux) for offset in offsets]
        return bool(np.mean(chances) >= confidence)

    faintest = scene.packed.prior.flux_min
    own = float(brightnesses(host))
    brightest = own / 2 if gap < scene.fwhm else max(own, 30 * faintest)
    return least_that(found, faintest, max(brightest, faintest))


def _holds(frame: Frame, place: Array) -> bool:
    x, y = map(float, frame.placement.onto(*place))
    return inside(frame.observation.pixels.bounds, x, y)


def _with_companion(fitted: Config, star: int, offset: Array, flux: float, blended: bool) -> Config:
    """It has the star's colours. If `blended`, its light comes out of the star's."""
    stars = np.vstack([fitted.stars, fitted.stars[star]])
    share = flux / brightnesses(stars[star])
    if blended:
        stars[[star, -1], :2] -= offset * share
        stars[star, FLUXES] *= max(1 - share, share)
    stars[-1, :2] += offset
    stars[-1, FLUXES] *= share
    stars[-1, KNOWN] = FREE
    return Config(stars, fitted.shared)
