"""Text as people and spreadsheets save it: encodings, separators and ways to write a number."""

from __future__ import annotations

import codecs
import csv
import json
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from bayestars.support.errors import InputError

SEPARATORS = ("\t", ";", "|", ",", None)  # None is any run of spaces
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "indef"})
NUMBER = re.compile(
    r"[+-]?(?:(?:\d{1,3}(?:[ ',.]\d{3})+|\d+)(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][+-]?\d+)?|[+-]?inf"
    r"|true|false",
    re.IGNORECASE,
)
# Hours or degrees, minutes and seconds.
ANGLE = re.compile(r"[+-]?\d{1,3}[: hd°] ?\d{1,2}[: m'\u2032] ?\d{1,2}(?:[.,]\d*)?[s\u2032]*")
# A number that reads equally well with its mark as a decimal mark or a thousands mark.
TWO_WAY_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
LOOKALIKES = str.maketrans("\u2212\u2013\u2019\u201c\u201d", '--\'""')


def _as_windows(error: Any) -> tuple[str, int]:
    """Bytes that are not Unicode were most likely written by a Western spreadsheet."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS := "bayestars.cp1252", _as_windows)


def decode(content: bytes, name: str) -> str:
    text = content.decode(json.detect_encoding(content), _AS_WINDOWS)
    if re.search(r"[\x00-\x08]", text[:4096]):
        raise InputError(
            f"{name} is in no known format; give FITS, TIFF, .npy, .npz, ECSV or delimited text"
        )
    if text.isascii():
        return text.rstrip("\x1a")
    return unicodedata.normalize("NFKC", text).translate(INVISIBLE).translate(LOOKALIKES)


def split(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        quoted = line if separator else " ".join(line.split())
        cells = next(csv.reader([quoted], delimiter=separator or " ", skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]


def is_number(cell: str) -> bool:
    return NUMBER.fullmatch(cell) is not None


def count_numbers(row: list[str]) -> int:
    """Sexagesimal angles count where there are two, as in a position; one is a time of day."""
    words = [cell for cell in row if not is_number(cell)]
    angles = sum(ANGLE.fullmatch(cell) is not None for cell in words)
    return len(row) - len(words) + (angles if angles > 1 else 0)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def choose_separator(lines: list[str]) -> str | None:
    """The separator that leaves the greatest share of cells as numbers."""

    def share_of_numbers(separator: str | None) -> float:
        rows = [row for line in lines if len(row := split(line, separator)) > 1]
        cells = [cell for row in rows for cell in row[:50] if not is_missing(cell)]
        if not cells or len(rows) < len(lines) / 2:
            return 0.0
        return sum(count_numbers(row[:50]) for row in rows) / len(cells)

    shares = {separator: share_of_numbers(separator) for separator in SEPARATORS}
    best = max(shares.values())
    # Labels and gaps cost a little, so near ties go to the more deliberate separator.
    return next(s for s in SEPARATORS if shares[s] >= 0.8 * best) if best else None


def decimal_mark(rows: Mapping[int, list[str]], separator: str | None, name: str) -> str:
    """Whether a file's rows, by line number, use a decimal point or a decimal comma."""
    proofs: dict[str, tuple[int, str]] = {}
    two_way: dict[tuple[int, str], tuple[int, str]] = {}
    whole_columns = set()
    for line, row in rows.items():
        for column, cell in enumerate(row):
            if cell.isdigit():
                whole_columns.add(column)
            elif TWO_WAY_NUMBER.fullmatch(cell):
                two_way.setdefault((column, cell[-4]), (line, cell))
            elif is_number(cell) and (marks := re.sub(r"[^.,]", "", cell)):
                only_groups = len(marks) > 1 and len(set(marks)) == 1
                mark = ".,".replace(marks[0], "") if only_groups else marks[-1]
                proofs.setdefault(mark, (line, cell))
    if len(proofs) == 2:
        (line, cell), (other_line, other) = proofs.values()
        raise InputError(
            f"{name} has {cell} on line {line} but {other} on line {other_line}; "
            "use one decimal mark throughout"
        )
    if proofs:
        return next(iter(proofs))
    for (column, mark), (line, cell) in two_way.items():
        # A point is suspect only among whole numbers, in the files of decimal-comma countries.
        if mark == "," or (separator == ";" and column in whole_columns):
            raise InputError(
                f"{name}, line {line}: the {mark!r} in {cell} may mark decimals or thousands; "
                "save the file with commas between values, decimal points and no thousands marks"
            )
    return "."


def to_float(cell: str, mark: str) -> float:
    """The value of a cell for which `is_number` holds."""
    if cell.lower() in ("true", "false"):
        return float(cell.lower() == "true")
    digits = re.sub("[ ',]" if mark == "." else "[ '.]", "", cell)
    return float(digits.replace(",", ".").lower().replace("d", "e"))
