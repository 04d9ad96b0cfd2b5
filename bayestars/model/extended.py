"""Extended sources: elliptical Spergel profiles, blurred by the PSF.

Spergel (2010), "Analytical galaxy profiles for photometric and lensing analysis". The profile's
Fourier transform is a power, so it is drawn there. An index of 0.5 is an exponential disc, -0.6 is
close to de Vaucouleurs' law, and a large one is Gaussian.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array

PARAMETERS = ("x", "y", "log_flux", "log_size", "stretch_plus", "stretch_cross", "shape")
"""The size is the half-light radius of a circle of equal area. The index is ``1.5 e^shape - 1``."""
LOG_FLUX, LOG_SIZE, SHAPE = 2, 3, 6
SHAPE_RANGE = (-1.35, 1.5)
HALF_LIGHT = (-0.00773, 0.04219, -0.12173, 0.75410, 0.22956)  # its log, in powers of log(index + 1)
_HALF_LIGHT_SLOPE = np.polyder(HALF_LIGHT).tolist()
_TYPICAL_SIZE = 1.0  # FWHM
_WIDTHS = np.array([0.9, 0.5, 0.5, 0.6])  # of the normal priors on size, stretch and shape


class Stamp:
    """A square of pixels on which a source is drawn. It may overhang the frame."""

    def __init__(self, grid: Grid, shares: Array, x: float, y: float, radius: float) -> None:
        side = fft.next_fast_len(2 * math.ceil(radius / grid.step) + 1, real=True)
        self.grid, self.side = grid, side
        column, row = (round((v - o) / grid.step) for v, o in zip((x, y), grid.origin, strict=True))
        first = row - side // 2, column - side // 2
        self.corner = grid.origin[0] + first[1] * grid.step, grid.origin[1] + first[0] * grid.step
        ends = [(max(f, 0), min(f + side, n)) for f, n in zip(first, grid.shape, strict=True)]
        self.window = tuple(slice(low, max(high, low)) for low, high in ends)
        self._part = tuple(
            slice(s.start - f, s.stop - f) for s, f in zip(self.window, first, strict=True)
        )
        middle, reach = len(shares) // 2, min(len(shares) // 2, (side - 1) // 2)
        near, psf = np.arange(-reach, reach + 1), np.zeros((side, side))
        psf[np.ix_(near, near)] = shares[np.ix_(middle + near, middle + near)]
        self.blur = fft.rfft2(psf) / grid.step**2
        self.kx = 2 * np.pi * fft.rfftfreq(side, grid.step)
        self.ky = 2 * np.pi * fft.fftfreq(side, grid.step)[:, None]
        kx, ky = self.kx, self.ky
        self._squares = np.array([kx**2 + ky**2, kx**2 - ky**2, 2 * kx * ky]).reshape(3, -1)

    def draw(self, values: Array, slopes: bool = False) -> Array:
        """The surface brightness within the frame, and with `slopes` its derivatives."""
        x, y, log_flux, log_size, plus, cross, shape = values
        kx, ky, even = self.kx, self.ky, math.sqrt(1 + plus**2 + cross**2)
        power = 1.5 * math.exp(shape)
        scale = math.exp(2 * log_size) / _half_light(power) ** 2
        # The wavenumber squared as the ellipse measures it, and its slopes by the two stretches.
        forms = scale * np.array([[even, plus, cross], [plus / even, 1, 0], [cross / even, 0, 1]])
        terms = (forms @ self._squares).reshape(3, *self.blur.shape)
        shift = np.exp(-1j * kx * (x - self.corner[0])) * np.exp(-1j * ky * (y - self.corner[1]))
        logarithm = np.log1p(terms[0])
        spectra = (self.blur * shift * np.exp(log_flux - power * logarithm))[None]
        if slopes:
            factors = np.empty((SHAPE + 1, *self.blur.shape), complex)
            falls = terms * (-power / (1 + terms[0]))
            drift = _polynomial(_HALF_LIGHT_SLOPE, math.log(power))
            factors[0], factors[1], factors[LOG_FLUX] = -1j * kx, -1j * ky, 1.0
            factors[LOG_SIZE], factors[LOG_SIZE + 1 : SHAPE] = 2 * falls[0], falls[1:]
            factors[SHAPE] = -power * logarithm - 2 * drift * falls[0]
            drawn = fft.irfft2(spectra * factors, (self.side, self.side))
            return drawn[([LOG_FLUX, *range(len(drawn))], *self._part)]
        return fft.irfft2(spectra, (self.side, self.side))[(slice(None), *self._part)]


def _half_light(power: float) -> float:
    """The half-light radius in scale lengths, to 0.2%, for an index of ``power - 1``."""
    return math.exp(_polynomial(HALF_LIGHT, math.log(power)))


def _polynomial(coefficients: Iterable[float], at: float) -> float:
    """As `np.polyval`, which is slow for one number."""
    return reduce(lambda total, coefficient: total * at + coefficient, coefficients)


@dataclass(frozen=True, eq=False)
class Extended:
    stamp: Stamp
    values: Array  # of PARAMETERS
    log_odds: float  # for it, against the stars that would otherwise stand there
    stars: int  # how many those were
    cost: float = 0.0  # its Occam factor, in log evidence


@lru_cache(maxsize=512)
def surface_brightness(source: Extended) -> Array:
    return source.stamp.draw(source.values)[0]


def shape_prior(values: Array, fwhm: float) -> tuple[float, Array, Array]:
    """The log density of size, stretch and shape; its gradient; and its precisions."""
    gradient, precisions = np.zeros(len(values)), np.zeros(len(values))
    offsets = values[LOG_SIZE:] - [math.log(_TYPICAL_SIZE * fwhm), 0, 0, 0]
    gradient[LOG_SIZE:], precisions[LOG_SIZE:] = -offsets / _WIDTHS**2, _WIDTHS**-2
    density = -0.5 * np.sum((offsets / _WIDTHS) ** 2 + np.log(2 * np.pi * _WIDTHS**2))
    return float(density), gradient, precisions


def described(values: Array) -> dict[str, Array]:
    """Rows of PARAMETERS as the catalogue has them. The size is along the major axis."""
    x, y, log_flux, log_size, plus, cross, shape = np.moveaxis(values, -1, 0)
    stretch = np.arcsinh(np.hypot(plus, cross))
    return {
        "x": x,
        "y": y,
        "flux": np.exp(log_flux),
        "size": np.exp(log_size + stretch / 2),
        "axis_ratio": np.exp(-stretch),
        "angle": np.degrees(np.arctan2(cross, plus)) / 2 % 180,
        "index": 1.5 * np.exp(shape) - 1,
    }
