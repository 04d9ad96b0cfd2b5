"""A result in words, with numbers rounded to their errors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

if TYPE_CHECKING:
    from bayestars.result import Result

_MOST_ROWS = 25


def decimals(error: float) -> int:
    """The decimal places that show two digits of an error. Negative for tens and above."""
    return 1 - math.floor(math.log10(error)) if 0 < error < math.inf else 3


def rounded(value: float, error: float) -> str:
    places = decimals(error)
    return f"{round(float(value), places):.{max(places, 0)}f}"


def with_error(value: float, error: float) -> str:
    if decimals(error) > 6 and abs(value) < 1e-3:  # calibrated fluxes can be tiny
        power = math.floor(math.log10(max(abs(value), error)))
        return f"({with_error(value / 10**power, error / 10**power)})e{power}"
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def percent(probability: float) -> str:
    """Never 0% or 100%, which a finite number of draws cannot show."""
    return (
        "<0.1%"
        if probability < 0.001
        else ">99.9%"
        if probability > 0.999
        else f"{probability:.1%}"
    )


def stars_in_words(count: int) -> str:
    return "no stars" if count == 0 else "1 star" if count == 1 else f"{count:,} stars"


def answer(result: Result) -> str:
    """The answer in one sentence."""
    count, limit = result.count, f"brighter than {_three_digits(result.prior.flux_min or 0)}"
    limit += " photons" if result.observation.error is None else " in flux"
    if result.settings["stars"] is not None:
        return f"Fitted {stars_in_words(count)}, as asked."
    if result.crowded:
        tail = (1 - result.settings["interval"]) / 2
        low, high = np.quantile(result._draws.counts, [tail, 1 - tail]).round().astype(int)
        return (
            f"The catalogue holds {stars_in_words(len(result._catalog))}, of {low:,} to {high:,} "
            f"in the field that are {limit}."
        )
    verb = "is" if count == 1 else "are"
    chance = percent(result.count_probabilities[count])
    return f"There {verb} {stars_in_words(count)} {limit}, with probability {chance}."


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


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


def aligned(columns: dict[str, list[str]]) -> str:
    """Columns of text under their names."""
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def describe(result: Result) -> str:
    parts, catalog = [answer(result)], result._catalog
    if not result.crowded and result.settings["stars"] is None:
        likely = {n: p for n, p in result.count_probabilities.items() if p >= 0.001}
        parts[0] += "\nP(count): " + ", ".join(f"{n}: {percent(p)}" for n, p in likely.items())
    if len(catalog):
        shown = catalog[:_MOST_ROWS]
        parts.append(aligned({"star": list(map(str, range(len(shown))))} | rounded_catalog(shown)))
        if len(catalog) > len(shown):
            parts[-1] += f"\n... and {len(catalog) - len(shown):,} fainter"
    remarks = [f"PSF: {result.psf}", *(f"Note: {note}" for note in result.notes)]
    parts.append("\n".join(remarks + [f"Warning: {warning}" for warning in result.warnings]))
    return "\n\n".join(parts)
