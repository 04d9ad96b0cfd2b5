"""A command's table, printed or written to a file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayestars.cli.flags import say

if TYPE_CHECKING:
    from astropy.table import Table

TableOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the table, as export does.")
]


def give(table: Table, out: Path | None, overwrite: bool) -> None:
    from bayestars.storage.export import export

    if out is not None:
        export(table, out, overwrite)
    lines = [f"Table: {out}"] if out else table.pformat(max_lines=-1, max_width=-1)
    for line in (*lines, *(f"{name}: {value}" for name, value in table.meta.items())):
        say(line)
