"""When a frame was taken, in UTC. The keywords are those of the FITS standard 4.0, section 9.

HST adds EXPSTART, EXPMID and EXPEND, and TIMEZERO is from the OGIP memo 93-003.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

from bayestars.readers import instruments
from bayestars.support.options import as_number

Header = Mapping[str, Any]

SECONDS_A_DAY = 86_400.0
_DAYS_IN = {"s": 1 / SECONDS_A_DAY, "min": 1 / 1440, "h": 1 / 24, "d": 1.0}
# The origins of a time column, with the MJD of their own zero. BJDREF is Kepler's and TESS's.
_ORIGINS = {"MJDREF": 0.0, "JDREF": -2_400_000.5, "BJDREF": -2_400_000.5}
_SCALES = {"IAT": "tai", "GPS": "tai", "TDT": "tt", "ET": "tt"}
_SCALES |= {name: name.lower() for name in ("TAI", "TT", "TDB", "TCG", "TCB")}
_GPS_LAG = 19 / SECONDS_A_DAY  # behind TAI
# The keywords that give the hour of a day, in older headers. TAIHMS is SDSS's, and is in TAI.
_START_HOURS = ("TIME-OBS", "TIME-BEG", "UTSTART", "UT-STR", "UTC-OBS", "UT", "UTC", "TAIHMS")
_END_HOURS = ("TIME-END", "UTEND", "UT-END")


def middle_mjd(header: Header) -> float | None:
    """A day with no hour is no date: it would put the frame at midnight."""
    if middle := _first(header, ("MJD-AVG", "MJD-MID", "EXPMID"), ("DATE-AVG",), ()):
        return middle
    start = _first(
        header, ("MJD-BEG", "MJD-OBS", "EXPSTART", "MJD"), ("DATE-BEG", "DATE-OBS"), _START_HOURS
    ) or _of_time(header, "TSTART")
    end = _first(header, ("MJD-END", "EXPEND"), ("DATE-END",), _END_HOURS) or _of_time(
        header, "TSTOP"
    )
    if start and end and end > start:
        return (start + end) / 2
    half = (instruments.identify(header).exposure_time() or 0.0) / 2 / SECONDS_A_DAY
    return start + half if start else end and end - half


def days_in_time_unit(header: Header) -> float | None:
    usual = "d" if "BJDREFI" in header or "BJDREF" in header else "s"
    return _DAYS_IN.get(str(header.get("TIMEUNIT", usual)).strip().lower())


def column_mjd(time: float, header: Header) -> float | None:
    """The middle of a table's row; None if its times have no origin."""
    stamp, width = (as_number(header.get(key)) for key in ("TIMEPIXR", "TIMEDEL"))
    return _since_origin(time + (0.0 if stamp is None else (0.5 - stamp) * (width or 0.0)), header)


def _of_time(header: Header, keyword: str) -> float | None:
    time = as_number(header.get(keyword))
    return None if time is None else _since_origin(time, header)


def _since_origin(time: float, header: Header) -> float | None:
    time, days = time + (as_number(header.get("TIMEZERO")) or 0.0), days_in_time_unit(header)
    for stem, zero in _ORIGINS.items():
        whole, part, both = (as_number(header.get(stem + end)) for end in ("I", "F", ""))
        if (origin := both if whole is None else whole + (part or 0.0)) and days:
            return _in_utc(origin + zero + time * days, "mjd", header)
    return None


def _first(
    header: Header, numbers: tuple[str, ...], dates: tuple[str, ...], hours: tuple[str, ...]
) -> float | None:
    for keyword in numbers:
        value = as_number(header.get(keyword)) or 0.0
        names_a_night = keyword == "MJD" and value % 1 == 0  # as SDSS's does
        if 0 < value < 1e6 and not names_a_night:
            return _in_utc(value, "mjd", header)
    hour = next((key for key in hours if ":" in str(header.get(key))), None)
    for date in (str(header[key]).strip().replace(" ", "T") for key in dates if key in header):
        own = header
        if "T" not in date and hour:
            date += f"T{str(header[hour]).strip()}"
            own = {"TIMESYS": "TAI"} if hour == "TAIHMS" else header
        if "T" in date and (mjd := _in_utc(date.rstrip("Z"), "fits", own)):
            return mjd
    return None


def _in_utc(value: float | str, form: str, header: Header) -> float | None:
    """Dates at the barycentre are kept as they are, since that is how they are published."""
    system = str(header.get("TIMESYS", "")).strip().upper()
    place = str(header.get("TREFPOS") or header.get("TIMEREF")).upper()
    barycentric = place.startswith(("BARY", "SOLARSYSTEM")) or "BJDREFI" in header
    scale = "utc" if barycentric else _SCALES.get(system, "utc")
    if scale == "utc" and form == "mjd":
        return float(value)
    from astropy.time import Time
    from astropy.utils import iers

    try:
        with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
            warnings.simplefilter("ignore")  # of leap seconds that are not yet known
            return float(Time(value, format=form, scale=scale).utc.mjd) + _GPS_LAG * (
                system == "GPS"
            )
    except ValueError:
        return None
