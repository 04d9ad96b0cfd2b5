"""The report's sections for the tables that a result's further questions give."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy.table import Table

from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.wording import counted, number, percent, with_error
from bayestars.views import text, units

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_MOST_ROWS = 200  # a page is for reading; the table itself has the rest


class Section(NamedTuple):
    title: str
    words: str
    columns: dict[str, list[str]]
    plot: str = ""  # the method of `Plots` that draws the table


def sections(fit: Fit, tables: Sequence[Table]) -> list[Section]:
    return [_section(fit, table) for table in tables]


def _section(fit: Fit, table: Table) -> Section:
    columns = set(getattr(table, "colnames", ()))
    for needed, describe in _KINDS:
        if needed <= columns:
            section = describe(fit, table, table[:_MOST_ROWS])
            if section.columns and len(table) > _MOST_ROWS:
                cut = f" The first {_MOST_ROWS} of {len(table):,} rows are listed."
                return section._replace(words=section.words + cut)
            return section
    raise InputError(
        "The report has no section for this table; give one from forced, completeness, calibrate, "
        "luminosity_function, prior_sensitivity, companion_limits or astrometry."
    )


def _cells(column: Sequence[float], form: str | None = None) -> list[str]:
    values: Array = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
    return [
        "none" if math.isnan(value) else format(value, form) if form else number(value)
        for value in values
    ]


def _forced(fit: Fit, table: Table, rows: Table) -> Section:
    columns = {"position": _cells(rows["position"], ".0f")}
    columns |= {name: _cells(rows[name], "z.2f") for name in ("x", "y")}
    if "time" in rows.colnames:
        columns[text.time_label(fit)] = text.rounded_times(fit, rows["time"])
    if len(fit.frames) > 1 and ("time" not in rows.colnames or len(fit.bands) > 1):
        columns["frame"] = [str(name) for name in rows["frame"]]
    columns |= {"flux": text.with_errors(rows, "flux"), "upper limit": _cells(rows["flux_hi"])}
    words = (
        f"Fluxes with flat priors, which may be negative, in {units.of_frames(fit)}, at "
        f"{counted(len(set(table['position'])), 'position')}. They can be averaged. "
        f"Upper limits are at {50 + 50 * fit.settings['interval']:g}%."
    )
    return Section("Forced photometry", words, columns, "forced")


def _completeness(fit: Fit, table: Table, rows: Table) -> Section:
    columns = {"flux": _cells(rows["flux"]), "recovered": text.with_errors(rows, "recovered")}
    columns |= {"bias": _cells(rows["bias"], "+z.1%"), "scatter": _cells(rows["scatter"], ".1%")}
    columns["injected"] = _cells(rows["injected"], ",.0f")
    words = (
        f"An artificial-star test of {counted(int(np.sum(table['injected'])), 'star')}, with "
        f"fluxes in {units.of_flux(fit, fit.first)}. A star is recovered if a catalogue row lies "
        "within half a FWHM and 0.75 magnitude of it. Bias and scatter are of the recovered fluxes."
    )
    return Section("Completeness", words, columns, "completeness")


def _calibration(fit: Fit, table: Table, rows: Table) -> Section:
    meta = table.meta
    if not {"calibrated", "zero_point", "offset"} <= meta.keys():
        raise InputError("The calibrated table has lost its zero point; write it as .ecsv.")
    band = meta["calibrated"].removeprefix("mag").removeprefix("_")
    words = (
        f"The zero point is {with_error(meta['zero_point'], meta['zero_point_err'])}, from "
        f"{counted(meta['matched'], 'matched star')} with a scatter of {meta['scatter']:.3f} mag."
    )
    if "colour_term" in meta:
        words += f" The colour term is {with_error(meta['colour_term'], meta['colour_term_err'])}."
    offset = "({:z.3f}, {:z.3f})"
    words += f" The offset from the reference is {offset.format(*meta['offset'])} in x and y"
    if "offset_arcsec" in meta:
        words += f", or {offset.format(*meta['offset_arcsec'])} arcseconds east and north"
    words += f". {meta.get('warning', '')}".rstrip()
    columns = {"star": [str(row) for row in range(len(rows))]}
    columns[meta["calibrated"]] = text.with_errors(rows, meta["calibrated"])
    columns["residual"] = _cells(rows["mag_residual"], "+z.3f")
    return Section("Calibration" + f" of {band}" * bool(band), words, columns, "calibration")


def _luminosity_function(fit: Fit, table: Table, rows: Table) -> Section:
    columns = {"from": _cells(rows["flux_min"]), "to": _cells(rows["flux_max"])}
    ends = zip(*(_cells(rows[f"count_{end}"], ",.0f") for end in ("lo", "hi")), strict=True)
    columns["stars"] = _cells(rows["count"], ",.1f")
    columns[f"{fit.settings['interval']:.0%} interval"] = [" to ".join(pair) for pair in ends]
    columns["listed"] = _cells(rows["listed"], ",.0f")
    words = (
        f"Stars in each bin of flux, in {units.of_flux(fit, fit.first)}, over all posterior "
        "samples. They include those too doubtful to be listed in the catalogue."
    )
    if np.any(table["below_limit"]):
        words += f" No star was sought below {number(fit.prior.flux_min or 0)}."
    return Section("Luminosity function", words, columns)


def _prior_sensitivity(fit: Fit, table: Table, rows: Table) -> Section:
    groups = {str(name): table[table["prior"] == name] for name in table["prior"]}
    best = [own[np.argmax(own["probability"])] for own in groups.values()]
    columns = {"prior": list(groups), "mode": [str(row["count"]) for row in best]}
    columns["probability"] = [percent(row["probability"], math.nan) for row in best]
    columns["mean"] = _cells([own["count"] @ own["probability"] for own in groups.values()], ".1f")
    words = "The count was sampled again under other priors, with the PSF, sky and galaxies fixed."
    return Section("Sensitivity to the prior", words, columns, "prior_sensitivity")


def _contrast(fit: Fit, table: Table, rows: Table) -> Section:
    columns = {"separation": _cells(rows["separation"])}
    if "sky_separation" in rows.colnames:
        columns["arcseconds"] = _cells(rows["sky_separation"])
    columns["flux limit"] = [cell.replace("inf", "any") for cell in _cells(rows["flux_limit"])]
    columns["contrast"] = _cells(rows["magnitude_difference"], "z.2f")
    words = f"A companion at the limit, in {units.of_flux(fit, fit.first)}, would be detected"
    chance = table.meta.get("confidence")
    words += "." if chance is None else f" with probability {chance:.0%}."
    return Section(
        "Companion limits", f"{words} The contrast is in magnitudes.", columns, "contrast"
    )


def _astrometry(fit: Fit, table: Table, rows: Table) -> Section:
    columns = {
        "MJD": _cells(rows["epoch"], ".4f"),
        "separation, mas": text.with_errors(rows, "sep"),
    }
    columns["position angle, deg"] = text.with_errors(rows, "pa")
    columns["correlation"] = _cells(rows["seppa_corr"], "+z.2f")
    return Section("Astrometry of a pair", "The angle is east of north.", columns)


_KINDS: tuple[tuple[set[str], Callable[[Fit, Table, Table], Section]], ...] = (
    ({"mag_residual"}, _calibration),  # first, as it holds any columns of the reference's
    ({"position", "frame", "x", "y", "flux", "flux_err", "flux_hi"}, _forced),
    ({"flux", "recovered", "recovered_err", "bias", "scatter", "injected"}, _completeness),
    (
        {"flux_min", "flux_max", "count", "count_lo", "count_hi", "listed", "below_limit"},
        _luminosity_function,
    ),
    ({"prior", "count", "probability"}, _prior_sensitivity),
    ({"separation", "flux_limit", "flux_ratio", "magnitude_difference"}, _contrast),
    ({"epoch", "sep", "sep_err", "pa", "pa_err", "seppa_corr"}, _astrometry),
)
