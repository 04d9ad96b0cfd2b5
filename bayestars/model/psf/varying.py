"""A PSF that changes across the frame: a stack of images, blended by position."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestars.model.psf.base import PSF, write_samples
from bayestars.model.psf.image import ImagePSF
from bayestars.readers.psfs.records import Polynomial, PsfImage, PsfStack, Weights
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class VaryingPSF(PSF):
    """The sum of `images`, each times its weight where a star is. The rest is as in `ImagePSF`.

    `density` and `fwhm` are those at the middle of the region that the weights describe.
    """

    images: Array
    weights: Weights
    oversampling: float
    centre: tuple[float, float]
    pixel_integrated: bool
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def polynomial(
        cls,
        images: Array,
        powers: Sequence[tuple[int, int]],
        middle: tuple[float, float],
        half_width: tuple[float, float],
        *,
        oversampling: float = 1.0,
        centre: tuple[float, float] | None = None,
        integrated: bool = True,
    ) -> VaryingPSF:
        """Image k has the weight ``u**i * v**j``, where ``(i, j) = powers[k]``.

        ``(u, v) = ((x, y) - middle) / half_width``. The images are used as they are, so those of
        higher powers should sum to 0. `centre` defaults to the middle sample.
        """
        images = np.asarray(images, float)
        if images.ndim != 3 or len(images) != len(powers):
            raise ValueError("a polynomial PSF needs one image for each pair of powers")
        weights = Polynomial(tuple((int(i), int(j)) for i, j in powers), middle, half_width)
        centre = centre or ((images.shape[2] - 1) / 2, (images.shape[1] - 1) / 2)
        return cls(images, weights, oversampling, centre, integrated)

    @classmethod
    def of(cls, stack: PsfStack) -> VaryingPSF:
        image = stack.middle
        samples = image.oversampling, image.centre, image.integrated
        return cls(stack.images, stack.weights, *samples, image.notes, image.warnings)

    def __str__(self) -> str:
        return f"{self._middle}, which changes across the frame"

    @property
    def varies(self) -> bool:
        return True

    def at(self, x: float, y: float) -> ImagePSF:
        return ImagePSF.of(self._samples(x, y))

    def _samples(self, x: float, y: float) -> PsfImage:
        values = np.tensordot(self.weights(x, y), self.images, 1)
        samples = self.oversampling, self.centre, self.pixel_integrated
        return PsfImage(values, *samples, self.notes, self.warnings)

    @cached_property
    def _middle(self) -> ImagePSF:
        return self.at(*self.weights.middle)

    @property
    def integrated(self) -> bool:
        return self.pixel_integrated

    @property
    def extent(self) -> float:
        return self._middle.extent

    @property
    def fwhm(self) -> float:  # type: ignore[override]
        return self._middle.fwhm

    def density(self, dx: Array, dy: Array) -> Array:
        return self._middle.density(dx, dy)

    def sampled(self) -> PsfImage:
        return self._samples(*self.weights.middle)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write every image, with its weights, as one FITS cube that `psf=` accepts."""
        write_samples(path, self.images, self.sampled(), self.weights.cards(), overwrite)
