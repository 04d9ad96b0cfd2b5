"""Checks on the values of options, so that nonsense is refused before any file is opened."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from bayestars.support.errors import InputError
from bayestars.support.options import as_number, shown

KINDS = ("image", "pixels", "photons")


def checked_band(energy: Any) -> tuple[float, float] | None:
    if energy is None:
        return None
    parts = re.split(r"[:,]", energy) if isinstance(energy, str) else energy
    if not hasattr(parts, "unit") and np.iterable(parts):
        ends = [None if hasattr(part, "unit") else as_number(part) for part in parts]
        if len(ends) == 2 and ends[0] is not None and ends[1] is not None and ends[0] < ends[1]:
            return ends[0], ends[1]
    raise InputError(
        f"energy is {shown(energy)}; give two plain numbers in the column's units, "
        "lowest first, such as 500:7000"
    )


def checked_kind(kind: Any) -> str | None:
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise InputError(f"kind is {shown(kind)}; give one of {', '.join(KINDS)}")
    return kind
