"""A result in words, with numbers rounded to their errors."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.support.wording import (
    aligned,
    number,
    percent,
    rounded,
    stars_in_words,
    with_error,
)

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_MOST_ROWS = 25


def answer(fit: Fit) -> str:
    """The answer in one sentence."""
    count, limit = fit.count, f"brighter than {number(fit.prior.flux_min or 0)}"
    limit += " photons" if fit.observation.error is None else " in flux"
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
    chance = percent(fit.count_probabilities[count])
    return f"There {verb} {stars_in_words(count)} {limit}, with probability {chance}."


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
        likely = {n: p for n, p in fit.count_probabilities.items() if p >= 0.001}
        parts[0] += "\nP(count): " + ", ".join(f"{n}: {percent(p)}" for n, p in likely.items())
    if len(catalog):
        shown = catalog[:_MOST_ROWS]
        parts.append(aligned({"star": list(map(str, range(len(shown))))} | rounded_catalog(shown)))
        if len(catalog) > len(shown):
            parts[-1] += f"\n... and {len(catalog) - len(shown):,} fainter"
    remarks = [f"PSF: {fit.psf}", *(f"Note: {note}" for note in fit.notes)]
    parts.append("\n".join(remarks + [f"Warning: {warning}" for warning in fit.warnings]))
    return "\n\n".join(parts)
