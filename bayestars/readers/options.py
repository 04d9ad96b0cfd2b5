"""Checks on the values of options, so that nonsense is refused before any file is opened."""

from __future__ import annotations

import math
import numbers
import re
from typing import Any

import numpy as np

from bayestars.support.errors import InputError

KINDS = ("image", "pixels", "photons")


def as_number(value: Any) -> float | None:
    """The value of a number, or of a string that spells one; None for anything else."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        return None
    try:
        return float(value)
    except ValueError:
        return None


def checked_number(
    value: Any, name: str, *, above: float = -math.inf, at_least: float = -math.inf
) -> float | None:
    if value is None:
        return None
    number = as_number(value)
    if number is None or not math.isfinite(number) or number <= above or number < at_least:
        bound = f" above {above:g}" if above > -math.inf else ""
        bound += f" of {at_least:g} or more" if at_least > -math.inf else ""
        raise InputError(f"{name} is {shown(value)}; give a finite number{bound}")
    return number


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


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value.lower() in words


def shown(value: Any) -> str:
    """A value as it fits in a one-line message."""
    text = " ".join((repr(value) if isinstance(value, str) else str(value)).split())
    return text if len(text) <= 60 else text[:57] + "..."
