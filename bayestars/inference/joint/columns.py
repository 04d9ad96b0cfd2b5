"""A joint fit's fluxes, as columns of its catalogue."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np
from astropy.table import Column, Table

from bayestars.inference.jump.labels import Labelled
from bayestars.inference.record import FrameFit
from bayestars.inference.tables import summarise
from bayestars.kernels.packed import FLUX

_DETECTED = 2.5  # sigmas


def add_band_columns(
    catalog: Table,
    labelled: Labelled,
    frames: Sequence[FrameFit],
    bands: Sequence[str],
    interval: float,
) -> None:
    """For each frame and each band. A flux that may be nothing gets its row the flag ``limit_NAME``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a band may not cover a star's tile
        _, *spreads = summarise(labelled.pooled[..., FLUX:], interval)
        figures = labelled.centres[:, FLUX:], *spreads
    names = {frame.name: frame for frame in frames}
    names = {bands[frame.band]: frame for frame in frames[::-1]} | names
    for name, frame in sorted(names.items(), key=lambda entry: entry[1].band):
        for suffix, values in zip(("", "_err", "_lo", "_hi"), figures, strict=True):
            unit = frame.observation.unit or None
            catalog[f"flux_{name}{suffix}"] = Column(values[:, frame.band], unit=unit)
    faint = ~(figures[0] > _DETECTED * figures[1])
    catalog["flags"] = np.array(
        [
            ",".join(
                filter(None, [str(flags), *(f"limit_{bands[k]}" for k in np.flatnonzero(row))])
            )
            for flags, row in zip(catalog["flags"], faint, strict=True)
        ],
        str,
    )
