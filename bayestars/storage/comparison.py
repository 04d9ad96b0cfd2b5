"""The files that a comparison adds to its result's folder."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table, vstack

from bayestars.storage import folder as results
from bayestars.support.errors import InputError
from bayestars.support.files import current, staged, write_text_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE, FIGURE, SOLUTIONS = FILES = ("comparison.ecsv", "comparison.png", "solutions.ecsv")
FORMAT = "bayestars comparison"


def check_destination(folder: Path) -> None:
    """Refuse a folder where saving would replace a file that is not part of a comparison."""
    results.check_destination(folder)
    taken = [name for name in FILES if (folder / name).exists()]
    table = current(folder, TABLE)
    ours = table.is_file() and FORMAT.encode() in table.read_bytes()
    if taken and not ours:
        raise InputError(f"{folder / taken[0]} is not part of a comparison; name another folder.")


def save(folder: Path, table: Table, catalogs: Mapping[str, Table], figure: Figure) -> None:
    stars = [catalog.copy() for catalog in catalogs.values()]
    for method, catalog in zip(catalogs, stars, strict=True):
        catalog.add_column(np.full(len(catalog), method), name="method", index=0)
    with staged(folder) as scratch:
        figure.savefig(scratch / FIGURE, dpi=130)
        write_text_table(vstack(stars), scratch / SOLUTIONS)
        write_text_table(table, scratch / TABLE)
