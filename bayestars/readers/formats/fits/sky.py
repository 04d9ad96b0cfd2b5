"""Celestial coordinate systems, from the headers of images and event tables."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from bayestars.observations.sky_frames import in_known_frame
from bayestars.readers.raw import find_label
from bayestars.support.notes import note

FoundWcs = tuple[WCS | None, tuple[str, ...]]
"""The WCS, if there is one, and a warning if there is one that cannot be used."""


def celestial_part(wcs: WCS) -> FoundWcs:
    if not wcs.has_celestial:
        return None, ()
    try:
        return in_known_frame(wcs if wcs.naxis == 2 else wcs.celestial), ()
    except ValueError as failure:
        return None, (note("wcs_not_icrs", reason=str(failure)),)


def _parsed(make: Callable[[], WCS]) -> FoundWcs:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # reports of harmless repairs to dates and units
            return celestial_part(make())
    except (ValueError, KeyError, TypeError, AttributeError, MemoryError) as failure:
        reason = (str(failure).strip().splitlines() or ["unreadable"])[-1].rstrip(".")
        return None, (note("wcs_invalid", reason=reason),)


def image_wcs(header: fits.Header, hdus: Any = None) -> FoundWcs:
    """The celestial WCS or plate solution of an image. `hdus` may hold its distortion tables."""
    if "CTYPE1" not in header and "PLTRAH" not in header:
        return None, ()
    # Astropy applies distortions only to a WCS that is read with two axes.
    axes = 2 if "A_ORDER" in header else None
    wcs, doubts = _parsed(
        lambda: WCS(header, hdus if isinstance(hdus, fits.HDUList) else None, naxis=axes)
    )
    if wcs is not None and "PLTRAH" in header:
        wcs.wcs.name = "DSS"  # with no PLATEID, wcslib leaves bytes there that cannot be saved
    return wcs, doubts


def _table_wcs(header: fits.Header, kind: str, columns: list[int]) -> WCS:
    """Astropy's reading of a table's WCS, made one that is saved and copied as an image's is."""
    wcs = WCS(header, keysel=[kind], colsel=columns, fix=False)
    wcs.wcs.colnum, wcs.wcs.colax = 0, np.zeros(wcs.naxis, np.intc)
    wcs.fix(translate_units="d")
    wcs = WCS(wcs.to_header(relax=True), fix=False)  # or it would be unpickled as a table's
    return wcs if columns == sorted(columns) else wcs.swapaxes(0, 1)


def cell_wcs(header: fits.Header, column: int) -> FoundWcs:
    """The WCS of the images in a table's column."""
    if f"1CTYP{column}" not in header:
        return None, ()
    return _parsed(lambda: _table_wcs(header, "binary", [column]))


def column_wcs(header: fits.Header, labels: list[str]) -> FoundWcs:
    """The WCS whose 0-based pixel coordinates are the values in a table's x and y columns."""
    columns = [labels.index(label) + 1 for axis in "xy" if (label := find_label(labels, axis))]
    if len(columns) < 2 or any(f"TCTYP{column}" not in header for column in columns):
        return None, ()
    wcs, doubts = _parsed(lambda: _table_wcs(header, "pixel", columns))
    if wcs is not None:
        # The columns hold FITS pixel numbers, but Astropy adds 1 to whatever it is given.
        wcs.wcs.crpix = wcs.wcs.crpix + 1
        wcs.wcs.set()
    return wcs, doubts
