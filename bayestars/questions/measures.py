"""Quantities derived from the joint draws, so that their intervals include every correlation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.inference.joint.columns import ENDS
from bayestars.inference.joint.lookup import band_named, check_joint, unit_of
from bayestars.inference.results.tables import on_sky, summarise
from bayestars.inference.results.units import UNNAMED
from bayestars.kernels.source import FLUX, X, Y
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit


def checked_row(fit: Fit, row: int) -> int:
    rows = len(fit.catalog)
    if options.whole("The row", row, 0) >= rows:
        cure = "choose a lower row" if fit.crowded else f"fit with stars={row + 1} to get one"
        raise InputError(f"The catalogue has no row {row}, as it holds {rows}; {cure}.")
    return int(row)


def _table(fit: Fit, quantities: dict[str, tuple[Array, str]]) -> Table:
    interval = fit.settings["interval"]
    figures = summarise(np.column_stack([draws for draws, _ in quantities.values()]), interval)
    columns = [list(quantities), *figures, [unit for _, unit in quantities.values()]]
    table = Table(columns, names=["quantity", "value", "err", "lo", "hi", "unit"])
    table.meta["interval"] = interval
    table.add_index("quantity")
    for name in ("value", "err", "lo", "hi"):
        table[name].format = ".5g"
    return table


def _around_their_mean(degrees: Array) -> Array:
    """Angles with the cut put opposite their mean, so that an interval can straddle zero."""
    mean = np.angle(np.exp(1j * np.radians(degrees)).sum(), deg=True) % 360
    return mean + (degrees - mean + 180) % 360 - 180


def _magnitude(flux: Array) -> Array:
    """NaN where it is negative, as the mean of signed epochs may be."""
    return -2.5 * np.log10(np.where(flux > 0, flux, np.nan))


def pair(fit: Fit, first: int, second: int) -> Table:
    if checked_row(fit, first) == checked_row(fit, second):
        raise InputError(f"Both stars of the pair are row {first}; give two different rows.")
    draws = fit.labelled.pooled[:, [first, second]]
    draws = draws[~np.isnan(draws[..., :FLUX]).any(axis=(1, 2))]
    if len(draws) == 0:
        raise InputError(f"Rows {first} and {second} are never in one draw; they are one star.")
    a, b, wcs = draws[:, 0], draws[:, 1], fit.observation.wcs
    dx, dy = b[:, X] - a[:, X], b[:, Y] - a[:, Y]
    quantities = {"separation": (np.hypot(dx, dy), "pixel" if fit.first.imaging else "unit of x")}
    angle, unit = np.degrees(np.arctan2(-dx, dy)), "deg from +y to -x"
    if wcs is not None:
        here, there = on_sky(wcs, a[:, X], a[:, Y]), on_sky(wcs, b[:, X], b[:, Y])
        quantities["sky_separation"] = (here.separation(there).arcsec, "arcsec")
        angle, unit = here.position_angle(there).deg, "deg east of north"
    quantities["position_angle"] = (_around_their_mean(angle), unit)
    for end, frame in _fluxes(fit).items():
        ratio = b[:, FLUX + frame.band] / a[:, FLUX + frame.band]
        quantities[f"flux_ratio{end}"] = ratio, ""
        quantities[f"magnitude_difference{end}"] = _magnitude(ratio), "mag"
    table = _table(fit, quantities)
    table.meta["covariance"] = np.cov([draws for draws, _ in quantities.values()]).tolist()
    table.meta["epoch"] = fit.catalog.meta.get("epoch", fit.date)
    return table


def astrometry(fit: Fit, first: int, second: int) -> Table:
    """A row of the table that ``orbitize.read_input.read_file`` takes."""
    table = pair(fit, first, second)
    dated = table.meta["epoch"] is not None and fit.settings.get("time_unit") != ""
    if fit.observation.wcs is None or not dated:
        raise InputError("An orbit needs a WCS and a date; fit an image whose header has both.")
    rows = [list(table["quantity"]).index(name) for name in ("sky_separation", "position_angle")]
    (separation, angle), errors = table["value"][rows], table["err"][rows]
    covariance = np.array(table.meta["covariance"])[np.ix_(rows, rows)]
    values = {"epoch": table.meta["epoch"], "object": 1, "sep": 1000 * separation}
    values |= {"sep_err": 1000 * errors[0], "pa": angle % 360, "pa_err": errors[1]}
    return Table([values | {"seppa_corr": covariance[0, 1] / np.sqrt(np.diag(covariance).prod())}])


def _fluxes(fit: Fit) -> dict[str, FrameFit]:
    """What ends the name of each flux, as in the catalogue, and a frame that measured it."""
    return {"": fit.first} | {f"_{band}": band_named(fit, band) for band in fit.bands}


def total_flux(fit: Fit, rows: Sequence[int] | None) -> Table:
    chosen = range(len(fit.catalog)) if rows is None else np.ravel(rows).tolist()
    kept, quantities = sorted({checked_row(fit, row) for row in chosen}), {}
    for end, frame in _fluxes(fit).items():
        total = np.nansum(fit.labelled.pooled[:, kept, FLUX + frame.band], axis=1)
        quantities[f"total_flux{end}"] = total, unit_of(fit, frame).replace(UNNAMED, "")
    return _table(fit, quantities)


def hardness(fit: Fit, soft: str | None, hard: str | None) -> Table:
    check_joint(fit)
    low, high = band_named(fit, soft or fit.bands[0]), band_named(fit, hard or fit.bands[-1])
    if low.band == high.band:
        raise InputError("A hardness ratio needs two bands; fit with split={'energy': edges}.")
    names, interval = [fit.bands[one.band] for one in (low, high)], fit.settings["interval"]
    softer, harder = (fit.labelled.pooled[..., FLUX + one.band] for one in (low, high))
    ratios = (harder - softer) / (harder + softer)
    if fit.colours is not None and "times" not in fit.settings:
        # The fit's prior pulls each star towards the others' colours, and a lone star towards its
        # own. Its draws are resampled to a prior that is uniform in the bands' shares.
        weights = np.nan_to_num(
            fit.colours.odd_chance(fit.in_scene(fit.labelled.pooled)[..., FLUX:])
        )
        picks = (np.arange(len(ratios)) + 0.5) / len(ratios)
        for own, below in zip(ratios.T, np.cumsum(weights, axis=0).T, strict=True):
            own[:] = own[np.searchsorted(below, picks * below[-1])]
    table = Table([fit.catalog["x"], fit.catalog["y"]], meta={"interval": interval, "bands": names})
    for end, values in zip(ENDS, summarise(ratios, interval), strict=True):
        table[f"hardness{end}"] = values
    return table


def magnitudes(fit: Fit, zero_point: float | Mapping[str, float]) -> Table:
    table = fit.catalog.copy()
    if isinstance(zero_point, Mapping):
        table.meta["zero_point"] = {
            name: _add_magnitudes(table, fit, f"_{name}", band_named(fit, name), value)
            for name, value in zero_point.items()
        }
    else:
        table.meta["zero_point"] = _add_magnitudes(table, fit, "", fit.first, zero_point)
    return table


def _add_magnitudes(table: Table, fit: Fit, end: str, frame: FrameFit, zero_point: float) -> float:
    zero_point = options.between("zero_point", zero_point, -math.inf, math.inf)
    draws = zero_point + _magnitude(fit.labelled.pooled[..., FLUX + frame.band])
    table[f"mag{end}"] = zero_point + _magnitude(table[f"flux{end}"].value)
    for kind, values in zip(ENDS[1:], summarise(draws, fit.settings["interval"])[1:], strict=True):
        table[f"mag{end}{kind}"] = values
    return zero_point
