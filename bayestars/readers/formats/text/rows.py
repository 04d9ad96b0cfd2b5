"""Tell the lines of a text file apart: titles, comments, the header, data and closing remarks."""

from __future__ import annotations

import re
from collections import Counter

from bayestars.readers.formats.text import cells
from bayestars.readers.raw import Columns, has_positions
from bayestars.support.errors import InputError
from bayestars.support.notes import note

# A spreadsheet's #N/A or #DIV/0! opens a row of data, not a comment.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|```)")
PROSE = frozenset({"and", "are", "in", "is", "of", "the"})
SAMPLE_LINES = 60
TOTAL = re.compile(
    r"((grand|sub)[ -]?)?(totals?|totale|sum|summe|somme|suma|gesamt|mean|average|median)\W*", re.I
)


def has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"-=:+')) and not COMMENT.match(line)


def sample(lines: list[str]) -> list[str]:
    """Lines from all through the file, so that a long preamble cannot outvote the data."""
    spread = lines[:: max(1, len(lines) // SAMPLE_LINES)]
    return [*filter(has_content, spread)] or [*filter(has_content, lines)][:SAMPLE_LINES]


def find_data(
    lines: list[str], separator: str | None, name: str, columns: Columns = ()
) -> tuple[int, list[str]]:
    """The index of the first line of data, and the column labels above it, if any."""
    rows = [cells.split(line, separator) for line in sample(lines)]
    forms = Counter((len(row), count) for row in rows[len(rows) // 2 :] if (count := _filled(row)))
    width, filled = max(forms, key=lambda form: (forms[form], form), default=(0, 0))
    labels: list[str] = []
    flawed = None  # a line like the data but for one cell: data, unless a header follows it
    for index, line in enumerate(lines):
        if found := labels_on(line, separator, columns):
            labels, flawed = found, None
        elif has_content(line) and (count := _filled(row := cells.split(line, separator))):
            if count == len(row) or (len(row) == width and count >= filled):
                # A title can be all numbers too, such as a date.
                if labels or not any(
                    labels_on(later, separator, columns) for later in lines[index : index + 4]
                ):
                    return index if flawed is None else flawed, labels
            elif flawed is None and (labels or (len(row) == width and count == filled - 1)):
                flawed = index
    raise InputError(f"{name} has no rows of numbers; give an image, a pixel list or a photon list")


def _filled(row: list[str]) -> int:
    """How many cells hold a number or a gap; 0 unless some cell holds a number or NaN."""
    numbers = cells.count_numbers(row)
    if not numbers and "nan" not in map(str.lower, row):
        return 0
    return numbers + sum(map(cells.is_missing, row))


def labels_on(line: str, separator: str | None, columns: Columns = ()) -> list[str]:
    """The labels on a line that names the columns of a position, be it a comment."""
    line = line.lstrip("#%/ ")
    for candidate in (separator, ",", None):
        # Without a separator, a unit in brackets belongs to the name before it.
        labels = cells.split(line if candidate else re.sub(r"\s+(?=[(\[])", "", line), candidate)
        if has_positions(labels, columns):
            return labels if PROSE.isdisjoint(map(str.lower, labels)) else []
    return []


def units_above(
    lines: list[str], start: int, labels: list[str], separator: str | None
) -> list[str]:
    """The cells of a row of units between the header and the data, if there is one."""
    for line in reversed(lines[max(start - SAMPLE_LINES, 0) : start]):
        row = cells.split(line.lstrip("#% "), separator)
        if has_positions(row) or row == labels:
            break
        if len(row) == len(labels) and has_content(line.lstrip("#% ")):
            return [cell.strip("()[] ") for cell in row]
    return []


def split_rows(lines: list[str], start: int, separator: str | None) -> dict[int, list[str]]:
    """The cells of the data, by line number."""
    preamble = set(lines[:start])  # joined files repeat their header
    return {
        number: cells.split(line, separator)
        for number, line in enumerate(lines[start:], start + 1)
        if has_content(line) and line not in preamble
    }


def common_width(rows: dict[int, list[str]], name: str) -> int:
    """The number of cells in every row, not counting a separator at the end of each line."""
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    spare = all(not row[-1] for row in rows.values() if len(row) == width)
    for number, row in rows.items():
        if len(row) < width - spare or any(row[width:]):
            raise InputError(
                f"{name}, line {number}: {len(row)} values where other lines have {width}; "
                "mend that line, or copy the file again if it was cut short"
            )
    return width - spare


def is_total(row: list[str]) -> bool:
    return TOTAL.fullmatch(next(filter(None, row), "")) is not None


def drop_footer(rows: dict[int, list[str]], named: bool = False) -> tuple[str, ...]:
    """Remove closing remarks and totals: last lines that open with a word where others do not.

    `named` says that the first column holds names, though most may be numbers.
    """

    def opens_with_word(row: list[str]) -> bool:
        first = next(filter(None, row), "")
        return first[:1].isalpha() and not (cells.is_number(first) or cells.is_missing(first))

    labelled = named or sum(map(opens_with_word, rows.values())) > len(rows) / 2
    dropped = []
    while len(rows) > 1:
        last = rows[next(reversed(rows))]
        is_data = cells.count_numbers(last) if labelled else not opens_with_word(last)
        if is_data and not is_total(last):
            break
        dropped.append(rows.popitem()[0])
    return (note("footer_skipped", line=dropped[-1]),) if dropped else ()
