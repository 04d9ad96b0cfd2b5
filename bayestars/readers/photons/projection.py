"""Photons that are listed by their position on the sky, put on a tangent plane with a WCS."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayestars.readers.cutout_forms import sky_centre
from bayestars.readers.raw import DETECTOR_X, PLACE_ROLES, RawTable, find_label, plain_name
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

STRETCHED = 20.0  # degrees from the middle, where the plane is 13% longer than the sky
FARTHEST = 60.0


def sky_axes(table: RawTable) -> list[tuple[str, str]]:
    """The pairs of sky columns to go by. A list's own x and y come first; a detector's do not."""
    x, y = (find_label(table.labels, axis) for axis in "xy")
    if x and y and (table.wcs is not None or plain_name(x) not in DETECTOR_X):
        return []
    return [pair for pair in PLACE_ROLES[1:] if all(find_label(table.labels, r) for r in pair)]


def projected(table: RawTable, cutout: Any) -> RawTable:
    """The table with x and y in degrees, in whichever of its frames they fill a smaller box."""
    planes = [_on_plane(table, axes, sky_centre(cutout)) for axes in sky_axes(table)]

    def box(plane: RawTable) -> float:
        return float(np.prod([np.nanmax(axis) - np.nanmin(axis) for axis in plane.positions()]))

    return planes[-1] if box(planes[-1]) < 0.9 * box(planes[0]) else planes[0]


def _on_plane(table: RawTable, axes: tuple[str, str], chosen: Any) -> RawTable:
    from astropy.wcs.utils import wcs_to_celestial_frame

    longitude, latitude = (_degrees(table, role) for role in axes)
    known = np.isfinite(longitude) & (np.abs(latitude) <= 90)
    if not known.any():
        raise InputError(f"{table.name} has no valid {axes[0]} and {axes[1]}; give them in degrees")
    directions = _directions(*np.where(known, [longitude, latitude], np.nan))
    if chosen is None:
        east, north, up = directions[:, known].sum(axis=1)
        middle = np.degrees([np.arctan2(north, east), np.arctan2(up, np.hypot(east, north))])
    else:
        place = chosen.transform_to(wcs_to_celestial_frame(_tangent(table, axes, (0, 0)))).spherical
        middle = np.array([place.lon.deg, place.lat.deg])
    radius = np.degrees(np.arccos(np.clip(_directions(*middle) @ directions, -1, 1)))
    far = known & (radius > FARTHEST)
    if far.sum() > (0.001 * known.sum() if chosen is None else known.sum() - 1):
        raise InputError(
            f"the photons of {table.name} lie too far apart, or from the cutout, for one plane; "
            "choose a cutout among them, such as 266.4,-28.9,10deg"
        )
    wcs = _tangent(table, axes, middle)
    x, y = np.full((2, len(known)), np.nan)
    near = known & ~far
    x[near], y[near] = wcs.world_to_pixel_values(longitude[near], latitude[near])
    rows = ~far if chosen is not None else slice(None)
    columns = {label: values[rows] for label, values in table.columns.items()}
    names = ", ".join(axes).upper()
    said = note("projected", axes=names, longitude=middle[0] % 360, latitude=middle[1])
    table = replace(table, notes=(*table.notes, said), wcs=wcs)
    if chosen is None and (reach := np.quantile(radius[near], 0.999)) > STRETCHED:
        doubt = note("projection_stretched", radius=reach, stretch=np.tan(np.radians(reach)) ** 2)
        table = replace(table, warnings=(*table.warnings, doubt))
    return replace(table, columns={"x": x[rows], "y": y[rows]} | columns)


def _degrees(table: RawTable, role: str) -> Array:
    values = table.column(role)
    assert values is not None
    unit = table.unit(role).lower()
    return values * (180 / np.pi if unit.startswith("rad") else 15 if unit.startswith("h") else 1)


def _directions(longitude: Any, latitude: Any) -> Array:
    longitude, latitude = np.radians(longitude), np.radians(latitude)
    level = np.cos(latitude)
    return np.array([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)])


def _tangent(table: RawTable, axes: tuple[str, str], middle: Any) -> Any:
    from astropy.wcs import WCS

    from bayestars.observations.sky_frames import in_known_frame, stated_frame

    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ("RA---TAN", "DEC--TAN") if axes[0] == "ra" else ("GLON-TAN", "GLAT-TAN")
    wcs.wcs.crval, wcs.wcs.crpix, wcs.wcs.cdelt = (middle[0] % 360, middle[1]), (1, 1), (-1, 1)
    if axes[0] == "ra":
        wcs.wcs.radesys, wcs.wcs.equinox = stated_frame(table.header)
    try:
        return in_known_frame(wcs)
    except ValueError as failure:
        raise InputError(f"{table.name} is not fixed to the sky ({failure}); give ICRS") from None
