"""Maps of sensitivity, background, noise and bad pixels, matched to the data's pixels."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayestars.observations.layouts import Grid, Pixels
from bayestars.observations.limits import MAX_IMAGE_PIXELS, describe_shape
from bayestars.readers import sources
from bayestars.readers.options import WORDS, constant
from bayestars.readers.raw import LazyArray, RawImage
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import find, note
from bayestars.support.options import shown

if TYPE_CHECKING:
    from astropy.wcs import WCS

SENSITIVITIES = ("exposure", "flat")


@dataclass(frozen=True)
class Placement:
    """How arrays that match the whole data reach the part of it that is kept."""

    whole: Pixels
    part: Pixels
    index: Any
    cells: tuple[Array, Array] | None
    wcs: WCS | None

    def place(self, values: LazyArray, name: str) -> Array:
        if self.cells is not None and values.shape == self.cells[0].shape:
            spread = np.full(self.whole.shape, np.nan)
            spread[self.cells] = values.whole()
            return spread if self.index is None else spread[self.index]
        if values.shape == self.part.shape:
            return values.whole()
        if values.shape != self.whole.shape:
            raise InputError(
                f"{name} has {describe_shape(values.shape)} pixels but the data have "
                f"{describe_shape(self.whole.shape)}; give a map of the same shape"
            )
        if isinstance(self.whole, Grid):
            return values.fetch(self.index)
        return values.whole()[self.index]


def open_map(source: Any, role: str, hdu: int | str | None = None) -> RawImage:
    """Open a map. A file with one for each chip gives that in the data's own `hdu`."""
    misspelt = isinstance(source, str) and source.isalpha() and not Path(source).exists()
    if misspelt and role != "mask":
        words = "".join(f"{word}, " for word in WORDS.get(role, ()))
        raise InputError(f"{role} is {source!r}; give {words}a number or a map")
    raw = sources.load(source, f"the {role} map")
    if hdu is not None and find(raw.notes, "hdu_chosen"):
        with suppress(InputError):
            raw = sources.load(source, f"the {role} map", hdu)
    if not isinstance(raw, RawImage):
        raise InputError(f"{raw.name} is a table; give the {role} as an image or array")
    if not raw.values.shape:
        raise InputError(f"{role} is {shown(source)}; give a map, or omit it")
    return raw.squeezed()


class Loaded(NamedTuple):
    """A map's values at the pixels that are kept. A sensitivity has been divided by its `mean`."""

    values: Array
    mean: float
    header: Mapping[str, Any]
    warnings: list[str]


def load_map(source: Any, role: str, placement: Placement) -> Loaded:
    part = placement.part
    if (level := constant(source, role)) is not None:
        share = part.area / np.mean(part.area) if role == "background" else np.ones(part.shape)
        return Loaded(share * (1.0 if role in SENSITIVITIES else level), level, {}, [])
    raw = open_map(source, role)
    values, mean = raw.values, 1.0
    if len(values.shape) == 2 and values.shape[1] == 1 and placement.whole.shape[1:] != (1,):
        values = values.at(1, 0)  # a column of text, one value for each pixel of a list
    if role in SENSITIVITIES:
        values, mean = relative_to_mean(values)
    placed = placement.place(values, raw.name if role in raw.name else f"the {role} map {raw.name}")
    offset = _misalignment(raw, placement)
    doubts: list[str] = [note("map_misaligned", role=role, offset=offset)] if offset > 0.5 else []
    return Loaded(placed, mean, raw.header, doubts)


def relative_to_mean(exposure: LazyArray) -> tuple[LazyArray, float]:
    """The map over its mean, and that mean: of all positive values, so that cutouts agree."""
    rows, *others = exposure.shape
    strip, total, cells = max(MAX_IMAGE_PIXELS // max(math.prod(others), 1), 1), 0.0, 0
    for first in range(0, rows, strip):
        window = slice(first, min(first + strip, rows)), *(slice(0, length) for length in others)
        values = exposure.fetch(window)
        exposed = values[np.isfinite(values) & (values > 0)]
        total, cells = total + exposed.sum(), cells + len(exposed)
    mean = float(total / cells) if cells else 1.0
    return exposure.then(lambda values: values / mean), mean


def in_data_units(source: Any, header: Mapping[str, Any]) -> float:
    """The factor that turns an error which carries a unit into the unit of the data."""
    if getattr(source, "unit", None) is None or not header.get("BUNIT"):
        return 1.0
    try:
        return float(source.unit.to(header["BUNIT"]))
    except ValueError:
        raise InputError(
            f"error is in {source.unit} but the data in {header['BUNIT']}; give both in one unit"
        ) from None


def _misalignment(raw: RawImage, placement: Placement) -> float:
    """How far a map's own WCS puts its corners from the pixels they are matched to."""
    grid = placement.whole if raw.values.shape == placement.whole.shape else placement.part
    if raw.wcs is None or placement.wcs is None or not isinstance(grid, Grid):
        return 0.0
    rows, columns = np.array([0, grid.shape[0] - 1]), np.array([0, grid.shape[1] - 1])
    sky = placement.wcs.pixel_to_world(grid.x[rows, columns], grid.y[rows, columns])
    x, y = raw.wcs.world_to_pixel(sky)
    return float(np.nan_to_num(np.hypot(x - columns, y - rows)).max())


def refuse_negative(values: Array, role: str) -> None:
    if np.any(values < 0):
        raise InputError(
            f"the {role} map is negative in {np.sum(values < 0):,} pixel(s); mend or mask them"
        )


def checked_error(error: Array, mask: Array) -> Array:
    refuse_negative(error[~mask], "error")
    return np.where(mask, np.median(error[~mask]), error)


def checked_sensitivity(values: Array | None, mask: Array, role: str) -> Array | None:
    if values is None:
        return None
    refuse_negative(values[~mask], role)
    return np.where(mask, 0.0, values)


def checked_background(background: Array | None, mask: Array) -> Array | None:
    """A map of zeros has no scale to fit: a flat background, free to vanish, stands in."""
    if background is None or not background[~mask].any():
        return None
    refuse_negative(background[~mask], "background")
    return np.where(mask, 0.0, background)
