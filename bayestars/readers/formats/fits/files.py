"""FITS images and tables."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bayestars.observations import limits
from bayestars.readers.formats import arrays
from bayestars.readers.formats.fits import sky
from bayestars.readers.raw import (
    COLUMN_NAMES,
    LazyArray,
    Raw,
    RawImage,
    RawTable,
    Window,
    as_floats,
    damaged,
    find_label,
)
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
TABLE_HDUS = (fits.BinTableHDU, fits.TableHDU)

MASK_EXTENSIONS = ("MASK", "DQ")
ERROR_EXTENSIONS = ("ERR", "ERROR", "SIGMA", "UNCERT")
# The power that turns each extension's values into standard deviations.
ERROR_POWERS_BY_TYPE = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}
VARIANCE_POWERS = {"VAR": 0.5, "VARIANCE": 0.5, "IVAR": -0.5}
COMPANIONS = (*MASK_EXTENSIONS, *ERROR_EXTENSIONS, *VARIANCE_POWERS)


@contextmanager
def _opened(path: Path) -> Iterator[fits.HDUList]:
    """Astropy would scale 16-bit data in single precision, so scaling is left to `_physical`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with path.open("rb") as file, fits.open(file, do_not_scale_image_data=True) as hdus:
                yield hdus
    except InputError:
        raise
    except Exception as failure:  # the decompressors raise exceptions of their own
        raise damaged(path.name, failure) from failure


def load_file(path: Path, hdu: int | str | None) -> Raw:
    with _opened(path) as hdus:
        return load_hdus(hdus, path.name, hdu, path)


def load_hdus(
    hdus: Sequence[Any], name: str, hdu: int | str | None, path: Path | None = None
) -> Raw:
    """Read one HDU. With a `path`, pixels are fetched from that file when they are needed."""
    index, notes = _find_best(hdus, name) if hdu is None else (_find(hdus, hdu, name), ())
    raw: Raw
    if _is_image(hdus[index]):
        raw = _read_image(hdus, index, name, path)
    elif isinstance(hdus[index], TABLE_HDUS):
        raw = _read_table(hdus, index, name)
    else:
        raise InputError(f"HDU {hdu} of {name} holds no image; pick one of {_listing(hdus)}")
    return replace(raw, notes=notes + raw.notes)


def _is_image(hdu: Any) -> bool:
    return isinstance(hdu, IMAGE_HDUS) and hdu.is_image and bool(hdu.shape) and 0 not in hdu.shape


def _is_list(hdu: Any) -> bool:
    if not isinstance(hdu, TABLE_HDUS) or hdu.name == "REGION":
        return False
    return all(find_label(hdu.columns.names, axis) for axis in "xy")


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
    images = [index for index, hdu in enumerate(hdus) if _is_image(hdu)]
    images = [index for index in images if hdus[index].name not in COMPANIONS] or images
    lists = [index for index, hdu in enumerate(hdus) if _is_list(hdu)]
    tables = [index for index, hdu in enumerate(hdus) if isinstance(hdu, TABLE_HDUS)]
    candidates = images + lists or tables
    if not candidates:
        raise InputError(f"{name} holds no image or table; check that the file is complete")
    best = next((i for i in candidates if hdus[i].name in ("SCI", "EVENTS")), candidates[0])
    if len(candidates) == 1:
        return best, ()
    return best, (
        f"Read HDU {best} ({hdus[best].name or 'unnamed'}) of {name}; hdu picks another.",
    )


def _keywords(hdus: Sequence[Any], index: int) -> dict[str, Any]:
    """An HDU's keywords, over those of the primary header, which often describes the detector."""
    inherits = index and not _is_image(hdus[0]) and hdus[index].header.get("INHERIT", True)
    keywords = {}
    for hdu in (hdus[0], hdus[index]) if inherits else (hdus[index],):
        for card in hdu.header.cards:
            with suppress(fits.VerifyError):  # one malformed card need not spoil the file
                keywords[card.keyword.upper()] = card.value
    return keywords


def _physical(stored: Array, header: fits.Header, name: str) -> Array:
    """BZERO + BSCALE * stored, with NaN where an integer equals BLANK (FITS 3.0, 4.4.2.5)."""
    values = as_floats(stored, name)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if stored.dtype.kind == ("i" if stored.dtype.itemsize == 1 else "u"):
        values -= zero  # FITS has no such type: Astropy has already added the offset
    if stored.dtype.kind in "iu" and isinstance(header.get("BLANK"), int):
        values[values == header["BLANK"]] = np.nan
    return values * scale + zero


def _pixels(hdus: Sequence[Any], index: int, name: str, path: Path | None) -> LazyArray:
    def fetch(window: Window) -> Array:
        if path is None:
            stored = hdus[index].data[window]  # first, as loading scaled data edits the header
            return _physical(stored, hdus[index].header, name)
        with _opened(path) as reopened:
            hdu = reopened[index]
            stored = np.reshape(hdu.section[window], [part.stop - part.start for part in window])
            return _physical(stored, hdu.header, name)

    return LazyArray(tuple(hdus[index].shape), fetch)


def _read_image(hdus: Sequence[Any], index: int, name: str, path: Path | None) -> RawImage:
    image = hdus[index]
    maps, notes = {}, []
    for other_index, other in enumerate(hdus):
        if other.name not in COMPANIONS or image.name in COMPANIONS or not _is_image(other):
            continue
        role = "mask" if other.name in MASK_EXTENSIONS else "error"
        if other.ver == image.ver and other.shape == image.shape and role not in maps:
            values = _pixels(hdus, other_index, name, path)
            maps[role] = values if role == "mask" else _as_sigma(values, other)
            notes.append(f"The file's {other.name} extension holds its {role} map.")
    wcs, doubts = sky.image_wcs(image.header, hdus)
    ceiling = _ceiling(image.header)
    values = _pixels(hdus, index, name, path)
    keywords = _keywords(hdus, index) | {"EXTNAME": image.name}
    return RawImage(values, name, keywords, wcs, maps, ceiling, notes=tuple(notes), warnings=doubts)


def _ceiling(header: fits.Header) -> float | None:
    """Where a detector's 8 or 16 bits clip. Scaled data fill their range without clipping."""
    largest = {8: 255, 16: 32767}.get(header.get("BITPIX"))
    return largest + header.get("BZERO", 0) if largest and header.get("BSCALE", 1) == 1 else None


def _as_sigma(values: LazyArray, hdu: Any) -> LazyArray:
    by_name = VARIANCE_POWERS.get(hdu.name, 1.0)
    power = ERROR_POWERS_BY_TYPE.get(hdu.header.get("UTYPE"), by_name)

    def convert(stored: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return stored**power

    return values.then(convert)


def _read_table(hdus: Sequence[Any], index: int, name: str) -> RawTable:
    table = hdus[index]
    limits.check_rows(table.header.get("NAXIS2", 0), name)
    labels = list(table.columns.names)
    known = [label for role in COLUMN_NAMES if (label := find_label(labels, role))]
    raw = arrays.from_columns({label: _column(table, label) for label in known}, name)
    unread = {label: f"column {label} was not read" for label in labels if label not in known}
    wcs, doubts = sky.column_wcs(table.header, labels)
    energy = find_label(labels, "energy")
    return replace(
        raw,
        header=_keywords(hdus, index),
        wcs=wcs,
        faults={**raw.faults, **unread},
        energy_unit=(table.columns[energy].unit or "") if energy else "",
        warnings=doubts,
    )


def _column(table: Any, label: str) -> Array:
    values, column = np.asarray(table.data[label]), table.columns[label]
    if not isinstance(column.null, int):
        return values
    return np.ma.masked_equal(values, column.null * (column.bscale or 1) + (column.bzero or 0))
