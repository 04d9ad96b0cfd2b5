"""When a frame was taken. The keywords are those of the FITS standard 4.0, section 9, and HST's."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from bayestars.readers.pixels.units import exposure_time
from bayestars.support.options import as_number

_SECONDS_A_DAY = 86_400.0
_DAYS_IN = {"s": 1 / _SECONDS_A_DAY, "min": 1 / 1440, "h": 1 / 24, "d": 1.0}
# The origins of a time column, with the MJD of their own zero. BJDREF is Kepler's and TESS's.
_ORIGINS = {"MJDREF": 0.0, "JDREF": -2_400_000.5, "BJDREF": -2_400_000.5}


def middle_mjd(header: Mapping[str, Any]) -> float | None:
    middle = _first(header, ("MJD-AVG", "MJD-MID", "EXPMID"), ("DATE-AVG",))
    start = _first(header, ("MJD-BEG", "MJD-OBS", "EXPSTART", "MJD"), ("DATE-BEG", "DATE-OBS"))
    return middle or (start and start + (exposure_time(header) or 0.0) / 2 / _SECONDS_A_DAY)


def column_mjd(time: float, header: Mapping[str, Any]) -> float | None:
    """The middle of a table's row, in the table's own time scale; None if it has no origin."""
    for stem, zero in _ORIGINS.items():
        whole, part, both = (as_number(header.get(stem + end)) for end in ("I", "F", ""))
        unit = str(header.get("TIMEUNIT", "d" if stem == "BJDREF" else "s")).strip().lower()
        if (origin := both if whole is None else whole + (part or 0.0)) and unit in _DAYS_IN:
            stamp, width = (as_number(header.get(key)) for key in ("TIMEPIXR", "TIMEDEL"))
            to_middle = 0.0 if stamp is None else (0.5 - stamp) * (width or 0.0)
            return origin + zero + (time + to_middle) * _DAYS_IN[unit]
    return None


def _first(
    header: Mapping[str, Any], numbers: tuple[str, ...], dates: tuple[str, ...]
) -> float | None:
    for keyword in numbers:
        if (value := as_number(header.get(keyword))) and 0 < value < 1e6:
            return value
    for date in (str(header[keyword]).strip() for keyword in dates if keyword in header):
        from astropy.time import Time

        if "T" not in date and ":" in str(header.get("TIME-OBS")):
            date += f"T{str(header['TIME-OBS']).strip()}"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of leap seconds that are not yet known
                return float(Time(date.rstrip("Z"), format="fits").mjd)
        except ValueError:
            continue
    return None
