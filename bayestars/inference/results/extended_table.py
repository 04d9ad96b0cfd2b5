"""The extended sources as an Astropy table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.table import Column, Table
from scipy import special

from bayestars.inference.results.tables import add_sky_columns, coordinates_meta, summarise
from bayestars.model.extended import LOG_FLUX, PARAMETERS, described
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

EXTENDED_COLUMNS = (*PARAMETERS, "log_odds", "stars", "frame")
_MEANINGS = {
    "size": "half-light radius along the major axis, before the PSF blurs it",
    "axis_ratio": "minor axis over major",
    "angle": "of the major axis, in degrees from +x towards +y",
    "index": "Spergel's: 0.5 is an exponential disc, and -0.6 near de Vaucouleurs' law",
}


def extended_table(draws: Array, frames: Sequence[Observation], interval: float) -> Table:
    """From ``[draw, source, EXTENDED_COLUMNS]``, brightest first."""
    draws = draws[:, np.argsort(-draws[..., LOG_FLUX].mean(axis=0), kind="stable")]
    log_odds, stars, owners = draws[0, :, len(PARAMETERS) :].T
    measures, first = described(draws[..., : len(PARAMETERS)]), frames[0]
    # An axis has no direction, so its angle is cut opposite the mean.
    mean = np.angle(np.exp(2j * np.radians(measures["angle"])).sum(axis=0), deg=True) / 2 % 180
    measures["angle"] = mean + (measures["angle"] - mean + 90) % 180 - 90
    table = Table(meta={"interval": interval, **coordinates_meta(first)})
    for name, values in measures.items():
        unit = first.unit if name == "flux" and len(frames) == 1 else ""
        for suffix, column in zip(
            ("", "_err", "_lo", "_hi"), summarise(values, interval), strict=True
        ):
            table[name + suffix] = Column(column, unit=unit or None)
        table[name].description = _MEANINGS.get(name)
    table["p_extended"] = Column(special.expit(log_odds), description="against a clump of stars")
    table["as_stars"] = Column(stars.astype(int), description="how many that clump would hold")
    if len(frames) > 1:
        table["frame"] = np.array([frames[int(owner)].name for owner in owners], str)
    if first.wcs is not None:
        add_sky_columns(table, first.wcs)
    return table
