"""Making sure that Astropy knows which frame a WCS is in, so that it can give ICRS positions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import coordinates
from astropy.wcs import WCS

from bayestars.support.options import as_number

_FRAMES_BY_EQUINOX = {"J2000": "FK5", "B1950": "FK4"}
_EQUATORIAL_FRAMES = ("", "ICRS", "FK5", "FK4", "FK4-NO-E")


def stated_frame(header: Mapping[str, Any]) -> tuple[str, float]:
    """RADESYS and EQUINOX, under their old names too. Absent, they are empty and NaN."""
    system = str(header.get("RADESYS") or header.get("RADECSYS") or "").strip().upper()
    year = str(header.get("EQUINOX") or header.get("EPOCH")).strip().lstrip("BJbj")
    return system, as_number(year) or np.nan


def in_known_frame(wcs: WCS) -> WCS:
    """The same map to the sky, or a ValueError if it has no fixed relation to ICRS.

    Astropy takes ecliptic coordinates for equatorial ones, and cannot name supergalactic ones.
    """
    wcs = wcs.deepcopy()
    del wcs.wcs.obsgeo  # no such frame needs it, and Astropy warns of it in each worker process
    system = wcs.wcs.radesys.strip().upper()
    wcs.wcs.radesys = _FRAMES_BY_EQUINOX.get(system, system)
    wcs.wcs.set()
    longitude = wcs.wcs.lngtyp.strip()
    if longitude == "GLON" or (longitude == "RA" and wcs.wcs.radesys in _EQUATORIAL_FRAMES):
        return wcs
    if longitude == "SLON":
        return _turned_to_icrs(wcs, coordinates.Supergalactic())
    if longitude == "ELON" and wcs.wcs.radesys in _EQUATORIAL_FRAMES:
        equinox = f"J{np.nan_to_num(wcs.wcs.equinox, nan=2000.0)}"
        return _turned_to_icrs(wcs, coordinates.BarycentricMeanEcliptic(equinox=equinox))
    raise ValueError(f"its frame is {system if longitude in ('RA', 'ELON') else longitude}")


def _turned_to_icrs(wcs: WCS, frame: coordinates.BaseCoordinateFrame) -> WCS:
    """Keep the projection, and restate its rotation (Calabretta and Greisen 2002, section 2)."""
    axes, crval, ctype = [wcs.wcs.lng, wcs.wcs.lat], wcs.wcs.crval.copy(), list(wcs.wcs.ctype)
    pole_longitude, pole_colatitude, lonpole = wcs.wcs.cel.euler[:3]
    native_pole = coordinates.SkyCoord(
        pole_longitude, 90 - pole_colatitude, unit="deg", frame=frame
    )
    north = coordinates.SkyCoord(0, 90, unit="deg").transform_to(frame)
    reference = coordinates.SkyCoord(*crval[axes], unit="deg", frame=frame).icrs
    crval[axes] = reference.ra.deg, reference.dec.deg
    for axis, name in zip(axes, ("RA--", "DEC-"), strict=True):
        ctype[axis] = name + ctype[axis][4:]
    wcs.wcs.ctype, wcs.wcs.crval = ctype, crval
    wcs.wcs.radesys, wcs.wcs.equinox = "ICRS", np.nan
    wcs.wcs.lonpole = (lonpole - native_pole.position_angle(north).deg) % 360
    wcs.wcs.latpole = 90 - native_pole.separation(north).deg
    wcs.wcs.set()
    return wcs
