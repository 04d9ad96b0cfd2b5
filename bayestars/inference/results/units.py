"""The unit of a catalogue's fluxes: in words, on its columns, and as janskys and AB magnitudes."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy.table import Column, Table
from astropy.units import Unit

from bayestars.observations.observation import Observation

UNNAMED = "data units"
_AB_OF_A_JANSKY = 8.9


def flux_unit(observation: Observation, gain: object = None) -> str:
    """What follows a flux in a sentence. A gain turns even data with errors into photons."""
    counted = observation.error is None and observation.scale != "unknown"
    return observation.unit or ("photons" if counted or gain is not None else UNNAMED)


def add_flux_units(table: Table, observation: Observation) -> None:
    """From ``flux``, and any error and interval of it."""
    ends = ["", "_err", "_lo", "_hi"] if "flux_lo" in table.colnames else [""]
    fluxes = {end: table[f"flux{end}"].value for end in ends}
    for end, values in fluxes.items():
        table[f"flux{end}"].unit = observation.unit or None
        for stem, (factor, unit) in conversions(observation).items():
            table[stem + end] = Column(values * factor, unit=unit)
    if observation.jansky is None:
        return
    with np.errstate(divide="ignore", invalid="ignore"):  # a star may have no light
        magnitudes = {
            end: _AB_OF_A_JANSKY - 2.5 * np.log10(values * observation.jansky)
            for end, values in fluxes.items()
        }
        if "_err" in fluxes:
            magnitudes["_err"] = 2.5 / np.log(10) * fluxes["_err"] / np.abs(fluxes[""])
            magnitudes["_lo"], magnitudes["_hi"] = magnitudes["_hi"], magnitudes["_lo"]
    for end, values in magnitudes.items():
        table[f"mag_ab{end}"] = Column(values, unit="mag")


def conversions(observation: Observation) -> dict[str, tuple[float, Any]]:
    """The other columns that a flux has: for each, the factor and the unit."""
    found: dict[str, tuple[float, Any]] = {}
    if observation.jansky:
        found["flux_jy"] = observation.jansky, Unit("Jy")
    counted = observation.unit in ("", "ph", "ct") and observation.scale in ("photons", "whole")
    if counted and observation.exposure_mean and observation.exposure_unit:
        found["photon_flux"] = (
            1 / observation.exposure_mean,
            Unit("ph") / Unit(observation.exposure_unit),
        )
    return found
