"""Choose photons by energy or time. The bounds and the footprint stay those of the whole list."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.readers.options import CHANNELS, Band, checked_band
from bayestars.readers.photons import clock
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.options import shown


def cut(observation: Observation, what: str, band: Band) -> Observation:
    """Keep the photons whose "energy" or "time" lies in the band, ends included."""
    values, own = _on_one_scale(observation, what, band)
    inside = (values >= own.low) & (values <= own.high)
    if not inside.any():
        digits = 12 if what == "time" else 6
        held = (
            f"{np.nanmin(values):.{digits}g} to {np.nanmax(values):.{digits}g} {own.unit}".strip()
        )
        raise InputError(
            f"no photon has {what} {own.low:.12g} to {own.high:.12g}; {observation.name} spans "
            f"{held}, so give the band in those units"
        )
    return _only(observation, inside, what, own, assumed=not band.unit)


def split(
    observation: Observation, *, energy: Any = None, time: Any = None
) -> dict[str, Observation]:
    """Share a photon list among the bands between rising edges of energy or of time.

    Edges are numbers in the list's own unit, or energies with a unit: ``[0.5, 2, 7] * u.keV`` or
    ``"0.5,2,7keV"``. A photon on an inner edge goes to the band above it. The keys are like
    ``"0.5-2keV"``.
    """
    if (energy is None) == (time is None):
        raise InputError("give the edges of either energy or time")
    what, given = ("time", time) if energy is None else ("energy", energy)
    edges = list(given) if np.iterable(given) else []
    if isinstance(given, str):
        edges = given.replace(":", ",").split(",")
    if len(edges) < 2:
        raise InputError(f"the edges of {what} are {shown(given)}; give two or more, lowest first")
    bands = [band for ends in pairwise(edges) if (band := checked_band(ends, what))]
    parts = {}
    for band in bands:
        last, band = band is bands[-1], band._replace(unit=band.unit or bands[-1].unit)
        values, own = _on_one_scale(observation, what, band)
        inside = (values >= own.low) & ((values <= own.high) if last else (values < own.high))
        label = f"{band.low:.12g}-{band.high:.12g}{band.unit}"
        part = _only(observation, inside, what, own, assumed=not band.unit)
        parts[label] = replace(part, name=f"{observation.name}[{label}]")
    return parts


def _on_one_scale(observation: Observation, what: str, band: Band) -> tuple[Array, Band]:
    """The photons' energies or times, and the band in the same unit."""
    photons, name = observation.layout, observation.name
    if not isinstance(photons, Photons):
        raise InputError(f"{what} cuts a photon list, but {name} has pixels; omit it")
    values = getattr(photons, what)
    if values is None or not np.isfinite(values).any():
        raise InputError(f"{name} has no {what} column of numbers; add one or omit {what}")
    if what == "time":
        return values, band
    if photons.energy_unit != CHANNELS or band.unit in ("", CHANNELS):
        return values, band.in_unit(photons.energy_unit, name)
    if photons.channel_kev is None:
        raise InputError(
            f"{name} has channels whose energies are unknown; give the band in channels, "
            "such as 30:700chan"
        )
    first, width = photons.channel_kev
    return first + width * values, band.in_unit("keV", name)


def _only(
    observation: Observation, inside: Array, what: str, band: Band, assumed: bool
) -> Observation:
    assert isinstance(observation.layout, Photons)
    said = note("photons_kept", kept=inside.sum(), total=len(inside), what=what, **band._asdict())
    warnings = observation.warnings
    if assumed and band.unit == CHANNELS:
        warnings += (note("band_in_channels", low=band.low, high=band.high),)
    part = replace(
        observation,
        counts=observation.counts[inside],
        layout=observation.layout.only(inside),
        notes=(*observation.notes, said),
        warnings=warnings,
    )
    return clock.between(part, band.low, band.high) if what == "time" else part
