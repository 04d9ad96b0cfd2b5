"""Corner and trace plots, which ArviZ draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayestars.inference.results.tables import AXES
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.views.plots import arviz_plots, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit

_MOST_STARS = 4
_DEFAULT_STARS = 2
_FEWEST_DRAWS, _MOST_DOTS = 10, 2000


def named_draws(fit: Fit, stars: Sequence[int] | None) -> dict[str, Array]:
    """``[chain, draw]`` of each chosen star's x, y and flux; by default the brightest stars'."""
    draws, rows = fit.labelled.stars, range(len(fit.catalog))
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


def draw_corner(fit: Fit, stars: Sequence[int] | None) -> Array:
    named = named_draws(fit, stars)
    if not named:
        raise InputError("There are no stars to show in a corner plot; try plot.counts().")
    whole = np.isfinite(list(named.values())).all(axis=0)  # a field's draws may lack a star
    if whole.sum() < _FEWEST_DRAWS:
        raise InputError("These stars are seldom in the same draw; choose others.")
    kept = np.flatnonzero(whole)[:: math.ceil(whole.sum() / _MOST_DOTS)]
    pooled = {name: values.ravel()[None, kept] for name, values in named.items()}
    axes = arviz_plots.corner_plot(pooled, style.BLUE)
    for ax in axes.flat:
        _tidy(ax)
        ax.tick_params(axis="x", labelrotation=45)
    for ax in axes.diagonal():
        ax.yaxis.set_visible(False)  # the height of a density says nothing
    return axes


def draw_trace(fit: Fit, stars: Sequence[int] | None) -> Array:
    sky = fit.sky_draws
    named = named_draws(fit, stars) | {"background": sky.mean(axis=2)}
    if any(np.isfinite(values).sum(axis=1).min() < 2 for values in named.values()):
        raise InputError("One of these stars is missing from a whole chain; choose others.")
    axes = arviz_plots.trace_plot(named, list(style.CHAINS * len(sky)))  # enough for any chains
    for ax in axes.flat:
        _tidy(ax)
    return axes


def _tidy(ax: Axes) -> None:
    """Give both versions of ArviZ the same modest lettering."""
    ax.locator_params(nbins=3)
    ax.tick_params(labelsize="small")
    for words in (ax.title, ax.xaxis.label, ax.yaxis.label):
        words.set_fontsize("medium")
