"""What a study is: cases to repeat, and how to sum up and draw what they gave."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

Row = dict[str, Any]


@dataclass(frozen=True)
class Case:
    settings: Row  # the arguments of a trial, which also label its rows
    share: float = 1.0  # of the study's runs, so that time goes where it tells most


@dataclass(frozen=True, kw_only=True)
class Study:
    summary: str
    runs: int
    cases: Sequence[Case]
    trial: Callable[..., list[Row]]  # of a random generator and a case's settings
    summarise: Callable[[Table], Table]  # of every trial's rows
    figures: Mapping[str, Callable[[Table, Table], Figure]]  # by file stem; of trials and summary


def groups(table: Table, *names: str) -> Iterator[tuple[Row, Table]]:
    """The rows that agree in these columns, in order of first appearance."""
    for key in dict.fromkeys(zip(*(table[name].tolist() for name in names), strict=True)):
        labels = dict(zip(names, key, strict=True))
        yield labels, where(table, **labels)


def where(table: Table, **values: Any) -> Table:
    return table[np.all([table[name] == value for name, value in values.items()], axis=0)]


def rms(values: Any) -> float:
    """The root mean square of the values that are not NaN."""
    known = np.asarray(values)[~np.isnan(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan
