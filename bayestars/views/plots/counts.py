"""P(count), and the ladder of consistency radii."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from bayestars.inference.posterior.convergence import share_error
from bayestars.solvers.knee import knee, significances
from bayestars.support.arrays import Array
from bayestars.views import text
from bayestars.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit

_MOST_LABELLED_BARS = 9
_MOST_BARS = 20
_LOG_RANGE = 5
_ERROR_BARS: style.Look = {"fmt": "none", "ecolor": "black", "elinewidth": 1, "capsize": 2}


def draw_probabilities(fit: Fit, ax: Axes) -> None:
    if fit.crowded and fit.settings["stars"] is None:
        _draw_histogram(fit, ax)
    else:
        _draw_bars(fit, ax)
    ax.set(xlabel="number of stars", ylabel="probability")
    style.title(ax, "P(count)" if fit.settings["stars"] is None else "The count was fixed")
    ax.xaxis.set_major_locator(MaxNLocator(5 if fit.crowded else 10, integer=True))
    style.open_frame(ax)


def _draw_bars(fit: Fit, ax: Axes) -> None:
    notable, errors = text.notable_counts(fit), fit.count_errors
    counts = np.arange(max(notable[0] - 1, 0), notable[-1] + 2)
    chances = np.array([fit.count_probabilities.get(n, 0.0) for n in counts.tolist()])
    ax.bar(counts, chances, color=[style.BLUE if n == fit.count else style.SKY for n in counts])
    spreads = np.array([errors.get(n, np.nan) for n in counts.tolist()])
    ax.errorbar(counts, chances, spreads, **_ERROR_BARS)
    limited = fit.ladder[(fit.ladder["method"] == "bound") & np.isin(fit.ladder["count"], notable)]
    ax.plot(limited["count"], limited["probability_limit"], "v", color=style.GREY, label="limit")
    tops = dict(zip(counts.tolist(), chances + np.nan_to_num(spreads), strict=True))
    tops.update(limited.iterrows("count", "probability_limit"))
    if len(counts) <= _MOST_LABELLED_BARS and fit.settings["stars"] is None:
        place: style.Look = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        for n in notable:
            label = text.chance(fit, n).replace(" ± ", "\n±")
            ax.annotate(label, (n, tops[n]), fontsize="small", usetex=False, **place)
    ax.set(xlim=(counts[0] - 0.6, counts[-1] + 0.6), ylim=(0, 1.18 * max(tops.values())))


def _draw_histogram(fit: Fit, ax: Axes) -> None:
    counts = fit.draws.counts
    width = int(np.ptp(counts)) // _MOST_BARS + 1
    edges = np.arange(counts.min() - width, counts.max() + 2 * width + 1, width) - 0.5
    inside = (edges[:-1] < counts[:, None]) & (counts[:, None] < edges[1:])
    heights, errors = inside.mean(axis=0) / width, share_error(fit.draws.by_chain(inside)) / width
    ax.stairs(heights, edges, fill=True, color=style.SKY)
    ax.errorbar(edges[:-1] + width / 2, heights, np.where(heights, errors, np.nan), **_ERROR_BARS)
    ax.set_ylim(bottom=0)


def draw_ladder(fit: Fit, ax: Axes) -> None:
    rungs = fit.ladder[np.isfinite(fit.ladder["consistency_radius"])]
    style.open_frame(ax)
    if len(rungs) == 0:
        _draw_chains(fit, ax)
        return
    counts, radii = np.array(rungs["count"]), np.array(rungs["consistency_radius"])
    ax.plot(counts, radii, "o-", color=style.GREY, ms=5)
    # The radius is the root of a deviance, so every pixel already has unit variance.
    bend, chosen = knee(radii, np.ones(len(radii))), counts == fit.count
    label = "most probable" if fit.settings["stars"] is None else "fixed"
    handles = ax.plot(counts[chosen], radii[chosen], "o", color=style.BLUE, ms=7, label=label)
    ring: style.Look = {"color": style.VERMILION, "ms": 14, "mfc": "none", "mew": 1.8}
    handles += ax.plot(counts[bend], radii[bend], "o", label="knee", **ring)
    if len(counts) <= _MOST_LABELLED_BARS:
        _label_drops(ax, counts, radii)
    if radii.max() > _LOG_RANGE * radii.min() > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(style.short_number)
        ax.minorticks_off()
    ax.margins(0.1, 0.15)
    ax.set(xlabel="number of stars", ylabel="consistency radius")
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    style.title(ax, "The ladder")
    style.legend(ax, handles, loc="upper right")


def _label_drops(ax: Axes, counts: Array, radii: Array) -> None:
    """How significant each further star is, which the eye cannot judge once the ladder is flat."""
    drops = significances(radii, np.ones(len(radii)))
    for count, radius, drop in zip(counts[1:], radii[1:], drops[1:], strict=True):
        label = f"{drop:,.{1 if drop < 10 else 0}f}\N{GREEK SMALL LETTER SIGMA}"
        place: style.Look = {"xytext": (3, 10), "textcoords": "offset points"}
        ax.annotate(label, (count, radius), fontsize="small", usetex=False, **place)


def _draw_chains(fit: Fit, ax: Axes) -> None:
    """A field has no ladder. Whether its chains agree on the count is the next best thing."""
    draws = fit.draws
    for counts, colour in zip(draws.by_chain(draws.counts), cycle(style.CHAINS)):
        ax.plot(counts, color=colour, lw=1)
    ax.set(xlabel="draw", ylabel="number of stars")
    style.title(ax, "The count in each chain")
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
