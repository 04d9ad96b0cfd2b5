"""Testing the stated noise, and measuring it where it is wrong or missing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree

from bayestars.inference.survey.draft import Draft
from bayestars.kernels.packed import FLUX, Readout
from bayestars.kernels.pointwise import precision
from bayestars.model.noise import Measured, Noise, Stated
from bayestars.model.readout import read_out
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_TOLERATED = 1.2  # the factor by which a stated variance may be off
_FEWEST_COUNTS = 5.0  # below this, Poisson noise is taken on trust
_FEWEST_PIXELS = 150
_LEAST_CORRELATION = 0.08
_FEWEST_HOSTS, _MOST_HOSTS = 4, 15
_MOST_FLOOR = 0.1


def clipped_variance(values: Array) -> float:
    """About zero. Unlike the median's, it is right for noise of under a count."""
    squares = values**2
    variance = float(np.mean(np.sort(squares)[: int(0.9 * len(squares)) + 1])) / 0.623
    for _ in range(3):
        variance = float(np.mean(squares[squares <= 12.25 * variance])) / 0.9939
    return variance


def _finest_variance(values: Array, variance: Array, usable: Array) -> tuple[float, int]:
    """The scatter from pixel to pixel in the darker half, over `variance`; and how many pixels."""
    if values.ndim != 2 or min(values.shape) < 5:
        return 1.0, 0
    fine = np.diff(np.diff(values, 2, axis=0), 2, axis=1) / 6
    kept = ndimage.minimum_filter(usable, 3)[1:-1, 1:-1]
    if kept.sum() < 9:
        return 1.0, 0
    level, variance = (ndimage.uniform_filter(v, 3)[1:-1, 1:-1][kept] for v in (values, variance))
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
    if pixels < _FEWEST_PIXELS or ratio < 1e-3:  # a test needs pixels, and data with some noise
        return True
    return abs(math.log(ratio)) < math.log(_TOLERATED) + 3 * math.sqrt(7.6 / pixels)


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
    variance = min((middle - low) ** 2, 30 * fine[0]) if fine[1] else (middle - low) ** 2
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
    ratio = max(clipped_variance(sigmas[dark]), 1e-2)
    correlation = _correlation(draft, np.clip(sigmas / math.sqrt(ratio), -3.5, 3.5), dark)
    ratio /= max(1 - 1.5 * len(draft.stars) / usable.sum(), 0.5)  # what the stars' fit took up
    if isinstance(noise, Stated):
        return replace(noise, factor=max(noise.factor * ratio, 1e-3), correlation=correlation)
    assert isinstance(noise, Measured)
    level, least = float(np.quantile(draft.sky()[usable], 0.3)), (1e-4 * np.max(noise.light)) ** 2
    here = noise.variance + noise.growth * max(level - noise.level, 0)
    return replace(noise, variance=max(here * ratio, least), level=level, correlation=correlation)


def _correlation(draft: Draft, sigmas: Array, used: Array) -> float:
    """By how much the noise that neighbours share multiplies the variance of a star's flux."""
    if not draft.frame.optics.gridded or used.sum() < 4 * _FEWEST_PIXELS:
        return 1.0
    reach = 3

    def overlaps(image: Array) -> Array:
        padded = [fft.next_fast_len(side + reach, real=True) for side in image.shape]
        whole, lags = fft.irfft2(np.abs(fft.rfft2(image, padded)) ** 2, padded), np.arange(-reach, reach + 1)
        return whole[np.ix_(lags, lags)]

    shared = overlaps(draft.image(sigmas)) / np.maximum(overlaps(draft.image(used * 1.0)), 1)
    # What neighbours three pixels apart share is sky or faint stars, which are fitted.
    distant = np.mean(np.r_[shared[0], shared[:, 0]]).clip(0)
    shared = (shared - distant)[1:-1, 1:-1] / max(shared[reach, reach] - distant, 1e-9)
    nearest = max(shared[2, 1], shared[1, 2])
    if nearest < max(_LEAST_CORRELATION, 4 / math.sqrt(used.sum())):
        return 1.0
    star = overlaps(draft.frame.shares)[1:-1, 1:-1]
    return max(float(np.sum(shared * star) / star[2, 2]), 1.0)


def _with_growth(draft: Draft, noise: Noise) -> Noise:
    """Student's t keeps a few badly fitted stars from setting it, and a floor is allowed for."""
    if (known := _known_growth(draft.frame.observation)) is not None:
        return replace(noise, growth=known)
    variance, light = _variance(draft, replace(noise, growth=0.0)), np.asarray(noise.light)
    bright = np.flatnonzero(light > 3 * np.sqrt(variance))
    if len(bright) < 10:
        return noise
    bright = bright[np.argsort(light[bright], kind="stable")[:: len(bright) // 2000 + 1]]
    variance, light = variance[bright], light[bright]
    squares = draft.residual()[bright] ** 2 * 1.15  # the stars' own fit takes up the rest
    growths = np.append(0.0, np.geomspace(0.03, 300, 28) * np.median(variance) / light.max())
    growths = np.append(growths, growths[-1] * np.geomspace(1.4, 100, 10))
    floors = np.array([0.0, 0.003, 0.01, 0.02, 0.04, 0.1])[:, None, None]
    total = variance + growths[:, None] * light + (floors * light) ** 2
    gains = -0.5 * np.sum(5 * np.log1p(squares / (2.72 * total)) + np.log(total), axis=2)
    gains = (gains - 3.0 * (floors[..., 0] > 0)).max(axis=0)
    if isinstance(noise, Stated) and gains.max() - gains[0] < 10:
        return replace(noise, growth=0.0)
    return replace(noise, growth=float(growths[np.flatnonzero(gains > gains.max() - 0.7)[-1]]))


def _floor(draft: Draft, noise: Noise) -> float:
    """The typical bright star's misfit as a share of its light; 0 unless it is beyond doubt."""
    stars, plain, fwhm = draft.stars, draft.frame.plain, draft.scene.fwhm
    if len(stars) < _FEWEST_HOSTS:
        return 0.0
    variance, light, residual = _variance(draft, noise), np.asarray(noise.light), draft.residual()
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
            misfits.append(
                (excess / signal, excess / math.sqrt(2 * len(near) * noise.correlation))
            )
    if len(misfits) < _FEWEST_HOSTS:
        return 0.0
    shares, sigmas = np.transpose(misfits)
    # Only the brightest can show a small floor, so as many are used as make the clearest case.
    counts = range(_FEWEST_HOSTS, len(shares) + 1)
    cases = [(np.quantile(sigmas[:n], 0.4, method="lower") * math.sqrt(n), n) for n in counts]
    clearness, count = max(cases)
    return min(math.sqrt(max(np.median(shares[:count]), 0)), _MOST_FLOOR) if clearness > 5 else 0.0
