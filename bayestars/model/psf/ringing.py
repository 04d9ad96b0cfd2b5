"""Undoing the ringing of a PSF that was oversampled by Fourier interpolation.

A barely sampled PSF has power beyond its pixels' Nyquist frequency. Fourier interpolation cuts that
off, which leaves the whole-pixel samples right but puts ripples between them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.model.psf.base import PSF
from bayestars.model.psf.image import ImagePSF

_LEAST_POWER = 0.005  # of the total light, just below the Nyquist frequency
_CLIFF = 5.0
_LINEAR_BELOW = 0.1  # of the peak


def without_ringing(psf: PSF) -> ImagePSF | None:
    """The PSF interpolated again from its whole-pixel samples, or None if it does not ring."""
    if not isinstance(psf, ImagePSF) or not psf.integrated:
        return None
    factor = round(psf.oversampling)
    if factor < 2 or factor != psf.oversampling or not _rings(psf.values, factor):
        return None
    column, row = (round(centre) % factor for centre in psf.centre)
    samples = psf.values[row::factor, column::factor]
    # A core is nearer a parabola in its logarithm, which asinh follows while passing through zero.
    scale, places = _LINEAR_BELOW * samples.max(), np.indices(psf.values.shape)
    places = (places - np.array([row, column])[:, None, None]) / factor
    values = np.sinh(ndimage.map_coordinates(np.arcsinh(samples / scale), places, mode="nearest"))
    return replace(psf, values=values * psf.values.sum() / values.sum())


def _rings(values: np.ndarray, factor: int) -> bool:
    for axis in (0, 1):
        profile = values.sum(axis)
        frequencies = np.array([0.44, 0.46, 0.54, 0.56]) / factor
        power = np.abs(np.exp(2j * np.pi * np.outer(frequencies, range(len(profile)))) @ profile)
        if power[:2].mean() > max(_LEAST_POWER, _CLIFF * power[2:].mean()):
            return True
    return False
