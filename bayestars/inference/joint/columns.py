"""A joint fit's fluxes, as columns of its catalogue."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.results.record import FrameFit
from bayestars.inference.results.tables import summarise
from bayestars.inference.results.units import add_flux_units
from bayestars.kernels.source import FLUX
from bayestars.model.frame import Placement
from bayestars.support.arrays import Array

DETECTED = 2.5  # sigmas
ENDS = ("", "_err", "_lo", "_hi")
BAND_FLAGS = {
    "limit": "The flux in this band is under 2.5 times its error, so quote only its upper limit.",
    "outside": "No frame of this band covers the star, so its flux there is only the prior's.",
}
"""Each is followed by an underscore and the band's name."""


def add_band_columns(
    catalog: Table,
    labelled: Labelled,
    frames: Sequence[FrameFit],
    bands: Sequence[str],
    interval: float,
) -> None:
    """The flux in each frame and in each band, and the flags of `BAND_FLAGS`."""
    names = {bands[frame.band]: frame for frame in frames[::-1]}
    names |= {frame.name: frame for frame in frames}
    faint = np.zeros((len(catalog), len(bands)), bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a band may not cover a star's tile
        for name, frame in sorted(names.items(), key=lambda entry: entry[1].band):
            draws = labelled.pooled[..., FLUX + frame.band]
            figures = labelled.centres[:, FLUX + frame.band], *summarise(draws, interval)[1:]
            own = Table(figures, names=[f"flux{end}" for end in ENDS])
            add_flux_units(own, next(f for f in frames if f.band == frame.band).observation)
            for stem in ("flux", "flux_jy", "photon_flux", "mag_ab"):
                for end in ENDS if stem in own.colnames else ():
                    catalog[f"{stem}_{name}{end}"] = own[stem + end]
            faint[:, frame.band] = ~(figures[0] > DETECTED * figures[1])
    outside = np.ones_like(faint)
    for frame in frames:
        outside[:, frame.band] &= ~_covers(frame, catalog["x"].value, catalog["y"].value)
    flags = [[str(words)] for words in catalog["flags"]]
    for row, band in np.argwhere(faint | outside):
        flags[row].append(f"{'outside' if outside[row, band] else 'limit'}_{bands[band]}")
    catalog["flags"] = np.array([",".join(filter(None, words)) for words in flags], str)


def _covers(frame: FrameFit, x: Array, y: Array) -> Array:
    left, right, bottom, top = frame.observation.pixels.bounds
    x, y = Placement(tuple(frame.matrix)).onto(x, y)
    return np.min([x - left, right - x, y - bottom, top - y], axis=0) > -frame.fwhm


def flagged(catalog: Table, flag: str, band: str) -> Array:
    """The rows that have one of `BAND_FLAGS` for this band."""
    return np.array([f"{flag}_{band}" in words.split(",") for words in catalog["flags"]], bool)
