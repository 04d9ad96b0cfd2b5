"""Corner and trace plots, which ArviZ draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayestars.arrays import Array
from bayestars.errors import InputError
from bayestars.results.tables import AXES

if TYPE_CHECKING:
    from bayestars.results.result import Result

_MOST_STARS = 4
_DEFAULT_STARS = 3


def named_draws(result: Result, stars: Sequence[int] | None) -> dict[str, Array]:
    """``[chain, draw]`` of each chosen star's x, y and flux; by default the brightest stars'."""
    draws, rows = result._labelled.stars, range(len(result.catalog))
    chosen = list(rows[:_DEFAULT_STARS] if stars is None else np.ravel(stars))
    if len(chosen) > _MOST_STARS or any(row not in rows for row in chosen):
        raise InputError(
            f"stars is {stars}; give up to {_MOST_STARS} of the catalogue's {len(rows)} rows."
        )
    return {
        f"{name}[{int(row)}]": draws[:, :, int(row), axis]
        for row in chosen
        for axis, name in enumerate(AXES)
    }


def corner_draws(result: Result, stars: Sequence[int] | None) -> dict[str, Array]:
    """The draws that hold every chosen star, as one chain."""
    named = named_draws(result, stars)
    if not named:
        raise InputError("There are no stars to show in a corner plot; try plot.counts().")
    whole = np.isfinite(list(named.values())).all(axis=0)
    if whole.sum() < 10:
        raise InputError("These stars are seldom in the same draw; choose others.")
    return {name: values[whole][None] for name, values in named.items()}


def trace_draws(result: Result, stars: Sequence[int] | None) -> dict[str, Array]:
    labelled = result._labelled
    levels = labelled.shared.shape[2] - len(result._setup.psf_terms)
    return named_draws(result, stars) | {"background": labelled.shared[..., :levels].mean(axis=2)}
