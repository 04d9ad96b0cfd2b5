"""Lists of places that users bring: known stars, true stars, and where to cut an image."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from astropy.table import Table

from bayestars.arrays import Array
from bayestars.data.observation import Observation
from bayestars.errors import InputError


def is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Table)


def read_table(source: Any) -> Table:
    """A table or its file (CSV, ECSV, FITS, VOTable), with lower-case column names."""
    if not isinstance(source, Table):
        if not os.path.isfile(source):
            raise InputError(f"There is no file {source}; check the path.")
        binary = os.fspath(source).lower().endswith((".fits", ".fit", ".fits.gz", ".vot", ".xml"))
        try:
            source = Table.read(
                source, **({} if binary else {"format": "ascii", "encoding": "utf-8-sig"})
            )
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {source} as a table; save it as CSV or ECSV.") from error
    return Table({name.strip().lower(): column for name, column in source.columns.items()})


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
        return np.column_stack(
            [*wcs.world_to_pixel(places), numbers(table, "error", "arcsec") / pixel]
        )
    if places is not None and "x" not in table.colnames:
        raise InputError("The known stars have ra and dec, but the data have no WCS; give x and y.")
    return np.column_stack([numbers(table, name) for name in ("x", "y", "error")])
