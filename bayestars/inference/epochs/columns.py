"""The epochs' times, and their light curves and velocities as columns of the catalogue."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.table import Column, Table

from bayestars.inference.joint.columns import ENDS
from bayestars.inference.options.request import Shot
from bayestars.inference.results.record import EpochDraws
from bayestars.inference.results.tables import on_sky, summarise
from bayestars.inference.results.units import conversions
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_DAYS_A_YEAR, _NUDGE = 365.25, 0.1  # the latter in pixels


def checked_times(times: Any, shots: Sequence[Shot], motion: bool) -> tuple[tuple[float, ...], str]:
    """The times as numbers, and their unit: MJD, or none that is known."""
    unit = "MJD" if isinstance(times, str) or hasattr(times, "mjd") else ""
    if isinstance(times, str) and times == "header":
        for shot in (one for one in shots if one.observation.mjd is None):
            raise InputError(f"The frame {shot.name!r} has no date in its header; give the times.")
        times = [shot.observation.mjd for shot in shots]
        if len(shots) > 1 and len(set(times)) == 1:  # as a cube's frames share its header
            raise InputError("The headers give every frame the same date; give the times.")
    try:
        values = np.array(getattr(times, "mjd", times), float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(shots),) or not np.isfinite(values).all():
        raise InputError(
            f"Cannot read times; give one for each of the {len(shots)} frames, or 'header'."
        )
    if motion and not np.ptp(values):
        raise InputError("All the times are equal, so no motion can be measured; drop motion.")
    return tuple(values.tolist()), unit


def add_epoch_columns(
    catalog: Table, draws: EpochDraws, shots: Sequence[Shot], settings: dict[str, Any]
) -> None:
    for shot, fluxes in zip(shots, draws.fluxes.swapaxes(0, 1), strict=True):
        first = next(one.observation for one in shots if one.band == shot.band)
        for end, values in zip(ENDS, summarise(fluxes, settings["interval"]), strict=True):
            catalog[f"flux_{shot.name}{end}"] = Column(values, unit=first.unit or None)
            for stem, (factor, unit) in conversions(first).items():
                catalog[f"{stem}_{shot.name}{end}"] = Column(values * factor, unit=unit)
            if f"mag_ab_{shot.name}{end}" in catalog.colnames:  # a signed flux has none
                del catalog[f"mag_ab_{shot.name}{end}"]
    catalog.meta["epoch"] = float(np.mean(settings["times"]))
    if draws.velocities is None:
        return

    def add(name: str, values: Array, unit: str | None = None) -> None:
        for end, figures in zip(ENDS[:2], summarise(values, settings["interval"]), strict=False):
            catalog[name + end] = Column(figures, unit=unit)

    add("vx", draws.velocities[..., 0])
    add("vy", draws.velocities[..., 1])
    if (wcs := shots[0].observation.wcs) is None or len(catalog) == 0:
        return
    x, y, dated = catalog["x"].value, catalog["y"].value, settings["time_unit"] == "MJD"
    here, scale = on_sky(wcs, x, y), 1000 / _NUDGE * (_DAYS_A_YEAR if dated else 1)
    nudged = [
        here.spherical_offsets_to(on_sky(wcs, *at)) for at in ((x + _NUDGE, y), (x, y + _NUDGE))
    ]
    for name, pair in zip(("pmra", "pmdec"), zip(*nudged, strict=True), strict=True):
        slopes = scale * np.column_stack([one.arcsec for one in pair])
        add(name, np.sum(slopes * draws.velocities, axis=2), "mas / yr" if dated else "mas")
