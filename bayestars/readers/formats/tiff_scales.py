"""The size of a TIFF's pixels, as OME, ImageJ or the TIFF tags state it."""

from __future__ import annotations

import math
import re
from typing import Any

from bayestars.support.options import as_number

NANOMETRES = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"([uµ\u03bc]|\\u00b5|&#181;)m|microns?|micromet(er|re)s?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
    r"cm|centimet(er|re)s?": 1e7,
}
TAG_UNITS = {3: "cm", 4: "mm", 5: "um"}  # inches are a printer's
LARGEST_UNNAMED = 2e4  # nm: above a camera's own pixels, and below a dot at 1200 to the inch


def pixel_size(tiff: Any) -> tuple[float, float] | None:
    """In nanometres, along x and y."""
    x, y = (_from_ome(tiff, axis) or _from_tags(tiff, axis) for axis in "XY")
    return (x, y or x) if x and 0 < x < math.inf else None


def _nanometres(unit: Any) -> float:
    word = str(unit).strip()
    return next((size for said, size in NANOMETRES.items() if re.fullmatch(said, word, re.I)), 0.0)


def _from_ome(tiff: Any, axis: str) -> float:
    size, unit = (
        re.search(rf"""PhysicalSize{axis}{end}=["']([^"']*)""", tiff.ome_metadata or "")
        for end in ("", "Unit")
    )
    return (as_number(size[1]) or 0.0) * _nanometres(unit[1] if unit else "um") if size else 0.0


def _from_tags(tiff: Any, axis: str) -> float:
    tags, imagej = tiff.pages.first.tags, tiff.imagej_metadata or {}
    pixels, length = tags.valueof(f"{axis}Resolution", (0, 1))[:2]
    if not pixels:
        return 0.0
    named, tagged = (
        imagej.get(f"{axis.lower()}unit", imagej.get("unit")),
        tags.valueof("ResolutionUnit"),
    )
    # Micro-Manager gives pixels per centimetre, and says so in the tag, beside ImageJ's "unit=um".
    size = float(_nanometres(TAG_UNITS.get(tagged, named)) * length / pixels)
    return size if named or size < LARGEST_UNNAMED else 0.0
