"""The catalogue in the formats that other astronomy software reads."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.io.fits.verify import VerifyWarning
from astropy.io.votable.exceptions import W03
from astropy.table import Table
from astropy.utils.exceptions import AstropyWarning

from bayestars.support.errors import InputError
from bayestars.support.files import staged_file, write_text_table

_FORMATS = {
    ".ecsv": "ascii.ecsv",
    ".csv": "ascii.csv",
    ".fits": "fits",
    ".fit": "fits",
    ".vot": "votable",
    ".xml": "votable",
    ".reg": "ds9",
}
_DS9 = "# Region file format: DS9 version 4.1"


def format_of(path: str | os.PathLike[str]) -> str:
    try:
        return _FORMATS[Path(path).suffix.lower()]
    except KeyError:
        raise InputError(
            f"Cannot tell a format from {path}; end it in {', '.join(_FORMATS)}."
        ) from None


def export(
    catalog: Table, path: str | os.PathLike[str], overwrite: bool, extended: Table | None = None
) -> None:
    kind, path = format_of(path), Path(path)
    with staged_file(path, overwrite) as scratch:
        if kind == "ds9":
            if "x" not in catalog.colnames:
                raise InputError("This table has no positions, so it makes no regions; try .ecsv.")
            scratch.write_text(_regions(catalog, extended), encoding="ascii")
            return
        _write(catalog, scratch, kind)
        # Not a second table in the same file, which Astropy would then refuse to read unasked.
        if extended:
            with staged_file(path.with_stem(f"{path.stem}-extended"), overwrite) as beside:
                _write(extended, beside, kind)


def _write(table: Table, path: Path, kind: str) -> None:
    if kind.startswith("ascii"):
        write_text_table(table, path, kind)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VerifyWarning)  # long keywords become HIERARCH
        warnings.filterwarnings("ignore", ".*[Uu]nit", AstropyWarning)  # such as electrons
        warnings.simplefilter("ignore", W03)  # a VOTable's IDs cannot hold every band's name
        plain = _in_ascii(table)
        for column in plain.itercols() if kind == "fits" else ():
            if getattr(column.unit, "scale", 1) != 1:  # Astropy refuses such as the nanomaggy
                column.unit = None
        plain.write(path, format=kind)
    if kind == "fits":
        _restore_units(table, path)


def _in_ascii(table: Table) -> Table:
    """FITS holds nothing else, and XML no control codes, so a frame's name is spelt out."""

    def spelt(words: str) -> str:
        return words.encode("unicode_escape").decode("ascii")

    table = table.copy()
    for name in table.colnames:
        if table[name].dtype.kind in "UO":  # a VOTable's text of any length is read as objects
            cells = ("" if words is None else str(words) for words in table[name].tolist())
            table[name] = np.array([spelt(words) for words in cells], str)
    table.rename_columns(table.colnames, [spelt(name) for name in table.colnames])
    if isinstance(table.meta.get("zero_point"), dict):  # a keyword holds one value
        del table.meta["zero_point"]
    return table


def _restore_units(catalog: Table, path: Path) -> None:
    """Astropy leaves out a unit that the FITS standard lacks, though a header may hold any."""
    with fits.open(path, "update", memmap=False) as hdus:
        for number, column in enumerate(catalog.itercols(), 1):
            if column.unit:
                hdus[1].header.setdefault(f"TUNIT{number}", str(column.unit))


def _regions(catalog: Table, extended: Table | None) -> str:
    """Points and half-light ellipses in image coordinates, which DS9 counts from 1.

    A photon list keeps its own coordinates, which DS9 calls physical. The `regions` package
    cannot write those, so this is done by hand, and tested against it.
    """
    if catalog.meta.get("coordinates") == "tangent plane" and "ra" in catalog.colnames:
        return _sky_regions(catalog, extended)
    physical = catalog.meta.get("coordinates") == "photon list"
    lines, first = (
        [_DS9, "physical" if physical else "image"],
        1 - physical,
    )
    for row, (x, y) in enumerate(catalog.iterrows("x", "y")):
        lines.append(f"point({x + first:.4f},{y + first:.4f}) # point=circle text={{{row}}}")
    for row, source in enumerate(extended or ()):
        x, y, major = source["x"] + first, source["y"] + first, source["size"]
        figures = x, y, major, major * source["axis_ratio"], source["angle"]
        lines.append(f"ellipse({','.join(f'{v:.4f}' for v in figures)}) # text={{E{row}}}")
    return "\n".join(lines) + "\n"


def _sky_regions(catalog: Table, extended: Table | None) -> str:
    """For a list in RA and DEC, whose x and y are degrees on a plane that DS9 does not know."""
    lines = [_DS9, "icrs"]
    for row, (ra, dec) in enumerate(catalog.iterrows("ra", "dec")):
        lines.append(f"point({ra:.7f},{dec:.7f}) # point=circle text={{{row}}}")
    for row, source in enumerate(extended or ()):
        radius = source["size"] * np.sqrt(source["axis_ratio"])
        lines.append(
            f"circle({source['ra']:.7f},{source['dec']:.7f},{radius:.7f}) # text={{E{row}}}"
        )
    return "\n".join(lines) + "\n"
