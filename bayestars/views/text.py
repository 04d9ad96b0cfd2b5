"""A result in words, with numbers rounded to their errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.inference.joint import lookup
from bayestars.inference.joint.columns import flagged
from bayestars.support.wording import (
    aligned,
    below,
    listed,
    number,
    percent,
    printable,
    rounded,
    stars_in_words,
    with_error,
)

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

MOST_BANDS = 5  # in a table that cannot scroll
_MOST_ROWS, _MOST_EXTENDED = 25, 10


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
    if len(fit.bands) > 1:
        limit += f" in {fit.bands[0]} (or as significant over all bands)"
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


def rounded_catalog(catalog: Table, bands: Sequence[str] = ()) -> dict[str, list[str]]:
    """The catalogue's main columns as text. With `bands`, their fluxes stand for ``flux``."""
    columns = {
        name: _with_errors(catalog, name) for name in ("x", "y", "flux")[: 2 if bands else 3]
    }
    columns |= {f"flux_{band}": _band_fluxes(catalog, band) for band in bands}
    for name in ("ra", "dec") if "ra" in catalog.colnames else ():
        columns[name] = [rounded(v, e / 3600) for v, e in catalog.iterrows(name, f"{name}_err")]
    columns["p_exists"] = [f"{p:.2f}" for p in catalog["p_exists"]]
    return columns | {"flags": [str(words) for words in catalog["flags"]]}


def _with_errors(table: Table, name: str) -> list[str]:
    return [
        with_error(value, error) if np.isfinite(value) else "none"
        for value, error in table.iterrows(name, f"{name}_err")
    ]


def _band_fluxes(catalog: Table, band: str) -> list[str]:
    cells = _with_errors(catalog, f"flux_{band}")
    for row in np.flatnonzero(flagged(catalog, "limit", band)):
        if np.isfinite(limit := catalog[f"flux_{band}_hi"][row]):
            cells[row] = f"< {number(limit).replace(',', '')}"
    for row in np.flatnonzero(flagged(catalog, "outside", band)):
        cells[row] = "none"
    return cells


def rounded_extended(extended: Table) -> dict[str, list[str]]:
    """The extended sources' main columns as text."""
    columns = {name: _with_errors(extended, name) for name in ("x", "y", "flux", "size")}
    columns["axis_ratio"] = [f"{ratio:.2f}" for ratio in extended["axis_ratio"]]
    columns["angle"] = [f"{angle % 180:.0f}" for angle in extended["angle"]]
    columns["p_extended"] = [f"{p:.2f}" for p in extended["p_extended"]]
    if "frame" in extended.colnames:
        columns["frame"] = [str(name) for name in extended["frame"]]
    return columns


def rounded_frames(fit: Fit) -> dict[str, list[str]]:
    """A row for each frame of a joint fit."""
    rows = []
    for frame in fit.frames:
        offsets = lookup.offset_draws(fit, frame).reshape(-1, 2).T
        x, y = (
            with_error(np.median(axis), axis.std()) if frame.offset_error else number(axis[0])
            for axis in offsets
        )
        unit, fwhm = lookup.unit_of(fit, frame), f"{lookup.psf_of(fit, frame).fwhm:.3g}"
        rows.append((frame.name, fit.bands[frame.band], unit, fwhm, x, y))
    names = ("frame", "band", "unit", "PSF FWHM", "x offset", "y offset")
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def flux_units(fit: Fit, bands: Sequence[str] = ()) -> str:
    """Completes "Fluxes are in ..."."""
    units = {band: lookup.unit_of(fit, lookup.band_named(fit, band)) for band in bands}
    if len(set(units.values())) <= 1:
        return fit.flux_unit
    return listed([f"{unit} for {band}" for band, unit in units.items()])


def limits_in_words(fit: Fit) -> str:
    return f"Upper limits hold {50 + 50 * fit.settings['interval']:g}% of the posterior."


def _block(columns: dict[str, list[str]], unlisted: int = 0) -> str:
    safe = {printable(name): list(map(printable, cells)) for name, cells in columns.items()}
    return aligned(safe) + f"\n... and {unlisted:,} fainter" * (unlisted > 0)


def describe(fit: Fit) -> str:
    parts, catalog, bands = [printable(answer(fit))], fit.catalog, fit.bands[:MOST_BANDS]
    if not fit.crowded and fit.settings["stars"] is None:
        parts[0] += "\nP(count): " + ", ".join(
            f"{n}: {chance(fit, n)}" for n in notable_counts(fit)
        )
    if shown := catalog[:_MOST_ROWS]:
        rows = {"star": list(map(str, range(len(shown))))}
        parts.append(_block(rows | rounded_catalog(shown, bands), len(catalog) - len(shown)))
        if len(fit.bands) > len(bands):
            parts[-1] += f"\nThe catalogue has all {len(fit.bands)} bands."
    if shown := fit.extended[:_MOST_EXTENDED]:
        rows = {"extended": [f"E{row}" for row in range(len(shown))]}
        parts.append(_block(rows | rounded_extended(shown), len(fit.extended) - len(shown)))
    if fit.bands:
        parts.append(_block(rounded_frames(fit)))
    remarks = [f"PSF: {fit.psf}"] * (not fit.bands) + [f"Note: {note}" for note in fit.notes]
    remarks += [f"Warning: {warning}" for warning in fit.warnings]
    parts.append("\n".join(map(printable, remarks)))
    return "\n\n".join(filter(None, parts))
