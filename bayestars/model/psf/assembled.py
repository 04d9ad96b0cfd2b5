"""PSFs put together from what a fit found, as images that can be saved and used again."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from bayestars.kernels.packed import LAYER_POWERS, PAD
from bayestars.model.psf.base import PSF
from bayestars.model.psf.corrections import Corrections
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.tables import at_nodes
from bayestars.model.psf.varying import VaryingPSF
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

_LEAST_RESPONSE = 0.03  # of a pixel, to detail that is worth restoring


def corrected_psf(corrections: Corrections, integrated: bool) -> PSF:
    """The corrected tables, scaled so that a star's flux is its whole light.

    Unless it is to stay `integrated`, the pixels' blur is taken out again.
    """
    optics, entry = corrections.basis.optics, corrections.basis.entry
    kept = slice(PAD * optics.phases, optics.side - (PAD + 1) * optics.phases + 1)
    layers = at_nodes(optics.unfolded(corrections.tables())) * entry**2
    if not integrated:
        waves = np.arange(optics.side) / (2 * optics.side) * optics.phases
        response = np.sinc(waves) * np.sinc(waves)[:, None]
        sharpen = response / np.maximum(response**2, _LEAST_RESPONSE**2)
        layers = fft.idctn(fft.dctn(layers, axes=(1, 2)) * sharpen, axes=(1, 2))
    layers = layers[:, kept, kept]
    added = corrections.added(len(layers))
    layers[1:] -= added[1:, None, None] * layers[0] / (1 + added[0])
    return from_layers(layers / (1 + added[0]), 1 / entry, optics.span, integrated)


def from_layers(layers: Array, oversampling: float, span: Bounds, integrated: bool) -> PSF:
    """Images of the PSF, weighted by the powers of the place across `span`."""
    left, right, bottom, top = span
    if len(layers) == 1:
        return ImagePSF(layers[0], oversampling, (layers.shape[1] // 2,) * 2, integrated)
    middle, half = (
        ((left + right) / 2, (bottom + top) / 2),
        ((right - left) / 2, (top - bottom) / 2),
    )
    return VaryingPSF.polynomial(
        layers,
        LAYER_POWERS[: len(layers)],
        middle,
        half,
        oversampling=oversampling,
        integrated=integrated,
    )


def across_tiles(tiles: Sequence[tuple[PSF, Bounds]], span: Bounds) -> PSF:
    """The lowest polynomial in the place that follows the tiles' PSFs."""
    fitted = [
        (psf, bounds) for psf, bounds in tiles if isinstance(psf, ImagePSF | VaryingPSF)
    ] or tiles
    psfs = [
        psf.at((left + right) / 2, (bottom + top) / 2) for psf, (left, right, bottom, top) in fitted
    ]
    fwhm, (left, right, bottom, top) = psfs[0].fwhm, span
    oversampling = 6 / fwhm
    half = math.floor(min(psfs[0].extent, 24 * fwhm) * oversampling)
    offsets = np.meshgrid(*[np.arange(-half, half + 1) / oversampling] * 2)
    images = np.array([psf.density(*offsets) for psf in psfs]) / oversampling**2
    x, y = np.array([(np.mean(bounds[:2]), np.mean(bounds[2:])) for _, bounds in fitted]).T
    u, v = (2 * x - left - right) / (right - left), (2 * y - bottom - top) / (top - bottom)
    powers = np.array([u**across * v**up for across, up in LAYER_POWERS]).T
    flat, layers, left_over = images.reshape(len(images), -1), images.mean(axis=0)[None], None
    for count in (1, 3, 6):
        if count > 1 and count >= len(images):
            break
        solved = np.linalg.pinv(powers[:, :count]) @ flat
        scatter = np.sum((flat - powers[:, :count] @ solved) ** 2) / max(len(images) - count, 1)
        if left_over is None or scatter < 0.4 * left_over:
            layers, left_over = solved.reshape(count, *images.shape[1:]), scatter
    return from_layers(layers, oversampling, span, psfs[0].integrated)
