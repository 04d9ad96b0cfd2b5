"""Measure the noise of a ray-traced or observed PSF, and smooth it away."""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from bayestars.support.arrays import Array

WANTED_SIGNAL_TO_NOISE = 7.0
CORE_LEVEL = 0.1  # of the peak; brighter samples are never changed
WIDTH_PER_RADIUS = 0.12  # the widest kernel, so that the core cannot leak into the wings
RING_RATIO = 1.25
WIDTHS = (0.0, 0.6, 1.2, 2.4, 4.8, 9.6)  # of the Gaussian kernels, in samples
LEAST_COUNTS = 1.0  # of noise; an image with less has been rescaled
NOISE_MARGIN = 1.5  # times its mean power, which smoothed noise seldom exceeds
FEWEST_SAMPLES = 100  # in which noise can be told from structure


def denoised(values: Array, centre: tuple[float, float], is_star: bool) -> Array | None:
    """The PSF with smoother wings and the same total, or None if it shows no noise."""
    rows, columns = np.arange(values.shape[0])[:, None], np.arange(values.shape[1])
    radius = np.hypot(columns - centre[0], rows - centre[1])
    ray, floor = _ray_weight(values), _white_noise(values, radius)
    if not ray and not floor:
        return None
    if is_star and floor:
        values = _wiener_filtered(values, *star_noise(values, centre))
    smoothed = [ndimage.gaussian_filter(values, width) for width in WIDTHS]
    widest = WIDTH_PER_RADIUS * radius
    # The width follows the local level, not the sample's own value, or peaks of noise would stay.
    level = np.maximum(_blend(smoothed, np.maximum(widest, WIDTHS[1])), 1e-12 * values.max())
    noise = np.sqrt(ray * level + floor**2)
    averaged = (WANTED_SIGNAL_TO_NOISE * noise / level) ** 2
    wings = (averaged > 1) & (level < CORE_LEVEL * values.max())
    width = np.minimum(np.sqrt(averaged / (4 * np.pi)), widest)
    result = np.where(wings, _blend(smoothed, width), values)
    result[wings] = _rebalanced(result[wings], values[wings], radius[wings])
    return result


def star_noise(values: Array, centre: tuple[float, float]) -> tuple[float, float]:
    """If it is a cutout of a star: its sky's RMS and one photon, as shares of the star's light.

    Values that are not counts leave the photon unknown, and it is then 0.
    """
    rows, columns = np.indices(values.shape)
    floor, total = (
        _white_noise(values, np.hypot(columns - centre[0], rows - centre[1])),
        values.sum(),
    )
    return floor / total, bool(floor > LEAST_COUNTS) / total


def _wiener_filtered(values: Array, sky_rms: float, photon: float) -> Array:
    """A star's image, less the spatial frequencies at which it is only noise.

    A fit could average that noise down by splitting each star, and would be rewarded for it.
    """
    spectrum, total = fft.fft2(values), values.sum()
    noise = (values.size * sky_rms**2 + photon) * total**2
    power = ndimage.gaussian_filter(np.abs(spectrum) ** 2, 1.0, mode="wrap")
    return fft.ifft2(spectrum * np.maximum(1 - (NOISE_MARGIN * noise / power) ** 2, 0)).real


def _rebalanced(smooth: Array, rough: Array, radius: Array) -> Array:
    """Give each ring back its own light, as smoothing carries some outwards."""
    ring = np.floor(np.log(np.maximum(radius, 1)) / np.log(RING_RATIO)).astype(int)
    weight = np.abs(smooth)
    excess, total = np.bincount(ring, smooth - rough), np.bincount(ring, weight)
    return smooth - weight * (excess / np.where(total > 0, total, 1.0))[ring]


def _blend(smoothed: list[Array], width: Array) -> Array:
    """Each sample smoothed by its own width, between the two nearest of `WIDTHS`."""
    shares = np.eye(len(WIDTHS))
    blend = np.zeros(width.shape)
    for share, image in zip(shares, smoothed, strict=True):
        blend += np.interp(width, WIDTHS, share) * image
    return blend


def _ray_weight(values: Array) -> float:
    """What one ray adds to a sample, if the image is a histogram of rays; otherwise 0."""
    if values.min() < 0:
        return 0.0
    lit = values > 0
    lone = lit & (ndimage.correlate(lit.astype(int), np.ones((3, 3), int)) == 1)
    ray = float(np.median(values[lone]) if lone.sum() >= 10 else values[lit].min())
    level = ndimage.uniform_filter(values, 3) / ray
    faint = (level > 0.2) & (level < 30)
    rays = values[faint] / ray
    if faint.sum() < FEWEST_SAMPLES or (
        lone.sum() < 10 and np.abs(rays - rays.round()).max() > 0.01
    ):
        return 0.0
    # A model that was merely rounded is far smoother than Poisson noise, for which this is 0.45.
    curvature = ndimage.correlate(values / ray, np.outer([1, -2, 1], [1, -2, 1]) / 6)
    return ray if np.median(curvature[faint] ** 2 / level[faint]) > 0.2 else 0.0


def _white_noise(values: Array, radius: Array) -> float:
    """The RMS of the outer half of the image, if it is uncorrelated noise about zero; else 0."""
    outer = radius > np.median(radius)
    pairs = outer[:, 1:] & outer[:, :-1]
    if pairs.sum() < FEWEST_SAMPLES or np.mean(values[outer] < 0) < 0.1:
        return 0.0
    left, right = values[:, :-1][pairs], values[:, 1:][pairs]
    return float(np.std(values[outer])) if abs(np.corrcoef(left, right)[0, 1]) < 0.3 else 0.0
