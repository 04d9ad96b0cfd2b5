"""NumPy's ``.npy`` and ``.npz`` files."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.observation import MAP_ROLES
from bayestars.readers.formats.arrays import from_columns, from_object
from bayestars.readers.raw import (
    Columns,
    LazyArray,
    Raw,
    RawTable,
    find_label,
    has_positions,
)
from bayestars.support.errors import InputError
from bayestars.support.notes import note

IMAGE_KEYS = ("counts", "image", "data")


def load_npy(path: Path) -> Raw:
    with path.open("rb") as file:
        _check_npy_header(file, path.name)
    return from_object(np.load(path, mmap_mode="r", allow_pickle=False), path.name)


def _check_npy_header(file: Any, name: str) -> tuple[int, ...]:
    formats = np.lib.format
    first_version = formats.read_magic(file) == (1, 0)
    read_header = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are unsafe; save a numeric array")
    return shape


def load_npz(path: Path, key: int | str | None, columns: Columns = ()) -> Raw:
    """Read an image, with any maps stored beside it, or the columns of a list."""
    with zipfile.ZipFile(path) as archive:
        keys = [entry[:-4] for entry in archive.namelist() if entry.endswith(".npy")]
        if not keys:
            raise InputError(
                f"{path.name} is a spreadsheet or zip file, not .npz; unpack it or save it as CSV"
            )

        def member(key: str) -> Any:
            with archive.open(f"{key}.npy") as file:
                limits.check_stack_size(_check_npy_header(file, path.name), path.name)
                file.seek(0)
                return np.lib.format.read_array(file, allow_pickle=False)

        if key is None and has_positions(keys, columns) and (columns or not _has_image(keys)):
            return from_columns({key: np.ravel(member(key)) for key in keys}, path.name)
        chosen = _choose_key(keys, key, path.name)
        raw = from_object(member(chosen), path.name)
        if isinstance(raw, RawTable) or chosen in MAP_ROLES:
            return raw
        maps = {role: LazyArray.of(member(role), path.name) for role in MAP_ROLES if role in keys}
    said = note("arrays_read", arrays=", ".join([chosen, *maps]), name=path.name)
    return replace(raw, maps=maps, notes=(said,) if len(keys) > 1 else ())


def _has_image(keys: list[str]) -> bool:
    """Beside an image, ra and dec say where it points."""
    return not find_label(keys, "x") and any(key in keys for key in IMAGE_KEYS)


def _choose_key(keys: list[str], key: int | str | None, name: str) -> str:
    if key is None:
        usual = keys if len(keys) == 1 else [key for key in IMAGE_KEYS if key in keys]
    else:
        usual = [known for index, known in enumerate(keys) if str(key) in (known, str(index))]
    if not usual:
        raise InputError(f"{name} holds the arrays {', '.join(keys)}; pick one of them with hdu")
    return usual[0]
