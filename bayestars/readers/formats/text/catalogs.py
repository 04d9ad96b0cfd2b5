"""Tables of stars in text. Unlike the data, they keep their words: names and sexagesimal angles."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy.table import MaskedColumn, Table

from bayestars.observations import limits
from bayestars.readers.formats.text import cells, sizes
from bayestars.readers.formats.text import rows as text_rows
from bayestars.readers.formats.text.files import ECSV_MARK
from bayestars.readers.raw import plain_name
from bayestars.support.errors import InputError

NAME_LABELS = frozenset({"name", "id", "star", "source", "object", "label", "designation"})
_LONG_WHOLE = re.compile(r"(0|\d{16,})(?:[.,]0*)?")  # with more digits than a float holds


def load(path: Path) -> Table:
    name = path.name
    for size in sizes.growing(path):
        limits.check_catalog_rows(size.lines - len(size.head), name)
        if size.values > limits.MAX_CATALOG_VALUES:
            raise InputError(
                f"{name} is over the limit of {limits.MAX_CATALOG_VALUES:,} values; "
                "keep only the columns and stars that are needed, or save it as FITS"
            )
    lines = sizes.lines_of(path)
    if _describes_itself(lines):
        return Table.read(lines, format="ascii")
    separator = cells.choose_separator(text_rows.sample(lines))
    try:
        start, labels = text_rows.find_data(lines, separator, name)
    except InputError:  # a header alone is a table of no stars
        start = len(lines)
        labels = next(filter(None, (text_rows.labels_on(line, separator) for line in lines)), [])
    if not labels:
        with suppress(ValueError, IndexError):  # Astropy knows other programs' headers
            return Table.read(lines, format="ascii")
        raise InputError(f"{name} has no columns x and y, or ra and dec; name them above the stars")
    rows = text_rows.split_rows(lines, start, separator)
    rows = {number: row for number, row in rows.items() if not text_rows.is_total(row)}
    text_rows.drop_footer(rows, named=plain_name(labels[0]) in NAME_LABELS)
    units = dict(zip(labels, text_rows.units_above(lines, start, labels, separator), strict=False))
    table = _as_table(rows, labels, separator, name)
    table.meta["units"] = units
    return table


def _describes_itself(lines: list[str]) -> bool:
    """ECSV, CDS, or IPAC, whose header has bars and whose rows have none."""
    top = lines[: 10 * text_rows.SAMPLE_LINES]
    body = [line for line in lines if line.strip()]
    ipac = any(line.startswith("|") for line in top) and body[-1].startswith(" ")
    return ipac or any(line.startswith((ECSV_MARK, "Byte-by-byte")) for line in top)


def _as_table(
    rows: dict[int, list[str]], labels: list[str], separator: str | None, name: str
) -> Table:
    width = text_rows.common_width(rows, name) if rows else len(labels)
    while not labels[-1]:
        labels = labels[:-1]
    if len(labels) == width - 1 and [row[0] for row in rows.values()] == _counted(len(rows)):
        labels = ["", *labels]  # R leaves the column of row numbers without a label
    if len(labels) not in (width, width + 1):  # a last column may be empty throughout
        raise InputError(
            f"{name} has {len(labels)} column names but {width} values per line; make them agree "
            "(decimal commas need another separator, such as a semicolon)"
        )
    for label in labels:
        if label and labels.count(label) > 1:
            raise InputError(f"{name} has two columns named {label}; rename one")
    # Only a comma or a semicolon can put the mark in doubt, and the search is slow.
    doubtful = separator == ";" or any("," in "".join(row) for row in rows.values())
    mark = cells.decimal_mark(rows, separator, name) if doubtful else "."
    return Table({label: _column(rows, k, mark) for k, label in enumerate(labels) if label})


def _counted(rows: int) -> list[str]:
    return [str(row + 1) for row in range(rows)]


def _column(rows: Mapping[int, list[str]], index: int, mark: str) -> MaskedColumn:
    """Whole numbers, which keep every digit of an identifier; else fractions; else the words."""
    words = [row[index] if index < len(row) else "" for row in rows.values()]
    missing = [cells.is_missing(word) for word in words]
    filled = ["0" if absent else word for word, absent in zip(words, missing, strict=True)]
    if all(long := [_LONG_WHOLE.fullmatch(word) for word in filled]):
        filled = [found[1] for found in long if found]
    for kind in (np.int64, float) if mark == "." else (np.int64,):
        with suppress(ValueError, OverflowError):
            return MaskedColumn(np.array(filled, kind), mask=missing)
    if all(map(cells.is_number, filled)):
        return MaskedColumn([cells.to_float(word, mark) for word in filled], mask=missing)
    return MaskedColumn(words, mask=missing)
