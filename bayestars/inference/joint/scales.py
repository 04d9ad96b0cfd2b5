"""Frames of one band share each star's flux, whatever their units and exposures."""

from __future__ import annotations

from astropy import units

from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError


def relative_scale(first: Observation, other: Observation) -> float:
    """A star's flux in the other frame, for each unit of it in the band's first."""
    if first.jansky and other.jansky:
        return first.jansky / other.jansky
    scale = 1.0
    if first.unit and other.unit and first.unit != other.unit:
        try:
            scale = float(units.Unit(first.unit).to(other.unit))
        except ValueError:
            raise InputError(
                f"The frames {first.name!r} and {other.name!r} are of one band, but their units "
                f"are {first.unit} and {other.unit}; convert one, or give each its own band."
            ) from None
    if first.exposure_mean and other.exposure_mean:
        return scale * other.exposure_mean / first.exposure_mean
    # A reduced frame's ADU are no longer whole, but still add up over the exposure.
    counted = "/" not in first.unit and all(
        one.scale != "unknown" or one.unit in ("adu", "DN", "ct") for one in (first, other)
    )
    if counted and first.exposure_time and other.exposure_time:
        return scale * other.exposure_time / first.exposure_time
    return scale
