"""FITS tables of events or pixels, with their legal ranges and good time intervals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.readers.formats import arrays
from bayestars.readers.formats.fits import sky
from bayestars.readers.formats.fits.hdus import TABLE_HDUS, cards
from bayestars.readers.raw import (
    COLUMN_NAMES,
    Columns,
    RawTable,
    find_label,
    has_positions,
    named_label,
)
from bayestars.support.arrays import Array
from bayestars.support.options import as_number


def is_list(hdu: Any, columns: Columns = ()) -> bool:
    is_table = isinstance(hdu, TABLE_HDUS) and hdu.name != "REGION"
    return is_table and has_positions(hdu.columns.names, columns)


def read(hdus: Sequence[Any], index: int, name: str, columns: Columns = ()) -> RawTable:
    table, header = hdus[index], cards(hdus, index)[0]
    limits.check_rows(table.header.get("NAXIS2", 0), name)
    labels = list(table.columns.names)
    axes = [named_label(labels, one) for one in columns] or [find_label(labels, a) for a in "xy"]
    roles = (find_label(labels, role) for role in COLUMN_NAMES)
    known = [label for label in dict.fromkeys([*axes, *roles]) if label]
    raw = arrays.from_columns({label: _column(table, label) for label in known}, name)
    unread = {label: f"column {label} was not read" for label in labels if label not in known}
    numbers = [labels.index(label) + 1 for label in axes if label]
    wcs, doubts = sky.column_wcs(table.header, numbers, header)
    return replace(
        raw,
        header=header,
        wcs=wcs,
        faults={**raw.faults, **unread},
        units={label: table.columns[label].unit or "" for label in known},
        ranges={label: _legal_range(table.header, labels.index(label) + 1) for label in known},
        good_times=_good_times(hdus, table, name),
        warnings=doubts,
    )


def _column(table: Any, label: str) -> Array:
    values, column = np.asarray(table.data[label]), table.columns[label]
    if not isinstance(column.null, int):
        return values
    return np.ma.masked_equal(values, column.null * (column.bscale or 1) + (column.bzero or 0))


def _legal_range(header: Any, column: int) -> tuple[float, float]:
    low, high = (as_number(header.get(f"{key}{column}")) for key in ("TLMIN", "TLMAX"))
    low, high = -math.inf if low is None else low, math.inf if high is None else high
    return (low, high) if low < high else (-math.inf, math.inf)


def _good_times(hdus: Sequence[Any], events: Any, name: str) -> Array | None:
    """Every interval of every GTI table (Chandra and XMM have one a chip), on the events' clock."""
    found = []
    for hdu in hdus:
        named = "GTI" in hdu.name or hdu.header.get("HDUCLAS1") == "GTI"
        if not (named and isinstance(hdu, TABLE_HDUS) and hdu.header.get("NAXIS2")):
            continue
        if {"START", "STOP"} <= {label.upper() for label in hdu.columns.names}:
            limits.check_rows(hdu.header["NAXIS2"], name)
            zero = as_number(events.header.get("TIMEZERO")) or 0.0
            own = as_number(hdu.header.get("TIMEZERO"))
            shift = 0.0 if own is None else own - zero
            found.append(np.column_stack([hdu.data["START"], hdu.data["STOP"]]) + shift)
    return np.concatenate(found) if found else None
