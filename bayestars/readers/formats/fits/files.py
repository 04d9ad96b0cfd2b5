"""Choosing the HDU of a FITS file that holds the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayestars.readers.formats.fits import images, psfex_tables, stacked_cells, tables
from bayestars.readers.formats.fits.hdus import TABLE_HDUS, is_image, opened, purpose, without_tail
from bayestars.readers.raw import Columns, Raw, RawImage
from bayestars.support.errors import InputError
from bayestars.support.notes import note


def load_file(path: Path, hdu: int | str | None, columns: Columns = ()) -> Raw:
    with opened(path) as hdus:
        return load_hdus(without_tail(hdus), path.name, hdu, columns, path)


def load_hdus(
    hdus: Sequence[Any],
    name: str,
    hdu: int | str | None,
    columns: Columns = (),
    path: Path | None = None,
) -> Raw:
    """Read one HDU. With a `path`, pixels are fetched from that file when they are needed."""
    models = _where(hdus, psfex_tables.holds_model)
    if len(models) == 1 and psfex_tables.chip_names(hdus[models[0]]):
        merged = psfex_tables.read(hdus, models[0], name, hdu)
        return replace(merged, part=f"chip {merged.chips[merged.chip]}")
    index, notes = _find_best(hdus, name, columns) if hdu is None else (_find(hdus, hdu, name), ())
    raw: Raw
    if is_image(hdus[index]):
        raw = _among(images.read(hdus, index, name, path), index, _science_images(hdus))
    elif index in models:
        raw = _among(psfex_tables.read(hdus, index, name), index, models)
    elif stacked_cells.holds_images(hdus[index]):
        raw = stacked_cells.read(hdus, index, name)
    elif isinstance(hdus[index], TABLE_HDUS):
        raw = tables.read(hdus, index, name, columns)
    else:
        raise InputError(f"HDU {hdu} of {name} holds no image; pick one of {_listing(hdus)}")
    if isinstance(raw, RawImage) and (len(hdus) > 1 or hdus[index].name not in ("", "PRIMARY")):
        raw = replace(raw, part=f"HDU {index} ({hdus[index].name or 'unnamed'})")
    return replace(raw, notes=notes + raw.notes)


def _where(hdus: Sequence[Any], holds: Callable[[Any], bool]) -> list[int]:
    return [index for index, hdu in enumerate(hdus) if holds(hdu)]


def _pictures(hdus: Sequence[Any]) -> list[int]:
    return _where(hdus, lambda hdu: is_image(hdu) and purpose(hdu) not in images.PLANES)


def _science_images(hdus: Sequence[Any]) -> list[int]:
    pictures = _pictures(hdus)
    return [index for index in pictures if purpose(hdus[index]) == "SCI"] or pictures


def _among(raw: RawImage, index: int, chips: list[int]) -> RawImage:
    if index not in chips:
        return raw
    return replace(raw, chips=tuple(map(str, chips)), chip=chips.index(index))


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


def _find_best(hdus: Sequence[Any], name: str, columns: Columns) -> tuple[int, tuple[str, ...]]:
    lists = _where(hdus, lambda hdu: tables.is_list(hdu, columns))
    candidates = (
        (lists if columns else [])
        or _where(hdus, psfex_tables.holds_model)
        or _where(hdus, stacked_cells.holds_images)  # any image beside these is their aperture
        or (_pictures(hdus) or _where(hdus, is_image)) + lists
        or _where(hdus, lambda hdu: isinstance(hdu, TABLE_HDUS))
    )
    if not candidates:
        raise InputError(f"{name} holds no image or table; check that the file is complete")
    best = next((i for i in candidates if purpose(hdus[i]) in ("SCI", "EVENTS")), candidates[0])
    if len(candidates) == 1:
        return best, ()
    return best, (note("hdu_chosen", index=best, label=hdus[best].name or "unnamed", name=name),)
