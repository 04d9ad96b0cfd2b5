"""Delimited text: find the block of numbers, and the header that says what they are."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bayestars.observations import limits
from bayestars.readers.formats.arrays import TRUTH_WORDS
from bayestars.readers.formats.text import cells, sizes
from bayestars.readers.formats.text import rows as text_rows
from bayestars.readers.raw import (
    WIDEST_LIST,
    Columns,
    LazyArray,
    Raw,
    RawImage,
    RawTable,
    plain_name,
)
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

ECSV_MARK = "# %ECSV"
_LINES_JUDGED = 8  # so that one odd line does not speak for the file
ROUGHLY = 1.01  # a count made before loading includes titles, and row and column numbers


@dataclass
class Block:
    """The numbers of a file. `faults` names the first unreadable cell of each column."""

    values: Array
    faults: dict[int, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def load(path: Path, columns: Columns = ()) -> Raw:
    name = path.name
    for size in sizes.growing(path):
        _check_size(size, name, columns)
    lines = sizes.lines_of(path)
    if lines and lines[0].startswith(ECSV_MARK):
        from bayestars.readers.formats import astropy_objects

        return astropy_objects.load_ecsv(lines, name)
    limits.check_rows(len(lines) - text_rows.SAMPLE_LINES, name)
    separator = cells.choose_separator(text_rows.sample(lines))
    start, labels = text_rows.find_data(lines, separator, name, columns)
    limits.check_stack_size((len(lines) - start, len(cells.split(lines[start], separator))), name)
    block = _read_plain(lines[start:], separator) or _read_untidy(lines, start, separator, name)
    if labels:
        units = zip(labels, text_rows.units_above(lines, start, labels, separator), strict=False)
        return replace(_as_table(block, labels, name), units=dict(units))
    _refuse_hollow_rows(lines, start, separator, name)
    above = [line for line in lines[:start] if text_rows.has_content(line)]
    return _as_image(block, cells.split(above[-1], separator) if above else [], name)


def _check_size(size: sizes.Size, name: str, columns: Columns) -> None:
    """Of a file that has been measured this far, and not yet loaded."""
    values = size.values / ROUGHLY
    if size.lines - text_rows.SAMPLE_LINES > limits.MAX_PHOTONS:
        raise _over_limit(name, f"{limits.MAX_PHOTONS:,} rows", "filter it, or bin it as an image")
    if values > limits.MAX_STACK_PIXELS:
        raise _over_limit(name, f"{limits.MAX_STACK_PIXELS:,} values", "save it as FITS")
    rows = list(filter(text_rows.has_content, size.spread[-_LINES_JUDGED:]))
    if values <= limits.MAX_UNTIDY_VALUES or not rows or size.head[0].startswith(ECSV_MARK):
        return
    separator = cells.choose_separator(rows)
    width = len(cells.split(rows[-1], separator))
    values = min(values, size.lines * width / ROUGHLY)
    if values > limits.MAX_UNTIDY_VALUES and not any(_read_plain([r], separator) for r in rows):
        raise _too_untidy(name)
    if values > limits.MAX_IMAGE_PIXELS and width > WIDEST_LIST:
        titles = size.head[: 10 * text_rows.SAMPLE_LINES]
        if not any(text_rows.labels_on(line, separator, columns) for line in titles):
            cure = "save it as FITS, and choose a cutout"
            raise _over_limit(name, f"{limits.MAX_IMAGE_PIXELS:,} pixels", cure)


def _over_limit(name: str, limit: str, cure: str) -> InputError:
    return InputError(f"{name} is over the limit of {limit}; {cure}")


def _too_untidy(name: str) -> InputError:
    return InputError(
        f"{name} has words, gaps or decimal commas among more than "
        f"{limits.MAX_UNTIDY_VALUES:,} values; save it as FITS, or as plain numbers only"
    )


def _read_plain(lines: list[str], separator: str | None) -> Block | None:
    """The quick way, for files with nothing but plain numbers."""
    try:
        values = np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None)
    except ValueError:
        return None
    if separator == ";" and any(map(_may_be_thousands, values.T)):
        return None
    return Block(values)


def _may_be_thousands(column: Array) -> bool:
    fractions = column[column != np.round(column)]
    like_groups = (np.abs(fractions) >= 1) & (np.round(fractions, 3) == fractions)
    return 0 < len(fractions) < len(column) and bool(like_groups.all())


def _read_untidy(lines: list[str], start: int, separator: str | None, name: str) -> Block:
    if (len(lines) - start) * len(cells.split(lines[start], separator)) > limits.MAX_UNTIDY_VALUES:
        raise _too_untidy(name)
    rows = text_rows.split_rows(lines, start, separator)
    warnings = text_rows.drop_footer(rows)
    mark = cells.decimal_mark(rows, separator, name)
    width = text_rows.common_width(rows, name)
    block = Block(np.full((len(rows), width), np.nan), warnings=warnings)
    for index, (number, row) in enumerate(rows.items()):
        for column, cell in enumerate(row[:width]):
            if cells.is_number(cell):
                block.values[index, column] = cells.to_float(cell, mark)
            elif cell.lower() in TRUTH_WORDS:
                block.values[index, column] = TRUTH_WORDS[cell.lower()]
            elif not cells.is_missing(cell):
                fault = f"{name}, line {number}: {cell[:30]!r} is not a number; mend or remove it"
                block.faults.setdefault(column, fault)
    return block


def _refuse_hollow_rows(lines: list[str], start: int, separator: str | None, name: str) -> None:
    """Inside an image, a line of empty cells may be spacing or a row of undefined pixels."""
    if separator is None or len(cells.split(lines[start], separator)) <= WIDEST_LIST:
        return
    hollow = None
    for number, line in enumerate(lines[start:], start + 1):
        if separator in line and not line.strip(separator + " "):
            hollow = hollow or number
        elif hollow and text_rows.has_content(line) and re.match(r"\W*\d", line):
            raise InputError(
                f"{name}, line {hollow}: a row of empty cells inside an image; "
                "remove it, or write nan in each cell if the pixels are undefined"
            )


def _as_table(block: Block, labels: list[str], name: str) -> RawTable:
    width = block.values.shape[1]
    while len(labels) > width and not labels[-1]:
        labels = labels[:-1]
    if len(labels) == width - 1 and np.all(np.diff(block.values[:, 0]) == 1):
        labels = ["", *labels]  # R leaves the column of row numbers without a label
    if len(labels) == width + 1:  # a last column that is empty throughout
        block.values = np.column_stack([block.values, np.full(len(block.values), np.nan)])
    elif len(labels) != width:
        raise InputError(
            f"{name} has {len(labels)} column names but {width} values per line; make them agree "
            "(decimal commas need another separator, such as a semicolon)"
        )
    names = Counter(plain_name(label) for label in labels if label)
    twice = [plain for plain, count in names.items() if count > 1 and plain in ("x", "y", "counts")]
    if twice:
        raise InputError(f"{name} has two columns named {twice[0]}; rename one")
    named = {label: index for index, label in enumerate(labels) if label}
    columns = {label: block.values[:, i] for label, i in named.items() if i not in block.faults}
    faults = {label: block.faults[i] for label, i in named.items() if i in block.faults}
    return RawTable(columns, name, faults=faults, warnings=block.warnings)


def _counts_up(values: Array) -> bool:
    return len(values) > 3 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _is_column_numbers(values: Array) -> bool:
    # So short a run as 0, 1 is believed only above fractions.
    from_zero = np.array_equal(values[0], np.arange(values.shape[1]))
    has_fractions = bool(np.any(values[1:2] > np.floor(values[1:2])))
    return len(values) > 1 and (_counts_up(values[0]) or (from_zero and has_fractions))


def _as_image(block: Block, above: list[str], name: str) -> RawImage:
    """An array of numbers, without the row and column numbers that data frames add."""
    values, notes = block.values, []
    if block.faults:
        raise InputError(next(iter(block.faults.values())))
    if np.isnan(values[0, 0]) and _counts_up(values[0, 1:]) and _counts_up(values[1:, 0]):
        values = values[1:, 1:]
        notes.append(note("row_and_column_numbers"))
    elif _is_column_numbers(values):
        values = values[1:]
        block.warnings += (note("column_numbers"),)
    elif len(above) == values.shape[1] and not above[0] and _counts_up(values[:, 0]):
        values = values[:, 1:]
        notes.append(note("row_numbers"))
    elif above:
        notes.append(note("preamble_skipped"))
    rows, columns = values.shape
    like_list = len(above) == columns and all(above) and rows > 4 * columns
    image = RawImage(LazyArray.of(values, name), name, notes=tuple(notes), warnings=block.warnings)
    return replace(image, bare=True, labels=tuple(above) if like_list else ())
