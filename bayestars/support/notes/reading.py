"""What the readers say of the data, by code: a template, or a function of the figures."""

from __future__ import annotations

from collections.abc import Callable

SENTENCES: dict[str, str | Callable[..., str]] = {}
