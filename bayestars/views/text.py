"""A result in words, with numbers rounded to their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.support.wording import (
    aligned,
    below,
    number,
    percent,
    printable,
    rounded,
    stars_in_words,
    with_error,
)

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_MOST_ROWS = 25


def chance(fit: Fit, count: int) -> str:
    """P(count) with its Monte Carlo error, or its upper limit."""
    for rung in fit.ladder[fit.ladder["count"] == count]:
        if rung["method"] == "bound":
            return below(rung["probability_limit"])
        if fit.settings["stars"] is not None:
            return "fixed" if rung["probability"] else "none"
        return (
            percent(rung["probability"], rung["probability_err"]) if rung["probability"] else "none"
        )
    return "unvisited"


def notable_counts(fit: Fit) -> list[int]:
    """The counts with 0.1% or more, and those among or beside them that have only a limit."""
    likely = [n for n, p in fit.count_probabilities.items() if p >= 0.001]
    limited = fit.ladder["count"][fit.ladder["method"] == "bound"].tolist()
    return sorted([*likely, *(n for n in limited if likely[0] - 1 <= n <= likely[-1] + 1)])


def answer(fit: Fit) -> str:
    """The answer in one sentence."""
    count, limit = fit.count, f"brighter than {number(fit.prior.flux_min or 0)} {fit.flux_unit}"
    if fit.settings["stars"] is not None:
        return f"Fitted {stars_in_words(count)}, as asked."
    if fit.crowded:
        tail = (1 - fit.settings["interval"]) / 2
        low, high = np.quantile(fit.draws.counts, [tail, 1 - tail]).round().astype(int)
        return (
            f"The catalogue holds {stars_in_words(len(fit.catalog))}, of {low:,} to {high:,} "
            f"in the field that are {limit}."
        )
    verb = "is" if count == 1 else "are"
    return f"There {verb} {stars_in_words(count)} {limit}, with probability {chance(fit, count)}."


def rounded_catalog(catalog: Table) -> dict[str, list[str]]:
    """The catalogue's main columns as text."""
    columns = {
        name: [with_error(*pair) for pair in catalog.iterrows(name, f"{name}_err")]
        for name in ("x", "y", "flux")
    }
    for name in ("ra", "dec") if "ra" in catalog.colnames else ():
        columns[name] = [rounded(v, e / 3600) for v, e in catalog.iterrows(name, f"{name}_err")]
    columns["p_exists"] = [f"{p:.2f}" for p in catalog["p_exists"]]
    return columns | {"flags": [str(words) for words in catalog["flags"]]}


def describe(fit: Fit) -> str:
    parts, catalog = [answer(fit)], fit.catalog
    if not fit.crowded and fit.settings["stars"] is None:
        parts[0] += "\nP(count): " + ", ".join(
            f"{n}: {chance(fit, n)}" for n in notable_counts(fit)
        )
    if len(catalog):
        shown = catalog[:_MOST_ROWS]
        parts.append(aligned({"star": list(map(str, range(len(shown))))} | rounded_catalog(shown)))
        if len(catalog) > len(shown):
            parts[-1] += f"\n... and {len(catalog) - len(shown):,} fainter"
    remarks = [f"PSF: {fit.psf}", *(f"Note: {note}" for note in fit.notes)]
    remarks += [f"Warning: {warning}" for warning in fit.warnings]
    parts.append("\n".join(map(printable, remarks)))
    return "\n\n".join(parts)
