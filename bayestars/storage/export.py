"""The catalogue in the formats that other astronomy software reads."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from astropy.io import fits
from astropy.io.fits.verify import VerifyWarning
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning

from bayestars.support.errors import InputError
from bayestars.support.files import staged_file

_FORMATS = {
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
    ".reg": "ds9",
}


def format_of(path: str | os.PathLike[str]) -> str:
    try:
        return _FORMATS[Path(path).suffix.lower()]
    except KeyError:
        raise InputError(
            f"Cannot tell a format from {path}; end it in {', '.join(_FORMATS)}."
        ) from None


def export(catalog: Table, path: str | os.PathLike[str], overwrite: bool) -> None:
    kind = format_of(path)
    with staged_file(path, overwrite) as scratch:
        if kind == "ds9":
            scratch.write_text(_regions(catalog), encoding="ascii")
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VerifyWarning)  # long keywords become HIERARCH
            warnings.filterwarnings("ignore", ".*[Uu]nit", AstropyWarning)  # such as electrons
            catalog.write(scratch, format=kind)
        if kind == "fits":
            _restore_units(catalog, scratch)


def _restore_units(catalog: Table, path: Path) -> None:
    """Astropy leaves out a unit that the FITS standard lacks, though a header may hold any."""
    with fits.open(path, "update", memmap=False) as hdus:
        for number, column in enumerate(catalog.itercols(), 1):
            if column.unit:
                hdus[1].header.setdefault(f"TUNIT{number}", str(column.unit))


def _regions(catalog: Table) -> str:
    """Points in image coordinates, which DS9 counts from 1.

    A photon list keeps its own coordinates, which DS9 calls physical. The `regions` package
    cannot write those, so this is done by hand, and tested against it.
    """
    physical = catalog.meta.get("coordinates") == "photon list"
    lines, first = (
        ["# Region file format: DS9 version 4.1", "physical" if physical else "image"],
        1 - physical,
    )
    for row, (x, y) in enumerate(catalog.iterrows("x", "y")):
        lines.append(f"point({x + first:.4f},{y + first:.4f}) # point=circle text={{{row}}}")
    return "\n".join(lines) + "\n"
