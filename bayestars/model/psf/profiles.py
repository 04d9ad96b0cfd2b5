"""The analytic PSFs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayestars.model.psf.base import PSF
from bayestars.support import options
from bayestars.support.arrays import Array

_AIRY_FIRST_ZERO = 3.8317059702
_AIRY_HALF_POWER = 1.6163399483
FWHM_PER_SIGMA = 2.3548200450


def _require_above(floor: float, **values: float) -> None:
    for name, value in values.items():
        options.between(f"The PSF's {name}", value, floor, math.inf)


@dataclass(frozen=True)
class Airy(PSF):
    """The diffraction pattern of a round aperture, with its first dark ring at `rayleigh`."""

    rayleigh: float

    def __post_init__(self) -> None:
        _require_above(0, radius=self.rayleigh)

    def __str__(self) -> str:
        return f"airy:{self.rayleigh:.6g}"

    @property
    def fwhm(self) -> float:  # type: ignore[override]
        return 2 * _AIRY_HALF_POWER / _AIRY_FIRST_ZERO * self.rayleigh

    def density(self, dx: Array, dy: Array) -> Array:
        k = _AIRY_FIRST_ZERO / self.rayleigh
        u = np.maximum(k * np.hypot(dx, dy), 1e-9)
        return (k * special.j1(u) / u) ** 2 / np.pi

    def _with_coma(self, dx: Array, dy: Array, coma_x: float, coma_y: float) -> Array:
        """The density with Zernike coma, in waves RMS: Nijboer's series, to second order."""
        k, radians = _AIRY_FIRST_ZERO / self.rayleigh, 2 * np.pi * np.array([coma_x, coma_y])
        u, square = np.maximum(k * np.hypot(dx, dy), 1e-9), radians @ radians
        along, j = (radians[0] * dx + radians[1] * dy) * k / u, _bessels(u)
        even = j[1] / 4 - j[3] / 20 + j[5] / 4 - 9 * j[7] / 20
        second = square * even - (2 * along**2 - square) * (0.4 * j[3] + 0.6 * j[7])
        amplitude = j[1] + math.sqrt(8) * along * j[4] - 2 * second
        return (k * amplitude / u) ** 2 / np.pi / (1 + 22 / 35 * square**2)


def _bessels(u: Array) -> list[Array]:
    """J0 to J7, by a recurrence that is far quicker than `special.jv` but fails near zero."""
    j, small = [special.j0(u), special.j1(u)], u < 1
    for order in range(2, 8):
        j.append(2 * (order - 1) / u * j[-1] - j[-2])
        j[-1][small] = special.jv(order, u[small])
    return j


@dataclass(frozen=True)
class Gaussian(PSF):
    """A round Gaussian."""

    fwhm: float

    def __post_init__(self) -> None:
        _require_above(0, FWHM=self.fwhm)

    def __str__(self) -> str:
        return f"gaussian:{self.fwhm:.6g}"

    @property
    def extent(self) -> float:
        return 4 * self.fwhm

    def density(self, dx: Array, dy: Array) -> Array:
        variance = (self.fwhm / FWHM_PER_SIGMA) ** 2
        return np.exp(-(dx**2 + dy**2) / (2 * variance)) / (2 * np.pi * variance)


@dataclass(frozen=True)
class Moffat(PSF):
    """A round Moffat profile, whose wings fall as radius to the power ``-2 * beta``."""

    fwhm: float
    beta: float

    def __post_init__(self) -> None:
        _require_above(0, FWHM=self.fwhm)
        _require_above(1, beta=self.beta)

    def __str__(self) -> str:
        return f"moffat:{self.fwhm:.6g},{self.beta:.6g}"

    def density(self, dx: Array, dy: Array) -> Array:
        core = self.fwhm**2 / (4 * (2 ** (1 / self.beta) - 1))
        return (self.beta - 1) / (np.pi * core) * (1 + (dx**2 + dy**2) / core) ** -self.beta


FAMILIES: dict[str, type[Airy | Gaussian | Moffat]] = {
    "airy": Airy,
    "gaussian": Gaussian,
    "moffat": Moffat,
}


def typical_of(family: str, fwhm: float) -> PSF:
    """A member of a family with this width."""
    if family == "airy":
        return Airy(fwhm / Airy(1.0).fwhm)
    return Gaussian(fwhm) if family == "gaussian" else Moffat(fwhm, 2.5)
