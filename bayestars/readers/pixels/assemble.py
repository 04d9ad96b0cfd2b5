"""Assemble an observation that has pixels: cut it out, attach its maps, mask and calibrate it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Grid, Photons
from bayestars.observations.observation import Observation
from bayestars.readers import instruments, maps
from bayestars.readers.cutout_forms import cutout_bounds
from bayestars.readers.options import DETECTOR_ROLES, Options
from bayestars.readers.pixels import (
    chips,
    flat_tops,
    footprint,
    mosaics,
    overscan,
    planes,
    units,
    wrapping,
)
from bayestars.readers.pixels.data import PixelData
from bayestars.readers.pixels.dates import middle_mjd
from bayestars.readers.pixels.detector import Detector, check_countable
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.notes.reading import MASK_CAUSES


@dataclass
class _Masking:
    """Values that turn to NaN as they are masked, and how many did so for each cause."""

    values: Array
    name: str
    tally: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.mask = np.zeros(self.values.shape, bool)

    def add(self, cause: str, bad: Array) -> None:
        if added := int(np.sum(bad & ~self.mask)):
            self.tally[cause] = added
            self.mask, self.values = self.mask | bad, np.where(bad, np.nan, self.values)
        if self.mask.all():
            causes = "; ".join(f"{n:,} {MASK_CAUSES[cause]}" for cause, n in self.tally.items())
            raise InputError(
                f"every pixel of {self.name} is masked ({causes}); check the data and options"
            )


def assemble(data: PixelData, options: Options) -> Observation:
    raw, earlier, placement = data.raw, data.earlier, _placement(data, options.cutout)
    values = placement.place(raw.values, raw.name)
    fresh_image = earlier is None and isinstance(placement.part, Grid)
    overflowed = wrapping.wrapped_cores(values) if fresh_image else np.False_
    if overflowed.any():
        values = values + wrapping.PERIOD * overflowed
        raw = replace(raw, ceiling=wrapping.PERIOD - 1)
    gathered = planes.gather(raw, values, options.given, placement, scaled=earlier is not None)
    found, notes, warnings = gathered.found, gathered.notes, gathered.warnings
    warnings += [note("wrapped", pixels=overflowed.sum())] * bool(overflowed.any())
    kept = _Masking(values, raw.name)
    for cause, bad in planes.unusable(values, found, listed=data.cells is not None).items():
        kept.add(cause, bad)
    for role in ("gain", "read_noise"):
        maps.refuse_negative(found.get(role, np.zeros(values.shape))[~kept.mask], role)

    strips = overscan.measure(raw) if fresh_image and "error" not in found else None
    if strips is not None and options.footprint:
        kept.add("overscan", placement.place(strips.unlit, raw.name) != 0)
    if fresh_image and options.footprint:
        outside, said = footprint.no_data(kept.values)
        kept.add("footprint", outside)
        notes += said
    if fresh_image and "flat" not in found and mosaics.is_mosaic(raw.header, kept.values):
        warnings.append(note("bayer"))

    detector = Detector.from_options(options, found, kept.mask)
    if earlier is None:
        detector.complete(raw, kept.values, "error" in found, options.finds_saturation)
        if strips is not None:
            detector.use_overscan(strips, placement, "bias" in options.given)
    elif not np.ndim(earlier.read_noise):
        detector.known.setdefault("read_noise", earlier.read_noise)
    level = found.get("lower_limit", np.full(values.shape, np.nan))
    if options.finds_saturation:
        level = np.fmin(level, _stated_saturation(kept.values, found, detector, raw.ceiling))
        unstated = fresh_image and options.saturation is None and np.isnan(level).all()
        if unstated and (tops := flat_tops.flat_tops(kept.values)) is not None:
            level = tops
            notes.append(note("flat_top", level=np.nanmedian(tops)))
    saturated = np.isfinite(level)
    kept.add("saturated", saturated)

    mask, error = kept.mask, found.get("error")
    # The light that a saturated pixel should hold is still worked out, so it keeps its maps.
    blank = mask & ~saturated
    if error is not None:
        notes.append(note("errors_given"))
        error = maps.checked_error(error, blank) * np.where(
            blank, detector.typical_gain, detector.gain
        )
    counts = np.where(mask, 0.0, detector.electrons(kept.values))
    recalibrated = any(role in options.given for role in DETECTOR_ROLES)
    meaning = _meaning(data, kept.values, detector, recalibrated)
    if error is None and meaning["scale"] != "unknown":
        check_countable(counts, raw.name)
    for cause, pixels in kept.tally.items():
        if cause != "footprint" and (cause != "mask" or earlier is None or "mask" in options.given):
            notes.append(note("masked", pixels=pixels, cause=cause))
    if earlier is None and meaning["jansky"]:
        notes.append(note("janskys", jansky=meaning["jansky"]))
    base = earlier or Observation(
        counts,
        placement.part,
        wcs=raw.wcs,
        name=raw.name,
        pixel_size=raw.pixel_size,
        exposure_time=instruments.identify(raw.header).exposure_time(),
        mjd=middle_mjd(raw.header),
        beam=units.beam(raw.header, raw.wcs) if fresh_image else None,
        chip=chips.describe(raw) if fresh_image else None,
    )
    return replace(
        base,
        counts=counts,
        layout=placement.part,
        mask=mask if mask.any() else None,
        exposure=maps.checked_sensitivity(found.get("exposure"), blank, "exposure"),
        flat=maps.checked_sensitivity(found.get("flat"), blank, "flat"),
        background=maps.checked_background(found.get("background"), blank),
        error=error,
        read_noise=0.0 if error is not None else detector.known.get("read_noise", 0.0),
        lower_limit=detector.electrons(level) if saturated.any() else None,
        exposure_mean=gathered.means.get("exposure", base.exposure_mean),
        exposure_unit=base.exposure_unit
        if gathered.exposure_unit is None
        else gathered.exposure_unit,
        excess_noise=options.excess_noise or base.excess_noise,
        notes=tuple(dict.fromkeys((*raw.notes, *detector.notes, *notes))),
        warnings=(*raw.warnings, *detector.warnings, *warnings),
        **meaning,
    )


def _placement(data: PixelData, cutout: Any) -> maps.Placement:
    layout, index = data.layout, None
    if cutout is not None:
        part, index = select(layout, cutout_bounds(cutout, data.raw.wcs))
        assert not isinstance(part, Photons)
        layout = part
    limits.check_image_size(layout.shape, data.raw.name if cutout is None else "the cutout")
    return maps.Placement(data.layout, layout, index, data.cells, data.raw.wcs)


def _stated_saturation(
    values: Array, found: dict[str, Array], detector: Detector, ceiling: float | None
) -> Array:
    """The level at each pixel that is stated to be saturated, and NaN elsewhere."""
    level = np.where(found.get("saturated", False), values, np.nan)
    if ceiling is not None:
        ceiling -= (ceiling - np.nanmin(values)) % detector.step
    stated = detector.known.get("saturation", ceiling)
    return level if stated is None else np.where(values >= stated, stated, level)


def _meaning(
    data: PixelData, values: Array, detector: Detector, recalibrated: bool
) -> dict[str, Any]:
    """What the counts are: the observation's scale, unit, jansky and pixel_scale."""
    raw, earlier = data.raw, data.earlier
    if earlier is None:
        unit, arcsec = units.flux_unit(raw.header), units.pixel_scale(raw.header, raw.wcs)
        side = arcsec * data.layout.step if arcsec and isinstance(data.layout, Grid) else None
        jansky, in_electrons = units.jansky(raw, side), units.is_electrons(unit)
    else:
        unit, arcsec, jansky = earlier.unit, earlier.pixel_scale, earlier.jansky
        in_electrons = earlier.scale in ("photons", "subtracted")
    scale = detector.scale(values, in_electrons)
    if earlier is not None and not recalibrated:
        scale = earlier.scale  # a part of the data may look more countable than the whole is
    if "gain" in detector.known:
        unit = unit if units.is_electrons(unit) else "electron"
        jansky = jansky and jansky / detector.typical_gain
    return {"scale": scale, "unit": unit, "jansky": jansky, "pixel_scale": arcsec}
