"""Default priors, scaled to the noise and the light in an observation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, optimize

from bayestars.model.frame import Frame, Placement
from bayestars.model.priors import LEARNT, Prior
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.psf.response.optics import ChannelOptics
from bayestars.observations.layouts import Bounds, Channels
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

LIMIT_SIGMAS = 4.0  # fainter stars would be counted from the prior alone
_FEWEST_PHOTONS = 3.0
_BACKGROUND_LOG_WIDTH = 2.0
_DARK_ERROR = 0.1  # as a fraction, of dark counts that were given: they drift with temperature
_HIDDEN_DENSITY = 1e-4  # not zero, so that a saturated star can lie under its own mask
_HIDDEN_LIGHT = 1000.0  # times the limit, at most, in a saturated pixel
_MOST_NODES = 512


def detection_limit(variance: float, noise_area: float, sigmas: float, gaussian: bool) -> float:
    """The flux of a lone star that gains ``sigmas**2 / 2`` in log likelihood, on average."""
    sky = variance * noise_area
    if gaussian:
        return sigmas * math.sqrt(sky)

    def shortfall(flux: float) -> float:
        return (sky + flux) * math.log1p(flux / sky) - flux - sigmas**2 / 2

    return max(_FEWEST_PHOTONS, optimize.brentq(shortfall, 0, sigmas * math.sqrt(sky) + sigmas**2))


def faintest_flux(frame: Frame) -> float:
    """The default flux limit of one frame, in the scene's units."""
    pixels, sigmas = frame.pixels, LIMIT_SIGMAS
    usable = pixels.weight > 0
    # Weighted Poisson counts behave as fewer, larger photons.
    photon = 1.0 if frame.gaussian else float(1 / np.median(pixels.weight[usable]))
    limit = detection_limit(frame.sky[1] / photon**2, frame.noise_area, sigmas, frame.gaussian)
    limit /= frame.efficiency
    return photon * limit * frame.observation.pixels.area.mean() / pixels.collecting[usable].mean()


def band_limits(frames: Sequence[Frame]) -> Array:
    """The flux limit of each band, from all its frames together."""
    depths = [faintest_flux(frame) ** -2 for frame in frames]
    return np.bincount([frame.placement.band for frame in frames], depths) ** -0.5


def sky_prior(frame: Frame) -> tuple[float, float]:
    level, variance = frame.sky
    if not frame.optics.imaging and frame.observation.background is not None:
        return level, _DARK_ERROR  # no channel need be dark, so the data may not tell their scale
    if not frame.gaussian:
        return level, _BACKGROUND_LOG_WIDTH
    sky_map = np.abs(frame.pixels.sky_maps.sum(axis=0)).mean()
    return level, abs(level) + 10 * math.sqrt(variance) / sky_map


def all_light(frame: Frame) -> float:
    """The flux that the frame's starlight might stand for."""
    pixels, (left, right, bottom, top) = frame.pixels, frame.observation.pixels.bounds
    if not frame.optics.imaging:
        return float(np.abs(pixels.counts).sum() / frame.efficiency / frame.placement.flux_unit)
    usable, area = pixels.weight > 0, (right - left) * (top - bottom)
    # Light may have fallen outside the frame, between its pixels, or into saturated ones.
    caught = min(frame.placement.flux_unit, pixels.collecting[usable].sum() / area)
    caught *= min(1.0, area / (frame.noise_area * frame.optics.step**2))
    light = np.abs(pixels.counts - frame.sky[0] * pixels.sky_maps.sum(axis=0))[usable].sum()
    return float((light + _HIDDEN_LIGHT * pixels.limit.sum()) / caught)


def extent(frames: Iterable[tuple[Observation, Placement | None]], margin: float) -> Bounds:
    """The box that holds every frame, in the scene's coordinates. A camera sees a `margin` more."""
    corners = []
    for observation, placement in frames:
        left, right, bottom, top = observation.layout.bounds
        box = np.array([left, right] * 2), np.repeat([bottom, top], 2)
        own = np.array((placement or Placement()).back(*box))
        beyond = 0.0 if isinstance(observation.layout, Channels) else margin
        corners += [own - beyond, own + beyond]
    x, y = np.hstack(corners).tolist()
    return min(x), max(x), min(y), max(y)


def with_defaults(prior: Prior, frames: Sequence[Frame], fwhm: float) -> Prior:
    """`prior` with every number filled in."""
    faintest = band_limits(frames).min()
    flux_min = prior.flux_min or min(faintest, (prior.flux_max or math.inf) / 10)
    brightest = prior.flux_max or max(10 * sum(map(all_light, frames)), 1000 * flux_min)
    return replace(
        prior,
        count="scale-free" if prior.count is None else prior.count,
        flux_min=float(flux_min),
        flux_max=float(brightest),
        flux_slope=LEARNT if prior.flux_slope is None else prior.flux_slope,
        region=prior.region or extent([(f.observation, f.placement) for f in frames], fwhm),
        density=prior.density or LEARNT,
        background=prior.background or sky_prior(frames[0]),
    )


def position_density(prior: Prior, region: Bounds, frames: Sequence[Frame], fwhm: float) -> Array:
    """The prior density of positions, or a learnt one's mean, at nodes that span the region."""
    width, height = region[1] - region[0], region[3] - region[2]
    step = max(frame.optics.step / frame.placement.scale for frame in frames)
    spacing = max(fwhm / 3, step, max(width, height) / _MOST_NODES)
    xs = np.linspace(region[0], region[1], math.ceil(width / spacing) + 1)
    ys = np.linspace(region[2], region[3], math.ceil(height / spacing) + 1)
    if not callable(prior.density):
        sigma = max(fwhm / FWHM_PER_SIGMA, spacing)
        density = np.max([_visibility(xs, ys, frame, sigma) for frame in frames], axis=0)
        if density.max() <= _HIDDEN_DENSITY:
            raise InputError("The prior's region holds no usable pixels; move it onto the frame.")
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
    if isinstance(frame.optics, ChannelOptics):
        share = frame.optics.caught(*frame.placement.onto(*np.meshgrid(xs, ys)), frame.plain)
    else:
        share = _caught(xs, ys, frame, sigma)
    return np.clip((2 * share) ** 2, _HIDDEN_DENSITY, 1.0)


def _caught(xs: Array, ys: Array, frame: Frame, sigma: float) -> Array:
    """The share of a star's light that a camera catches, over the usual share."""
    steps = ys[1] - ys[0], xs[1] - xs[0]
    pads = [min(math.ceil(4 * sigma / step), _MOST_NODES) for step in steps]
    shape = len(ys) + 2 * pads[0], len(xs) + 2 * pads[1]
    x, y = frame.placement.back(frame.plain.x, frame.plain.y)
    row = np.floor((y - ys[0]) / steps[0] + pads[0] + 0.5).astype(int)
    column = np.floor((x - xs[0]) / steps[1] + pads[1] + 0.5).astype(int)
    seen = (frame.plain.weight > 0) | (frame.plain.limit > 0)
    seen &= (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    cells = (row * shape[1] + column)[seen]
    covered = np.bincount(cells, frame.plain.collecting[seen], shape[0] * shape[1]).reshape(shape)
    caught = ndimage.gaussian_filter(covered, [sigma / step for step in steps], mode="constant")
    if not covered.any():
        return np.zeros((len(ys), len(xs)))
    return caught[pads[0] : -pads[0], pads[1] : -pads[1]] / np.median(caught[covered > 0])
