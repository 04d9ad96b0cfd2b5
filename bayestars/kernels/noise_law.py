"""The noise law of one pixel. Every likelihood, gradient and check is built from these.

A pixel is normal, with variance ``1 / weight``; or ``counts + shift`` is Poisson, with its log
likelihood scaled by `weight`. The log likelihood is measured from that of a perfect fit, so it is
minus half the deviance.
"""

from __future__ import annotations

from bayestars.kernels.compiled import inner
from bayestars.kernels.simd import log_ratio

LEAST_MEAN = 1e-12  # interpolation can leave a dark ring of the PSF a hair below zero
LIMIT_ERROR = 0.05  # how far a saturated pixel's true light may fall short of its limit


@inner
def at_least(value: float, floor: float) -> float:
    return value if value > floor else floor


@inner
def pixel_gain(
    gaussian: bool, counts: float, mean: float, change: float, weight: float, shift: float
) -> float:
    """The rise in log likelihood when the mean rises by `change`."""
    if gaussian:
        return weight * change * (counts - mean - 0.5 * change)
    old, new = at_least(mean + shift, LEAST_MEAN), at_least(mean + shift + change, LEAST_MEAN)
    return weight * (at_least(counts + shift, 0.0) * log_ratio(new, old) + old - new)


@inner
def pixel_residual(gaussian: bool, counts: float, mean: float, shift: float) -> float:
    """Times the precision, it is the slope of the log likelihood."""
    return (counts if gaussian else at_least(counts, -shift)) - mean


@inner
def pixel_log_likelihood(
    gaussian: bool, counts: float, mean: float, weight: float, shift: float
) -> float:
    best = pixel_residual(gaussian, counts, 0.0, shift)
    return pixel_gain(gaussian, counts, best, mean - best, weight, shift)


@inner
def pixel_precision(gaussian: bool, mean: float, weight: float, shift: float) -> float:
    """The inverse variance."""
    if gaussian:
        return weight
    return weight / (mean + shift) if mean + shift > LEAST_MEAN else 0.0


@inner
def shortfall(limit: float, mean: float) -> float:
    """How many errors the expected counts lie below a saturated pixel's limit."""
    return (1 - mean / limit) / LIMIT_ERROR if limit > 0 and mean < limit else 0.0
