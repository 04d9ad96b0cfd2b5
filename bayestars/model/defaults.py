"""Default priors, scaled to the noise and the light in an observation."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from bayestars.model.frame import Frame
from bayestars.model.priors import Prior
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.psf.tables import Optics
from bayestars.observations.layouts import Bounds, Pixels
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_CLUSTER_SIGMAS = 5.0  # at 4, noise passes for a further star in one small frame of fifty
_FIELD_SIGMAS = 4.0  # a learnt density of stars tempers the faintest
_FEWEST_PHOTONS = 3.0
_BACKGROUND_LOG_WIDTH = 2.0
_HIDDEN_DENSITY = 1e-4  # not zero, so that a saturated star can lie under its own mask
_MOST_NODES = 512


def block_labels(frame: Frame, side: float) -> Array:
    """For each pixel, the index of the square of this side that holds it."""
    column = ((frame.x - frame.x.min()) / side + 1e-9).astype(np.int64)
    row = ((frame.y - frame.y.min()) / side + 1e-9).astype(np.int64)
    return row * (column.max() + 1) + column


def rough_sky(frame: Frame, step: float) -> tuple[float, float]:
    """The sky level in the darker parts of the frame, and the variance of a pixel there."""
    usable, sky = frame.weight > 0, frame.sky_maps.sum(axis=0)
    side, span = 3 * step, max(np.ptp(frame.x), np.ptp(frame.y))
    while True:
        labels = block_labels(frame, side)[usable]
        counts, maps = np.bincount(labels, frame.counts[usable]), np.bincount(labels, sky[usable])
        counts, maps = counts[maps > 0], maps[maps > 0]
        if len(maps) == 0:
            raise InputError(
                "The background map is zero everywhere; leave it out to fit a flat one."
            )
        # Blocks must hold several photons each for their lower quartile to mean anything.
        if frame.gaussian or np.quantile(counts, 0.25) >= 8 or side > span / 4:
            break
        side *= 2
    level = float(np.quantile(counts / maps, 0.25))
    if frame.gaussian:
        return level, float(1 / np.median(frame.weight[usable]))
    level = max(level, 0.5 / maps.sum())
    return level, level * float(np.median(sky[usable & (sky > 0)])) + frame.shift


def detection_limit(variance: float, noise_area: float, sigmas: float, gaussian: bool) -> float:
    """The flux of a lone star that gains ``sigmas**2 / 2`` in log likelihood, on average."""
    sky = variance * noise_area
    if gaussian:
        return sigmas * math.sqrt(sky)

    def shortfall(flux: float) -> float:
        return (sky + flux) * math.log1p(flux / sky) - flux - sigmas**2 / 2

    return max(_FEWEST_PHOTONS, optimize.brentq(shortfall, 0, sigmas * math.sqrt(sky) + sigmas**2))


def with_defaults(
    prior: Prior, frame: Frame, pixels: Pixels, optics: Optics, sky: tuple[float, float]
) -> Prior:
    """`prior` with every number filled in, as for a small cluster."""
    level, variance = sky
    sigmas = _FIELD_SIGMAS if prior.count == "scale-free" else _CLUSTER_SIGMAS
    faintest = detection_limit(variance, optics.noise_area, sigmas, frame.gaussian)
    faintest /= frame.collecting[frame.weight > 0].mean() / pixels.area.mean()  # the exposure
    flux_min = prior.flux_min or min(faintest, (prior.flux_max or math.inf) / 10)
    # Light may have fallen outside the frame, or between its pixels.
    left, right, bottom, top = pixels.bounds
    area = (right - left) * (top - bottom)
    caught = min(1.0, frame.collecting[frame.weight > 0].sum() / area)
    caught *= min(1.0, area / (optics.noise_area * optics.step**2))
    light = np.abs(frame.counts - level * frame.sky_maps.sum(axis=0))[frame.weight > 0].sum()
    background = (level, _BACKGROUND_LOG_WIDTH)
    if frame.gaussian:
        sky_map = np.abs(frame.sky_maps.sum(axis=0)).mean()
        background = (level, abs(level) + 10 * math.sqrt(variance) / sky_map)
    margin = optics.fwhm
    return replace(
        prior,
        count="geometric" if prior.count is None else prior.count,
        flux_min=float(flux_min),
        flux_max=float(prior.flux_max or max(10 * light / caught, 1000 * flux_min)),
        flux_slope=1.0 if prior.flux_slope is None else prior.flux_slope,
        region=prior.region or (left - margin, right + margin, bottom - margin, top + margin),
        background=prior.background or background,
    )


def place_density(prior: Prior, region: Bounds, frame: Frame, optics: Optics) -> Array:
    """The prior density of places, at nodes that span the region."""
    width, height = region[1] - region[0], region[3] - region[2]
    spacing = max(optics.fwhm / 3, optics.step, max(width, height) / _MOST_NODES)
    xs = np.linspace(region[0], region[1], math.ceil(width / spacing) + 1)
    ys = np.linspace(region[2], region[3], math.ceil(height / spacing) + 1)
    if prior.density is None:
        density = _visibility(xs, ys, frame, max(optics.fwhm / FWHM_PER_SIGMA, spacing))
    else:
        density = np.broadcast_to(prior.density(*np.meshgrid(xs, ys)), (len(ys), len(xs))) * 1.0
        if not (np.all(np.isfinite(density)) and density.min() >= 0 and density.max() > 0):
            raise InputError(
                "The prior's density must be finite, never negative, and not all zero."
            )
        density = np.maximum(density, 1e-12 * density.max())
    return density / np.trapezoid(np.trapezoid(density, xs), ys)


def _visibility(xs: Array, ys: Array, frame: Frame, sigma: float) -> Array:
    """1 wherever the detector catches half the usual light of a star or more, fading to near 0.

    Without it, the count would be swollen by stars that the data could not have shown.
    """
    steps = ys[1] - ys[0], xs[1] - xs[0]
    pads = [min(math.ceil(4 * sigma / step), _MOST_NODES) for step in steps]
    edges = [
        nodes[0] + step * (np.arange(-pad, len(nodes) + pad + 1) - 0.5)
        for nodes, step, pad in zip((ys, xs), steps, pads, strict=True)
    ]
    collecting = frame.collecting * (frame.weight > 0)
    covered = np.histogram2d(frame.y, frame.x, edges, weights=collecting)[0]
    caught = ndimage.gaussian_filter(covered, [sigma / step for step in steps], mode="constant")
    if not covered.any():
        raise InputError("The prior's region holds no usable pixels; move it onto the frame.")
    share = caught[pads[0] : -pads[0], pads[1] : -pads[1]] / np.median(caught[covered > 0])
    return np.clip((2 * share) ** 2, _HIDDEN_DENSITY, 1.0)
