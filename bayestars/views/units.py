"""The units of fluxes and of images, as a reader says them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from astropy.table import Table

from bayestars.inference.joint import lookup
from bayestars.inference.results.units import UNNAMED, add_flux_units
from bayestars.support.wording import listed, number, unit_in_words

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_PER_AREA = re.compile(r"/.*\b(sr|beam|arcsec2|arcmin2|deg2)\b")


def _of_values(fit: Fit, frame: FrameFit) -> str:
    observation = frame.observation
    # Whole numbers pass for photons only until their noise has to be measured.
    if frame.gaussian and observation.scale == "whole" and not observation.unit:
        return UNNAMED
    return unit_in_words(lookup.unit_of(fit, frame))


def photons_assumed(fit: Fit) -> bool:
    """A camera's offset can hide its gain, so ADU may scatter just as photons would."""
    return any(
        one.observation.scale == "whole" and not (one.gaussian or one.observation.unit)
        for one in fit.frames
    )


def of_flux(fit: Fit, frame: FrameFit) -> str:
    """A surface brightness is no flux until it is summed."""
    unit = _of_values(fit, frame)
    return f"{unit} summed over pixels" if _PER_AREA.search(unit) else unit


def of_image(fit: Fit, frame: FrameFit) -> str:
    unit, cell = _of_values(fit, frame), "bin" if frame.observation.binned else "pixel"
    cell = cell if frame.imaging else "channel"
    return unit if _PER_AREA.search(unit) else f"{unit} per {cell}"


def of_bands(fit: Fit, bands: Sequence[str] = ()) -> str:
    """Completes "Fluxes are in ..."."""
    units = {band: of_flux(fit, lookup.band_named(fit, band)) for band in bands}
    if len(set(units.values())) <= 1:
        return of_flux(fit, fit.first)
    return listed([f"{unit} for {band}" for band, unit in units.items()])


def of_frames(fit: Fit) -> str:
    """The same, for a table with a row for each frame."""
    units = {of_flux(fit, frame) for frame in fit.frames}
    return units.pop() if len(units) == 1 else "each frame's own unit"


def flux_in_words(fit: Fit, flux: float) -> str:
    """One of the catalogue's fluxes with its unit, and its magnitude if the data are calibrated."""
    table = Table({"flux": [float(flux)]})
    add_flux_units(table, fit.observation)
    words = f"{number(flux)} {of_flux(fit, fit.first)}"
    if "mag_ab" not in table.colnames:
        return words
    return f"AB magnitude {table['mag_ab'][0]:z.1f} ({words})"
