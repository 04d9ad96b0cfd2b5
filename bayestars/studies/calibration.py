"""Simulation-based calibration (Talts et al. 2018), on scenes drawn from the prior.

If the posterior is right, the truth is just one more draw from it, and so its rank is uniform.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from scipy import stats

from bayestars.inference.catalogue.matching import Gate, Rows
from bayestars.inference.results.record import Fit
from bayestars.inference.results.tables import AXES
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config
from bayestars.model.priors import Prior
from bayestars.model.simulate import star_rows, starlight
from bayestars.observations.layouts import Grid
from bayestars.result import Result, record_of
from bayestars.solvers.scores import match
from bayestars.studies import scenes
from bayestars.studies.figures import BLUE, GREY, ORANGE, panels
from bayestars.studies.study import Case, Row, Study, groups, where
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.05  # the chance that a right sampler fails any of the rank tests
_PIXELS = Grid((20, 20))
_COUNTS = {0: 0.1, 1: 0.2, 2: 0.25, 3: 0.25, 4: 0.2}
# Faint and close enough that the count is often in doubt.
_FLUXES, _SPAN, _SKY = (10.0, 1000.0), (5.0, 14.0), (0.3, 0.5)
PRIOR = Prior(
    count=_COUNTS,
    flux_min=_FLUXES[0],
    flux_max=_FLUXES[1],
    flux_slope=1.0,
    region=(*_SPAN, *_SPAN),
    density=lambda x, y: np.ones_like(x),
    background=_SKY,
)
RANKED_DRAWS = 99  # far enough apart to be nearly independent
_QUANTITIES = (
    "count",
    "background",
    "total flux",
    "size",
    "brightest x",
    "brightest y",
    "faintest flux",
)
_EDGES = (0.0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.0)


def draw_from_prior(rng: np.random.Generator) -> tuple[Array, float]:
    count = rng.choice(list(_COUNTS), p=list(_COUNTS.values()))
    flux = np.exp(rng.uniform(math.log(_FLUXES[0]), math.log(_FLUXES[1]), count))
    stars = np.column_stack([rng.uniform(*_SPAN, (count, 2)), flux])
    return stars, rng.lognormal(math.log(_SKY[0]), _SKY[1])


def quantities(stars: Array, background: float) -> list[float]:
    """The values of `_QUANTITIES`, none of which depends on the order of the stars."""
    if len(stars) == 0:
        return [0, background, 0, 0, 0, 0, 0]
    positions, flux = stars[:, :2], stars[:, 2]
    size = np.ptp(positions, axis=0).sum()
    return [len(stars), background, flux.sum(), size, *positions[flux.argmax()], flux.min()]


def ranks(truth: Array, draws: Array, rng: np.random.Generator) -> Array:
    """Each column's rank of the truth, spread over (0, 1) with ties broken at random."""
    below, level = np.sum(draws < truth, axis=0), np.sum(draws == truth, axis=0)
    return (below + rng.random(len(truth)) * (level + 1)) / (len(draws) + 1)


def trial(rng: np.random.Generator, fitted_by: str) -> list[Row]:
    truth, sky = draw_from_prior(rng)
    counts = rng.poisson(starlight(truth, scenes.AIRY, _PIXELS) + sky)
    result = scenes.quiet_fit(counts, rng, prior=PRIOR, sampler=fitted_by)
    names = ("check", "sampler", "quantity", "value", "happened")
    entries = [*_ranked(result, truth, sky, rng), *_forecasts(result, truth)]
    return [dict(zip(names, entry, strict=True)) for entry in entries]


def _ranked(result: Result, truth: Array, sky: float, rng: np.random.Generator) -> Iterator[tuple]:
    def thinned(draws: int) -> list[int]:
        return np.linspace(0, draws - 1, RANKED_DRAWS).astype(int).tolist()

    samples = {
        "jump": [record_of(result).draws[draw] for draw in thinned(len(record_of(result).draws))]
    }
    # NUTS draws given the most probable count, so it answers only for scenes that have that count.
    if result.sampler == "pymc" and result.count == len(truth) > 0:
        stars, shared = (
            record_of(result).labelled.pooled,
            record_of(result).labelled.shared.reshape(-1, 1),
        )
        samples["pymc"] = [Config(stars[draw], shared[draw]) for draw in thinned(len(stars))]
    for sampler, draws in samples.items():
        values = np.array([quantities(draw.stars, draw.shared[0]) for draw in draws])
        placed = ranks(np.array(quantities(truth, sky)), values, rng)
        for name, rank in zip(_QUANTITIES, placed, strict=True):
            if (sampler, name) != ("pymc", "count"):
                yield "rank", sampler, name, rank, 0.05 < rank < 0.95


def _forecasts(result: Result, truth: Array) -> Iterator[tuple]:
    """Each probability that the result states, and whether the thing happened."""
    catalog, found = result.catalog, star_rows(result.catalog)
    for count in _COUNTS:
        chance = result.count_probabilities.get(count, 0.0)
        yield "reliability", "jump", "P(count)", chance, count == len(truth)
    fit = record_of(result)
    gate = Gate.of(fit.scene(), fit.draws.counts.mean())
    near = match(found, truth, fit.first.fwhm)[0]
    for row, star in enumerate(_matched(fit, truth, gate) if len(catalog) else ()):
        chance = catalog["p_exists"][row]
        yield "reliability", "jump", "p_exists", chance, star >= 0
        yield "reliability", "jump", "p_exists, at any flux", chance, row in near
    if result.count == len(truth) > 0:
        # Least squared distance would often swap a bright star with an ill-placed faint one.
        for row, star in enumerate(truth[_matched(fit, truth, gate.opened())]):
            for axis, value in zip(AXES, star, strict=True):
                inside = catalog[f"{axis}_lo"][row] <= value <= catalog[f"{axis}_hi"][row]
                yield "coverage", result.sampler, axis, catalog.meta["interval"], inside


def _matched(fit: Fit, stars: Array, gate: Gate) -> Array:
    """For each row, the index of its star or -1, with the stars matched as a further draw is."""
    drawn = fit.labelled.pooled
    slots = np.arange(drawn[..., 0].size).reshape(drawn.shape[:2])
    rows = Rows.through(free_stars(drawn.reshape(-1, len(AXES))), slots, gate)
    return rows.match(free_stars(stars), np.array([len(stars)]), gate)[0]


def summarise(trials: Table) -> Table:
    """`stated` and `observed` are rates; for ranks, of falling in the central 90%."""
    summary = []
    for labels, rows in groups(trials, "check", "sampler", "quantity"):
        if labels["check"] == "rank":
            p_value = stats.kstest(rows["value"], "uniform").pvalue
            summary.append(labels | _rates(rows) | {"stated": 0.9, "p_uniform": p_value})
        else:
            bins = np.digitize(rows["value"], _EDGES[1:-1])
            summary += [labels | _rates(rows[bins == index]) for index in np.unique(bins)]
    table = Table(summary)
    table.sort(["check", "sampler", "quantity", "stated"])
    p_values = where(table, check="rank")["p_uniform"]
    table.meta["ranks_uniform"] = bool(p_values.min() > LEVEL / len(p_values))
    return table


def _rates(rows: Table) -> Row:
    rates = {"stated": rows["value"].mean(), "observed": rows["happened"].mean()}
    return {"cases": len(rows), **rates, "p_uniform": math.nan}


def draw_ranks(trials: Table, table: Table) -> Figure:
    figure, axes = panels(2, 4, sharex=True, sharey=True)
    figure.set_size_inches(10.2, 4.8)
    tests = len(where(table, check="rank"))
    for sampler, colour, line in (("jump", BLUE, "-"), ("pymc", ORANGE, "--")):
        for labels, rows in groups(where(trials, check="rank", sampler=sampler), "quantity"):
            ax, values = axes.flat[_QUANTITIES.index(labels["quantity"])], np.sort(rows["value"])
            excess = np.arange(1, len(values) + 1) / len(values) - values
            limit = stats.kstwo.isf(LEVEL / tests, len(values))
            ax.plot(values, excess, color=colour, ls=line, label=f"{sampler}, {len(values)} scenes")
            ax.hlines([-limit, limit], 0, 1, colour, ":", label=f"{sampler}, limit of the test")
            ax.set_title(labels["quantity"], size=10)
    label_ranks(figure, axes, keyed=1)
    return figure


def label_ranks(figure: Figure, axes: Array, keyed: int) -> None:
    """The last panel holds the legend of panel `keyed`."""
    axes.flat[-1].axis("off")
    axes.flat[-1].legend(*axes.flat[keyed].get_legend_handles_labels(), loc="center", frameon=False)
    figure.supxlabel("Rank of the truth among the draws", size=10)
    figure.supylabel("Cumulative share, less the uniform's", size=10)


def draw_reliability(trials: Table, table: Table) -> Figure:
    def with_errors(rows: Table) -> dict[str, Array]:
        hits = np.rint(rows["observed"] * rows["cases"]).astype(int)
        tests = map(stats.binomtest, hits.tolist(), rows["cases"].tolist())
        ends = np.array([test.proportion_ci(0.95) for test in tests]).reshape(-1, 2).T
        return {"y": rows["observed"], "yerr": np.abs(ends - np.array(rows["observed"]))}

    figure, axes = panels(1, 3)
    for ax, name in zip(axes, ("P(count)", "p_exists"), strict=False):
        rows = where(table, check="reliability", quantity=name)
        ax.plot([0, 1], [0, 1], color=GREY, ls="--", lw=1)
        ax.errorbar(rows["stated"], **with_errors(rows), color=BLUE, fmt="o", markersize=4)
        ax.set(xlabel=f"Stated {name}", ylabel="Share that came true")
    for sampler, colour, marker, shift in (("jump", BLUE, "o", -0.1), ("pymc", ORANGE, "s", 0.1)):
        rows = where(table, check="coverage", sampler=sampler)
        positions = [AXES.index(name) + shift for name in rows["quantity"]]
        axes[2].errorbar(positions, **with_errors(rows), color=colour, fmt=marker, label=sampler)
    axes[2].axhline(0.9, color=GREY, ls="--", lw=1)
    axes[2].set_xticks(range(3), AXES)
    axes[2].set(ylabel="Share inside the 90% interval", ylim=(0.6, 1.01))
    axes[2].legend(loc="lower right", frameon=False)
    return figure


STUDY = Study(
    summary="Ranks, interval coverage and reliability of both samplers, on scenes from the prior.",
    runs=300,
    cases=[Case({"fitted_by": "jump"}), Case({"fitted_by": "pymc"}, 0.25)],
    trial=trial,
    summarise=summarise,
    figures={"calibration-ranks": draw_ranks, "calibration": draw_reliability},
)
