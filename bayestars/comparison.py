"""`compare`: the Bayesian fit and the deterministic solvers, side by side on the same data."""

from __future__ import annotations

import html
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table, vstack

from bayestars.api import fit
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.tables import AXES
from bayestars.model.simulate import star_rows
from bayestars.result import Result
from bayestars.solvers import METHODS, Solution, solve
from bayestars.solvers.scores import match, rayleigh_radius, score
from bayestars.solvers.solution import TITLES
from bayestars.storage import folder as storage
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.files import staged
from bayestars.support.progress import reporting
from bayestars.views import text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE, FIGURE, SOLUTIONS = FILES = ("comparison.ecsv", "comparison.png", "solutions.ecsv")
_FORMAT = "bayestars comparison"
_FORMATS = {
    "p_count": ".3f",
    "sigmas_rms": ".1f",
    "sigmas_max": ".1f",
    "jaccard": ".2f",
    "location_rmse": ".3g",
    "flux_rmse": ".4g",
    "efficiency": ".1f",
}
_LEGEND = (
    "p_count is the posterior probability of each method's count. The sigmas say how far its\n"
    "matched stars lie from the posterior's, over x, y and flux."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The answer of `bayestars.compare`.

    Attributes
    ----------
    table
        A row for each ``method``, with ``"bayes"`` first: its ``count``, the posterior probability
        ``p_count`` of that count, how many stars are ``matched`` in the Bayesian catalogue, and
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
        parts = [text.answer(self.result), text.aligned(self._cells()), _LEGEND]
        return "\n\n".join(filter(None, [*parts, "\n".join(self._warnings())]))

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        cells = self._cells()
        body = "".join(row("td", line) for line in zip(*cells.values(), strict=True))
        answer, *remarks = (
            f"<p>{html.escape(words)}</p>"
            for words in (text.answer(self.result), _LEGEND, *self._warnings())
        )
        return f"{answer}<table>{row('th', cells)}{body}</table>{''.join(remarks)}"

    def _cells(self) -> dict[str, list[str]]:
        return {
            name: ["-" if v != v else format(v, _FORMATS.get(name, "")) for v in column.tolist()]
            for name, column in self.table.columns.items()
        }

    def _warnings(self) -> list[str]:
        lines = [f"Warning: {warning}" for warning in self.result.warnings]
        for method, solution in self.solutions.items():
            own = [words for words in solution.warnings if words not in self.result.warnings]
            lines += [f"Warning ({method}): {words}" for words in own]
        return lines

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
        check_destination(folder)
        figure, stars = Figure(figsize=(7, 6), layout="constrained"), []
        self.plot(figure.subplots())
        for method, solution in self.solutions.items():
            stars.append(solution.catalog.copy())
            stars[-1].add_column(np.full(solution.count, method), name="method", index=0)
        storage.save(self.result, folder, self.truth)
        with staged(folder, last=TABLE) as scratch:
            figure.savefig(scratch / FIGURE, dpi=130)
            vstack(stars).write(scratch / SOLUTIONS)
            self.table.write(scratch / TABLE)


def check_destination(folder: Path) -> None:
    """Refuse a folder where saving would replace a file that is not part of a comparison."""
    storage.check_destination(folder)
    taken = [name for name in FILES if (folder / name).exists()]
    ours = (folder / TABLE).is_file() and _FORMAT.encode() in (folder / TABLE).read_bytes()
    if taken and not ours:
        raise InputError(f"{folder / taken[0]} is not part of a comparison; name another folder.")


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
        for method in METHODS:
            reporter.stage(TITLES[method])
            counts = {name: result.settings[name] for name in ("stars", "max_stars")}
            if method != "clean":  # beyond their reach, they go as far as they can and say so
                counts = {name: n for name, n in counts.items() if (n or 0) <= TOP_RUNG}
            solutions[method] = solve(
                result.observation, result.psf, method, seed=result.settings["seed"], **counts
            )
    catalogs = {"bayes": result._catalog} | {m: s.catalog for m, s in solutions.items()}
    rows = [_row(method, star_rows(stars), result, truth) for method, stars in catalogs.items()]
    table = Table(rows, meta={"format": _FORMAT})
    for name in set(_FORMATS) & set(table.colnames):
        table[name].format = _FORMATS[name]
    return Comparison(table=table, result=result, solutions=solutions, truth=truth)


def _row(method: str, stars: Array, result: Result, truth: Array | None) -> dict[str, Any]:
    centre, rayleigh = star_rows(result._catalog), rayleigh_radius(result.psf)
    errors = np.column_stack([result._catalog[f"{axis}_err"] for axis in AXES])
    ours, theirs = match(centre, stars, rayleigh)
    sigmas = np.abs(stars[theirs] - centre[ours]) / np.maximum(errors[ours], 1e-100)
    row = {
        "method": method,
        "count": len(stars),
        "p_count": result.count_probabilities.get(len(stars), 0.0),
        "matched": len(ours),
        "sigmas_rms": math.sqrt(np.mean(sigmas**2)) if len(ours) else math.nan,
        "sigmas_max": sigmas.max() if len(ours) else math.nan,
    }
    return row if truth is None else row | score(truth, stars, rayleigh)._asdict()
