"""The catalogue as a LaTeX table that needs no packages."""

from __future__ import annotations

import re
from pathlib import PurePath
from typing import TYPE_CHECKING

from bayestars.observations.observation import Observation
from bayestars.views import text
from bayestars.views.report.prose import estimates_in_words

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$"}
)
_HEADINGS = {
    "x": "$x$",
    "y": "$y$",
    "flux": "Flux",
    "ra": "RA (deg)",
    "dec": "Dec (deg)",
    "p_exists": r"$P_\mathrm{exists}$",
    "flags": "Flags",
}
_ROWS_A_PAGE = 40


def escape(words: str) -> str:
    """Text that LaTeX sets as written. What pdfLaTeX might have no glyph for becomes ``?``."""
    return "".join(c if " " <= c <= "~" or c == "±" else "?" for c in words).translate(_ESCAPES)


def latex_table(fit: Fit, most_rows: int | None = None) -> str:
    """The catalogue, rounded to its errors. A long one continues in further tables, a page each."""
    catalog = fit.catalog[:most_rows]
    columns = text.rounded_catalog(catalog)
    if not any(columns["flags"]):
        del columns["flags"]
    rows = [
        " & ".join([str(row), *map(_cell, columns, cells)]) + r" \\"
        for row, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    heading = " & ".join(["Star", *(_HEADINGS[name] for name in columns)]) + r" \\"
    alignment = "r" + "".join("l" if name == "flags" else "r" for name in columns)
    lines = []
    for start in range(0, max(len(rows), 1), _ROWS_A_PAGE):
        caption = rf"\caption{{{_caption(fit, len(rows))}}}"
        lines += [r"\clearpage"] * (start > 0)  # LaTeX holds only so many waiting tables
        lines += [r"\begin{table*}", r"\centering\small", r"(continued)\par" if start else caption]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline"]
        lines += [*rows[start : start + _ROWS_A_PAGE], r"\hline", r"\end{tabular}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _cell(column: str, value: str) -> str:
    if column == "flags":
        return escape(value.replace(",", ", "))
    value = re.sub(r"e(-?\d+)$", r" \\times 10^{\1}", value)
    return "$" + value.replace("±", r"\pm") + "$"


def _caption(fit: Fit, shown: int) -> str:
    name = PurePath(fit.observation.name).name
    fixed = fit.settings["stars"] is not None
    sentences = [
        "Fitted stars." if name == Observation.name else f"Stars in {name}.",
        "The number of stars was fixed." if fixed else text.answer(fit),
    ]
    if shown < len(fit.catalog):
        sentences.append(f"The brightest {shown:,} are listed.")
    if shown:
        sentences.append(f"Values are {estimates_in_words(fit)}, with fluxes in {fit.flux_unit}.")
    if shown and "ra" in fit.catalog.colnames:
        sentences.append("Sky coordinates are ICRS.")
    return escape(" ".join(sentences))
