"""The residual as the finders of lines see it. Positions are complex: column + i row."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import clipped_variance, filtered
from bayestars.inference.search.draft import Draft
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.support.arrays import Array


def at(image: Array, positions: Array, order: int = 1) -> Array:
    return ndimage.map_coordinates(
        image, [positions.imag, positions.real], order=order, cval=np.nan
    )


def ridge(image: Array, positions: Array, across: Array | complex) -> Array:
    """The height above the mean of the two sides, or above the one that lies on the frame."""
    sides = np.array([at(image, positions + across), at(image, positions - across)])
    return at(image, positions) - np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0)


class Seen(NamedTuple):
    """The residual through a narrow filter, in units of the typical noise."""

    left: Array  # NaN where nothing is seen
    errors: Array  # the local noise
    fwhm: float  # in pixels
    scale: Array  # from counts to that unit

    @classmethod
    def of(cls, draft: Draft) -> Seen:
        root = draft.variance(draft.frame.noise) ** -0.5
        usable, typical = draft.image(root > 0), draft.image(np.median(root[root > 0]) * (root > 0))
        errors = np.divide(typical, draft.image(root), out=np.ones(usable.shape), where=usable)
        left = filtered(draft.image(draft.residual()) * typical, draft.star_width / 2)
        noise = math.sqrt(clipped_variance(left[usable])) or 1.0
        return cls(
            np.where(usable, left, np.nan) / noise, errors, draft.fwhm_pixels, typical / noise
        )

    def sigmas(self) -> Array:
        return np.nan_to_num(self.left / self.errors)

    def peaks(self, least: float) -> tuple[Array, Array]:
        """Their positions, and their heights in sigmas."""
        sigmas = self.sigmas()
        rows, columns = np.nonzero((sigmas == ndimage.maximum_filter(sigmas, 3)) & (sigmas > least))
        return columns + 1j * rows, sigmas[rows, columns]

    def with_light(self, light: Array) -> Array:
        image = light.reshape(self.left.shape) * self.scale
        return self.left + filtered(image, self.fwhm / FWHM_PER_SIGMA / 2)
