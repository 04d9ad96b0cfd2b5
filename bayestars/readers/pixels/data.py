"""Raw values on a layout, from an image, a list of pixels or an earlier observation."""

from __future__ import annotations

from dataclasses import dataclass, replace

from bayestars.observations.layouts import Grid, Pixels
from bayestars.observations.observation import MAP_ROLES, Observation
from bayestars.readers.pixels import lists as pixel_lists
from bayestars.readers.raw import LazyArray, RawImage, RawTable
from bayestars.support.arrays import Array
from bayestars.support.notes import note


@dataclass(frozen=True)
class PixelData:
    """Raw values on a layout. `cells` gives the row and column of each entry of a list."""

    raw: RawImage
    layout: Pixels
    cells: tuple[Array, Array] | None = None
    earlier: Observation | None = None  # that these values were taken from


def from_image(image: RawImage) -> PixelData:
    rows, columns = image.values.shape
    return PixelData(image, Grid((rows, columns)))


def from_list(table: RawTable) -> PixelData:
    (x, y), area = table.positions(), table.column("area")
    pixel_lists.check_pixels(x, y, area, table.name)
    notes = table.notes
    layout: Pixels
    if lattice := pixel_lists.as_grid(x, y, area):
        layout, cells = lattice
    else:
        layout, cells = pixel_lists.as_scattered(x, y, area, table.name), None
        if area is None:
            notes += (note("areas_inferred", area=layout.step**2),)
    columns = {
        role: LazyArray.of(column, table.name)
        for role in ("counts", *MAP_ROLES)
        if (column := table.column(role)) is not None
    }
    raw = RawImage(columns.pop("counts"), table.name, table.header, table.wcs, columns)
    return PixelData(replace(raw, notes=notes, warnings=table.warnings), layout, cells)


def from_observation(observation: Observation) -> PixelData:
    arrays = {role: LazyArray.of(values, role) for role, values in observation.arrays.items()}
    raw = RawImage(arrays.pop("counts"), observation.name, wcs=observation.wcs, maps=arrays)
    raw = replace(raw, notes=observation.notes, warnings=observation.warnings)
    return PixelData(raw, observation.pixels, earlier=observation)
