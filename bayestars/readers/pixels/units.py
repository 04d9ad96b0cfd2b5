"""The unit of a flux, its worth in janskys, and the size of a pixel on the sky."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.readers import instruments
from bayestars.readers.instruments.base import AB_JANSKYS
from bayestars.readers.raw import RawImage
from bayestars.support.options import as_number

if TYPE_CHECKING:
    from astropy.wcs import WCS

SCALE_KEYWORDS = ("PIXELSCL", "PIXSCALE", "PIXSCAL1", "PIXSCAL", "SECPIX", "SECPIX1", "PLATESCL")
AB_KEYWORDS = ("ABMAGZP", "AB_ZP", "ZP_AB", "ZPAB", "ABMAG0")
ZERO_POINT_KEYWORDS = ("MAGZERO", "MAGZP", "PHOTZP", "ZEROPT", "ZEROPNT", "ZPT", "ZP")
ARCSEC2_PER_SR = (180 * 3600 / math.pi) ** 2
JANSKYS_PER_FLAM = 3.33564e4  # at a wavelength of one angstrom

_PER_PIXEL = re.compile(r"\s*(/\s*pix(els?)?\b|\bper pixel\b|[ .]pix(el)?(\*\*|\^)?-1)", re.I)
_SPELLINGS = {
    r"(photo)?electrons?|e-?": "electron",
    r"photons?|ph": "ph",
    r"adus?": "adu",
    r"dn|data ?numbers?": "DN",
    r"counts?|cts?": "ct",
    r"s|secs?|seconds?": "s",
    r"nanomagg(y|ies)|nmgy": "nmgy",
    r"jy|janskys?": "Jy",
    r"beam": "beam",
    r"sr": "sr",
}


def _spelt(unit: str) -> str:
    """A BUNIT less any "per pixel", with the words that headers use turned into Astropy's."""
    parts = re.split(r"\s*/\s*|\s+per\s+", _PER_PIXEL.sub("", unit).strip())
    return " / ".join(
        next((to for said, to in _SPELLINGS.items() if re.fullmatch(said, part, re.I)), part)
        for part in parts
    ).replace("MJY / sr", "MJy / sr")


def is_electrons(unit: str) -> bool:
    return _spelt(unit) in ("electron", "ph")


def is_raw(unit: str) -> bool:
    return _spelt(unit) in ("", "adu", "DN", "ct")


def _parsed(unit: str) -> Any:
    from astropy import units

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of several slashes
            return units.Unit(_spelt(unit).replace("nmgy", "3.631 uJy"))
    except ValueError:
        return None


def flux_unit(header: Mapping[str, Any]) -> str:
    """The unit of a sum over pixels, or nothing if Astropy cannot name it."""
    stated = str(header.get("BUNIT") or "").strip()
    return str(_parsed(stated) or "") if stated else ""


def pixel_scale(header: Mapping[str, Any], wcs: WCS | None) -> float | None:
    """Arcseconds in a pixel."""
    if wcs is not None:
        return math.sqrt(wcs.proj_plane_pixel_area().to_value("arcsec2"))
    stated = [as_number(header.get(keyword)) for keyword in SCALE_KEYWORDS]
    arcsec = {"deg": 3600, "arcmin": 60, "arcsec": 1}.get(str(header.get("CUNIT1")).lower(), 0)
    stated.append(arcsec * abs(as_number(header.get("CDELT1")) or 0.0))
    return next((scale for scale in stated if scale and 0 < scale < math.inf), None)


def beam(header: Mapping[str, Any], wcs: WCS | None) -> tuple[float, float, float] | None:
    """A radio map's Gaussian beam: the xx, xy and yy of its covariance, in square pixels."""
    major, minor, angle = (as_number(header.get(key)) for key in ("BMAJ", "BMIN", "BPA"))
    if wcs is None or not major:
        return None
    if not 0 < (minor := minor or major) <= major < math.inf:
        return None
    # The position angle runs from north through east, in the directions of the WCS's own axes.
    east, north = math.sin(math.radians(angle or 0)), math.cos(math.radians(angle or 0))
    on_sky = np.array([[major * east, minor * north], [major * north, -minor * east]])
    axes = np.linalg.solve(wcs.pixel_scale_matrix[[wcs.wcs.lng, wcs.wcs.lat]], on_sky)
    (xx, xy), (_, yy) = axes @ axes.T / (8 * math.log(2))
    return float(xx), float(xy), float(yy)


def exposure_unit(source: Any, header: Mapping[str, Any]) -> str:
    """Of a quantity or a map, or nothing. Chandra's "cm**2 s count/photon" is in cm2 s."""
    stated = str(getattr(source, "unit", None) or header.get("BUNIT") or "")
    stated = re.sub(r"[ *]*\bcounts?\s*/\s*photons?", "", stated, flags=re.I)
    unit = _parsed(re.sub(r"\bsec(ond)?s?\b", "s", stated))
    return str(unit) if unit is not None and unit.is_equivalent(("s", "cm2 s")) else ""


def is_surface_brightness(header: Mapping[str, Any]) -> bool:
    unit = _parsed(str(header.get("BUNIT") or ""))
    return unit is not None and bool(unit.is_equivalent("Jy / arcsec2"))


def nominal_area(header: Mapping[str, Any]) -> float | None:
    """Square arcseconds in the pixel that turns a surface brightness into a flux."""
    steradians = as_number(header.get("PIXAR_SR"))
    return steradians * ARCSEC2_PER_SR if steradians and is_surface_brightness(header) else None


def jansky(raw: RawImage, side: float | None) -> float | None:
    """Janskys in one unit of a sum over pixels, which are `side` arcseconds across."""
    found = (
        _by_unit(raw.header, side)
        or instruments.identify(raw.header).jansky()
        or _by_sensitivity(raw.header)
        or _by_zero_point(raw)
    )
    return float(found) if found and 0 < found < math.inf else None


def _by_unit(header: Mapping[str, Any], side: float | None) -> float | None:
    if not header.get("BUNIT") or (unit := _parsed(str(header["BUNIT"]))) is None:
        return None
    if unit.is_equivalent("Jy"):
        return float(unit.to("Jy"))
    area = nominal_area(header) or (side or 0.0) ** 2
    if unit.is_equivalent("Jy / arcsec2"):
        return float(unit.to("Jy / arcsec2")) * area
    major, minor = (as_number(header.get(keyword)) for keyword in ("BMAJ", "BMIN"))
    if unit.is_equivalent("Jy / beam") and major:
        beam = math.pi / (4 * math.log(2)) * major * (minor or major) * 3600**2
        return float(unit.to("Jy / beam")) * area / beam
    return None


def _by_sensitivity(header: Mapping[str, Any]) -> float | None:
    """Hubble's keywords, which give the flux of one count a second."""
    flam, pivot, fnu = (as_number(header.get(key)) for key in ("PHOTFLAM", "PHOTPLAM", "PHOTFNU"))
    per_rate = JANSKYS_PER_FLAM * flam * pivot**2 if flam and pivot else fnu
    counted, _, per = _spelt(str(header.get("BUNIT") or "")).partition(" / ")
    seconds = {"s": 1.0, "": as_number(header.get("EXPTIME"))}.get(per)
    if per_rate and seconds and counted in ("electron", "ct", "DN", "adu"):
        return per_rate / seconds
    return None


def _by_zero_point(raw: RawImage) -> float | None:
    """Only one that is said to be AB: a Vega zero point looks the same."""
    systems = {str(raw.header.get(key)).strip().upper() for key in ("MAGSYS", "PHOTSYS", "ZPSYS")}
    for keyword in (*AB_KEYWORDS, *ZERO_POINT_KEYWORDS):
        zero, remark = as_number(raw.header.get(keyword)), raw.comments.get(keyword, "")
        is_ab = keyword in AB_KEYWORDS or "AB" in systems or re.search(r"\bAB(mag)?\b", remark)
        if zero is None or not is_ab or not -50 < zero < 50:
            continue
        for_a_rate = re.search(r"(/|per )\s*s(ec(ond)?)?\b", remark, re.I)
        if not for_a_rate or _spelt(str(raw.header.get("BUNIT"))).endswith("/ s"):
            return AB_JANSKYS * 10 ** (-0.4 * zero)
        if seconds := as_number(raw.header.get("EXPTIME")):
            return AB_JANSKYS * 10 ** (-0.4 * zero) / seconds
    return None
