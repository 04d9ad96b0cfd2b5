"""Dropping the events that a list's own flags and grades reject."""

from __future__ import annotations

import numpy as np

from bayestars.readers import instruments
from bayestars.readers.instruments.base import Screening
from bayestars.readers.raw import RawTable, find_label
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.wording import listed

ROLES = ("flag", "grade", "photon_weight", "mask")


def check_imaging(table: RawTable) -> None:
    instrument = instruments.identify(table.header)
    if not instrument.makes_images():
        what = " ".join(filter(None, map(instrument.word, ("TELESCOP", "INSTRUME", "DATAMODE"))))
        raise InputError(
            f"{table.name} is from a detector or mode that does not image ({what}), so its "
            "events have no positions on the sky; give an imaging observation"
        )


def good_events(table: RawTable) -> tuple[Array, list[str], list[str]]:
    """True for the events to keep, with notes and warnings."""
    rules = instruments.identify(table.header).screening()
    good, causes = np.ones(len(table.positions()[0]), bool), []
    warnings: list[str] = []
    for role in ROLES:
        if (label := find_label(list(table.columns), role)) is None:
            continue
        values = table.columns[label]
        if role == "flag" and rules is None and (flagged := np.sum(np.nan_to_num(values) != 0)):
            warnings.append(note("event_flags_unknown", photons=flagged, column=label))
        if (bad := _rejected(role, values, rules or Screening())).all():
            warnings.append(note("event_flags_ignored", column=label))
        elif bad.any():
            good &= ~bad
            causes.append(label)
    if not good.any():
        return ~good, [], [*warnings, note("event_flags_ignored", column=listed(causes))]
    said = note("photons_flagged", photons=np.sum(~good), columns=listed(causes))
    return good, [said] if causes else [], warnings


def _rejected(role: str, values: Array, rules: Screening) -> Array:
    if role == "mask":
        return np.nan_to_num(values) != 0
    if role == "photon_weight":
        return values <= 0
    if role == "grade":
        grades = np.unique(values)
        bad = [grade for grade in grades if rules.grades is not None and grade not in rules.grades]
        return np.isin(values, bad)
    if rules.inverted:
        return values == 0
    return np.where(np.abs(values) < 2.0**63, values, 0).astype(np.int64) & rules.bad_bits != 0
