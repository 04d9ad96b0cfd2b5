"""Gather the maps of an image: the file's own planes, and the caller's, which override them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from bayestars.observations.observation import MAP_ROLES
from bayestars.readers import bit_names, maps
from bayestars.readers.options import DETECTOR_ROLES, WORDS, is_map
from bayestars.readers.pixels import areas, bright_sources, quality, units
from bayestars.readers.pixels.bright_sources import FEWEST_TO_JUDGE
from bayestars.readers.pixels.noise import sample, spread
from bayestars.readers.raw import RawImage
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.options import is_word

WEIGHT_TOLERANCE = 3.0  # in sigma; resampling alone can halve a pixel's noise


@dataclass
class Planes:
    """Maps at the pixels that are kept, by role, with what there is to say of them."""

    found: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    means: dict[str, float] = field(default_factory=dict)  # that sensitivities were divided by
    exposure_unit: str | None = None  # if an exposure was given

    def add(self, role: str, values: Array) -> None:
        joined = role == "mask" and role in self.found
        self.found[role] = np.abs(values) + np.abs(self.found[role]) if joined else values

    def add_flags(self, flags: quality.Quality) -> None:
        self.add("mask", 1.0 * flags.bad)
        self.found["saturated"] = self.found.get("saturated", False) | flags.saturated
        self.notes += flags.notes
        self.warnings += flags.warnings


def gather(
    raw: RawImage, values: Array, given: Mapping[str, Any], placement: maps.Placement, scaled: bool
) -> Planes:
    """`scaled` says that the planes are an observation's, and so have been interpreted already."""
    planes, sources = Planes(), cache(lambda: bright_sources.peaks(values))
    set_aside = (set(given) - {"mask"}) | {"area"}
    if set_aside & {"error", "weight"}:
        set_aside |= {"error", "weight"}
    if is_word(given.get("mask"), "none") and not scaled:
        set_aside |= {"mask", "quality"}
    for role, own in raw.maps.items():
        if role in set_aside:
            continue
        if role in maps.SENSITIVITIES and not scaled:
            own, planes.means[role] = maps.relative_to_mean(own)
        placed = placement.place(own, f"the {role} map of {raw.name}")
        if role == "quality":
            planes.add_flags(quality.interpret(placed, raw.header, sources))
        elif role == "weight":
            _add_own_weights(planes, placed, values)
        else:
            planes.add(role, placed)
    for role, source in given.items():
        if is_word(source, *WORDS.get(role, ())):
            continue
        if role in DETECTOR_ROLES and not is_map(source, role):
            continue
        placed, planes.means[role], header, doubts = maps.load_map(source, role, placement)
        planes.warnings += doubts
        if role == "exposure":
            planes.exposure_unit = units.exposure_unit(source, header)
        if role == "error":
            placed = placed * maps.in_data_units(source, raw.header)
        if role == "mask" and "lower_limit" in planes.found:
            planes.found["lower_limit"][placed != 0] = np.nan
        if role == "mask" and bit_names.named_bits(header):
            planes.add_flags(quality.interpret(placed, header, sources))
        else:
            planes.add(*(("error", _errors(placed)) if role == "weight" else (role, placed)))
    if (not scaled or "mask" in given) and np.any(planes.found.get("mask", 0)):
        hidden = planes.found["mask"].ravel()[sources()] != 0
        # Whoever masks a star or two by hand means to.
        if bright_sources.nearly_all(hidden, FEWEST_TO_JUDGE if "mask" in given else 1):
            planes.warnings.append(note("sources_masked", masked=hidden.sum(), found=len(hidden)))
    if (found := areas.relative(raw)) is not None:
        area = placement.place(found[0], f"the area map of {raw.name}")
        planes.found["exposure"] = planes.found.get("exposure", 1.0) / area
        planes.notes.append(note("pixel_areas", origin=found[1], low=area.min(), high=area.max()))
    return planes


def _errors(weights: Array) -> Array:
    """Compression scatters zero weights to either side of 0, as far as the most negative shows."""
    least = -np.min(weights, initial=0.0, where=weights > -0.01 * np.nanmax(weights, initial=0.0))
    return np.where(weights > 2 * least, weights, np.nan) ** -0.5


def _add_own_weights(planes: Planes, weights: Array, values: Array) -> None:
    """Drizzled images often hold exposure times there, which give only the errors' proportions."""
    errors = _errors(weights)
    if values.ndim == 2:
        with np.errstate(divide="ignore", invalid="ignore"):
            rises = (values[:, 2:] - values[:, :-2]) / np.hypot(errors[:, 2:], errors[:, :-2])
        factor = spread(sample(rises))
        if factor and not 1 / WEIGHT_TOLERANCE < factor < WEIGHT_TOLERANCE:
            errors = errors * factor
            planes.notes.append(note("relative_weights", factor=factor))
    planes.add("error", errors)


def unusable(values: Array, found: Mapping[str, Array], listed: bool) -> dict[str, Array]:
    """The pixels to ignore, by cause."""
    causes = {"missing" if listed else "undefined": ~np.isfinite(values)}
    for role in (*MAP_ROLES, *DETECTOR_ROLES):
        if (plane := found.get(role)) is None:
            continue
        causes[role] = plane != 0 if role == "mask" else ~np.isfinite(plane)
        if role in ("exposure", "error", "gain", "flat"):
            causes[role] |= plane <= 0 if role == "flat" else plane == 0
    return causes
