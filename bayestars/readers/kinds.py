"""Decide whether raw numbers are an image, a list of pixels or a list of photons."""

from __future__ import annotations

from dataclasses import replace

from bayestars.observations import limits
from bayestars.readers.photons import screening
from bayestars.readers.photons.projection import sky_axes
from bayestars.readers.pixels.lists import evenly_spaced
from bayestars.readers.raw import WIDEST_LIST, Raw, RawImage, RawTable, find_label, plain_name
from bayestars.support.errors import InputError
from bayestars.support.notes import note

EVENT_COLUMNS = frozenset({"energy", "time", "t", "mjdl2", "pha", "pi", "wavelength"})
VAGUE_COUNTS = frozenset({"n", "electrons", "adu", "dn", "value", "intensity", "signal"})
UNLABELLED_COLUMNS = {"pixels": ("x", "y", "counts", "area"), "photons": ("x", "y", "energy")}


def classify(raw: Raw, kind: str | None) -> tuple[Raw, str]:
    """Return the data in the form that its kind needs, and that kind."""
    if isinstance(raw, RawTable):
        return _classify_table(raw, kind)
    raw = raw.squeezed()
    shape = raw.values.shape
    if 0 in shape:
        raise InputError(f"{raw.name} is empty; give an image or list with data in it")
    if len(shape) > 2:
        raise InputError(
            f"{raw.name} is a {limits.describe_shape(shape)} cube, not an image; "
            "pick or sum its frames, or fit them as a batch"
        )
    if len(shape) < 2:
        raise InputError(f"{raw.name} has {len(shape)} dimension(s); give a 2-D image or a table")
    if kind is None and raw.bare:
        raw, kind = _guess_kind(raw)
    if kind is None or kind == "image":
        return raw, "image"
    return _label_columns(raw, kind), kind


def _guess_kind(raw: RawImage) -> tuple[RawImage, str]:
    rows, columns = raw.values.shape
    if raw.labels:
        raise InputError(
            f"{raw.name} has no x and y columns (it has {', '.join(raw.labels[:8])}); name the "
            "pixel coordinates x and y, say which they are with columns, or give kind='image', "
            "'pixels' or 'photons'"
        )
    if columns == 1:
        raise InputError(f"{raw.name} has one value per row; give an image, or x and y columns")
    if columns > WIDEST_LIST or rows <= 2 * columns:
        return raw, "image"
    if columns == 2:
        return replace(raw, notes=(*raw.notes, note("unlabelled_photons"))), "photons"
    raise InputError(
        f"{raw.name} has {columns} unlabelled columns; give kind='pixels' (x, y, counts, area), "
        "'photons' (x, y, energy) or 'image'"
    )


def _label_columns(raw: RawImage, kind: str) -> RawTable:
    rows, columns = raw.values.shape
    labels = UNLABELLED_COLUMNS[kind]
    if not len(labels) - 1 <= columns <= WIDEST_LIST:
        raise InputError(
            f"{raw.name} has {columns} unlabelled columns, but a list of {kind} has "
            f"{', '.join(labels[:-1])} and perhaps {labels[-1]}; label the columns or change kind"
        )
    limits.check_rows(rows, raw.name)
    named = dict(zip(labels, raw.values.whole().T, strict=False))
    return RawTable(named, raw.name, notes=raw.notes, warnings=raw.warnings)


def _classify_table(table: RawTable, kind: str | None) -> tuple[RawTable, str]:
    if kind == "image":
        raise InputError(f"{table.name} is a table, not an image; omit kind")
    screening.check_imaging(table)
    if table.columns and not any(map(len, table.columns.values())):
        raise InputError(f"{table.name} has no rows; give a list with data in it")
    counted = plain_name(find_label(table.labels, "counts") or "n") not in VAGUE_COUNTS
    if (axes := sky_axes(table)) and (kind == "photons" or (kind is None and not counted)):
        roles = ("x", "y", *(role for pair in axes for role in pair))
        return table if kind else _doubted(table, _others(table, roles)), "photons"
    x, y = table.positions()
    if kind == "photons":
        return table, kind
    if counts := find_label(table.labels, "counts"):
        events = kind is None and EVENT_COLUMNS.intersection(map(plain_name, table.labels))
        if events and plain_name(counts) in VAGUE_COUNTS and not evenly_spaced(x, y):
            said = note("vague_counts", column=counts)
            return replace(table, notes=(*table.notes, said)), "photons"
        return table, "pixels"
    others = _others(table, ("x", "y", "area"))
    if kind == "pixels":
        if len(others) != 1 or others[0] not in table.columns:
            raise InputError(f"{table.name} has no counts column; name one counts")
        noted = (*table.notes, note("counts_column", column=others[0]))
        columns = {**table.columns, "counts": table.columns[others[0]]}
        return replace(table, columns=columns, notes=noted), kind
    if EVENT_COLUMNS.isdisjoint(map(plain_name, others)) and evenly_spaced(x, y):
        raise InputError(
            f"{table.name} looks like a pixel list but has no counts column; "
            "name one counts, or give kind='photons'"
        )
    return _doubted(table, others), "photons"


def _others(table: RawTable, roles: tuple[str, ...]) -> list[str]:
    taken = [find_label(table.labels, role) for role in roles]
    return [label for label in table.labels if label not in taken]


def _doubted(table: RawTable, others: list[str]) -> RawTable:
    """Columns that no list of events has may mean that the rows are pixels or stars."""
    others = [one for one in others if not any(find_label([one], r) for r in screening.ROLES)]
    if not others or EVENT_COLUMNS.intersection(map(plain_name, others)):
        return table
    doubt = note("columns_ignored", columns=", ".join(others[:5]))
    return replace(table, warnings=(*table.warnings, doubt))
