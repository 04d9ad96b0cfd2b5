"""Opening a FITS file, and taking the numbers and keywords out of one of its HDUs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bayestars.readers.raw import (
    LazyArray,
    Window,
    as_floats,
    damaged,
)
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

IMAGE_HDUS = (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU)
TABLE_HDUS = (fits.BinTableHDU, fits.TableHDU)
_EXTENSION = b"XTENSION"


@contextmanager
def opened(path: Path) -> Iterator[fits.HDUList]:
    """Astropy would scale 16-bit data in single precision, so scaling is left to `physical`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with (
                path.open("rb") as file,
                fits.open(file, do_not_scale_image_data=True, ignore_missing_end=True) as hdus,
            ):
                yield hdus
    except InputError:
        raise
    except Exception as failure:  # the decompressors raise exceptions of their own
        raise damaged(path.name, failure) from failure


def without_tail(hdus: fits.HDUList) -> fits.HDUList:
    """Any records may follow the last HDU, if they do not start as one (FITS 4.0, section 3.5)."""
    whole = list(
        takewhile(lambda hdu: isinstance(hdu, IMAGE_HDUS) or "XTENSION" in hdu.header, hdus)
    )
    last = whole[-1].fileinfo()
    file, start, length = last["file"], last["datLoc"], last["datSpan"]
    file.seek(start)
    has_data = bool(file.read(1)) or not length
    file.seek(start + length)
    if not has_data or file.read(len(_EXTENSION)) == _EXTENSION:
        raise OSError("it ends within a header")
    return hdus if len(whole) == len(hdus) else fits.HDUList(whole)


def is_image(hdu: Any) -> bool:
    return isinstance(hdu, IMAGE_HDUS) and hdu.is_image and bool(hdu.shape) and 0 not in hdu.shape


def purpose(hdu: Any) -> str:
    """An HDU's name, less its `detector`. Hyper Suprime-Cam's files have it in EXTTYPE."""
    unnamed = hdu.name in ("", "COMPRESSED_IMAGE")
    name = str(hdu.header.get("EXTTYPE", "") if unnamed else hdu.name)
    return name.strip().upper().rpartition(".")[2]


def detector(hdu: Any) -> tuple[str, int]:
    """What an image shares with its planes: EXTVER, and the DET11 of Euclid's DET11.SCI."""
    return hdu.name.rpartition(".")[0], hdu.ver


def cards(hdus: Sequence[Any], index: int) -> tuple[dict[str, Any], dict[str, str]]:
    """An HDU's values and comments, over the primary header's, which often describes the camera."""
    inherits = index and not is_image(hdus[0]) and hdus[index].header.get("INHERIT", True)
    values = {key: hdus[0].header[key] for key in ("TELESCOP", "INSTRUME") if key in hdus[0].header}
    comments = {}
    for hdu in (hdus[0], hdus[index]) if inherits else (hdus[index],):
        for card in hdu.header.cards:
            with suppress(fits.VerifyError):  # one malformed card need not spoil the file
                values[card.keyword.upper()] = card.value
                comments[card.keyword.upper()] = card.comment
    return values | {"EXTNAME": hdus[index].name}, comments


def physical(stored: Array, header: fits.Header, name: str) -> Array:
    """BZERO + BSCALE * stored, with NaN where an integer equals BLANK (FITS 3.0, 4.4.2.5)."""
    values = as_floats(stored, name)
    scale, zero = header.get("BSCALE", 1), header.get("BZERO", 0)
    if stored.dtype.kind == ("i" if stored.dtype.itemsize == 1 else "u"):
        values -= zero  # FITS has no such type: Astropy has already added the offset
    if stored.dtype.kind in "iu" and isinstance(header.get("BLANK"), int):
        values[values == header["BLANK"]] = np.nan
    return values * scale + zero


def pixels(hdus: Sequence[Any], index: int, name: str, path: Path | None) -> LazyArray:
    def fetch(window: Window) -> Array:
        if path is None:
            stored = hdus[index].data[window]  # first, as loading scaled data edits the header
            return physical(stored, hdus[index].header, name)
        with opened(path) as reopened:
            hdu = reopened[index]
            stored = np.reshape(hdu.section[window], [part.stop - part.start for part in window])
            return physical(stored, hdu.header, name)

    return LazyArray(tuple(hdus[index].shape), fetch)
