"""Checks of the options that several public functions share."""

from __future__ import annotations

import math
import numbers
import secrets
from collections.abc import Collection
from typing import Any

from bayestars.readers.options import shown
from bayestars.support.errors import InputError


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
