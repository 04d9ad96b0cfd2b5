"""Celestial coordinate systems, from the headers of images and event tables."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from bayestars.observations.sky_frames import in_known_frame
from bayestars.readers.raw import find_label

FoundWcs = tuple[WCS | None, tuple[str, ...]]
"""The WCS, if there is one, and a warning if there is one that cannot be used."""

# What the FITS standard calls the pixel-list forms of the image keywords.
AXIS_KEYWORDS = {
    "CTYPE": "TCTYP",
    "CUNIT": "TCUNI",
    "CRVAL": "TCRVL",
    "CDELT": "TCDLT",
    "CRPIX": "TCRPX",
    "CROTA": "TCROT",
}
MATRIX_KEYWORDS = {"TP": "PC", "TPC": "PC", "TC": "CD", "TCD": "CD"}
FRAME_KEYWORDS = {"RADESYS": "RADE", "EQUINOX": "EQUI", "LONPOLE": "LONP", "LATPOLE": "LATP"}


def celestial_part(wcs: WCS) -> FoundWcs:
    if not wcs.has_celestial:
        return None, ()
    try:
        return in_known_frame(wcs if wcs.naxis == 2 else wcs.celestial), ()
    except ValueError as failure:
        return None, (f"The WCS cannot give ICRS places ({failure}), so none will be given.",)


def image_wcs(header: fits.Header, hdus: Any = None) -> FoundWcs:
    """The celestial WCS of an image. `hdus` may hold its distortion tables."""
    if "CTYPE1" not in header:
        return None, ()
    # Astropy applies distortions only to a WCS that is read with two axes.
    axes = 2 if "A_ORDER" in header else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # reports of harmless repairs to dates and units
            wcs = WCS(header, hdus if isinstance(hdus, fits.HDUList) else None, naxis=axes)
            return celestial_part(wcs)
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError) as failure:
        reason = (str(failure).strip().splitlines() or ["unreadable"])[-1].rstrip(".")
        return None, (f"The WCS is invalid ({reason}), so no sky positions will be given.",)


def column_wcs(header: Mapping[str, Any], labels: list[str]) -> FoundWcs:
    """The WCS whose 0-based pixel coordinates are the values in a table's x and y columns."""
    x, y = find_label(labels, "x"), find_label(labels, "y")
    if x is None or y is None:
        return None, ()
    columns = {1: labels.index(x) + 1, 2: labels.index(y) + 1}
    if any(f"TCTYP{column}" not in header for column in columns.values()):
        return None, ()
    names = {"RADECSYS": "RADESYS", "RADESYS": "RADESYS", "EQUINOX": "EQUINOX"}
    for axis, column in columns.items():
        names |= {f"{listed}{column}": f"{key}{axis}" for key, listed in AXIS_KEYWORDS.items()}
        names |= {f"{listed}{column}": key for key, listed in FRAME_KEYWORDS.items()}
        for other_axis, other in columns.items():
            for listed, key in MATRIX_KEYWORDS.items():
                names[f"{listed}{column}_{other}"] = f"{key}{axis}_{other_axis}"
    cards = {key: header[listed] for listed, key in names.items() if listed in header}
    wcs, doubts = image_wcs(fits.Header(cards))
    if wcs is not None:
        # The columns hold FITS pixel numbers, but Astropy adds 1 to whatever it is given.
        wcs.wcs.crpix = wcs.wcs.crpix + 1
        wcs.wcs.set()
    return wcs, doubts
