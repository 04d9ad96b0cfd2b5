"""A PSF that is interpolated from an image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.readers.psfs.read import read_psf
from bayestars.readers.psfs.records import PsfImage
from bayestars.support.arrays import Array
from bayestars.support.notes import note

_SAMPLES_A_SIGMA = 2.0  # of a beam's minor axis, which cubic splines then follow closely
_BEAM_SIGMAS = 5.0  # beyond which a Gaussian has no light to speak of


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
    noise: tuple[float, float] = (0.0, 0.0)  # of a PSF star, as in `PsfImage`

    @classmethod
    def read(
        cls, source: Any, *, oversampling: float | None = None, integrated: bool | None = None
    ) -> ImagePSF:
        """Read a PSF image from a path, an array or an HDU. Of one that varies, this is the middle.

        Parameters
        ----------
        oversampling
            Samples per data pixel. The default is the header's ``OVERSAMP``, or 1.
        integrated
            Whether each sample already holds the light of a whole data pixel, as in an image of a
            star. True unless the header says otherwise.
        """
        found = read_psf(source, oversampling=oversampling, integrated=integrated)
        return cls.of(found if isinstance(found, PsfImage) else found.middle)

    @classmethod
    def of(cls, image: PsfImage) -> ImagePSF:
        return cls(
            image.values,
            image.oversampling,
            image.centre,
            image.integrated,
            image.notes,
            image.warnings,
            image.noise,
        )

    @classmethod
    def of_beam(cls, xx: float, xy: float, yy: float) -> ImagePSF:
        """A Gaussian of this covariance. A radio map samples it, and does not integrate it."""
        covariance = [[xx, xy], [xy, yy]]
        minor, major = np.sqrt(np.linalg.eigvalsh(covariance))
        finer = math.ceil(_SAMPLES_A_SIGMA / minor)
        half = math.ceil(_BEAM_SIGMAS * major * finer)
        offsets = np.dstack(np.meshgrid(*[np.arange(-half, half + 1) / finer] * 2))
        values = np.exp(-np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=2) / 2)
        said = note("beam", major=major * FWHM_PER_SIGMA, minor=minor * FWHM_PER_SIGMA)
        return cls(values / values.sum(), finer, (half, half), True, (said,))

    def __str__(self) -> str:
        rows, columns = self.values.shape
        finer = f", oversampled {self.oversampling:.4g} times" if self.oversampling != 1 else ""
        return f"a {columns} x {rows} image of FWHM {self.fwhm:.3g}{finer}"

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
        positions = [
            self.centre[1] + dy * self.oversampling,
            self.centre[0] + dx * self.oversampling,
        ]
        share = ndimage.map_coordinates(self.values, positions, order=3, mode="grid-constant")
        return share * self.oversampling**2
