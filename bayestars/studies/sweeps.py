"""Sweeps of separation and of photons, with the count known and unknown, against the bound."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from bayestars.model.simulate import star_rows
from bayestars.solvers import solve
from bayestars.solvers.scores import score
from bayestars.studies import scenes
from bayestars.studies.bounds import location_bound
from bayestars.studies.figures import GREY, panels, style
from bayestars.studies.study import Case, Row, Study, groups, rms, where

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAIR_SIDES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 1.5)
_SQUARE_SIDES = (0.05, 0.2, 0.3, 0.4, 0.5, 1.0, 1.5)
_PHOTONS = (1e2, 3e2, 1e3, 1e4, 1e5, 1e6)


def trial(rng: np.random.Generator, stars: int, separation: float, photons: float) -> list[Row]:
    truth = scenes.ring(stars, separation, rng, photons)
    counts, rows = scenes.expose(truth, rng), []
    bound, ideal = location_bound(truth, scenes.AIRY, scenes.PIXELS, scenes.BACKGROUND, counts)
    for known in (False, True):
        count = stars if known else None
        catalogs = {
            "bayes": scenes.quiet_fit(counts, rng, stars=count).catalog,
            "sheaf": solve(counts, scenes.AIRY, stars=count, seed=scenes.new_seed(rng)).catalog,
        }
        for method, catalog in catalogs.items():
            scores = score(truth, star_rows(catalog), scenes.RAYLEIGH)._asdict()
            labels = {"method": method, "count_known": known, "count": len(catalog)}
            rows.append(labels | scores | {"bound": bound, "ideal_rmse": ideal})
    return rows


def summarise(trials: Table) -> Table:
    """Location errors are those of the runs that found every star, and no more."""
    summary = []
    for labels, rows in groups(trials, "stars", "separation", "photons", "method", "count_known"):
        whole = rows[rows["jaccard"] == 1]
        error, bound = rms(whole["location_rmse"]), rms(rows["bound"])
        summary.append(labels | {
            "runs": len(rows),
            "right_count": int(np.sum(rows["count"] == rows["stars"])),
            "all_found": len(whole),
            "efficiency": rows["efficiency"].mean(),
            "location_rmse": error,
            "bound": bound,
            "over_bound": error / bound,
            "over_ideal": error / rms(whole["ideal_rmse"]),
        })  # fmt: skip
    return Table(summary)


def _draw_sweep(axes: Any, table: Table, along: str, label: str) -> None:
    for labels, rows in groups(table, "method", "count_known"):
        known, look = labels["count_known"], style(labels["method"])
        look["label"] += ", count known" if known else ", count unknown"
        look |= {"ls": "--", "lw": 1, "markerfacecolor": "white"} if known else {}
        if not known:
            axes[0].plot(rows[along], 100 * rows["right_count"] / rows["runs"], **look)
        axes[1].plot(rows[along], rows["efficiency"], **look)
        axes[2].plot(rows[along], rows["location_rmse"], **look)
    axes[2].plot(rows[along], rows["bound"], color=GREY, lw=3, alpha=0.5, label="Cramér-Rao bound")
    axes[0].set(ylabel=f"Counted as {table['stars'][0]} stars (%)", ylim=(-4, 104))
    axes[1].set(ylabel="Efficiency", ylim=(-4, 104))
    axes[2].set(ylabel="Location RMSE (pixels)", yscale="log")
    # The bound soars where stars cannot be told apart, and would flatten everything else.
    axes[2].set_ylim(table["bound"].min() / 2, scenes.RAYLEIGH)
    for ax in axes:
        ax.set(xlabel=label, xscale="log")


def _with_legend(figure: Figure) -> Figure:
    entries = figure.axes[2].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=3, fontsize=9)
    return figure


def draw_separation(trials: Table, table: Table) -> Figure:
    figure, axes = panels(2, 3)
    for row, stars in zip(axes, (2, 4), strict=True):
        _draw_sweep(row, where(table, stars=stars), "separation", "Separation (Rayleigh radii)")
    ticks = (0.05, 0.1, 0.2, 0.3, 0.5, 1, 1.5)
    for ax in figure.axes:
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    return _with_legend(figure)


def draw_photons(trials: Table, table: Table) -> Figure:
    figure, axes = panels(1, 3)
    _draw_sweep(axes, table, "photons", "Photons from the pair")
    return _with_legend(figure)


def _case(stars: int, separation: float, photons: float, share: float = 1.0) -> Case:
    return Case({"stars": stars, "separation": separation, "photons": photons}, share)


SEPARATION = Study(
    summary="Two and four stars from 0.05 to 1.5 Rayleigh radii, against the Cramér-Rao bound.",
    runs=48,
    cases=[
        *(_case(2, side, scenes.PHOTONS, 1.0 if side >= 0.3 else 1 / 8) for side in _PAIR_SIDES),
        *(_case(4, side, scenes.PHOTONS, 1 / 16) for side in _SQUARE_SIDES),
    ],
    trial=trial,
    summarise=summarise,
    figures={"separation": draw_separation},
)
PHOTONS = Study(
    summary="A pair at half a Rayleigh radius with 100 to 1e6 photons, against the same bound.",
    runs=6,
    cases=[_case(2, 0.5, photons) for photons in _PHOTONS],
    trial=trial,
    summarise=summarise,
    figures={"photons": draw_photons},
)
