"""Cubes that stand for one image: a series of frames of one field, or planes of energy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayestars.observations import limits
from bayestars.readers import instruments
from bayestars.readers.options import Band, energy_unit
from bayestars.readers.pixels.dates import column_mjd
from bayestars.readers.raw import LazyArray, RawImage, Window
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note


def good_frames(raw: RawImage, span: Band | None = None) -> Array:
    """The indices of a series' frames in a span of time that hold data and are not rejected."""
    # TESScut fills a cadence that has no data with zeros, and leaves its QUALITY at 0.
    good = np.asarray(np.any(np.abs(raw.values.whole()) > 0, axis=(1, 2)))
    if raw.quality is not None:
        good &= raw.quality & instruments.identify(raw.header).bad_frames == 0
    if raw.times is not None and np.isfinite(raw.times).any():
        good &= np.isfinite(raw.times)
    if not good.any():
        raise InputError(f"every frame of {raw.name} is empty or flagged as bad; check its QUALITY")
    return np.flatnonzero(good if span is None else _in_span(raw, good, span))


def _in_span(raw: RawImage, good: Array, span: Band) -> Array:
    if raw.times is None:
        raise InputError(f"{raw.name} has no TIME column to choose frames by; omit time")
    if not (kept := good & (raw.times >= span.low) & (raw.times <= span.high)).any():
        raise InputError(
            f"no good frame of {raw.name} has a TIME of {span.low:.10g} to {span.high:.10g}; "
            f"give a span within {raw.times[good].min():.10g} to {raw.times[good].max():.10g}"
        )
    return np.asarray(kept)


def dated(image: RawImage, stack: RawImage, frames: Array | int) -> RawImage:
    """An image made of some frames, with their own date: the stack's is that of all of them."""
    if stack.times is None:
        return image
    mjd = column_mjd(float(np.mean(stack.times[frames])), stack.header)
    cards = {"MJD-AVG": mjd, "TIMESYS": "UTC"}  # so that it is not converted twice
    return image if mjd is None else replace(image, header={**image.header, **cards})


def as_image(raw: RawImage, band: Band | None, span: Band | None = None) -> RawImage:
    """The mean of a series, or the sum of the planes in a band. Others are returned as they are."""
    if raw.energies is not None:
        return _summed(raw, band)
    if band is not None:
        raise InputError(f"energy cuts a photon list, but {raw.name} has pixels; omit it")
    return _averaged(raw, span) if raw.series else raw


def _averaged(raw: RawImage, span: Band | None) -> RawImage:
    good = good_frames(raw, span)
    frames, maps = raw.values.whole()[good], {}
    known = np.isfinite(frames)
    with np.errstate(divide="ignore", invalid="ignore"):
        if "error" in raw.maps and np.any((errors := raw.maps["error"].whole()[good]) > 0):
            known &= errors > 0
            error = np.sqrt(np.sum(errors**2, axis=0, where=known)) / known.sum(axis=0)
            maps["error"] = LazyArray.of(error, raw.name)
        mean = np.sum(frames, axis=0, where=known) / known.sum(axis=0)
    said = note("frames_averaged", good=len(good), total=raw.values.shape[0])
    image = replace(raw, values=LazyArray.of(mean, raw.name), maps=maps, notes=(*raw.notes, said))
    return replace(dated(image, raw, good), series=False, quality=None, times=None)


def _summed(raw: RawImage, band: Band | None) -> RawImage:
    assert raw.energies is not None
    low, high, unit = raw.energies
    planes = np.arange(len(low))
    if band is not None:
        band = band.in_unit(energy_unit(unit), raw.name)
        middle = np.where(low > 0, np.sqrt(np.abs(low * high)), (low + high) / 2)
        planes = planes[(middle >= band.low) & (middle <= band.high)]
        if not len(planes):
            raise InputError(
                f"no plane of {raw.name} is centred in {band.low:g} to {band.high:g} {unit}; "
                f"they span {low.min():g} to {high.max():g}, so widen the band or give its unit"
            )

    def over_planes(cube: LazyArray, term: Callable[[Array], Array] = np.asarray) -> LazyArray:
        def fetch(window: Window) -> Array:
            span = slice(planes[0], planes[-1] + 1)
            limits.check_stack_size([part.stop - part.start for part in (span, *window)], raw.name)
            return term(cube.fetch((span, *window))[planes - planes[0]]).sum(axis=0)

        return LazyArray(cube.shape[1:], fetch)

    maps = {}
    if "error" in raw.maps:
        maps["error"] = over_planes(raw.maps["error"], np.square).then(np.sqrt)
    if "quality" in raw.maps:
        maps["mask"] = over_planes(raw.maps["quality"], np.abs)
    ends = {"low": low[planes].min(), "high": high[planes].max(), "unit": unit or "in its own unit"}
    said = note("planes_summed", planes=len(planes), total=len(low), **ends)
    image = replace(raw, values=over_planes(raw.values), maps=maps, notes=(*raw.notes, said))
    return replace(image, energies=None, ceiling=None)
