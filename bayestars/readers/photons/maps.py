"""Maps for a photon list. They keep their own pixels until the photons are binned."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Bounds, Grid, GridMap, Photons
from bayestars.observations.observation import Observation
from bayestars.readers import maps
from bayestars.readers.options import WORDS, constant
from bayestars.readers.pixels.units import exposure_unit
from bayestars.readers.raw import RawImage
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.options import is_word

if TYPE_CHECKING:
    from astropy.wcs import WCS

MOST_SAMPLES = 2048  # a side, for a map that has to be resampled


def attach(observation: Observation, given: Mapping[str, Any], live_share: float) -> Observation:
    """An exposure is that of the whole list, of whose good time `live_share` is left."""
    photons = observation.layout
    assert isinstance(photons, Photons)
    found, notes = dict(photons.maps), list(observation.notes)
    means, units = {"exposure": observation.exposure_mean}, {"exposure": observation.exposure_unit}
    for role, source in given.items():
        if is_word(source, *WORDS.get(role, ())):
            found.pop(role, None)
        elif (level := constant(source, role)) is not None:
            found[role] = _uniform(1.0 if role in maps.SENSITIVITIES else level, photons.bounds)
            means[role], units[role] = level, exposure_unit(source, {})
        elif source is not None:
            raw = maps.open_map(source, role)
            if role in maps.SENSITIVITIES:
                values, means[role] = maps.relative_to_mean(raw.values)
                raw, units[role] = (
                    replace(raw, values=values),
                    exposure_unit(source, raw.header),
                )
            found[role], how = _register(raw, role, photons.bounds, observation.wcs)
            notes.append(note(how, role=role))
    for role in (*maps.SENSITIVITIES, "background"):
        if role in found:
            maps.refuse_negative(found[role].values, role)
    if "background" in found and not np.any(found["background"].values > 0):
        del found["background"]
    for role in maps.SENSITIVITIES:
        if role in found:
            _check_exposed(found[role], found.get("mask"), role)
    if "exposure" in given and means["exposure"]:
        means["exposure"] *= live_share
    exposure: Any = {"exposure_mean": means["exposure"], "exposure_unit": units["exposure"]}
    return replace(observation, layout=replace(photons, maps=found), notes=tuple(notes), **exposure)


def _uniform(level: float, bounds: Bounds) -> GridMap:
    left, right, bottom, top = bounds
    side = 3 * max(right - left, top - bottom)
    grid = Grid((1, 1), ((left + right) / 2, (bottom + top) / 2), side)
    return GridMap(grid, np.full((1, 1), level))


def _check_exposed(exposure: GridMap, mask: GridMap | None, role: str) -> None:
    usable = np.isfinite(exposure.values) & (exposure.values > 0)
    if mask is not None:
        usable &= mask.at(exposure.grid.x, exposure.grid.y) == 0
    if not usable.any():
        raise InputError(f"the {role} is zero or masked wherever the photons are; check the maps")


def _register(raw: RawImage, role: str, bounds: Bounds, wcs: WCS | None) -> tuple[GridMap, str]:
    """The map over `bounds`, in the list's coordinates, and the code of how it was placed."""
    if len(raw.values.shape) != 2:
        raise InputError(f"{raw.name} is not an image; give a photon list's {role} as a 2-D map")
    rows, columns = raw.values.shape
    if raw.wcs is not None and wcs is not None:
        grid, how = _aligned_grid(raw, wcs), "map_by_wcs"
    elif raw.wcs is None:
        grid, how = Grid((rows, columns)), "map_by_index"
        _check_covers(grid, bounds, raw.name)
    else:
        raise InputError(
            f"{raw.name} has a WCS but the photons have none; give them as a FITS event table, "
            "or give the map as an array whose indices are their coordinates"
        )
    found = _resampled(raw, bounds, wcs) if grid is None else _cut(raw, grid, bounds)
    if found is None or np.isnan(found.values).all():
        raise InputError(f"{raw.name} does not overlap the photons; give a map of the same field")
    if role == "background":  # counts per map pixel become counts per unit area
        area = grid.step**2 if grid else _pixel_side(raw, wcs) ** 2
        found = GridMap(found.grid, found.values / area)
    return found, how


def _check_covers(grid: Grid, bounds: Bounds, name: str) -> None:
    overhang = (np.array(bounds) - grid.bounds) * (-1, 1, -1, 1)
    if overhang.max() > 0.75:
        raise InputError(
            "{} covers x {:g} to {:g}, y {:g} to {:g}, but the photons span x {:g} to {:g}, "
            "y {:g} to {:g}; give a map in their coordinates, or give both a WCS".format(
                name, *grid.bounds, *bounds
            )
        )


def _cut(raw: RawImage, grid: Grid, bounds: Bounds) -> GridMap | None:
    left, right, bottom, top = np.array(bounds) + grid.step * np.array([-0.5, 0.5, -0.5, 0.5])
    try:
        part, window = select(grid, (left, right, bottom, top))
    except InputError:
        return None
    assert isinstance(part, Grid)
    limits.check_image_size(part.shape, raw.name)
    return GridMap(part, raw.values.fetch(window))


def _pixel_side(raw: RawImage, wcs: WCS | None) -> float:
    from astropy.wcs.utils import proj_plane_pixel_area

    return float(np.sqrt(proj_plane_pixel_area(raw.wcs) / proj_plane_pixel_area(wcs)))


def _aligned_grid(raw: RawImage, wcs: WCS) -> Grid | None:
    """The map's pixels as a grid in the list's coordinates, if it is only shifted and scaled."""
    assert raw.wcs is not None
    height, width = raw.values.shape
    columns, rows = np.meshgrid(np.linspace(0, width - 1, 3), np.linspace(0, height - 1, 3))
    x, y = wcs.world_to_pixel(raw.wcs.pixel_to_world(columns, rows))
    step = _pixel_side(raw, wcs)
    astray = np.hypot(x - x[0, 0] - step * columns, y - y[0, 0] - step * rows)
    if not np.all(astray < 0.05 * step):
        return None
    return Grid((height, width), (float(x[0, 0]), float(y[0, 0])), step)


def _resampled(raw: RawImage, bounds: Bounds, wcs: WCS | None) -> GridMap:
    assert raw.wcs is not None and wcs is not None
    limits.check_image_size(raw.values.shape, raw.name, "cut it down to the photons' field")
    left, right, bottom, top = bounds
    longest = max(right - left, top - bottom)
    step = max(min(_pixel_side(raw, wcs) / 3, longest / 64), longest / MOST_SAMPLES)
    shape = (int(np.ceil((top - bottom) / step)), int(np.ceil((right - left) / step)))
    grid = Grid(shape, (left + step / 2, bottom + step / 2), step)
    height, width = raw.values.shape
    own = GridMap(Grid((height, width)), raw.values.whole())
    return GridMap(grid, own.at(*raw.wcs.world_to_pixel(wcs.pixel_to_world(grid.x, grid.y))))
