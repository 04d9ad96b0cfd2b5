"""Numbers in words, rounded to their errors."""

from __future__ import annotations

import math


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


def aligned(columns: dict[str, list[str]]) -> str:
    """Columns of text under their names."""
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def number(value: float) -> str:
    """Three digits, without an exponent where that is readable."""
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:g}"
