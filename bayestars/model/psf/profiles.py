"""Point spread functions: the share of a star's light that lands at each offset from it."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, special

from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.files import staged_file

_AIRY_FIRST_ZERO = 3.8317059702
_AIRY_HALF_POWER = 1.6163399483
FWHM_PER_SIGMA = 2.3548200450


class PSF(ABC):
    """A PSF. Lengths are in the data's coordinates, which for an image are pixels."""

    fwhm: float

    @property
    def integrated(self) -> bool:
        """Whether `density` is already averaged over a pixel."""
        return False

    @property
    def extent(self) -> float:
        """The offset in x or y beyond which there is no light."""
        return math.inf

    @abstractmethod
    def density(self, dx: Array, dy: Array) -> Array:
        """Share of the light per unit area, at these offsets from the star."""

    def sampled(self) -> ImagePSF:
        """The PSF as an image, with ten samples a FWHM, out to 30 FWHM."""
        oversampling = 10 / self.fwhm
        half = math.floor(min(self.extent, 30 * self.fwhm) * oversampling)
        offsets = np.arange(-half, half + 1) / oversampling
        values = self.density(*np.meshgrid(offsets, offsets)) / oversampling**2
        return ImagePSF(values, oversampling, (half, half), self.integrated)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the PSF as an oversampled FITS image, which `psf=` accepts."""
        from astropy.io import fits

        image = self.sampled()
        hdu = fits.PrimaryHDU(image.values)
        hdu.header["OVERSAMP"] = (image.oversampling, "samples per data pixel")
        hdu.header["PIXINTEG"] = (image.integrated, "already integrated over a data pixel")
        hdu.header["PSFCENX"] = hdu.header["PSFCENY"] = (image.centre[0], "the star, from 0")
        hdu.header["PSFSHARE"] = (min(1.0, image.values.sum()), "share of the light in the image")
        with staged_file(path, overwrite) as scratch:
            hdu.writeto(scratch)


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


@dataclass(frozen=True, eq=False)
class ImagePSF(PSF):
    """A PSF interpolated from samples. Make one with `ImagePSF.read`.

    `values` holds the share of the light in each sample, and `centre` the star's (x, y) in it.
    """

    values: Array
    oversampling: float
    centre: tuple[float, float]
    pixel_integrated: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(
        cls, source: Any, *, oversampling: float | None = None, integrated: bool | None = None
    ) -> ImagePSF:
        """Read a PSF image from a path, an array or an HDU.

        Parameters
        ----------
        oversampling
            Samples per data pixel. The default is the header's ``OVERSAMP``, or 1.
        integrated
            Whether each sample already holds the light of a whole data pixel, as in an image of a
            star. True unless the header says otherwise.
        """
        from bayestars.readers.psf_images import read_psf_image

        image = read_psf_image(source, oversampling=oversampling, integrated=integrated)
        return cls(
            image.values,
            image.oversampling,
            image.centre,
            image.integrated,
            image.notes,
            image.warnings,
        )

    def __str__(self) -> str:
        rows, columns = self.values.shape
        finer = f", oversampled {self.oversampling:.4g} times" if self.oversampling != 1 else ""
        return f"a {columns} x {rows} image{finer}"

    @property
    def integrated(self) -> bool:
        return self.pixel_integrated

    @property
    def extent(self) -> float:
        (x, y), (rows, columns) = self.centre, self.values.shape
        return max(x, y, columns - 1 - x, rows - 1 - y) / self.oversampling + 1

    @cached_property
    def fwhm(self) -> float:  # type: ignore[override]
        """The diameter of a disc with the area that lies above half the peak."""
        rough = 2 * math.sqrt(np.sum(self.values >= self.values.max() / 2) / np.pi)
        offsets, step = np.linspace(-2, 2, 161, retstep=True)
        scale = rough / self.oversampling
        core = self.density(*np.meshgrid(offsets * scale, offsets * scale))
        return 2 * scale * float(step) * math.sqrt(np.sum(core >= core.max() / 2) / np.pi)

    def density(self, dx: Array, dy: Array) -> Array:
        places = [self.centre[1] + dy * self.oversampling, self.centre[0] + dx * self.oversampling]
        share = ndimage.map_coordinates(self.values, places, order=3, mode="grid-constant")
        return share * self.oversampling**2


FAMILIES: dict[str, type[Airy | Gaussian | Moffat]] = {
    "airy": Airy,
    "gaussian": Gaussian,
    "moffat": Moffat,
}
_FORMS = "airy:RAYLEIGH, gaussian:FWHM, moffat:FWHM,BETA"


def family_to_learn(spec: Any) -> str | None:
    """The family that `spec` asks to have learnt, or None if it gives a PSF in full."""
    if spec is None:
        return "moffat"
    name = spec.strip().lower() if isinstance(spec, str) else None
    return name if name in FAMILIES else None


def typical_of(family: str, fwhm: float) -> PSF:
    """A member of a family with this width."""
    if family == "airy":
        return Airy(fwhm / Airy(1.0).fwhm)
    return Gaussian(fwhm) if family == "gaussian" else Moffat(fwhm, 2.5)


def _check_total(psf: PSF) -> None:
    total = float(psf.sampled().values.sum())
    if not 0.7 < total < 1.02:  # broad wings hold some of the light beyond the samples
        raise InputError(f"The PSF's density integrates to {total:.3g}; scale it to a total of 1.")


def as_psf(spec: Any) -> PSF:
    """The PSF that a text, path, array or PSF object gives in full."""
    if isinstance(spec, PSF):
        if not type(spec).__module__.startswith("bayestars."):
            _check_total(spec)
        return spec
    if family_to_learn(spec):
        raise InputError(f"This needs a PSF given in full: {_FORMS}, or a PSF image.")
    if isinstance(spec, int | float):
        raise InputError(f"The PSF {spec} has no shape; write it as one of {_FORMS}.")
    if not isinstance(spec, str) or os.path.exists(os.path.expanduser(spec)):
        return ImagePSF.read(spec)
    name, _, numbers = spec.partition(":")
    family = FAMILIES.get(name.strip().lower())
    if family is None:
        raise InputError(f"The PSF {spec!r} is neither a file nor one of {_FORMS}.")
    try:
        return family(*map(float, numbers.split(",")))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"Cannot read the PSF {spec!r}; write it as one of {_FORMS}.") from None
