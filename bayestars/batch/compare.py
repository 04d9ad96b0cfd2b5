"""`compare`: the Bayesian fit and the deterministic solvers, side by side on the same data."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from bayestars.api import fit
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.results.tables import AXES
from bayestars.model.simulate import star_rows
from bayestars.result import Result, record_of, save
from bayestars.solvers import Solution, solve
from bayestars.solvers.methods import methods_for
from bayestars.solvers.scores import match, rayleigh_radius, score
from bayestars.solvers.solution import TITLES
from bayestars.storage import comparison as storage
from bayestars.support.arrays import Array
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.progress import reporting
from bayestars.views import comparison as view

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BELOW_FAINTEST = 0.5  # of the faintest flux that a method lists, down to which it could have seen


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The answer of `bayestars.compare`.

    Attributes
    ----------
    table
        A row for each ``method``, with ``"bayes"`` first: its ``count``, its ``count_above`` the common
        flux limit in ``meta["flux_limit"]``, the posterior probability
        ``p_count`` of its count (with ``p_count_err``, or ``p_count_limit`` if it has only an
        upper limit), how many stars are ``matched`` in the Bayesian catalogue, and
        their distance from it in posterior sigmas (``sigmas_rms``, ``sigmas_max``). With a truth,
        also ``jaccard``, ``location_rmse``, ``flux_rmse`` and ``efficiency``.
    result
        The Bayesian fit.
    solutions
        ``{method: Solution}`` of the deterministic solvers.
    truth
        Rows of (x, y, flux), if they were given.
    """

    table: Table
    result: Result
    solutions: dict[str, Solution]
    truth: Array | None

    def __repr__(self) -> str:
        counts = ", ".join(f"{name} {n}" for name, n in self.table.iterrows("method", "count"))
        return f"<Comparison of counts: {counts}>"

    def __str__(self) -> str:
        return view.as_text(record_of(self.result), self.table, self.solutions)

    def _repr_html_(self) -> str:
        return view.as_html(record_of(self.result), self.table, self.solutions)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every method's stars, and any truth, over the data."""
        solutions = {TITLES[method]: solution for method, solution in self.solutions.items()}
        return self.result.plot.stars(ax=ax, truth=self.truth, solutions=solutions)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write ``comparison.ecsv``, ``comparison.png`` and ``solutions.ecsv``, beside the result.

        An earlier comparison there is replaced, and other files are left alone.
        """
        from matplotlib.figure import Figure

        folder = Path(folder).expanduser()
        storage.check_destination(folder)
        figure = Figure(figsize=(7, 6), layout="constrained")
        self.plot(figure.subplots())
        save(self.result, folder, self.truth)
        catalogs = {method: solution.catalog for method, solution in self.solutions.items()}
        storage.save(folder, self.table, catalogs, figure)


@passes_keywords_to(fit)
def compare(
    data: Any,
    psf: Any = None,
    *,
    truth: Any = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Run the Bayesian fit, the sheaf solver, CLEAN and centroids on the same data.

    Parameters
    ----------
    data, psf, seed, progress
        As in `fit`. If the PSF is learnt, the solvers use the one that the fit found.
    truth
        The true stars, as rows of (x, y, flux) or a table with those columns, to score against.
    **options
        Any other argument of `fit`. ``stars`` and ``max_stars`` bind the solvers too.

    Raises
    ------
    InputError
        If the input cannot be used. The message names the cause and the cure.
    """
    truth = None if truth is None else star_rows(truth)
    result = fit(data, psf, seed=seed, progress=progress, **options)
    solutions = {}
    with reporting(progress) as reporter:
        for method in methods_for(result.psf):
            reporter.stage(TITLES[method])
            counts = {name: result.settings[name] for name in ("stars", "max_stars")}
            if method == "centroids":  # beyond its reach, it goes as far as it can and says so
                counts = {name: n for name, n in counts.items() if (n or 0) <= TOP_RUNG}
            solutions[method] = solve(
                result.observation, result.psf, method, seed=result.settings["seed"], **counts
            )
    catalogs = {"bayes": result.catalog} | {m: s.catalog for m, s in solutions.items()}
    lists = {method: star_rows(stars) for method, stars in catalogs.items()}
    faintest = [stars[:, 2].min() for stars in lists.values() if len(stars)]
    limit = max(_BELOW_FAINTEST * max(faintest[:2], default=0), result.prior.flux_min or 0)
    rows = [_row(method, stars, limit, result, truth) for method, stars in lists.items()]
    table = Table(rows, meta={"format": storage.FORMAT, "flux_limit": float(limit)})
    for name in set(view.FORMATS) & set(table.colnames):
        table[name].format = view.FORMATS[name]
    return Comparison(table=table, result=result, solutions=solutions, truth=truth)


def _row(
    method: str, stars: Array, limit: float, result: Result, truth: Array | None
) -> dict[str, Any]:
    centre, rayleigh = star_rows(result.catalog), rayleigh_radius(result.psf)
    errors = np.column_stack([result.catalog[f"{axis}_err"] for axis in AXES])
    ours, theirs = match(centre, stars, rayleigh)
    sigmas = np.abs(stars[theirs] - centre[ours]) / np.maximum(errors[ours], 1e-100)
    rung = result.ladder[result.ladder["count"] == len(stars)]
    row = {
        "method": method,
        "count": len(stars),
        "count_above": int(np.sum(stars[:, 2] > limit)),
        "p_count": result.count_probabilities.get(len(stars), 0.0),
        "p_count_err": rung["probability_err"][0] if len(rung) else math.nan,
        "p_count_limit": rung["probability_limit"][0] if len(rung) else math.nan,
        "matched": len(ours),
        "sigmas_rms": math.sqrt(np.mean(sigmas**2)) if len(ours) else math.nan,
        "sigmas_max": sigmas.max() if len(ours) else math.nan,
    }
    return row if truth is None else row | score(truth, stars, rayleigh)._asdict()
