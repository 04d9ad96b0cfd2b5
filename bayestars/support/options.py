"""Checks of the options that several public functions share."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Collection
from typing import Any

import numpy as np

from bayestars.support.errors import InputError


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


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} is {value!r}; give a whole number {span}.")
    return int(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    """A number strictly between `low` and `high`."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not low < float(value) < high
    ):
        span = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        wanted = "finite number" if low == -math.inf else f"number {span}"
        raise InputError(f"{name} is {shown(value)}; give a {wanted}.")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; give one of {', '.join(choices)}.")
    return value


def seed_or_new(seed: Any) -> int:
    """The user's seed, or a fresh one that can be recorded so that the run can be repeated."""
    return secrets.randbelow(2**31) if seed is None else whole("seed", seed, 0)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value.lower() in words


def shown(value: Any) -> str:
    """A value as it fits in a one-line message."""
    text = " ".join((repr(value) if isinstance(value, str) else str(value)).split())
    return text if len(text) <= 60 else text[:57] + "..."
