"""The catalogue as a LaTeX table that needs no packages."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError
from bayestars.support.wording import listed, with_error
from bayestars.views import text, units
from bayestars.views.report.prose import (
    estimates_in_words,
    extended_in_words,
    motion_in_words,
    title_of,
)

if TYPE_CHECKING:
    from astropy.table import Table

    from bayestars.inference.results.record import Fit

_ESCAPES = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$"}
)
_HEADINGS = {
    "x": "$x$",
    "y": "$y$",
    "flux": "Flux",
    "vx": "$v_x$",
    "vy": "$v_y$",
    "pmra": r"$\mu_{\alpha*}$",
    "pmdec": r"$\mu_\delta$",
    "mag": "Mag",
    "mag_ab": "AB mag",
    "photon_flux": "Photon flux",
    "ra": "RA (deg)",
    "dec": "Dec (deg)",
    "p_exists": r"$P_\mathrm{exists}$",
    "flags": "Flags",
    "star": "Star",
    "source": "Source",
    "size": "Size",
    "axis_ratio": "$b/a$",
    "angle": "Angle (deg)",
    "p_extended": r"$P_\mathrm{extended}$",
    "frame": "Frame",
}
_ROWS_A_PAGE = 40


def escape(words: str) -> str:
    """Text that LaTeX sets as written. What pdfLaTeX might have no glyph for becomes ``?``."""
    return "".join(c if " " <= c <= "~" or c == "±" else "?" for c in words).translate(_ESCAPES)


def latex_table(fit: Fit, most_rows: int | None = None, magnitudes: Table | None = None) -> str:
    """The catalogue and then any extended sources, rounded to their errors."""
    catalog, extended = fit.catalog[:most_rows], fit.extended[:most_rows]
    calibration = "" if magnitudes is None else _add_magnitudes(catalog, magnitudes, fit)
    columns = text.rounded_catalog(catalog, fit.bands[: text.MOST_BANDS])
    if not any(columns["flags"]):
        del columns["flags"]
    labels = [str(row) for row in range(len(catalog))]
    lines = _tables({"star": labels} | columns, _caption(fit, len(catalog)) + calibration)
    if len(extended):
        labels = [f"E{row}" for row in range(len(extended))]
        columns = {"source": labels} | text.rounded_extended(extended)
        lines += _tables(columns, _extended_caption(fit, len(extended)))
    return "\n".join(lines) + "\n"


def _add_magnitudes(catalog: Table, given: Table, fit: Fit) -> str:
    """Returns what the caption says of them."""
    zero = getattr(given, "meta", {}).get("zero_point")
    if zero is None or not np.array_equal(given["x"], fit.catalog["x"]):
        raise InputError(
            "The magnitudes are not of this catalogue's rows; give the table that magnitudes or "
            "calibrate returned, unsorted."
        )
    ends = [f"_{band}" for band in fit.bands] + [""]
    for name in (f"mag{end}" for end in ends if f"mag{end}_lo" in given.colnames):
        catalog.update(given[name, f"{name}_err"][: len(catalog)])
    if isinstance(zero, dict):
        stated = listed([f"{value:g} in {band}" for band, value in zero.items()])
    else:
        error = given.meta.get("zero_point_err")
        stated = with_error(zero, error) if error else f"{zero:g}"
    return escape(f" The magnitudes' zero point is {stated}, and their errors leave out its own.")


def _tables(columns: dict[str, list[str]], caption: str) -> list[str]:
    """A long table continues in further ones, a page each."""
    rows = [
        " & ".join(map(_cell, columns, cells)) + r" \\"
        for cells in zip(*columns.values(), strict=True)
    ]
    kinds = (name.partition("_") for name in columns)
    names = [
        _HEADINGS.get(k + _ + band) or f"{_HEADINGS[k]} ({escape(band)})" for k, _, band in kinds
    ]
    heading = " & ".join(names) + r" \\"
    alignment = "".join("l" if name in ("flags", "frame") else "r" for name in columns)
    lines = []
    for start in range(0, max(len(rows), 1), _ROWS_A_PAGE):
        title = r"(continued)\par" if start else rf"\caption{{{caption}}}"
        lines += [r"\clearpage"] * (start > 0)  # LaTeX holds only so many waiting tables
        lines += [r"\begin{table*}", r"\centering\small\setlength{\tabcolsep}{3pt}", title]
        lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", heading, r"\hline"]
        lines += [*rows[start : start + _ROWS_A_PAGE], r"\hline", r"\end{tabular}", r"\end{table*}"]
    return lines


def _cell(column: str, value: str) -> str:
    if column in ("star", "source", "flags", "frame") or value == "none":
        return escape(value.replace(",", ", "))
    value = re.sub(r"e\+?(-?)0*(\d+)$", r" \\times 10^{\1\2}", value)
    return "$" + value.replace("±", r"\pm") + "$"


def _caption(fit: Fit, shown: int) -> str:
    name, bands = title_of(fit), fit.bands[: text.MOST_BANDS]
    fixed = fit.settings["stars"] is not None
    sentences = [
        "Fitted stars." if name == Observation.name else f"Stars in {name}.",
        "The number of stars was fixed." if fixed else text.answer(fit),
    ]
    if shown < len(fit.catalog):
        sentences.append(f"The brightest {shown:,} are listed.")
    if len(bands) < len(fit.bands):
        sentences.append(f"The first {len(bands)} of {len(fit.bands)} bands are listed.")
    if shown:
        unit = units.of_bands(fit, bands)
        sentences.append(f"Values are {estimates_in_words(fit)}, with fluxes in {unit}.")
        if "photon_flux" in fit.catalog.colnames and not bands:
            sentences.append(f"Photon fluxes are in {fit.catalog['photon_flux'].unit}.")
        sentences += filter(None, [motion_in_words(fit)])
    sentences += filter(None, [text.limits_in_words(fit, fit.catalog[:shown], bands)])
    if shown and "ra" in fit.catalog.colnames:
        sentences.append("Sky coordinates are ICRS.")
    return escape(" ".join(sentences))


def _extended_caption(fit: Fit, shown: int) -> str:
    cut = f" The brightest {shown:,} are listed." * (shown < len(fit.extended))
    return escape(
        f"Extended sources, which are not counted as stars.{cut} {extended_in_words(fit)}"
    )
