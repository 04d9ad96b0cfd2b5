"""The luminosity function: a power law that may break at a knee, and so may peak.

Above the knee the density of fluxes falls as flux to the power -SLOPE, and below it the slope is
less by BEND. A prior that expected faint stars which the field lacks would carve them out of the
bright ones.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import PackedPrior
from bayestars.support.arrays import Array

LAW = ("flux_slope", "flux_bend", "flux_knee")
SLOPE, BEND, KNEE, LOG_KNEE, LOG_SCALE, FLOOR, LOG_KNOWN_TOTAL, NODES = range(8)
"""The entries of a law: its three parameters, and what `set_law` works out from them.

If NODES is not 0, so many values of the density in log flux follow it, and the law is linear
between them. They start at LOG_KNEE, and lie LOG_SCALE apart.
"""

# Of a learnt law's stars, this share is uniform in magnitude. However sharply the others peak, one
# far brighter star then costs less than a pile of ordinary ones.
ODD_SHARE = 0.03
KNOWN_FLUX_FLOOR = 1e-3  # of flux_min
_TYPICAL_BEND = 2.0  # with the typical slope of 2, the faint stars are then uniform in flux
_STEEPEST = 20.0  # times the typical slope or bend: a peak about 5% wide in flux
_POLE = 1 + 1 / _STEEPEST  # the quantile at which they would be infinite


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
def set_law(prior: PackedPrior, law: Array, slope: float, bend: float, knee: float) -> None:
    low, high, odd = prior.flux_min, prior.flux_max, ODD_SHARE * prior.learnt
    knee = min(max(knee, low * (1 + 1e-9)), high * (1 - 1e-9))
    # In units of the knee, where the two sides meet at 1.
    total = math.exp(log_power_total(low / knee, 1.0, slope - bend))
    total += math.exp(log_power_total(1.0, high / knee, slope))
    law[SLOPE], law[BEND], law[KNEE], law[LOG_KNEE] = slope, bend, knee, math.log(knee)
    law[LOG_SCALE], law[FLOOR] = math.log((1 - odd) / total), odd / math.log(high / low)
    law[NODES] = 0
    below = math.exp(log_density(law, low)) * low * (1 - KNOWN_FLUX_FLOOR)
    law[LOG_KNOWN_TOTAL] = math.log1p(below)


def new_law(prior: PackedPrior, slope: float, bend: float = 0.0, knee: float = 0.0) -> Array:
    law = np.zeros(NODES + 1)
    set_law(prior, law, slope, bend, knee)
    return law


def tabulated_law(prior: PackedPrior, table: Array) -> Array:
    """From a normalised density in log flux, at nodes that span the prior's fluxes evenly."""
    law = np.append(np.zeros(NODES + 1), table)
    law[NODES], law[LOG_KNEE] = len(table), math.log(prior.flux_min)
    law[LOG_SCALE] = math.log(prior.flux_max / prior.flux_min) / (len(table) - 1)
    law[LOG_KNOWN_TOTAL] = math.log1p(table[0] * (1 - KNOWN_FLUX_FLOOR))
    return law


@inner
def log_density_of_log(law: Array, log_flux: float) -> float:
    above = log_flux - law[LOG_KNEE]
    if law[NODES]:
        at = min(max(above / law[LOG_SCALE], 0.0), law[NODES] - 1)
        node = int(min(at, law[NODES] - 2))
        low, high = law[NODES + 1 + node], law[NODES + 2 + node]
        return math.log(low + (at - node) * (high - low))
    shape = law[LOG_SCALE] + (1 - law[SLOPE]) * above + law[BEND] * min(above, 0.0)
    return math.log(math.exp(shape) + law[FLOOR]) if law[FLOOR] else shape


@inner
def log_density(law: Array, flux: float) -> float:
    log_flux = math.log(flux)
    return log_density_of_log(law, log_flux) - log_flux


@inner
def log_known_density(law: Array, flux: float, flux_min: float) -> float:
    """A known star follows the law too. Below the limit it is uniform, so upper limits hold."""
    return log_density(law, max(flux, flux_min)) - law[LOG_KNOWN_TOTAL]


@inner
def set_quantiles(prior: PackedPrior, law: Array, quantiles: Array) -> None:
    """The law at these quantiles of the priors on its parameters.

    The knee is uniform in magnitude. The slope less 1, and the bend, are each half the time below
    their typical value, and have tails that fall as an inverse square.
    """
    if not prior.learnt:
        slope = prior.slope_min + quantiles[SLOPE] * (prior.slope_max - prior.slope_min)
        set_law(prior, law, slope, 0.0, 0.0)
        return
    slope = 1 + quantiles[SLOPE] / (_POLE - quantiles[SLOPE])
    knee = prior.flux_min * (prior.flux_max / prior.flux_min) ** quantiles[KNEE]
    set_law(prior, law, slope, bend_at(quantiles[BEND]), knee)


@inner
def bend_at(quantile: float) -> float:
    return _TYPICAL_BEND * quantile / (_POLE - quantile)


@inner
def slope_quantile(slope: float) -> tuple[float, float]:
    """Its quantile in `set_quantiles`, and its prior's density."""
    return _POLE * (slope - 1) / slope, _POLE / slope**2


@inner
def bend_quantile(bend: float) -> tuple[float, float]:
    """Its quantile in `set_quantiles`, and its prior's density."""
    quantile, density = slope_quantile(1 + bend / _TYPICAL_BEND)
    return quantile, density / _TYPICAL_BEND
