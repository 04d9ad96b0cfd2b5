"""Lists of photons: the energy cut, stray coordinates, and the region that was recorded."""

from __future__ import annotations

import numpy as np

from bayestars.observations.lattices import lattice_step
from bayestars.observations.layouts import Bounds, Photons
from bayestars.observations.observation import Observation
from bayestars.readers.raw import RawTable, find_label
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

MOST_STRAYS = 10  # distinct places; more than that are a population


def from_table(table: RawTable, energy: tuple[float, float] | None) -> Observation:
    x, y = table.places()
    notes, warnings = list(table.notes), list(table.warnings)
    keep = np.isfinite(x) & np.isfinite(y)
    if not keep.any():
        raise InputError(f"{table.name} holds no photons with an x and a y; check the file")
    if not keep.all():
        warnings.append(f"Dropped {np.sum(~keep):,} photons that have no x or y.")
    strays = np.flatnonzero(keep)[_find_strays(x[keep], y[keep])]
    if len(strays):
        keep[strays] = False
        warnings.append(
            f"Dropped {len(strays):,} stray photon(s) far from all the rest, such as the one at "
            f"({x[strays[0]]:g}, {y[strays[0]]:g}). Check the list for bad coordinates."
        )
    # Photons of every energy show where the detector was looking.
    quantum = lattice_step(x[keep], y[keep])
    bounds = _recorded_bounds(x[keep], y[keep], quantum, table.name)
    if energy is not None:
        total = keep.sum()
        keep &= _in_band(table, energy)
        label = find_label(table.labels, "energy")
        band = f"{energy[0]:g} to {energy[1]:g} {table.energy_unit}".strip()
        notes.append(f"Kept {keep.sum():,} of {total:,} photons, with {label} {band}.")
    return Observation(
        np.ones(keep.sum()),
        Photons(x[keep], y[keep], bounds, quantum),
        wcs=table.wcs,
        name=table.name,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _in_band(table: RawTable, band: tuple[float, float]) -> Array:
    energy = table.column("energy")
    if energy is None or not np.isfinite(energy).any():
        raise InputError(f"{table.name} has no energy column; add one or omit energy")
    inside = (energy >= band[0]) & (energy <= band[1])
    if not inside.any():
        held = f"{np.nanmin(energy):g} to {np.nanmax(energy):g} {table.energy_unit}".strip()
        raise InputError(
            f"no photon has energy {band[0]:g} to {band[1]:g}; {table.name} spans {held}, "
            "so give the band in those units"
        )
    return inside


def _find_strays(x: Array, y: Array) -> Array:
    """True for the few photons beyond a gap that neither wings nor background would leave."""
    distance = np.maximum(np.abs(x - np.median(x)), np.abs(y - np.median(y)))
    reach = np.unique(distance)
    limit = reach[-1]
    beyond = 0  # distinct distances passed since the last cut
    for index in range(len(reach) - 2, max(len(reach) - 2 - MOST_STRAYS, 1), -1):
        beyond += 1
        edge, gap = reach[index], reach[index + 1] - reach[index]
        # Wings and sparse background thin out slowly; a detector's edge is abrupt.
        thinning = edge - reach[max(index - 10, 0)]
        if gap > 100 * edge or (beyond <= 2 and gap > max(edge, 40 * thinning)):
            if np.mean(distance > edge) > 0.25:
                break
            limit, beyond = edge, 0
    return distance > limit


def _recorded_bounds(x: Array, y: Array, quantum: float, name: str) -> Bounds:
    span = max(np.ptp(x), np.ptp(y))
    if span > 1e12:
        raise InputError(f"the photons of {name} span {span:g} pixels; remove the bad coordinates")
    # On average the outermost photon falls short of the edge by one spacing.
    margin = quantum / 2 or (span / len(x) if span else 0.5)
    return (
        float(x.min() - margin),
        float(x.max() + margin),
        float(y.min() - margin),
        float(y.max() + margin),
    )
