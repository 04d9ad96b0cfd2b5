"""Lists of places that users bring: known stars, true stars, and where to cut an image."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


def is_table(source: Any) -> bool:
    """Whether `source` is a file, or has named columns."""
    return isinstance(source, str | os.PathLike) or bool(_labels(source))


def _labels(source: Any) -> list[str]:
    fields = getattr(getattr(source, "dtype", None), "names", None)
    labels = fields or (source if isinstance(source, Mapping) else getattr(source, "columns", ()))
    return [label for label in labels if isinstance(label, str)]


def read_table(source: Any) -> Table:
    """A table, a data frame or a file (CSV, ECSV, FITS, VOTable), with lower-case column names."""
    if isinstance(source, str | os.PathLike):
        source = _read_file(Path(source).expanduser())
    columns = {label.strip().lower(): source[label] for label in _labels(source)}
    try:
        return Table({k: v if hasattr(v, "unit") else np.ma.array(v) for k, v in columns.items()})
    except (TypeError, ValueError):
        raise InputError("The table's columns differ in length; give one value a row.") from None


def _read_file(path: Path) -> Table:
    if not path.is_file():
        raise InputError(f"There is no file {path}; check the path.")
    try:
        if path.name.lower().endswith((".fits", ".fit", ".fits.gz", ".vot", ".xml")):
            return Table.read(path)
        text = path.read_text(encoding="utf-8-sig")
        separator = {"delimiter": ";"} if ";" in text.partition("\n")[0] else {}
        return Table.read(text.splitlines(), format="ascii", **separator)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"Cannot read {path} as a table; save it as CSV or ECSV.") from error


def numbers(table: Table, name: str, unit: str | None = None) -> Array:
    """A column of finite numbers, converted to `unit` if it has a unit of its own."""
    try:
        column = table[name]
        values: Array = np.ma.filled(np.ma.array(column, dtype=float), np.nan)
        if np.isfinite(values).all():
            return np.asarray(values * (column.unit.to(unit) if unit and column.unit else 1))
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"The table needs a column {name} of numbers, with none missing; mend it.")


def sky_places(table: Table) -> Any:
    """The table's ICRS places, or None if it has no ``ra`` and ``dec``."""
    if not {"ra", "dec"} <= set(table.colnames):
        return None
    from astropy.coordinates import SkyCoord

    if table["ra"].dtype.kind in "USO" and any(re.search("[: h]", str(v)) for v in table["ra"]):
        try:
            return SkyCoord(list(table["ra"]), list(table["dec"]), unit=("hourangle", "deg"))
        except ValueError:
            raise InputError(
                "Cannot read ra and dec; give degrees, or 05:35:17, -05:23:24."
            ) from None
    ra, dec = numbers(table, "ra", "deg"), numbers(table, "dec", "deg")
    if np.any(np.abs(dec) > 90):
        raise InputError("A dec lies beyond the pole; give ra and dec in degrees.")
    return SkyCoord(ra, dec, unit="deg")


def known_stars(source: Any, observation: Observation) -> Array:
    """Rows of (x, y, error), from ``ra``, ``dec`` and ``error`` in arcseconds if there is a WCS,
    and otherwise from ``x``, ``y`` and ``error``.
    """
    table, wcs = read_table(source), observation.wcs
    places = sky_places(table)
    if places is not None and wcs is not None:
        pixel = np.sqrt(wcs.proj_plane_pixel_area().to_value("arcsec2"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # distortions diverge for stars far from the frame
            x, y = wcs.world_to_pixel(places)
        return np.column_stack([x, y, numbers(table, "error", "arcsec") / pixel])
    if places is not None and "x" not in table.colnames:
        raise InputError("The known stars have ra and dec, but the data have no WCS; give x and y.")
    return np.column_stack([numbers(table, name) for name in ("x", "y", "error")])
