"""One star's flux under the exact likelihood, which on a few photons is far from normal."""

from __future__ import annotations

import numpy as np
from scipy import integrate, ndimage

from bayestars.kernels.pointwise import part_of, pixel_deviance, precision
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

_SIGMAS = np.linspace(-7, 12, 191)  # where the likelihood is found; a few photons skew it upwards
_CORE = 1e-3  # of a star's peak; fainter pixels tell nothing of its flux


def flux_quantiles(
    frame: Frame, star: Array, rest: Array, flux: float, others: float, shares: Array
) -> Array:
    """Under a flat prior, for a `star` of unit flux on the `rest` of the light.

    `flux` is near the best, and `others` is the variance that its neighbours and the sky add.
    """
    under = np.flatnonzero((star > _CORE * star.max()) & (frame.pixels.weight > 0))
    star, rest, pixels = star[under], rest[under], part_of(frame.pixels, under)
    alone = 1 / (precision(pixels, rest + max(flux, 0) * star) @ star**2)
    trials = flux + np.sqrt(alone + others + (frame.photon / star.sum()) ** 2) * _SIGMAS
    # No pixel may expect fewer than no photons.
    least = np.max(-(rest + pixels.shift) / star, where=~pixels.gaussian, initial=-np.inf)
    read = ("counts", "gaussian", "weight", "shift")
    tiled = pixels._replace(**{name: np.tile(getattr(pixels, name), len(trials)) for name in read})
    expected, step = rest + np.maximum(trials, least)[:, None] * star, trials[1] - trials[0]
    deviance = pixel_deviance(tiled, tiled.counts, expected.ravel()).reshape(expected.shape).sum(1)
    density = np.exp((deviance.min() - deviance) / 2) * np.clip((trials - least) / step + 0.5, 0, 1)
    density = ndimage.gaussian_filter(density, np.sqrt(others) / step, mode="constant")
    below = integrate.cumulative_trapezoid(density, initial=0)
    return np.asarray(np.interp(shares * below[-1], below, trials))
