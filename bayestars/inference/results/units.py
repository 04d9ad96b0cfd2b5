"""The unit of a catalogue's fluxes: in words, on its columns, and as janskys and AB magnitudes."""

from __future__ import annotations

import numpy as np
from astropy.table import Column, Table

from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

UNNAMED = "data units"
_AB_OF_A_JANSKY = 8.9


def flux_unit(observation: Observation, gain: object = None) -> str:
    """What follows a flux in a sentence. A gain turns even data with errors into photons."""
    counted = observation.error is None and observation.scale != "unknown"
    return observation.unit or ("photons" if counted or gain is not None else UNNAMED)


def add_flux_units(table: Table, observation: Observation, draws: Array | None = None) -> None:
    """`draws` are the fluxes as ``[draw, star]``, where the table has errors and intervals."""
    ends = [""] if draws is None else ["", "_err", "_lo", "_hi"]
    for end in ends:
        table[f"flux{end}"].unit = observation.unit or None
    if observation.jansky is None:
        return
    janskys = {end: table[f"flux{end}"].value * observation.jansky for end in ends}
    for end, values in janskys.items():
        table[f"flux_jy{end}"] = Column(values, unit="Jy")
    with np.errstate(divide="ignore"):  # a solver's star may have no light
        magnitudes = {end: _AB_OF_A_JANSKY - 2.5 * np.log10(v) for end, v in janskys.items()}
    if draws is not None:
        magnitudes["_err"] = 2.5 * np.nanstd(np.log10(draws), axis=0)
        magnitudes["_lo"], magnitudes["_hi"] = magnitudes["_hi"], magnitudes["_lo"]
    for end, values in magnitudes.items():
        table[f"mag_ab{end}"] = Column(values, unit="mag")
