"""The table of `bayestars.compare`, as text and as HTML."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from astropy.table import Table

from bayestars.inference.results.record import Fit
from bayestars.support.wording import aligned, printable
from bayestars.views.text import answer, chance

if TYPE_CHECKING:
    from bayestars.solvers import Solution

FORMATS = {
    "p_count": ".3f",
    "p_count_err": ".3f",
    "p_count_limit": ".3f",
    "sigmas_rms": ".1f",
    "sigmas_max": ".1f",
    "jaccard": ".2f",
    "location_rmse": ".3g",
    "flux_rmse": ".4g",
    "efficiency": ".1f",
}
_OF_COUNT = "p_count is the posterior probability of each method's count.\n"
_OF_SIGMAS = "The sigmas say how far matched stars lie from the posterior's, over x, y and flux."


def _legend(fit: Fit, table: Table) -> str:
    above = (
        f"count_above counts the stars brighter than {table.meta['flux_limit']:.4g}, which both the "
        "fit and the sheaf solver reach.\n"
    )
    return above + _OF_COUNT * (not fit.crowded) + _OF_SIGMAS


def as_text(fit: Fit, table: Table, solutions: Mapping[str, Solution]) -> str:
    parts = [answer(fit), aligned(_cells(fit, table)), _legend(fit, table)]
    return "\n\n".join(filter(None, [*parts, "\n".join(_warnings(fit, solutions))]))


def as_html(fit: Fit, table: Table, solutions: Mapping[str, Solution]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    cells = _cells(fit, table)
    body = "".join(row("td", line) for line in zip(*cells.values(), strict=True))
    first, *remarks = (
        f"<p>{html.escape(words)}</p>"
        for words in (answer(fit), _legend(fit, table), *_warnings(fit, solutions))
    )
    return f"{first}<table>{row('th', cells)}{body}</table>{''.join(remarks)}"


def _cells(fit: Fit, table: Table) -> dict[str, list[str]]:
    cells = {
        name: ["-" if v != v else format(v, FORMATS.get(name, "")) for v in column.tolist()]
        for name, column in table.columns.items()
        if not name.startswith("p_count_")
    }
    if fit.crowded:  # the catalogue leaves out doubtful stars, so its length is no count of stars
        return {name: column for name, column in cells.items() if name != "p_count"}
    return cells | {"p_count": [chance(fit, count) for count in table["count"]]}


def _warnings(fit: Fit, solutions: Mapping[str, Solution]) -> list[str]:
    lines = [f"Warning: {warning}" for warning in fit.warnings]
    for method, solution in solutions.items():
        own = [words for words in solution.warnings if words not in fit.warnings]
        lines += [f"Warning ({method}): {words}" for words in own]
    return [printable(line) for line in lines]
