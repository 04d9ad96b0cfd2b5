"""P(count), and the ladder of consistency radii."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import MaxNLocator

from bayestars.results import text
from bayestars.results.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.results.result import Result

_MOST_LABELLED_BARS = 9
_MOST_BARS = 40
_VISIBLE = 0.001


def draw_probabilities(result: Result, ax: Axes) -> None:
    if result.crowded and result.settings["stars"] is None:
        _draw_histogram(result, ax)
    else:
        _draw_bars(result, ax)
    ax.set(xlabel="number of stars", ylabel="probability")
    ax.set_title("P(count)" if result.settings["stars"] is None else "The count was fixed")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.open_frame(ax)


def _draw_bars(result: Result, ax: Axes) -> None:
    likely = [n for n, p in result.count_probabilities.items() if p >= _VISIBLE]
    counts = np.arange(max(min(likely) - 2, 0), max(likely) + 2)
    chances = np.array([result.count_probabilities.get(n, 0.0) for n in counts])
    colours = [style.BLUE if n == result.count else style.SKY for n in counts]
    bars = ax.bar(counts, chances, color=colours)
    if len(counts) <= _MOST_LABELLED_BARS and result.settings["stars"] is None:
        labels = [text.percent(p) if p else "" for p in chances]
        ax.bar_label(bars, labels, padding=2, fontsize="small", usetex=False)
    ax.set_ylim(0, 1.1 * chances.max())


def _draw_histogram(result: Result, ax: Axes) -> None:
    counts = result._draws.counts
    width = int(np.ptp(counts)) // _MOST_BARS + 1
    edges = np.arange(counts.min() - width, counts.max() + 2 * width + 1, width) - 0.5
    ax.stairs(np.histogram(counts, edges, density=True)[0], edges, fill=True, color=style.BLUE)


def draw_ladder(result: Result, ax: Axes) -> None:
    rungs = result.ladder[np.isfinite(result.ladder["consistency_radius"])]
    style.open_frame(ax)
    if len(rungs) == 0:
        _draw_chains(result, ax)
        return
    counts, radii = np.array(rungs["count"]), np.array(rungs["consistency_radius"])
    ax.plot(counts, radii, "o-", color=style.GREY, ms=5)
    handles = []
    marks = [(result.count, "most probable" if result.settings["stars"] is None else "fixed", "o")]
    for count, label, marker in marks:
        at = counts == count
        handles += ax.plot(counts[at], radii[at], marker, color=style.BLUE, label=label)
    ax.set(xlabel="number of stars", ylabel="consistency radius", title="The ladder")
    ax.set_ylim(0, 1.08 * radii.max() or 1)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    style.legend(ax, handles, loc="best")


def _draw_chains(result: Result, ax: Axes) -> None:
    """A field has no ladder. Whether its chains agree on the count is the next best thing."""
    draws = result._draws
    colours = cycle((style.BLUE, style.ORANGE, style.GREEN, style.PURPLE))
    for counts, colour in zip(draws.by_chain(draws.counts), colours, strict=False):
        ax.plot(counts, color=colour, lw=1)
    ax.set(xlabel="draw", ylabel="number of stars", title="The count in each chain")
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
