"""Plain arrays and columns in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.readers.raw import (
    Columns,
    LazyArray,
    Raw,
    RawImage,
    RawTable,
    as_floats,
    find_label,
    has_positions,
    type_ceiling,
)
from bayestars.support.errors import InputError

TRUTH_WORDS = {"true": 1.0, "t": 1.0, "yes": 1.0, "false": 0.0, "f": 0.0, "no": 0.0}


def from_object(source: Any, name: str, columns: Columns = ()) -> Raw:
    """Read an array, nested lists, a record array, a data frame or a dict of columns."""
    if isinstance(source, Mapping) or hasattr(source, "columns"):
        labels = list(source.keys()) if hasattr(source, "keys") else list(source.columns.names)
        if isinstance(source, Mapping) or has_positions([str(label) for label in labels], columns):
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
        values = _truths_as_numbers(_as_array(column, name))
        if values.ndim == 2 and values.dtype.kind == "b" and find_label([label], "flag"):
            values = _bits_as_numbers(values)
        if values.ndim == 1 and values.dtype.kind in "biuf":
            limits.check_rows(len(values), name)
            numeric[label] = as_floats(values, name)
        else:
            faults[label] = f"column {label} of {name} is not one number a row; make it so"
    if len({len(values) for values in numeric.values()}) > 1:
        raise InputError(f"the columns of {name} differ in length; give one value per row in each")
    return RawTable(numeric, name, faults=faults)


def _bits_as_numbers(bits: Any) -> Any:
    """A FITS column of bits, which has the most significant first."""
    numbers = np.zeros(len(bits))
    for bit in np.asarray(bits).T:
        numbers = 2 * numbers + bit
    return numbers


def _truths_as_numbers(values: Any) -> Any:
    """A column of True and False that was kept as words; any other is returned as it is."""
    if values.dtype.kind not in "USO" or values.ndim != 1:
        return values
    words = (str(v.decode("latin-1") if isinstance(v, bytes) else v) for v in values)
    try:
        return np.array([TRUTH_WORDS[word.strip().lower()] for word in words])
    except KeyError:
        return values


def _as_array(source: Any, name: str) -> Any:
    try:
        if hasattr(source, "unmasked"):  # Astropy's own masked arrays
            return np.ma.array(np.asarray(source.unmasked), mask=source.mask)
        return source if np.ma.isMaskedArray(source) else np.asarray(source)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; give a rectangular array") from None
