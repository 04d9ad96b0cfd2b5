"""Choosing the HDU of a FITS file that holds the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayestars.readers.formats.fits import images, stacked_cells, tables
from bayestars.readers.formats.fits.hdus import TABLE_HDUS, is_image, opened, purpose
from bayestars.readers.raw import Raw, RawImage
from bayestars.support.errors import InputError
from bayestars.support.notes import note


def load_file(path: Path, hdu: int | str | None) -> Raw:
    with opened(path) as hdus:
        return load_hdus(hdus, path.name, hdu, path)


def load_hdus(
    hdus: Sequence[Any], name: str, hdu: int | str | None, path: Path | None = None
) -> Raw:
    """Read one HDU. With a `path`, pixels are fetched from that file when they are needed."""
    index, notes = _find_best(hdus, name) if hdu is None else (_find(hdus, hdu, name), ())
    raw: Raw
    if is_image(hdus[index]):
        raw = images.read(hdus, index, name, path)
    elif stacked_cells.holds_images(hdus[index]):
        raw = stacked_cells.read(hdus, index, name)
    elif isinstance(hdus[index], TABLE_HDUS):
        raw = tables.read(hdus, index, name)
    else:
        raise InputError(f"HDU {hdu} of {name} holds no image; pick one of {_listing(hdus)}")
    if isinstance(raw, RawImage) and (len(hdus) > 1 or hdus[index].name not in ("", "PRIMARY")):
        raw = replace(raw, part=f"HDU {index} ({hdus[index].name or 'unnamed'})")
    return replace(raw, notes=notes + raw.notes)


def _listing(hdus: Sequence[Any]) -> str:
    return ", ".join(f"{index} ({hdu.name or 'unnamed'})" for index, hdu in enumerate(hdus))


def _find(hdus: Sequence[Any], wanted: int | str, name: str) -> int:
    parts = wanted if isinstance(wanted, tuple) else [wanted]
    text = ",".join(map(str, parts)).upper().replace(" ", "")
    for index, hdu in enumerate(hdus):
        label = hdu.name.upper().replace(" ", "")
        if text in (str(index), label, f"{label},{hdu.ver}"):
            return index
    raise InputError(f"{name} has no HDU {wanted}; pick one of {_listing(hdus)}")


def _find_best(hdus: Sequence[Any], name: str) -> tuple[int, tuple[str, ...]]:
    def where(holds: Any) -> list[int]:
        return [index for index, hdu in enumerate(hdus) if holds(hdu)]

    pictures = [index for index in where(is_image) if purpose(hdus[index]) not in images.PLANES]
    candidates = (
        where(stacked_cells.holds_images)  # any image beside these is only their aperture
        or (pictures or where(is_image)) + where(tables.is_list)
        or where(lambda hdu: isinstance(hdu, TABLE_HDUS))
    )
    if not candidates:
        raise InputError(f"{name} holds no image or table; check that the file is complete")
    best = next((i for i in candidates if hdus[i].name in ("SCI", "EVENTS")), candidates[0])
    if len(candidates) == 1:
        return best, ()
    return best, (note("hdu_chosen", index=best, label=hdus[best].name or "unnamed", name=name),)
