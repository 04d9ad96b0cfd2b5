"""Delimited text: find the block of numbers, and the header that says what they are."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from bayestars.arrays import Array
from bayestars.data import limits
from bayestars.data import text_cells as cells
from bayestars.data.raw import LazyArray, Raw, RawImage, RawTable, find_label, plain_name
from bayestars.errors import InputError

COMMENT_MARKS = ("#", "%", "//")
SAMPLE_LINES = 60


@dataclass
class Block:
    """The numbers of a file. `faults` names the first unreadable cell of each column."""

    values: Array
    faults: dict[int, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def load(content: bytes, name: str) -> Raw:
    lines = cells.decode(content, name).splitlines()
    if lines and lines[0].startswith("# %ECSV"):
        from bayestars.data import astropy_objects

        return astropy_objects.load_ecsv(lines, name)
    limits.check_rows(len(lines) - SAMPLE_LINES, name)
    sample = _sample(lines)
    separator = cells.choose_separator(sample)
    start = _first_data_line(lines, sample, separator, name)
    labels = _header(lines[:start], separator)
    width = len(cells.split(lines[start], separator))
    limits.check_stack_size((len(lines) - start, width), name)
    block = _read_plain(lines[start:], separator) or _read_untidy(lines, start, separator, name)
    if labels:
        return _as_table(block, labels, name)
    above = [line for line in lines[:start] if _has_content(line)]
    return _as_image(block, cells.split(above[-1], separator) if above else [], name)


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"-=:+')) and not line.lstrip().startswith(COMMENT_MARKS)


def _sample(lines: list[str]) -> list[str]:
    """Lines from all through the file, so that a long preamble cannot outvote the data."""
    spread = lines[:: max(1, len(lines) // SAMPLE_LINES)]
    return [line for line in spread if _has_content(line)] or [*filter(_has_content, lines)][:99]


def _is_data(row: list[str]) -> bool:
    if any(cell.lower() == "nan" for cell in row) and all(map(cells.is_missing, row)):
        return True
    numbers = sum(map(cells.is_number, row))
    words = len(row) - numbers - sum(map(cells.is_missing, row))
    return numbers > words or numbers >= 2


def _first_data_line(lines: list[str], sample: list[str], separator: str | None, name: str) -> int:
    rows = [cells.split(line, separator) for line in sample]
    numeric = Counter(sum(map(cells.is_number, row)) for row in rows if _is_data(row))
    usual = max(numeric, key=lambda count: (numeric[count], count), default=0)
    for index, line in enumerate(lines):
        row = cells.split(line, separator) if _has_content(line) else []
        if not _is_data(row):
            continue
        # A title may hold a date or a size: it has more words and fewer numbers than the data.
        filled = sum(cells.is_number(cell) or cells.is_missing(cell) for cell in row)
        if filled == len(row) or (filled >= usual and len(row) in map(len, rows[len(rows) // 2 :])):
            return index
    raise InputError(f"{name} has no rows of numbers; give an image, a pixel list or a photon list")


def _header(preamble: list[str], separator: str | None) -> list[str]:
    """The labels on the last line that names an x and a y column, be it a comment."""
    for line in reversed(preamble):
        line = line.lstrip("#%/ ")
        for candidate in (separator, ",", None):
            joined = line if candidate else re.sub(r"\s+(?=[(\[])", "", line)
            labels = cells.split(joined, candidate)
            if find_label(labels, "x") and find_label(labels, "y"):
                return labels
    return []


def _read_plain(lines: list[str], separator: str | None) -> Block | None:
    """The quick way, for files with nothing but plain numbers."""
    try:
        return Block(np.loadtxt(lines, delimiter=separator, ndmin=2, comments=None))
    except ValueError:
        return None


def _read_untidy(lines: list[str], start: int, separator: str | None, name: str) -> Block:
    preamble = set(lines[:start])  # joined files repeat their header
    rows = {
        number: cells.split(line, separator)
        for number, line in enumerate(lines[start:], start + 1)
        if _has_content(line) and line not in preamble
    }
    warnings = _drop_footer(rows)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    numbers = ((n, cell) for n, row in rows.items() for cell in row if cells.is_number(cell))
    mark = cells.decimal_mark(numbers, name)
    block = Block(np.full((len(rows), width), np.nan), warnings=warnings)
    spare = all(not row[-1] for row in rows.values() if len(row) == width)
    for index, (number, row) in enumerate(rows.items()):
        if len(row) < width - spare or any(row[width:]):
            raise InputError(
                f"{name}, line {number}: {len(row)} values where other lines have {width}; "
                "mend that line, or copy the file again if it was cut short"
            )
        for column, cell in enumerate(row[:width]):
            if cells.is_number(cell):
                block.values[index, column] = cells.to_float(cell, mark)
            elif not cells.is_missing(cell):
                fault = f"{name}, line {number}: {cell[:30]!r} is not a number; mend or remove it"
                block.faults.setdefault(column, fault)
    if spare:  # every line ends in a separator
        block.values = block.values[:, :-1]
    return block


def _drop_footer(rows: dict[int, list[str]]) -> tuple[str, ...]:
    """Remove closing remarks and totals: last lines that open with a word where others do not."""

    def opens_with_word(row: list[str]) -> bool:
        first = next(filter(None, row), "")
        return first[:1].isalpha() and not (cells.is_number(first) or cells.is_missing(first))

    labelled = opens_with_word(next(iter(rows.values())))
    dropped = []
    while len(rows) > 1:
        last = rows[next(reversed(rows))]
        if any(map(cells.is_number, last)) if labelled else not opens_with_word(last):
            break
        dropped.append(rows.popitem()[0])
    return (f"Ignored the text from line {dropped[-1]} on.",) if dropped else ()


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
            f"{name} has {len(labels)} column names but {width} values a line; make them agree "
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


def _as_image(block: Block, above: list[str], name: str) -> RawImage:
    """An array of numbers, without the row and column numbers that data frames add."""
    values, notes = block.values, []
    if block.faults:
        raise InputError(next(iter(block.faults.values())))
    if np.isnan(values[0, 0]) and _counts_up(values[0, 1:]) and _counts_up(values[1:, 0]):
        values = values[1:, 1:]
        notes.append("The first row and column were taken as row and column numbers.")
    elif _counts_up(values[0]):
        values = values[1:]
        notes.append("The first row was taken as column numbers.")
    elif len(above) == values.shape[1] and not above[0] and _counts_up(values[:, 0]):
        values = values[:, 1:]
        notes.append("The first column was taken as row numbers.")
    labelled = len(above) == values.shape[1] and all(above)
    if labelled and values.shape[1] < 12 and len(values) > 4 * values.shape[1]:
        header = {"LABELS": ", ".join(above)}
    else:
        header = {}
    lazy = LazyArray.of(values, name)
    return RawImage(lazy, name, header, bare=True, notes=tuple(notes), warnings=block.warnings)
