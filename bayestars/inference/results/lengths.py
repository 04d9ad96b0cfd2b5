"""A catalogue's positions as lengths, where a microscope's file states the size of a pixel."""

from __future__ import annotations

from astropy.table import Column, Table

from bayestars.observations.observation import Observation


def add_lengths(table: Table, observation: Observation) -> None:
    """``x_nm`` and ``y_nm``, from the centre of the first pixel, with any errors."""
    for axis, nanometres in zip("xy", observation.pixel_size or (), strict=False):
        for end in ("", "_err"):
            if axis + end in table.colnames:
                table[f"{axis}_nm{end}"] = Column(table[axis + end].value * nanometres, unit="nm")
