"""A joint fit's colours and light curves."""

from __future__ import annotations

import warnings

import numpy as np
from astropy.table import Column, Table

from bayestars.inference.joint.columns import DETECTED, ENDS, flagged
from bayestars.inference.joint.lookup import band_named, check_joint, unit_of
from bayestars.inference.results.record import Fit
from bayestars.inference.results.tables import summarise
from bayestars.kernels.source import FLUX
from bayestars.support.errors import InputError


def colours(fit: Fit, a: str, b: str) -> Table:
    first, second = band_named(fit, a), band_named(fit, b)
    if first.band == second.band:
        raise InputError(f"{a!r} and {b!r} share one flux, so they have no colour; give two bands.")
    janskys = first.observation.jansky, second.observation.jansky
    scale = janskys[0] / janskys[1] if janskys[0] and janskys[1] else None
    fluxes, interval = fit.labelled.pooled[..., FLUX:], fit.settings["interval"]
    with np.errstate(invalid="ignore"):  # the mean of signed epochs may be negative
        draws = -2.5 * np.log10((scale or 1.0) * fluxes[..., first.band] / fluxes[..., second.band])
    (faint_a, faint_b), outside = (
        [flagged(fit.catalog, flag, fit.bands[one.band]) for one in (first, second)]
        for flag in ("limit", "outside")
    )
    unknown = np.any([*outside, faint_a & faint_b], axis=0)
    system = "instrumental" if scale is None else "AB"
    table = Table(meta={"interval": interval, "bands": [a, b], "system": system})
    table["x"], table["y"] = fit.catalog["x"], fit.catalog["y"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a band may not cover a star's tile
        for end, values in zip(ENDS, summarise(draws, interval), strict=True):
            table[f"colour{end}"] = Column(np.where(unknown, np.nan, values), unit="mag")
    table["limit"] = np.select([unknown, faint_a, faint_b], ["", "lower", "upper"], "")
    return table


def time_edges(fit: Fit) -> list[float] | None:
    """If the frames are spans of one photon list's time."""
    edges = (fit.settings.get("split") or {}).get("time")
    try:
        return None if edges is None else [float(e) for e in edges.replace(":", ",").split(",")]
    except ValueError:
        return None


def light_curves(fit: Fit) -> Table:
    check_joint(fit)
    catalog, times = fit.catalog, fit.settings.get("times")
    bands = fit.bands if times is None else [frame.name for frame in fit.frames]
    owners = fit.bands if times is None else [fit.bands[frame.band] for frame in fit.frames]
    table = Table(meta={"interval": fit.settings["interval"]})
    table["star"] = np.repeat(np.arange(len(catalog)), len(bands))
    table["band"] = np.tile(owners, len(catalog))
    if times is not None:
        table["frame"], table["time"] = np.tile(bands, len(catalog)), np.tile(times, len(catalog))
    if (edges := time_edges(fit)) and len(edges) == len(bands) + 1:
        table["start"], table["stop"] = (np.tile(e, len(catalog)) for e in (edges[:-1], edges[1:]))
    faint, outside = (
        np.column_stack([flagged(catalog, flag, band) for band in owners]).ravel()
        for flag in ("limit", "outside")
    )
    for stem in ("flux", "flux_jy", "photon_flux"):
        for end in ENDS if all(f"{stem}_{band}" in catalog.colnames for band in bands) else ():
            columns = [catalog[f"{stem}_{band}{end}"] for band in bands]
            values = np.where(outside, np.nan, np.column_stack([c.value for c in columns]).ravel())
            alike = len({column.unit for column in columns}) == 1
            table[stem + end] = Column(values, unit=columns[0].unit if alike else None)
    units = [unit_of(fit, band_named(fit, band)) for band in owners]
    if len(set(units)) > 1:  # one column cannot carry two
        table["flux_unit"] = np.tile(units, len(catalog))
    table["limit"] = faint if times is None else ~(table["flux"] > DETECTED * table["flux_err"])
    return table
