"""A joint fit's colour-magnitude diagram and light curves."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from bayestars.inference.joint import photometry
from bayestars.inference.joint.columns import flagged
from bayestars.inference.joint.lookup import band_named, check_joint
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.wording import printable
from bayestars.views import units
from bayestars.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit

_MOST_CURVES, _MOST_TICKS = 5, 8
_LEGEND_ROOM = 0.25  # of the data's range


def _bars(values: Array, low: Array, high: Array) -> Array:
    """A field's mean can lie just outside its interval."""
    return np.maximum([values - low, high - values], 0)


def draw_colours(fit: Fit, a: str | None, b: str | None, ax: Axes) -> None:
    check_joint(fit)
    if len(fit.bands) < 2:
        raise InputError("All the frames share one band, so there are no colours.")
    a = next(band for band in fit.bands if band != b) if a is None else a
    b = next(band for band in fit.bands if band != a) if b is None else b
    table, catalog = photometry.colours(fit, a, b), fit.catalog
    calibrated = table.meta["system"] == "AB"
    colour, blue, red = (table[f"colour{end}"].value for end in ("", "_lo", "_hi"))
    mag, bright, faint = (
        catalog[f"mag_ab_{b}{ab}"].value
        if calibrated
        else -2.5 * np.log10(catalog[f"flux_{b}{end}"].value)
        for ab, end in (("", ""), ("_lo", "_hi"), ("_hi", "_lo"))
    )
    x = np.select([table["limit"] == "lower", table["limit"] == "upper"], [blue, red], colour)
    y = np.where(flagged(catalog, "limit", fit.bands[band_named(fit, b).band]), bright, mag)
    size, rows = float(np.clip(30 / np.sqrt(len(x) + 1), 1.5, 5)), table["limit"] == ""
    errors = _bars(mag, bright, faint)[:, rows], _bars(colour, blue, red)[:, rows]
    ax.errorbar(x[rows], y[rows], *errors, "none", ecolor=style.SKY, elinewidth=size / 5)
    label = f"with {100 * fit.settings['interval']:g}% intervals"
    handles = ax.plot(x[rows], y[rows], "o", color=style.BLUE, ms=size, mew=0, label=label)
    for kind, marker, band in (("lower", ">", a), ("upper", "<", b)):
        if (rows := table["limit"] == kind).any():
            look: style.Look = {"color": style.VERMILION, "mfc": "none", "ms": 1.3 * size}
            handles += ax.plot(
                x[rows], y[rows], marker, label=f"unseen in {printable(band)}", **look
            )
    for row in np.flatnonzero(np.isfinite(x)) if len(x) <= style.MOST_NUMBERED else ():
        ax.annotate(str(row), (x[row], y[row]), xytext=(5, 4), textcoords="offset points")
    ax.margins(0.12)
    ax.yaxis.set_inverted(True)
    system = table.meta["system"]
    ax.set_xlabel(printable(f"{a} \N{MINUS SIGN} {b}, {system}"), **style.LITERAL)
    ax.set_ylabel(printable(f"magnitude in {b}, {system}"), **style.LITERAL)
    style.title(ax, "Colour and magnitude")
    style.open_frame(ax)
    style.legend(ax, handles, loc="best")


def draw_light_curves(fit: Fit, stars: Sequence[int] | None, ax: Axes) -> None:
    table, rows = photometry.light_curves(fit), range(len(fit.catalog))
    chosen = list(rows[:_MOST_CURVES] if stars is None else np.ravel(stars))
    if any(row not in rows for row in chosen):
        raise InputError(f"stars is {stars}; give some of the catalogue's {len(rows)} rows.")
    stem = "flux_jy" if "flux_jy" in table.colnames else "flux"
    unit = "Jy" if stem == "flux_jy" else units.of_bands(fit, fit.bands)
    unit = "each band's own unit" if stem == "flux" and "flux_unit" in table.colnames else unit
    edges = np.array(photometry.time_edges(fit) or np.nan, ndmin=1)
    if (times := fit.settings.get("times")) is not None:
        x, spans = np.array(times), np.ones(len(times))
        style.time_axis(fit, ax)
    elif len(edges) == len(fit.bands) + 1 and np.isfinite(edges).all():
        x, spans = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        unit += " per unit of time"
        ax.set(xlabel="time", xlim=edges[[0, -1]])
    else:
        x, spans = np.arange(len(fit.bands)), np.ones(len(fit.bands))
        every = -(-len(x) // _MOST_TICKS)
        names = [printable(band) for band in fit.bands[::every]]
        slanted: style.Look = {"rotation": 20, "ha": "right", "fontsize": "small"}
        ax.set_xticks(
            x[::every], names, **style.LITERAL, **slanted if len("".join(names)) > 30 else {}
        )
        ax.set_xlim(-0.5, len(x) - 0.5)
    handles = []
    for row, (colour, marker) in zip(chosen, cycle(style.SERIES)):
        own = table[table["star"] == row]
        flux, low, high = (own[stem + end].value / spans for end in ("", "_lo", "_hi"))
        limited = own["limit"] & (times is None)  # an epoch's flux is signed, and always shown
        seen = np.where(limited, np.nan, flux)
        ax.errorbar(x, seen, _bars(flux, low, high), fmt="none", ecolor=colour, elinewidth=1)
        handles += ax.plot(
            x,
            seen,
            marker=marker,
            ms=4,
            lw=0.8 * (times is None),
            color=colour,
            label=f"star {row}",
        )
        ax.plot(x[limited], high[limited], "v", color=colour, mfc="none")
    bottom, top = ax.get_ylim()
    bottom = 0 if times is None else bottom  # a shallow transit would be lost on a scale from zero
    ax.set_ylim(bottom, top + _LEGEND_ROOM * (top - bottom))
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 4))
    ax.set_ylabel(unit, **style.LITERAL)
    style.title(
        ax,
        "Light curves" if {"start", "time"} & set(table.colnames) else "Flux in each band or epoch",
    )
    style.open_frame(ax)
    style.legend(ax, handles, loc="upper center", ncols=3, columnspacing=1.0)
