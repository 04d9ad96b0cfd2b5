"""Assemble an observation that has pixels: cut it out, attach its maps, mask and calibrate it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Grid, Photons, Pixels
from bayestars.observations.observation import MAP_ROLES, Observation
from bayestars.readers import maps
from bayestars.readers.cutout_forms import cutout_bounds
from bayestars.readers.pixels import lists as pixel_lists
from bayestars.readers.pixels.detector import Detector
from bayestars.readers.raw import LazyArray, RawImage, RawTable
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.options import is_word


@dataclass(frozen=True)
class PixelData:
    """Raw values on a layout. `cells` gives the row and column of each entry of a list."""

    raw: RawImage
    layout: Pixels
    cells: tuple[Array, Array] | None = None
    already_checked: bool = False


def from_image(image: RawImage) -> PixelData:
    rows, columns = image.values.shape
    return PixelData(image, Grid((rows, columns)))


def from_list(table: RawTable) -> PixelData:
    (x, y), area = table.places(), table.column("area")
    pixel_lists.check_pixels(x, y, area, table.name)
    notes = table.notes
    layout: Pixels
    if lattice := pixel_lists.as_grid(x, y, area):
        layout, cells = lattice
    else:
        layout, cells = pixel_lists.as_scattered(x, y, area, table.name), None
        if area is None:
            notes += (
                f"Pixel areas were inferred from their spacing: typically {layout.step**2:.4g}.",
            )
    columns = {
        role: LazyArray.of(column, table.name)
        for role in ("counts", *MAP_ROLES)
        if (column := table.column(role)) is not None
    }
    raw = RawImage(columns.pop("counts"), table.name, table.header, table.wcs, columns)
    return PixelData(replace(raw, notes=notes, warnings=table.warnings), layout, cells)


def from_observation(observation: Observation) -> PixelData:
    arrays = {
        role: LazyArray.of(np.asarray(values), role)
        for role in ("counts", *MAP_ROLES)
        if (values := getattr(observation, role)) is not None
    }
    raw = RawImage(arrays.pop("counts"), observation.name, wcs=observation.wcs, maps=arrays)
    raw = replace(raw, notes=observation.notes, warnings=observation.warnings)
    return PixelData(raw, observation.pixels, already_checked=True)


def assemble(
    data: PixelData, given: Mapping[str, Any], detector: Detector, cutout: Any
) -> Observation:
    """Make the observation. `given` holds the caller's maps, which override the file's."""
    raw = data.raw
    layout, index = data.layout, None
    if cutout is not None:
        part, index = select(layout, cutout_bounds(cutout, raw.wcs))
        assert not isinstance(part, Photons)
        layout = part
    limits.check_image_size(layout.shape, raw.name if cutout is None else "the cutout")
    placement = maps.Placement(data.layout, layout, index, data.cells, raw.wcs)
    values = placement.place(raw.values, raw.name)
    found, doubts = _gather_maps(data, given, placement)
    mask, notes = _unusable(values, found, listed=data.cells is not None)
    detector = detector.completed(raw.header, values[~mask], "error" in found)
    saturated = _saturated(values, detector, raw.ceiling) & ~mask
    if saturated.any():
        notes.append(f"Masked {saturated.sum():,} saturated pixel(s).")
        mask |= saturated
    if mask.all():
        causes = "; ".join(note.removeprefix("Masked ").rstrip(".") for note in notes)
        raise InputError(
            f"every pixel of {raw.name} is masked ({causes}); check the data and options"
        )
    error = found.get("error")
    if error is not None:
        notes.append("The errors select the Gaussian likelihood, and must include any read noise.")
        error = maps.checked_error(error, mask) * (detector.gain or 1.0)
    elif not data.already_checked or detector.bias or "error" in raw.maps:
        detector.check_countable(values[~mask], raw.name)
    return Observation(
        counts=np.where(mask, 0.0, detector.electrons(np.where(mask, 0.0, values))),
        layout=layout,
        mask=mask if mask.any() else None,
        exposure=maps.checked_exposure(found.get("exposure"), mask),
        background=maps.checked_background(found.get("background"), mask),
        error=error,
        read_noise=0.0 if error is not None else detector.read_noise or 0.0,
        wcs=raw.wcs,
        name=raw.name,
        notes=tuple(dict.fromkeys((*raw.notes, *detector.notes, *notes))),
        warnings=(*raw.warnings, *detector.warnings, *doubts),
    )


def _gather_maps(
    data: PixelData, given: Mapping[str, Any], placement: maps.Placement
) -> tuple[dict[str, Array], list[str]]:
    raw, found, doubts = data.raw, {}, []
    for role in MAP_ROLES:
        source = given.get(role)
        if role in raw.maps and (source is None or role == "mask"):
            own = raw.maps[role]
            if role == "exposure" and not data.already_checked:
                own = maps.relative_to_mean(own)
            found[role] = placement.place(own, f"the {role} map of {raw.name}")
        if source is None or is_word(source, *maps.WORDS.get(role, ())):
            continue
        values, warnings = maps.load_map(source, role, placement)
        if role == "error":
            values = values * maps.in_data_units(source, raw.header)
        found[role] = np.abs(values) + np.abs(found[role]) if role in found else values
        doubts += warnings
    return found, doubts


def _unusable(values: Array, found: dict[str, Array], listed: bool) -> tuple[Array, list[str]]:
    """The pixels to ignore, and a note for each cause."""
    causes = {
        "that are missing or undefined"
        if listed
        else "that are NaN, infinite or blank": ~np.isfinite(values)
    }
    if "mask" in found:
        causes["where the mask is true or non-zero"] = found["mask"] != 0
    if "exposure" in found:
        causes["with no exposure"] = ~np.isfinite(found["exposure"]) | (found["exposure"] == 0)
    if "background" in found:
        causes["with no background value"] = ~np.isfinite(found["background"])
    if "error" in found:
        causes["with a zero or undefined error"] = ~np.isfinite(found["error"]) | (
            found["error"] == 0
        )
    mask, notes = np.zeros(values.shape, bool), []
    for cause, bad in causes.items():
        if added := np.sum(bad & ~mask):
            notes.append(f"Masked {added:,} pixel(s) {cause}.")
        mask |= bad
    return mask, notes


def _saturated(values: Array, detector: Detector, ceiling: float | None) -> Array:
    level = detector.saturation or ceiling
    return np.zeros(values.shape, bool) if level is None else values >= level
