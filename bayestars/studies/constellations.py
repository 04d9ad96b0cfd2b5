"""Tests A to G of Robinson and Capraro, for all four methods."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.model.simulate import star_rows
from bayestars.solvers import METHODS, solve
from bayestars.solvers.scores import score
from bayestars.solvers.solution import TITLES
from bayestars.studies import scenes
from bayestars.studies.figures import GREY, panels, style
from bayestars.studies.study import Case, Row, Study, groups, rms, where

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The count, and the widest ratio of two fluxes.
TESTS = {"A": (1, 1), "B": (2, 1), "C": (2, 5), "D": (3, 1), "E": (3, 5), "F": (7, 5), "G": (10, 5)}


def trial(rng: np.random.Generator, test: str) -> list[Row]:
    truth = scenes.scattered(*TESTS[test], rng)
    counts, seed = scenes.expose(truth, rng), scenes.new_seed(rng)
    found = {"bayes": star_rows(scenes.quiet_fit(counts, rng).catalog)}
    found |= {m: star_rows(solve(counts, scenes.AIRY, m, seed=seed).catalog) for m in METHODS}
    scores = {method: score(truth, stars, scenes.RAYLEIGH) for method, stars in found.items()}
    return [
        {"method": method, "stars": len(truth), "count": len(found[method]), **own._asdict()}
        | {"lead_over_clean": own.efficiency - scores["clean"].efficiency}
        for method, own in scores.items()
    ]


def summarise(trials: Table) -> Table:
    return Table([
        {"test": "all"} | labels | {
            "runs": len(rows),
            "right_count": int(np.sum(rows["count"] == rows["stars"])),
            "efficiency": rows["efficiency"].mean(),
            "location_rmse": rms(rows["location_rmse"]),
            "flux_rmse": rms(rows["flux_rmse"]),
            "beats_clean": int(np.sum(rows["lead_over_clean"] > 0)),
            "beats_clean_by_10": int(np.sum(rows["lead_over_clean"] > 10)),
        }
        for labels, rows in (*groups(trials, "test", "method"), *groups(trials, "method"))
    ])  # fmt: skip


def against_clean(trials: Table, table: Table) -> Figure:
    figure, axes = panels(1, 2, sharex=True, sharey=True)
    clean = where(trials, method="clean")["efficiency"]
    for ax, method in zip(axes, ("bayes", "sheaf"), strict=True):
        total = where(table, test="all", method=method)[0]
        ax.plot(
            clean, where(trials, method=method)["efficiency"], ls="", alpha=0.7, **style(method)
        )
        ax.axline((100, 100), slope=1, color=GREY, ls="--", lw=1)
        ax.set_title(f"Ahead in {total['beats_clean']} of {total['runs']} runs", size=10)
        ax.set(xlabel="Efficiency of CLEAN", ylabel=f"Efficiency: {TITLES[method]}")
    low = min(trials["efficiency"].min() - 3, 90)
    axes[0].set(xlim=(low, 101), ylim=(low, 101))
    return figure


def by_test(trials: Table, table: Table) -> Figure:
    figure, axes = panels(1, 3)
    tests = list(dict.fromkeys(trials["test"].tolist()))
    labels = {
        "efficiency": "Efficiency",
        "location_rmse": "Location RMSE (pixels)",
        "flux_rmse": "Brightness RMSE (photons)",
    }
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        for place, method in enumerate(TITLES):
            rows, shift = where(trials, method=method), 0.18 * (place - 1.5)
            columns = np.array([tests.index(test) for test in rows["test"]])
            faint = style(method) | {"markersize": 2, "label": None}
            ax.plot(columns + shift, rows[name], ls="", alpha=0.35, **faint)
            means = where(table, method=method)[name][:-1]  # the last row is of all tests
            ax.plot(
                np.arange(len(tests)) + shift, means, ls="", **style(method) | {"markersize": 5}
            )
        ax.set_xticks(range(len(tests)), tests)
        ax.set(xlabel="Test", ylabel=label, yscale="linear" if name == "efficiency" else "log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


STUDY = Study(
    summary="The paper's tests A to G: the Bayesian fit, the sheaf solver, CLEAN and centroids.",
    runs=10,
    cases=[Case({"test": test}) for test in TESTS],
    trial=trial,
    summarise=summarise,
    figures={"constellations": by_test, "constellations-clean": against_clean},
)
