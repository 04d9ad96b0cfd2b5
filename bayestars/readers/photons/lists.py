"""Lists of photons: bad and stray rows, and the region that was recorded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.observations.lattices import lattice_step
from bayestars.observations.layouts import Bounds, Photons
from bayestars.observations.observation import Observation
from bayestars.readers import instruments
from bayestars.readers.options import CHANNELS, Options, energy_unit
from bayestars.readers.photons import clock, footprint, projection, screening
from bayestars.readers.pixels.dates import column_mjd, days_in_time_unit, middle_mjd
from bayestars.readers.pixels.units import pixel_scale
from bayestars.readers.raw import DETECTOR_X, RawTable, find_label, plain_name
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.options import is_word

UNLIMITED = (-np.inf, np.inf)
MOST_STRAYS = 10  # distinct positions; more than that are a population


def from_table(table: RawTable, options: Options) -> Observation:
    """Every photon that was rightly recorded. Those of all energies show where the detector was."""
    if projection.sky_axes(table):
        table = projection.projected(table, options.cutout)
    x, y = table.positions()
    notes, warnings = list(table.notes), list(table.warnings)
    keep = np.isfinite(x) & np.isfinite(y)
    if not keep.any():
        raise InputError(f"{table.name} holds no photons with an x and a y; check the file")
    if not keep.all():
        warnings.append(note("photons_unplaced", photons=np.sum(~keep)))
    labels = [find_label(table.labels, axis) or "" for axis in "xy"]
    if plain_name(labels[0]) in DETECTOR_X:
        warnings.append(note("detector_coordinates", x=labels[0], y=labels[1]))
    if not is_word(options.given.get("mask"), "none"):
        good, said, doubts = screening.good_events(table)
        if np.any(keep & good):
            keep &= good
            notes += said
        warnings += doubts
    ranges = [table.ranges.get(label, UNLIMITED) for label in labels]
    (left, right), (bottom, top) = ranges
    illegal = keep & ((x < left) | (x > right) | (y < bottom) | (y > top))
    if 0 < illegal.sum() < keep.sum():  # ranges that hold no photon at all are another column's
        keep &= ~illegal
        notes.append(note("photons_out_of_range", photons=illegal.sum()))
    strays = np.flatnonzero(keep)[_find_strays(x[keep], y[keep])]
    if len(strays):
        keep[strays] = False
        warnings.append(note("photons_stray", photons=len(strays), x=x[strays[0]], y=y[strays[0]]))
    quantum = lattice_step(x[keep], y[keep])
    bounds = _recorded_bounds(x[keep], y[keep], quantum, table.name)
    photons = replace(_described(table), bounds=bounds, quantum=quantum).only(keep)
    if options.footprint:
        photons = replace(photons, footprint=footprint.find(photons))
    intervals, mjd = clock.good_intervals(photons.time, table.good_times), None
    if intervals is not None and photons.time is not None:
        good = _in_intervals(photons.time, intervals) | (table.good_times is None)
        if not good.any():
            warnings.append(note("good_times_ignored"))
            intervals = clock.good_intervals(photons.time, None)
        elif not good.all():
            photons = photons.only(good)
            notes.append(note("photons_in_bad_time", photons=np.sum(~good)))
        days = days_in_time_unit({"TIMEUNIT": table.unit("time") or "s", **table.header})
        photons = replace(photons, good_times=intervals, days_in_time=days or photons.days_in_time)
        mjd = None if intervals is None else column_mjd(clock.middle(intervals), table.header)
    return Observation(
        np.ones(photons.shape),
        photons,
        wcs=table.wcs,
        name=table.name,
        notes=tuple(notes),
        warnings=tuple(warnings),
        unit="ph",
        pixel_scale=pixel_scale({}, table.wcs),
        exposure_time=instruments.identify(table.header).exposure_time(),
        mjd=mjd or middle_mjd(table.header),
    )


def _described(table: RawTable) -> Photons:
    """Every row's position, energy and time. A bad energy or time matters only in a cut."""
    labels = [find_label(table.labels, role) or "" for role in ("energy", "time")]
    energy, time = (table.columns.get(label) for label in labels)
    column, unit, channel_kev = plain_name(labels[0]), energy_unit(table.unit("energy")), None
    if column in ("pi", "pha") and not unit.endswith("eV"):
        unit = CHANNELS
        channel_kev = instruments.identify(table.header).channel_kev if column == "pi" else None
    photons = Photons(*table.positions(), (0, 0, 0, 0), energy=energy, time=time)
    return replace(photons, energy_unit=unit, channel_kev=channel_kev)


def _in_intervals(times: Array, intervals: Array) -> Array:
    starts, stops = intervals.T
    return np.searchsorted(starts, times, "right") > np.searchsorted(stops, times, "left")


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
