"""Gather the maps of an image: the file's own planes, and the caller's, which override them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayestars.observations.observation import MAP_ROLES
from bayestars.readers import instruments, maps
from bayestars.readers.instruments.base import EVERY_BIT
from bayestars.readers.options import DETECTOR_ROLES, WORDS, is_map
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

    def add(self, role: str, values: Array) -> None:
        joined = role == "mask" and role in self.found
        self.found[role] = np.abs(values) + np.abs(self.found[role]) if joined else values


def gather(
    raw: RawImage, values: Array, given: Mapping[str, Any], placement: maps.Placement, scaled: bool
) -> Planes:
    """`scaled` says that the file's sensitivities are already relative to their means."""
    planes = Planes()
    set_aside = set(given) - {"mask"}
    if set_aside & {"error", "weight"}:
        set_aside |= {"error", "weight"}
    for role, own in raw.maps.items():
        if role in set_aside:
            continue
        if role in maps.SENSITIVITIES and not scaled:
            own = maps.relative_to_mean(own)
        placed = placement.place(own, f"the {role} map of {raw.name}")
        if role == "quality":
            _add_flags(planes, placed, raw)
        elif role == "weight":
            _add_own_weights(planes, placed, values)
        else:
            planes.add(role, placed)
    for role, source in given.items():
        if is_word(source, *WORDS.get(role, ())):
            continue
        if role in DETECTOR_ROLES and not is_map(source, role):
            continue
        placed, doubts = maps.load_map(source, role, placement)
        if role == "error":
            placed = placed * maps.in_data_units(source, raw.header)
        if role == "mask" and "lower_limit" in planes.found:
            planes.found["lower_limit"][placed != 0] = np.nan
        planes.add(*(("error", _errors(placed)) if role == "weight" else (role, placed)))
        planes.warnings += doubts
    return planes


def _add_flags(planes: Planes, flags: Array, raw: RawImage) -> None:
    instrument = instruments.identify(raw.header)
    if instrument.bad_pixels() == EVERY_BIT:
        planes.add("mask", flags)
        return
    bits = np.where(np.abs(flags) < 2.0**63, flags, EVERY_BIT).astype(np.int64)
    planes.add("mask", 1.0 * (bits & instrument.bad_pixels() != 0))
    planes.add("saturated", bits & instrument.saturated_pixels() != 0)
    planes.notes.append(note("quality_bits", instrument=instrument.name))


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
