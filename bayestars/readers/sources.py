"""Open whatever the caller gave, a path or an object, as a raw image or table."""

from __future__ import annotations

import bz2
import gzip
import os
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.readers.formats import arrays, numpy_files
from bayestars.readers.raw import Raw, damaged
from bayestars.support.errors import InputError

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
FOREIGN_MARKS = {b"\x89PNG": "PNG", b"\xff\xd8\xff": "JPEG", b"\x89HDF": "HDF5", b"%PDF": "PDF"}
READER_FAILURES = (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error)


def load(source: Any, name: str = "data", hdu: int | str | None = None) -> Raw:
    """Open `source`. Messages call it `name` unless it is a file."""
    if isinstance(source, Raw):
        return source
    if isinstance(source, str | os.PathLike):
        return _load_file(Path(source).expanduser(), hdu)
    if not isinstance(source, np.ndarray) and _is_astropy(source):
        from bayestars.readers.formats import astropy_objects

        return astropy_objects.load(source, name, hdu)
    _refuse_hdu(hdu, name)
    return arrays.from_object(source, name)


def _is_astropy(source: Any) -> bool:
    return any(base.__module__.startswith("astropy.") for base in type(source).__mro__)


def _refuse_hdu(hdu: int | str | None, name: str) -> None:
    if hdu is not None:
        raise InputError(f"hdu picks a part of a FITS or .npz file, which {name} is not; omit it")


def _load_file(path: Path, hdu: int | str | None) -> Raw:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        return replace(_load_by_content(path, hdu), name=path.name)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path") from None
    except PermissionError:
        raise InputError(f"{path} may not be read; check its permissions") from None
    except READER_FAILURES as failure:
        raise damaged(path.name, failure) from failure


def _load_by_content(path: Path, hdu: int | str | None) -> Raw:
    """The first bytes decide the format, as suffixes are often missing or wrong."""
    start = _read_bytes(path, 16)
    if not start:
        raise InputError(f"{path.name} is empty; give a file with data in it")
    if start.startswith(b"SIMPLE  ="):
        from bayestars.readers.formats.fits import files as fits_files

        return fits_files.load_file(path, hdu)
    if start.startswith(b"PK\x03\x04"):
        return numpy_files.load_npz(path, hdu)
    _refuse_hdu(hdu, path.name)
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.load_npy(path)
    if start.startswith(TIFF_MARKS):
        from bayestars.readers.formats import tiff

        return tiff.load(path)
    for mark, kind in FOREIGN_MARKS.items():
        if start.startswith(mark):
            raise InputError(f"{path.name} is a {kind} file; save the counts as FITS, TIFF or CSV")
    return _load_text(path)


def _load_text(path: Path) -> Raw:
    from bayestars.readers.formats.text import files as text_files

    too_long = path.stat().st_size > limits.MAX_TEXT_BYTES
    content = b"" if too_long else _read_bytes(path, limits.MAX_TEXT_BYTES + 1)
    if too_long or len(content) > limits.MAX_TEXT_BYTES:
        raise InputError(
            f"{path.name} is over the limit of {limits.MAX_TEXT_BYTES:,} bytes of text; "
            "save it as FITS"
        )
    return text_files.load(content, path.name)


def _read_bytes(path: Path, most: int) -> bytes:
    with path.open("rb") as file:
        if file.peek(2).startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=file).read(most)
        if file.peek(3).startswith(b"BZh"):
            return bz2.BZ2File(file).read(most)
        return file.read(min(most, path.stat().st_size))
