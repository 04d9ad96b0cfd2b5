"""The catalogue and the ladder as Astropy tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Column, Table

from bayestars.inference.catalogue.counts import CountOdds
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.ladder.rungs import Rung
from bayestars.inference.results.lengths import add_lengths
from bayestars.inference.results.units import add_flux_units
from bayestars.kernels.source import FITTED
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.notes import find

if TYPE_CHECKING:
    from astropy.wcs import WCS

AXES = ("x", "y", "flux")
_TAIL = 0.05  # draws are kept to one such range beyond its ends, which is 5 sigmas of a normal law


def summarise(values: Array, interval: float) -> tuple[Array, Array, Array, Array]:
    """Median, standard deviation and central interval of each column, passing over NaN.

    Far outliers are winsorised, since a few draws that matched another star would swell an error.
    Draws that are nearly all one value, as a stuck chain's are, have no error: it is NaN.
    """
    if values.size == 0:
        return (np.empty(values.shape[1:]),) * 4
    shares = np.array([0.5 - interval / 2, 0.5, 0.5 + interval / 2, _TAIL, 1 - _TAIL])
    # One call for each number of draws present: nanquantile would make one for each column.
    columns = np.sort(values.reshape(len(values), -1), axis=0)
    present = np.sum(~np.isnan(columns), axis=0)
    quantiles = np.full((len(shares), len(present)), np.nan)
    for count in np.unique(present[present > 0]):
        quantiles[:, present == count] = np.quantile(columns[:count, present == count], shares, 0)
    low, median, high, least, most = quantiles.reshape(len(shares), *values.shape[1:])
    kept = np.clip(values, 2 * least - most, 2 * most - least)
    mean = np.nansum(kept, axis=0) / (drawn := np.maximum(present.reshape(median.shape), 1))
    error = np.sqrt(np.nansum((kept - mean) ** 2, axis=0) / drawn)
    return median, np.where((most > least) | (median == 0), error, np.nan), low, high


def coordinates_meta(observation: Observation) -> dict[str, str]:
    """What a catalogue says of its x and y, which decides how DS9 regions are written."""
    if find(observation.notes, "projected"):
        return {"coordinates": "tangent plane"}
    photons = observation.binned or isinstance(observation.layout, Photons)
    return {"coordinates": "photon list"} if photons else {}


def catalog_table(
    labelled: Labelled, flags: list[str], observation: Observation, interval: float
) -> Table:
    table = Table(meta={"interval": interval, **coordinates_meta(observation)})
    figures, wcs = summarise(labelled.pooled[..., :3], interval), observation.wcs
    for axis, name in enumerate(AXES):
        for suffix, values in zip(("", "_err", "_lo", "_hi"), figures, strict=True):
            table[name + suffix] = values[:, axis]
        table[name] = labelled.centres[:, axis]
    table["flux"].description = "expected over the whole plane"
    table["p_exists"] = labelled.p_exists
    table["flags"] = np.array(flags, str)
    if np.any(labelled.known >= 0):
        table["known"] = Column(labelled.known, description="row in the prior's known stars, or -1")
    if wcs is not None:
        add_sky_columns(table, wcs)
        table.add_columns(_sky_errors(table, labelled.pooled, wcs), names=["ra_err", "dec_err"])
    add_lengths(table, observation)
    add_flux_units(table, observation)
    return table


def on_sky(wcs: WCS, x: Any, y: Any) -> Any:
    return wcs.pixel_to_world(np.asarray(x, float), np.asarray(y, float)).icrs


def add_sky_columns(table: Table, wcs: WCS) -> None:
    positions = on_sky(wcs, table["x"], table["y"]) if len(table) else None
    for name in ("ra", "dec"):
        degrees = np.empty(0) if positions is None else getattr(positions, name).deg
        table[name] = Column(degrees, unit="deg", description="ICRS")


def _sky_errors(table: Table, draws: Array, wcs: WCS) -> list[Column]:
    """Errors along east and north, through each star's local linear map from pixels to the sky."""
    errors = [np.empty(0)] * 2
    if len(table):
        x, y, step = table["x"].value, table["y"].value, 0.1
        here = on_sky(wcs, x, y)
        by_x, by_y = (
            here.spherical_offsets_to(on_sky(wcs, *p)) for p in ((x + step, y), (x, y + step))
        )
        errors = [
            summarise(along_x.arcsec * draws[..., 0] + along_y.arcsec * draws[..., 1], 0.5)[1]
            / step
            for along_x, along_y in zip(by_x, by_y, strict=True)
        ]
    return [Column(error, unit="arcsec", description="on the sky") for error in errors]


def ladder_rows(
    odds: dict[int, CountOdds], ladder: list[Rung], pixels: int
) -> list[dict[str, Any]]:
    """One row a count, in plain numbers and lists. A count with no rung has no stars and NaN."""
    rungs, rows = {rung.count: rung for rung in ladder}, []
    for count, entry in odds.items():
        rung = rungs.get(count)
        deviance = max(-2 * rung.log_likelihood, 0.0) if rung else math.nan
        laplace = float(rung.log_laplace) if rung else math.nan
        parameters = (
            rung.config.stars[:, FITTED].size + len(rung.config.shared) if rung else math.nan
        )
        stars = (
            rung.config.stars[np.argsort(-rung.config.stars[:, 2])] if rung else np.empty((0, 3))
        )
        rows.append({
            "count": count,
            "probability": entry.probability,
            "probability_err": float(entry.error),
            "probability_limit": float(entry.limit),
            "log_bayes_factor": entry.log_bayes_factor,
            "log_bayes_factor_err": entry.log_bayes_factor_error,
            "method": entry.method,
            "consistency_radius": math.sqrt(deviance),
            "deviance": deviance,
            "bic": deviance + parameters * math.log(pixels),
            "log_laplace": math.nan if laplace == -math.inf else laplace,
            **{name: stars[:, axis].tolist() for axis, name in enumerate(AXES)},
        })  # fmt: skip
    return rows


def ladder_table(rows: list[dict[str, Any]]) -> Table:
    table = Table()
    for name in rows[0]:
        if name in AXES:
            column = np.empty(len(rows), object)
            for index, row in enumerate(rows):
                column[index] = np.array(row[name], float)
        else:
            column = np.array([math.nan if row[name] is None else row[name] for row in rows])
        table[name] = column
        if column.dtype.kind == "f":
            table[name].format = ".4g" if "probability" in name else ".2f"
    table.pprint_exclude_names = (*AXES, "bic", "log_laplace")  # too wide to print
    return table
