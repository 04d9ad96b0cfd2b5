"""Lists of positions that users bring: known stars, true stars, and where to cut an image."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table

from bayestars.observations import limits
from bayestars.observations.observation import Observation
from bayestars.readers import sources, streams
from bayestars.readers.formats.text import catalogs as text_catalogs
from bayestars.readers.formats.text import cells, sizes
from bayestars.readers.raw import find_label, unit_in_label
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.options import shown

_ROLES = ("x", "y", "ra", "dec", "error")
_UNIT_WORDS = {
    r"deg(ree)?s?|°": "deg",
    r"arc ?sec(ond)?s?|asec|as|\"|''": "arcsec",
    r"arc ?min(ute)?s?|'": "arcmin",
    r"h|hrs?|hours?": "hourangle",
    r"rad(ian)?s?": "rad",
    r"px|pix(el)?s?": "pix",
    r"mas": "mas",
}
_MOTIONS = ("pmra", "pmdec")
# VizieR's names for Gaia's columns, as in its catalogue I/355, and the Gaia archive's own.
_FROM_VIZIER = {"pmde": "pmdec", "e_ra_icrs": "ra_error", "e_pmra": "pmra_error"}
_FROM_VIZIERS_GAIA = {"source": "source_id", "epoch": "ref_epoch"}
_STATED_EPOCH = re.compile(r"\bEp(?:och)? ?= ?J?(\d{4}(?:\.\d+)?)")  # "RA (ICRS) at Ep=2016.0"
_UNKNOWN_MOTION = 10.0  # mas a year along each axis, as is typical of the faint stars that lack one
_MJD_OF_2000, _DAYS_A_YEAR = 51544.5, 365.25
_WCS_ERROR = 0.2  # pixels; a Gaia position is far better known than any frame's own astrometry
_XML_START = 1000  # bytes within which a VOTable names itself


def is_table(source: Any) -> bool:
    """Whether `source` is a file, or has named columns."""
    return isinstance(source, str | os.PathLike) or bool(_labels(source))


def _labels(source: Any) -> list[str]:
    fields = getattr(getattr(source, "dtype", None), "names", None)
    labels = fields or (source if isinstance(source, Mapping) else getattr(source, "columns", ()))
    return [label for label in labels if isinstance(label, str)]


def read_table(source: Any) -> Table:
    """A table, a data frame or a file (text, ECSV, FITS, VOTable), with lower-case column names.

    Positions and their error get their usual names, and any unit that the file writes for them.
    Names that differ only in case, as VizieR's ``Gmag`` and ``gmag`` do, keep it.
    """
    name = "The table"
    if isinstance(source, str | os.PathLike):
        name, source = os.fspath(source), _read_file(Path(source).expanduser())
    labels, written = _labels(source), getattr(source, "meta", {}).get("units")
    roles, epoch = _roles(source, labels)
    from_gaia = any("icrs" in label.lower() for label in labels)
    renamed = _FROM_VIZIER | (_FROM_VIZIERS_GAIA if from_gaia else {})
    usual = {label: renamed.get(own := column_name(label), own) for label in labels} | roles
    columns, taken = {}, list(usual.values())
    for label in labels:
        values = source[label]
        limits.check_catalog_rows(np.size(values) and (np.shape(values) or (1,))[0], name)
        own = usual[label] if label in roles or taken.count(usual[label]) == 1 else label
        columns[own] = values if hasattr(values, "unit") else np.ma.array(values)
    try:
        table = Table(columns)
    except (TypeError, ValueError):
        raise InputError("The table's columns differ in length; give one value per row.") from None
    if epoch and "ref_epoch" not in table.colnames:
        table["ref_epoch"] = np.full(len(table), epoch)
    for label, role in roles.items():
        word = unit_in_label(label) or (written.get(label) if isinstance(written, dict) else "")
        if word and not table[role].unit:
            table[role].unit = _unit(word)
    return table


def _roles(source: Any, labels: list[str]) -> tuple[dict[str, str], float | None]:
    """The labels of the positions and their error, and any epoch that VizieR implies for them."""
    found, epoch = {role: find_label(labels, role) for role in _ROLES}, None
    if (ra := found["ra"]) and not {"epoch", "ref_epoch"} & set(map(column_name, labels)):
        stated = _STATED_EPOCH.search(getattr(source[ra], "description", None) or "")
        at_2000 = [label for label in labels if "j2000" in label.lower()]
        moved = {axis: find_label(at_2000, axis) for axis in ("ra", "dec")}
        if stated:
            epoch = float(stated[1])
        elif "icrs" in ra.lower() and all(moved.values()):
            # VizieR adds these to a catalogue with motions, and takes them to that epoch.
            found, epoch = found | moved, 2000.0
    return {label: role for role, label in found.items() if label}, epoch


def column_name(label: str) -> str:
    """A label as `read_table` spells it: ``Ref Epoch [yr]`` becomes ``ref_epoch``."""
    return "_".join(re.sub(r"[(\[].*", "", label).lower().split())


def named(table: Table, label: str) -> str:
    """The column that a user's label means. Gaia's G is ``Gmag`` at VizieR."""
    spellings = [label, column_name(label)]
    if label == "phot_g_mean_mag" and "source_id" in table.colnames:
        spellings += ["Gmag", "gmag"]
    return next((one for one in spellings if one in table.colnames), spellings[1])


def read_ecsv(path: Path) -> Table:
    """A table that we wrote, with its names and its ``meta`` as they were."""
    if path.suffix.lower() != ".ecsv":
        raise InputError(f"{path} is not ECSV, which keeps a table's metadata; write it as .ecsv.")
    return _read_file(path.expanduser())


def _unit(word: str) -> Any:
    """None for a word that is no unit, such as J2000."""
    spelt = next((to for said, to in _UNIT_WORDS.items() if re.fullmatch(said, word, re.I)), word)
    unit = units.Unit(spelt, parse_strict="silent")
    return None if isinstance(unit, units.UnrecognizedUnit) else unit


def _read_file(path: Path) -> Table:
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
    with streams.failures_named(path), streams.astropy_hushed():
        start = streams.first_bytes(path, _XML_START)
        if start.startswith(sources.FITS_MARK):
            return _read_fits(path)
        if b"<VOTABLE" not in start and not start.startswith(b"<?xml"):
            return text_catalogs.load(path)
        _check_votable(path)
        return Table.read(path, format="votable", use_names_over_ids=True)


def _read_fits(path: Path) -> Table:
    from bayestars.readers.formats.fits.hdus import TABLE_HDUS, opened

    with opened(path) as hdus:
        index = next((k for k, hdu in enumerate(hdus) if isinstance(hdu, TABLE_HDUS)), None)
        if index is None:
            raise InputError(f"{path.name} holds no table; give a list of stars.")
        limits.check_catalog_rows(hdus[index].header["NAXIS2"], path.name)
    return Table.read(path, format="fits", hdu=index)


def _check_votable(path: Path) -> None:
    rows = length = 0
    with streams.unpacked(path) as file:
        while piece := file.read(limits.MAX_LINE_BYTES):
            sizes.check_length(length := length + len(piece), path.name)
            limits.check_catalog_rows(rows := rows + piece.count(b"<TR>"), path.name)


def numbers(table: Table, name: str, unit: str | None = None, blanks: bool = False) -> Array:
    """A column of finite numbers, in `unit` if it has one of its own. Any `blanks` are NaN."""
    if name not in table.colnames:
        have = ", ".join(table.colnames[:12]) or "none"
        raise InputError(f"The table needs a column {name} of numbers, but has {have}; add it.")
    column, missing = table[name], np.ma.getmaskarray(table[name])
    values = np.full(column.shape, np.nan)
    try:
        values[~missing] = np.asarray(column)[~missing]
        bad = np.isinf(values) if blanks else ~np.isfinite(values)
    except (TypeError, ValueError):
        bad = ~missing & [not cells.is_number(str(cell)) for cell in column]
        bad = bad if bad.any() else ~missing
    if bad.any():
        row = int(np.argwhere(bad)[0, 0])
        held = "none" if np.any(missing[row]) else shown(str(column[row]))
        raise InputError(
            f"The table needs a column {name} of numbers, but star {row + 1} has {held}; mend it."
        )
    if unit and column.unit and not column.unit.is_equivalent(unit):
        raise InputError(f"The table's {name} is in {column.unit}; give it in {unit}.")
    return np.asarray(values * (column.unit.to(unit) if unit and column.unit else 1))


def sky_places(table: Table, mjd: float | None = None) -> Any:
    """The table's ICRS positions, or None if it has no ``ra`` and ``dec``.

    Any proper motions, in the Gaia archive's columns, take them to the date given.
    """
    if not {"ra", "dec"} <= set(table.colnames):
        return None
    from astropy.coordinates import SkyCoord

    if table["ra"].dtype.kind in "USO" and any(
        re.match(r"\s*\d+[: h]\s*\d", str(v)) for v in table["ra"]
    ):
        longitude, latitude = (
            _sexagesimal(table, "ra", "hourangle"),
            _sexagesimal(table, "dec", "deg"),
        )
    else:
        longitude, latitude = numbers(table, "ra", "deg"), numbers(table, "dec", "deg")
    if np.any(np.abs(latitude) > 90):
        raise InputError("A dec lies beyond the pole; give ra and dec in degrees.")
    positions, years = SkyCoord(longitude, latitude, unit="deg"), _years_since(table, mjd)
    if not np.any(years):
        return positions
    east, north = (_filled(table, name, "mas / yr") * years * units.mas for name in _MOTIONS)
    return positions.spherical_offsets_by(east, north)


def _sexagesimal(table: Table, name: str, unit: str) -> Array:
    """In degrees."""
    from astropy.coordinates import Angle

    degrees = np.empty(len(table))
    for row, cell in enumerate(table[name]):
        try:
            degrees[row] = Angle(str(cell).replace(",", "."), unit).deg
        except ValueError:
            raise InputError(
                f"Cannot read the {name} of star {row + 1}, {shown(str(cell))}; "
                "give degrees, or ra and dec as 05:35:17 and -05:23:24."
            ) from None
    return degrees


def _years_since(table: Table, mjd: float | None) -> Array | float:
    """From the table's epoch, if it has motions and the frame has a date."""
    if mjd is None or not {*_MOTIONS, "ref_epoch"} <= set(table.colnames):
        return 0.0
    return 2000 + (mjd - _MJD_OF_2000) / _DAYS_A_YEAR - numbers(table, "ref_epoch")


def _filled(table: Table, name: str, unit: str, blank: float = 0.0) -> Array:
    """Gaia leaves the motion of some stars blank."""
    if name not in table.colnames:
        return np.zeros(len(table))
    return np.asarray(np.nan_to_num(numbers(table, name, unit, blanks=True), nan=blank))


def lacks_a_date(source: Any, observation: Observation) -> bool:
    """Whether the table has proper motions that cannot be applied."""
    columns = set(read_table(source).colnames)
    return set(_MOTIONS) <= columns and (observation.mjd is None or "ref_epoch" not in columns)


def positions(source: Any, observation: Observation) -> Array:
    """Rows of x and y, from such rows, or from a table or its file."""
    if not is_table(source):
        try:
            rows = np.array(source, float, ndmin=2)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
            raise InputError("Cannot read the positions; give rows of (x, y), or a table.")
        return rows
    table, wcs = read_table(source), observation.wcs
    if (positions := sky_places(table, observation.mjd)) is not None and wcs is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # distortions diverge for stars far from the frame
            found = np.column_stack(wcs.world_to_pixel(positions))
            # There the inverse may stop anywhere, even in the frame, so it is done without them.
            missed = wcs.pixel_to_world(*found.T).separation(positions).arcsec
            astray = ~(missed < np.sqrt(wcs.proj_plane_pixel_area().to_value("arcsec2")))
            if astray.any():
                found[astray] = np.column_stack(positions[astray].to_pixel(wcs, mode="wcs"))
            return found
    if positions is not None and "x" not in table.colnames:
        raise InputError("The table has ra and dec, but the data have no WCS; give x and y.")
    return np.column_stack([numbers(table, "x"), numbers(table, "y")])


def known_stars(source: Any, observation: Observation) -> Array:
    """Rows of (x, y, error), from ``ra``, ``dec`` and ``error`` in arcseconds if there is a WCS,
    and otherwise from ``x``, ``y`` and ``error``. Gaia's own errors serve for ``error``.
    """
    table, wcs = read_table(source), observation.wcs
    rows = positions(table, observation)
    if wcs is None or not {"ra", "dec"} <= set(table.colnames):
        return np.column_stack([rows, _errors(table, observation.pixel_scale, on_sky=False)])
    pixel = np.sqrt(wcs.proj_plane_pixel_area().to_value("arcsec2"))
    if "error" in table.colnames or "ra_error" not in table.colnames:
        errors = _errors(table, pixel, on_sky=True)
    else:
        errors = np.hypot(_filled(table, "ra_error", "mas") / 1000 / pixel, _WCS_ERROR)
    speeds = _filled(table, "pmra_error", "mas / yr")
    if "pmra" in table.colnames:
        speeds[np.isnan(numbers(table, "pmra", blanks=True))] = _UNKNOWN_MOTION
    drift = speeds * _years_since(table, observation.mjd) / 1000 / pixel
    return np.column_stack([rows, np.copysign(np.hypot(errors, drift), errors)])


def _errors(table: Table, arcsec: float | None, on_sky: bool) -> Array:
    """In the unit of x, which is so many arcseconds. With no unit they are like the positions."""
    unit = table["error"].unit if "error" in table.colnames else None
    if unit == units.pix or not (on_sky or (unit and unit.is_equivalent("arcsec"))):
        return numbers(table, "error")
    if not arcsec:
        raise InputError(
            f"The known stars' error is in {unit}, but the data's pixel size is unknown; "
            "give it in pixels."
        )
    return numbers(table, "error", "arcsec") / arcsec
