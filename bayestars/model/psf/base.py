"""A point spread function: the share of a star's light that lands at each offset from it."""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from bayestars.readers.psfs.records import PsfImage
from bayestars.support.arrays import Array
from bayestars.support.files import staged_file


class PSF(ABC):
    """A PSF. Lengths are in the data's coordinates, which for an image are pixels."""

    fwhm: float

    @property
    def varies(self) -> bool:
        """Whether the PSF changes across the frame."""
        return False

    def at(self, x: float, y: float) -> PSF:
        """The PSF of a star at this position."""
        return self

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

    def sampled(self) -> PsfImage:
        """The PSF as an image, with ten samples per FWHM, out to 30 FWHM."""
        oversampling = 10 / self.fwhm
        half = math.floor(min(self.extent, 30 * self.fwhm) * oversampling)
        offsets = np.arange(-half, half + 1) / oversampling
        values = self.density(*np.meshgrid(offsets, offsets)) / oversampling**2
        return PsfImage(values, oversampling, (half, half), self.integrated)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the PSF as an oversampled FITS image, which `psf=` accepts."""
        image = self.sampled()
        write_samples(path, image.values, image, {}, overwrite)


def write_samples(
    path: str | os.PathLike[str],
    values: Array,
    image: PsfImage,
    cards: Mapping[str, float],
    overwrite: bool,
) -> None:
    """Write an image or a stack, whose samples are like those of `image`."""
    from astropy.io import fits

    hdu = fits.PrimaryHDU(values)
    hdu.header["OVERSAMP"] = (image.oversampling, "samples per data pixel")
    hdu.header["PIXINTEG"] = (image.integrated, "already integrated over a data pixel")
    hdu.header["PSFCENX"] = (image.centre[0], "the star, from 0")
    hdu.header["PSFCENY"] = (image.centre[1], "the star, from 0")
    hdu.header["PSFSHARE"] = (min(1.0, image.values.sum()), "share of the light in the image")
    hdu.header.update(cards)
    with staged_file(path, overwrite) as scratch:
        hdu.writeto(scratch)
