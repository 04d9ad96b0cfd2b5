"""The distribution of fluxes: a power law that may bend.

A law is three numbers. Above its knee the density falls as flux to the power -SLOPE, and below it
the slope is less by BEND. Real fields have fewer faint stars than one power law would give them,
and a prior that expected those stars would carve them out of the bright ones.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.support.arrays import Array

SLOPE, BEND, LOG_KNEE = range(3)
MOST_BEND = 4.0
KNEE_RANGE = 100.0  # times flux_min


def straight(slope: float) -> Array:
    return np.array([slope, 0.0, 0.0])


@inner
def log_power_total(low: float, high: float, slope: float) -> float:
    """The log of the integral of flux to the power -slope."""
    span, rise = math.log(high / low), 1.0 - slope
    total = span if abs(rise) < 1e-9 else math.expm1(rise * span) / rise
    return rise * math.log(low) + math.log(total)


@inner
def log_power_law(flux: float, low: float, high: float, slope: float) -> float:
    if not low <= flux <= high:
        return -np.inf
    return -slope * math.log(flux) - log_power_total(low, high, slope)


@inner
def log_shape(law: Array, log_flux: float) -> float:
    """The log density, but for `log_total`."""
    return -law[SLOPE] * log_flux + law[BEND] * min(log_flux - law[LOG_KNEE], 0.0)


@inner
def log_total(law: Array, low: float, high: float) -> float:
    if law[BEND] == 0:
        return log_power_total(low, high, law[SLOPE])
    knee = math.exp(law[LOG_KNEE])
    faint = log_power_total(low, knee, law[SLOPE] - law[BEND]) - law[BEND] * law[LOG_KNEE]
    bright = log_power_total(knee, high, law[SLOPE])
    return max(faint, bright) + math.log1p(math.exp(-abs(faint - bright)))


@inner
def knee_limits(low: float, high: float) -> tuple[float, float]:
    return math.log(low), math.log(min(KNEE_RANGE * low, high))
