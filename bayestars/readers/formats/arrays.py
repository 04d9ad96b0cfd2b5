"""Plain arrays: in memory, in NumPy's files and in TIFF files."""

from __future__ import annotations

import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.observation import MAP_ROLES
from bayestars.readers.raw import (
    LazyArray,
    Raw,
    RawImage,
    RawTable,
    as_floats,
    damaged,
    find_label,
    type_ceiling,
)
from bayestars.support.errors import InputError

IMAGE_KEYS = ("counts", "image", "data")


def from_object(source: Any, name: str) -> Raw:
    """Read an array, nested lists, a record array, a data frame or a dict of columns."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        labels = list(source.keys()) if hasattr(source, "keys") else list(source.columns.names)
        if isinstance(source, Mapping) or find_label([str(label) for label in labels], "x"):
            return from_columns({str(label): source[label] for label in labels}, name)
    values = _as_array(source, name)
    if values.dtype.names:
        return from_columns({label: values[label] for label in values.dtype.names}, name)
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is not an array of real numbers; give a path, an array, or an Astropy "
            "image or table"
        )
    header = {"BUNIT": str(source.unit)} if getattr(source, "unit", None) is not None else {}
    lazy = LazyArray.of(values, name)
    return RawImage(lazy, name, header, ceiling=type_ceiling(values.dtype), bare=True)


def from_columns(columns: Mapping[str, Any], name: str) -> RawTable:
    numeric, faults = {}, {}
    for label, column in columns.items():
        values = _as_array(column, name)
        if values.ndim == 1 and values.dtype.kind in "biuf":
            limits.check_rows(len(values), name)
            numeric[label] = as_floats(values, name)
        else:
            faults[label] = f"column {label} of {name} is not one number a row; make it so"
    if len({len(values) for values in numeric.values()}) > 1:
        raise InputError(f"the columns of {name} differ in length; give one value a row in each")
    return RawTable(numeric, name, faults=faults)


def _as_array(source: Any, name: str) -> Any:
    try:
        if hasattr(source, "unmasked"):  # Astropy's own masked arrays
            return np.ma.array(np.asarray(source.unmasked), mask=source.mask)
        return source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; give a rectangular array") from None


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


def load_npz(path: Path, key: int | str | None) -> Raw:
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

        if key is None and find_label(keys, "x") and find_label(keys, "y"):
            return from_columns({key: np.ravel(member(key)) for key in keys}, path.name)
        chosen = _choose_key(keys, key, path.name)
        raw = from_object(member(chosen), path.name)
        if isinstance(raw, RawTable) or chosen in MAP_ROLES:
            return raw
        maps = {role: LazyArray.of(member(role), path.name) for role in MAP_ROLES if role in keys}
    notes = (f"Read {', '.join([chosen, *maps])} from {path.name}.",) if len(keys) > 1 else ()
    return replace(raw, maps=maps, notes=notes)


def _choose_key(keys: list[str], key: int | str | None, name: str) -> str:
    if key is None:
        usual = keys if len(keys) == 1 else [key for key in IMAGE_KEYS if key in keys]
    else:
        usual = [known for index, known in enumerate(keys) if str(key) in (known, str(index))]
    if not usual:
        raise InputError(f"{name} holds the arrays {', '.join(keys)}; pick one of them with hdu")
    return usual[0]


def load_tiff(path: Path) -> Raw:
    import tifffile

    try:
        with tifffile.TiffFile(path) as tiff:
            series = tiff.series[0]
            if series.keyframe.photometric != tifffile.PHOTOMETRIC.MINISBLACK:
                raise InputError(
                    f"{path.name} is a colour or inverted picture; save the counts in greyscale"
                )
            # Frames that were appended one by one each form a series of their own.
            alike = [other for other in tiff.series if other.shape == series.shape]
            limits.check_stack_size((len(alike), *series.shape), path.name)
            values = np.stack([other.asarray() for other in alike])
    except InputError:
        raise
    except (KeyError, ImportError) as failure:
        raise _needs_codec(path.name) from failure
    except Exception as failure:  # tifffile lets its codecs' own exceptions through
        if "imagecodecs" in str(failure):
            raise _needs_codec(path.name) from failure
        raise damaged(path.name, failure) from failure
    return RawImage(LazyArray.of(values, path.name), path.name, ceiling=type_ceiling(values.dtype))


def _needs_codec(name: str) -> InputError:
    return InputError(f"{name} uses a compression that needs a codec; pip install imagecodecs")
