"""The luminosity function, and the tables that a result's further questions give."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator

from bayestars.inference.catalogue.counts import counts_between
from bayestars.kernels.source import FLUX
from bayestars.support.errors import InputError
from bayestars.support.wording import printable
from bayestars.views import text, units
from bayestars.views.plots import style

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit

_BINS = 14


def _finish(ax: Axes, title: str, x: str, y: str) -> None:
    ax.set_xlabel(x, **style.LITERAL)
    ax.set_ylabel(y, **style.LITERAL)
    style.title(ax, title)
    style.open_frame(ax)


def _check(table: Table, source: str, *columns: str) -> None:
    if not set(columns) <= set(getattr(table, "colnames", ())):
        raise InputError(f"Cannot draw this table; give the one that result.{source}() returns.")


def _flux(fit: Fit) -> str:
    return f"flux, in {units.of_flux(fit, fit.first)}"


def draw_luminosity_function(fit: Fit, ax: Axes) -> None:
    limit, level = fit.prior.flux_min or 1.0, fit.settings["interval"]
    edges = np.geomspace(limit, 1.2 * fit.draws.stars[:, FLUX].max(initial=2 * limit), _BINS + 1)
    counts = counts_between(fit.draws, edges)
    low, high = np.quantile(counts, [0.5 - level / 2, 0.5 + level / 2], axis=1)
    handles = [
        ax.stairs(
            high, edges, baseline=low, fill=True, color=style.SKY, label=f"{level:.0%} interval"
        ),
        ax.stairs(counts.mean(axis=1), edges, baseline=None, color=style.BLUE, label="all stars"),
        ax.stairs(
            np.histogram(fit.catalog["flux"], edges)[0],
            edges,
            baseline=None,
            color=style.VERMILION,
            ls="--",
            label="listed",
        ),
    ]
    ax.set(xscale="log", ylim=(0, None))
    _finish(ax, "Luminosity function", _flux(fit), "stars in each bin")
    style.legend(ax, handles, loc="upper right")


def draw_completeness(fit: Fit, table: Table, ax: Axes) -> None:
    _check(table, "completeness", "flux", "recovered", "recovered_err")
    ax.errorbar(
        table["flux"], table["recovered"], table["recovered_err"], fmt="o-", color=style.BLUE
    )
    ax.set(xscale="log", ylim=(0, 1.05))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    _finish(ax, "Completeness", _flux(fit), "fraction of artificial stars recovered")


def draw_forced(fit: Fit, table: Table, ax: Axes) -> None:
    _check(table, "forced", "position", "flux", "flux_err")
    timed = "time" in table.colnames
    series = "position" if timed else "frame"
    x = table["time" if timed else "position"].value
    handles = []
    for name, (colour, marker) in zip(dict.fromkeys(table[series]), cycle(style.SERIES)):
        rows, label = table[series] == name, printable(f"{series} {name}")
        flux, error = table["flux"].value[rows], table["flux_err"].value[rows]
        handles += ax.plot(x[rows], flux, marker, ms=4, color=colour, label=label)
        ax.errorbar(x[rows], flux, error, fmt="none", ecolor=colour, elinewidth=1)
    ax.axhline(0, color=style.GREY, lw=0.8)
    if timed:
        style.time_axis(fit, ax)
    else:
        ax.locator_params("x", integer=True)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
    along = ax.get_xlabel() if timed else "position"
    _finish(ax, "Forced photometry", along, f"flux, in {units.of_frames(fit)}")
    if 1 < len(handles) <= len(style.SERIES):  # more would share their looks
        style.legend(ax, handles, loc="best")


def draw_prior_sensitivity(table: Table, ax: Axes) -> None:
    _check(table, "prior_sensitivity", "prior", "count", "probability")
    handles = []
    for name, (colour, marker) in zip(dict.fromkeys(table["prior"]), cycle(style.SERIES)):
        rows = table[table["prior"] == name]
        look: style.Look = {"color": colour, "marker": marker, "ms": 4, "lw": 0.8, "label": name}
        handles += ax.plot(rows["count"], rows["probability"], **look)
    ax.set_ylim(0, 1.6 * np.max(table["probability"]))  # room for the legend
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(ax.get_ylim()[1], 1.001)])
    ax.locator_params("x", integer=True)
    _finish(ax, "Sensitivity to the prior", "number of stars", "probability")
    style.legend(ax, handles, loc="upper right", labelspacing=0.2)


def draw_motions(fit: Fit, ax: Axes) -> None:
    if not (names := text.motion_columns(fit.catalog)):
        raise InputError("This fit has no motions; give fit_joint times and motion=True.")
    x, y, x_err, y_err = (fit.catalog[name + end].value for end in ("", "_err") for name in names)
    ax.errorbar(x, y, y_err, x_err, "o", ms=4, color=style.BLUE, elinewidth=1)
    for row in range(len(x)) if len(x) <= style.MOST_NUMBERED else ():
        ax.annotate(str(row), (x[row], y[row]), xytext=(5, 4), textcoords="offset points")
    for line in (ax.axhline, ax.axvline):
        line(0, color=style.GREY, lw=0.8)
    ax.margins(0.12)
    ax.locator_params(nbins=5)
    ax.ticklabel_format(scilimits=(-2, 4))
    unit = f", {unit}" if (unit := fit.catalog[names[0]].unit) else ""
    _finish(ax, "Proper motions" if unit else "Velocities", *(name + unit for name in names))


def draw_calibration(table: Table, ax: Axes) -> None:
    _check(table, "calibrate", "mag_residual")
    mag = table[table.meta["calibrated"]]
    ax.errorbar(
        mag, table["mag_residual"], table[f"{mag.name}_err"], fmt="o", ms=3, color=style.BLUE
    )
    ax.axhline(0, color=style.GREY, lw=0.8)
    ax.ticklabel_format(axis="y", scilimits=(-1, 4))
    title = f"Zero point {table.meta['zero_point']:.3f} ± {table.meta['zero_point_err']:.3f}"
    _finish(ax, title, "magnitude", "magnitude less the reference's")


def draw_contrast(table: Table, ax: Axes) -> None:
    _check(table, "companion_limits", "separation", "flux_ratio")
    ax.plot(table["separation"], -2.5 * np.log10(table["flux_ratio"]), "o-", color=style.BLUE)
    ax.yaxis.set_inverted(True)
    _finish(ax, "Contrast curve", "separation", "magnitudes below the star")
