"""FITS images and cubes, with the planes and the energy bounds that are stored beside them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.io import fits

from bayestars.readers import bit_names
from bayestars.readers.formats.fits import sky
from bayestars.readers.formats.fits.hdus import (
    TABLE_HDUS,
    cards,
    detector,
    is_image,
    pixels,
    purpose,
)
from bayestars.readers.raw import Energies, LazyArray, RawImage
from bayestars.support.arrays import Array
from bayestars.support.notes import note

PLANES = {
    **dict.fromkeys(("MASK", "DQ", "BPM", "FLAGS", "FLG", "QUALITY"), "quality"),
    **dict.fromkeys(("ERR", "ERROR", "SIGMA", "RMS", "UNCERT", "UNCERTAINTY"), "error"),
    **dict.fromkeys(("VAR", "VARIANCE", "STAT", "IVAR", "INVVAR"), "error"),
    **dict.fromkeys(("WHT", "WEIGHT", "WEIGHTS", "WGT"), "weight"),
    "AREA": "area",
}
"""The role of each extension that describes the image beside it."""

# The power that turns an extension's values into standard deviations, by its name or its UTYPE.
POWERS = dict.fromkeys(("VAR", "VARIANCE", "STAT", "VarianceUncertainty"), 0.5)
POWERS |= dict.fromkeys(("IVAR", "INVVAR", "InverseVariance"), -0.5)
BOUND_COLUMNS = (("E_MIN", "E_MAX"), ("ENERGY_MIN", "ENERGY_MAX"))


def read(hdus: Sequence[Any], index: int, name: str, path: Path | None) -> RawImage:
    image, (header, comments) = hdus[index], cards(hdus, index)
    maps: dict[str, LazyArray] = {}
    notes = {}
    for place, other in enumerate(() if purpose(image) in PLANES else hdus):
        role = PLANES.get(purpose(other))
        if role is None or role in maps or not is_image(other):
            continue
        if detector(other) == detector(image) and other.shape == image.shape:
            values = pixels(hdus, place, name, path)
            maps[role] = _as_sigma(values, other, header) if role == "error" else values
            notes[role] = note("extension_used", extension=purpose(other), role=role)
            if role == "quality":  # the names of its bits
                own = cards(hdus, place)[0]
                header |= {k: v for k, v in own.items() if k.startswith(bit_names.PREFIXES)}
    if "error" in maps and "weight" in maps:
        del maps["weight"], notes["weight"]
    notes.pop("area", None)  # it gets a fuller note when it is used
    if sky.has_idle_sip(image.header):
        notes["wcs"] = note("sip_ignored")
    wcs, doubts = sky.image_wcs(image.header, hdus)
    raw = RawImage(pixels(hdus, index, name, path), name, header, wcs, maps, _ceiling(image.header))
    raw = replace(raw, notes=tuple(notes.values()), warnings=doubts, comments=comments)
    return replace(raw, energies=_energies(hdus, image))


def _ceiling(header: fits.Header) -> float | None:
    """Where a detector's 8 or 16 bits clip. Scaled data fill their range without clipping."""
    largest = {8: 255, 16: 32767}.get(header.get("BITPIX"))
    return largest + header.get("BZERO", 0) if largest and header.get("BSCALE", 1) == 1 else None


def _as_sigma(values: LazyArray, hdu: Any, header: dict[str, Any]) -> LazyArray:
    power, factor = POWERS.get(hdu.header.get("UTYPE"), POWERS.get(purpose(hdu), 1.0)), 1.0
    with suppress(KeyError, ValueError, TypeError):  # most files state no unit, or the data's
        factor = (units.Unit(hdu.header["BUNIT"]) ** power).to(header["BUNIT"])

    def convert(stored: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return factor * stored**power

    return values.then(convert)


def _energies(hdus: Sequence[Any], cube: Any) -> Energies | None:
    """From a table with a row for each plane, or else from the third axis."""
    if len(cube.shape) != 3:
        return None
    for table in hdus:
        if isinstance(table, TABLE_HDUS) and table.header.get("NAXIS2") == cube.shape[0]:
            for low, high in BOUND_COLUMNS:
                if {low, high} <= {label.upper() for label in table.columns.names}:
                    ends = (np.array(table.data[label], float).ravel() for label in (low, high))
                    return Energies(next(ends), next(ends), table.columns[low].unit or "")
    header = cube.header
    kind, step = str(header.get("CTYPE3")).upper(), header.get("CDELT3", header.get("CD3_3"))
    if not kind.startswith("ENER") or step is None:
        return None
    start = header.get("CRVAL3", 0.0)
    offsets = step * (np.arange(cube.shape[0] + 1) + 0.5 - header.get("CRPIX3", 0.0))
    edges = start * np.exp(offsets / start) if kind.endswith("-LOG") else start + offsets
    low_edges, high_edges = np.sort([edges[:-1], edges[1:]], axis=0)
    return Energies(low_edges, high_edges, str(header.get("CUNIT3", "")))
