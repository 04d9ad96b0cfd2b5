"""The ways to ask for a cutout, turned into bounds in the data's coordinates."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.observations.layouts import Bounds
from bayestars.support.errors import InputError
from bayestars.support.options import as_number, shown

if TYPE_CHECKING:
    from astropy.wcs import WCS

ANGLE_UNITS = {'"': "arcsec", "'": "arcmin"}


def cutout_bounds(cutout: Any, wcs: WCS | None) -> Bounds:
    """Understand ``X0:X1,Y0:Y1``, ``X,Y,SIZE``, ``RA,DEC,ANGLE`` and their tuple forms."""
    try:
        bounds = _interpret(_parts(cutout), wcs)
    except InputError:
        raise
    except (TypeError, ValueError):
        bounds = None
    if bounds is None or not (bounds[0] < bounds[1] and bounds[2] < bounds[3]):
        raise InputError(
            f"cutout is {shown(cutout)}; give X0:X1,Y0:Y1 or X,Y,SIZE in pixels, or RA,DEC,SIZE "
            "with a unit on the size, such as 83.82,-5.39,30arcsec"
        )
    return bounds


def sky_centre(cutout: Any) -> Any:
    """The ``SkyCoord`` that a cutout is centred on, or None if it names none."""
    try:
        parts = _parts(cutout)
        if hasattr(parts[0], "transform_to"):
            return parts[0]
        return _icrs(*parts[:2]) if len(parts) == 3 and _is_angle(parts[2]) else None
    except (TypeError, ValueError, IndexError):
        return None


def _parts(cutout: Any) -> list[Any]:
    return re.split(r"\s*,\s*", cutout.strip()) if isinstance(cutout, str) else list(cutout)


def _interpret(parts: list[Any], wcs: WCS | None) -> Bounds | None:
    if len(parts) == 2 and all(isinstance(part, str) for part in parts):
        (left, right), (bottom, top) = (part.split(":") for part in parts)
        parts = [left, right, bottom, top]
    if len(parts) == 4:
        left, right, bottom, top = map(float, parts)
        return left, right, bottom, top
    if len(parts) == 2 and hasattr(parts[0], "transform_to"):
        return _around_sky_position(parts[0], parts[1], wcs)
    if len(parts) == 2:
        parts = [*parts[0], parts[1]]
    if len(parts) != 3:
        return None
    if getattr(parts[2], "unit", None) == "pix" and getattr(parts[0], "unit", "pix") == "pix":
        parts = [getattr(part, "value", part) for part in parts]
    if _is_angle(parts[2]):
        return _around_sky_position(_icrs(parts[0], parts[1]), parts[2], wcs)
    return _square(*map(float, parts))


def _square(x: float, y: float, size: float) -> Bounds:
    return x - size / 2, x + size / 2, y - size / 2, y + size / 2


def _is_angle(size: Any) -> bool:
    return hasattr(size, "unit") or (isinstance(size, str) and as_number(size) is None)


def _icrs(ra: Any, dec: Any) -> Any:
    from astropy.coordinates import SkyCoord

    in_hours = isinstance(ra, str) and re.search(r"[: ]", ra)
    return SkyCoord(ra, dec, unit=("hourangle" if in_hours else "deg", "deg"))


def as_side(size: Any) -> Any:
    """A ``Quantity``, from one or from text such as ``30arcsec``, ``30"`` or ``15pix``."""
    from astropy import units

    if isinstance(size, str) and size[-1:] in ANGLE_UNITS:
        size = size[:-1] + ANGLE_UNITS[size[-1]]
    return units.Quantity(size)


def _around_sky_position(centre: Any, size: Any, wcs: WCS | None) -> Bounds:
    from astropy import units
    from astropy.wcs import NoConvergence
    from astropy.wcs.utils import proj_plane_pixel_scales

    side = as_side(size)
    in_pixels = side.unit in (units.pixel, units.dimensionless_unscaled)
    extent = float(side.value if in_pixels else side.to_value(units.deg))
    if wcs is None:
        raise InputError("a cutout by sky position needs a celestial WCS; give it in pixels")
    try:
        x, y = map(float, wcs.world_to_pixel(centre))
    except NoConvergence:
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError("the cutout's sky position is far from the data; check its RA and Dec")
    width, height = extent / (np.ones(2) if in_pixels else proj_plane_pixel_scales(wcs))
    return x - width / 2, x + width / 2, y - height / 2, y + height / 2
