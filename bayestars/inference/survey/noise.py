"""Testing the stated noise, and measuring it where it is wrong or missing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.survey.correlation import apart_from_stars
from bayestars.inference.survey.draft import Draft, clipped_variance
from bayestars.kernels.packed import FLUX, Readout
from bayestars.kernels.pointwise import precision
from bayestars.model.noise import Measured, Noise, Stated
from bayestars.model.readout import read_out
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_TOLERATED = 1.2  # the factor by which a stated variance may be off
_FEWEST_COUNTS = 5.0  # below this, Poisson noise is taken on trust
_FEWEST_PIXELS = 150
_FEWEST_HOSTS, _MOST_HOSTS = 4, 15
_MOST_FLOOR = 0.1


def _finest_variance(values: Array, variance: Array, usable: Array) -> tuple[float, int]:
    """The scatter from pixel to pixel in the darker half, over `variance`; and how many pixels."""
    if values.ndim != 2 or min(values.shape) < 7:
        return 1.0, 0
    # Fourth differences along both axes pass only what is finer than any star.
    fine = np.diff(np.diff(values, 4, axis=0), 4, axis=1) / 70
    kept = ndimage.minimum_filter(usable, 5)[2:-2, 2:-2]
    if kept.sum() < 9:
        return 1.0, 0
    level, variance = (ndimage.uniform_filter(v, 5)[2:-2, 2:-2][kept] for v in (values, variance))
    dark = level <= np.quantile(level, 0.6)
    ratio = clipped_variance(fine[kept][dark] / np.sqrt(np.maximum(variance[dark], 1e-300)))
    return ratio, int(dark.sum())


def _as_stated(values: Array, plain: Readout, mean: Array, shape: tuple[int, ...]) -> bool:
    """Whether the finest scatter of `values` is what the stated noise gives."""
    usable = plain.weight > 0
    if not plain.gaussian[0] and np.median((mean + plain.shift)[usable]) < _FEWEST_COUNTS:
        return True
    variance = np.where(plain.gaussian, 1.0, mean + plain.shift) / np.where(usable, plain.weight, 1)
    ratio, pixels = _finest_variance(*(v.reshape(shape) for v in (values, variance, usable)))
    if pixels < _FEWEST_PIXELS or ratio < 1e-5:  # a test needs pixels, and data with some noise
        return True
    return abs(math.log(ratio)) < math.log(_TOLERATED) + 3 * math.sqrt(14 / pixels)


def is_stated(observation: Observation) -> bool:
    return observation.error is not None or observation.scale in ("photons", "whole")


def first_noise(observation: Observation, measure: bool | None) -> tuple[Noise, bool]:
    """A start that errs on the high side, and whether the noise is to be measured."""
    plain, shape = read_out(observation), observation.counts.shape
    if is_stated(observation):
        if measure is False or (
            not measure and _as_stated(plain.counts, plain, plain.counts, shape)
        ):
            return Stated(), False
        if observation.error is not None:
            return Stated(), True
    values = plain.counts[plain.weight > 0]
    low, middle = np.quantile(values, [0.16, 0.5])
    least = (1e-4 * np.ptp(values)) ** 2 or 1.0
    fine = _finest_variance(observation.counts, np.ones(shape), observation.usable)
    variance = min((middle - low) ** 2, 100 * fine[0]) if fine[1] else (middle - low) ** 2
    variance = max(variance, fine[0] * bool(fine[1]), least)
    return Measured(variance=variance, level=middle, growth=_known_growth(observation) or 0.0), True


def _known_growth(observation: Observation) -> float | None:
    subtracted = observation.error is None and observation.scale == "subtracted"
    return observation.excess_noise**2 if subtracted else None


def remeasured(draft: Draft, measure: bool, floor: bool) -> Noise:
    """The noise that the residual shows, with a floor for the PSF's error if `floor` allows one."""
    frame, light = draft.frame, draft.light()
    noise = replace(frame.noise, sky=draft.sky(), light=light, floor=0.0)
    if measure:
        noise = _with_growth(draft, _with_sky_noise(draft, noise))
    return replace(noise, floor=_floor(draft, noise)) if floor else noise


def stated_after_all(draft: Draft) -> bool:
    """Whether it was only unfitted stars that made the stated noise look wrong."""
    frame = draft.frame
    shape, plain = frame.observation.counts.shape, frame.plain
    return is_stated(frame.observation) and _as_stated(
        draft.residual(), plain, draft.expected(), shape
    )


def _variance(draft: Draft, noise: Noise) -> Array:
    """Of each pixel alone; infinite where it is not used."""
    pixels = noise.weigh(draft.frame.plain)
    weight = precision(pixels, draft.expected()) * noise.correlation * (draft.pixels().weight > 0)
    return np.divide(1, weight, out=np.full(len(weight), np.inf), where=weight > 0)


def _with_sky_noise(draft: Draft, noise: Noise) -> Noise:
    variance, residual = _variance(draft, noise), draft.residual()
    usable, light = np.isfinite(variance), np.abs(noise.light) / np.sqrt(variance)
    dark = usable & (light <= max(np.quantile(light[usable], 0.5), 1.0))
    sigmas = np.where(dark, residual / np.sqrt(variance), 0.0)
    sigmas[dark] -= np.median(sigmas[dark])
    ratio, correlation = max(clipped_variance(sigmas[dark]), 1e-4), 1.0
    if draft.frame.optics.gridded and dark.sum() >= 4 * _FEWEST_PIXELS:
        clipped = np.clip(sigmas, -4.5 * math.sqrt(ratio), 4.5 * math.sqrt(ratio))
        ratio, correlation = apart_from_stars(
            draft.image(clipped), draft.image(dark), draft.frame.shares
        )
    if noise.correlation > 1 and correlation > 1:  # halfway, so that the rounds settle
        ratio, correlation = math.sqrt(ratio), math.sqrt(correlation * noise.correlation)
    if isinstance(noise, Stated):
        return replace(noise, factor=max(noise.factor * ratio, 1e-3), correlation=correlation)
    assert isinstance(noise, Measured)
    level, least = float(np.quantile(draft.sky()[usable], 0.3)), (1e-4 * np.max(noise.light)) ** 2
    here = noise.variance + noise.growth * max(level - noise.level, 0)
    return replace(noise, variance=max(here * ratio, least), level=level, correlation=correlation)


def _finest(draft: Draft, variance: Array, light: Array) -> tuple[Array, Array, Array]:
    """The squared residual in second differences, which stars hardly pass, and what it stands on."""
    kernel = np.outer([1, -2, 1], [1, -2, 1]) / 6
    squares = ndimage.correlate(draft.image(draft.residual()), kernel)[1:-1, 1:-1].ravel() ** 2
    variance, light = (
        ndimage.correlate(draft.image(v), kernel**2)[1:-1, 1:-1].ravel() for v in (variance, light)
    )
    usable = np.isfinite(variance)
    if usable.sum() < 20:
        return squares[:0], variance[:0], light[:0]
    squares, variance, light = squares[usable], variance[usable], light[usable]
    dark = light <= np.quantile(light, 0.4)
    passed = clipped_variance(np.sqrt(squares / variance)[dark])  # less, where noise is shared
    return squares / np.clip(passed, 1e-3, 1.0), variance, light


def _with_growth(draft: Draft, noise: Noise) -> Noise:
    """Student's t keeps a few badly fitted stars from setting it, and a floor is allowed for."""
    if (known := _known_growth(draft.frame.observation)) is not None:
        return replace(noise, growth=known)
    variance, light = _variance(draft, replace(noise, growth=0.0)), np.asarray(noise.light)
    squares = draft.residual() ** 2 * 1.15  # the stars' own fit takes up the rest
    if draft.frame.optics.gridded and min(draft.image(light).shape) >= 12:
        squares, variance, light = _finest(draft, variance, light)
    bright = np.flatnonzero(light > 3 * np.sqrt(variance))
    if len(bright) < 10:
        return noise
    bright = bright[np.argsort(light[bright], kind="stable")[:: len(bright) // 2000 + 1]]
    variance, light, squares = variance[bright], light[bright], squares[bright]
    growths = np.append(0.0, np.geomspace(0.03, 300, 28) * np.median(variance) / light.max())
    growths = np.append(growths, growths[-1] * np.geomspace(1.4, 100, 10))
    floors = np.array([0.0, 0.003, 0.01, 0.02, 0.04, 0.1, 0.25])[:, None, None]
    total = variance + growths[:, None] * light + (floors * light) ** 2
    gains = -0.5 * np.sum(5 * np.log1p(squares / (2.72 * total)) + np.log(total), axis=2)
    gains = (gains / 2 - 3.0 * (floors[..., 0] > 0)).max(axis=0)
    if isinstance(noise, Stated) and gains.max() - gains[0] < 10:
        return replace(noise, growth=0.0)
    return replace(noise, growth=float(growths[np.flatnonzero(gains > gains.max() - 0.7)[-1]]))


def _floor(draft: Draft, noise: Noise) -> float:
    """The typical bright star's misfit as a share of its light; 0 unless it is beyond doubt."""
    stars, plain, fwhm = draft.stars, draft.frame.plain, draft.scene.fwhm
    if len(stars) < _FEWEST_HOSTS:
        return 0.0
    variance, light, residual = _variance(draft, noise), np.asarray(noise.light), draft.residual()
    usable = np.isfinite(variance)  # stars that are not yet fitted are no flaw of the PSF
    variance = variance + max(
        clipped_variance((residual / np.sqrt(variance))[usable]) - 1, 0
    ) * np.median(variance[usable])
    stars = stars[np.argsort(-stars[:, FLUX], kind="stable")[: 3 * _MOST_HOSTS]]
    close = KDTree(stars[:, :2]).query_pairs(2 * fwhm, output_type="ndarray")
    hosts = np.delete(stars, close.max(axis=1), axis=0)[:_MOST_HOSTS]
    misfits = []
    for x, y, *_ in hosts:
        near = np.flatnonzero(np.abs(plain.y - y) < 1.5 * fwhm)
        near = near[np.hypot(plain.x[near] - x, plain.y[near] - y) < 1.5 * fwhm]
        near = near[np.isfinite(variance[near]) & (light[near] > 5 * np.sqrt(variance[near]))]
        if len(near) > 5 and (signal := np.sum(light[near] ** 2 / variance[near])) > 50**2:
            excess = np.sum(residual[near] ** 2 / variance[near]) - (len(near) - 3)
            misfits.append((excess / signal, excess / math.sqrt(2 * len(near) * noise.correlation)))
    if len(misfits) < _FEWEST_HOSTS:
        return 0.0
    shares, sigmas = np.transpose(misfits)
    # Only the brightest can show a small floor, so as many are used as make the clearest case.
    counts = range(_FEWEST_HOSTS, len(shares) + 1)
    cases = [(np.quantile(sigmas[:n], 0.4, method="lower") * math.sqrt(n), n) for n in counts]
    clearness, count = max(cases)
    return (
        min(math.sqrt(max(np.quantile(shares[:count], 0.4), 0)), _MOST_FLOOR)
        if clearness > 5
        else 0.0
    )
