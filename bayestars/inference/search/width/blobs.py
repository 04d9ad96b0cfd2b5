"""A first width for an unknown PSF: the narrowest that several blobs share.

Each blob is measured across its narrow way, so that a blend or a streak votes as a star does. Each
width is a rival, under which a blob is a star, something wider, or a hit. The evidence decides.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, optimize, special, stats

from bayestars.inference.fitting.robust import TRUNCATE, clipped_variance
from bayestars.inference.search.width.growth_curve import brightest_blob_width
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.observations.binning import binned
from bayestars.observations.layouts import Grid, Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import TINY, Array

_FINE_BINS = 12  # across a list's brightest blob, which shows any narrower ones
_MOST_BINS = 600  # across the whole list, which bounds the time
_SMALLEST_SIDE = 12  # pixels
_FINEST = 0.5  # pixels: the sigma of the finest filter, which matches a hit
_COARSEST = 50.0  # and of the coarsest, which no PSF exceeds
_LEAST_SIGMAS = 4.5  # noise seldom makes a clearer blob
_MOST_BLOBS = 30  # are enough for a vote
_QUIET = (0.05, 4.0)  # a quantile of the local variance, and how far below the mean noise puts it
_LEAST_SKY = 0.1  # photons in a pixel, so that two or three together are no blob
_COMPASS = np.exp(2j * np.pi * np.arange(8) / 8)
_RING_HEIGHT = 0.15  # of a star's peak, at one FWHM; rings and spikes fall as an inverse square
# A blob's breadth is the log of this plus its variance in pixels, and has an error of about
# 4 / (signal to noise) whether it is one pixel or many.
_OFFSET = 0.35  # about what one pixel contributes
_BREADTH_ERROR = 4.0  # times the ratio of noise to signal
_STAR_SCATTER = 0.12  # of stars' breadths, from their phase and their neighbours
_HIT_VARIANCE = 0.03  # in square pixels, since a little charge leaks from a hit
_GALAXY_RANGE = 1.5  # how much broader than a star a galaxy typically is
_STRAY_DENSITY = 0.002  # of breadths that belong to no star, galaxy or hit
_NOISE_DENSITY = 0.1  # the same at most, for a blob that may be noise
_EXPECTED = np.array([2.0, 0.5, 0.5])  # stars, wider things and hits, as a Dirichlet prior's counts
_NARROWEST_VARIANCE = 0.2  # in square pixels; a narrower star could not be told from a hit
_PIXEL_VARIANCE = 1 / 12  # of a uniform law across a pixel
_RIVAL_STEP = 0.02  # in breadth, which is well within its scatter
_EM_ROUNDS = 10  # are enough for the kinds' shares
_FIT_TOLERANCE = 1e-3  # of a blob's misfit; its breadth then has far more error from noise
_FINEST_STEP = 1e-6  # of the values' range, which is all that single precision holds


def rough_width(observation: Observation) -> float:
    """The FWHM, in the data's units."""
    layout = observation.layout
    if isinstance(layout, Photons):
        widest = max(np.diff(layout.bounds)[::2])
        step = max(
            brightest_blob_width(observation) / _FINE_BINS, widest / _MOST_BINS, layout.quantum
        )
        image = binned(observation, step)
    else:
        image = observation
    if isinstance(image.pixels, Grid) and min(image.pixels.shape) >= _SMALLEST_SIDE:
        breadths, sigmas = _measured(image)
        if len(breadths):
            fwhm = _vote(breadths, sigmas, image.usable.sum(), image is observation)
            return image.pixels.step * fwhm
    return brightest_blob_width(observation)


def _vote(breadths: Array, sigmas: Array, pixels: int, may_be_hit: bool) -> float:
    # Among many pixels, a blob that is only just clear may well be noise, which is often as sharp
    # as a hit.
    by_chance = pixels * np.exp(-(sigmas**2) / 2)
    stray = _STRAY_DENSITY + np.minimum(by_chance, _NOISE_DENSITY)[:, None]
    rivals = np.arange(math.log(_OFFSET + _NARROWEST_VARIANCE), breadths.max() + 1, _RIVAL_STEP)[
        :, None
    ]
    errors, excess = np.hypot(_BREADTH_ERROR / sigmas, _STAR_SCATTER), breadths - rivals
    wider = special.ndtr(excess / errors) * stats.expon.pdf(np.abs(excess), scale=_GALAXY_RANGE)
    hit = stats.norm.pdf(breadths, math.log(_OFFSET + _HIT_VARIANCE), errors)
    hit *= np.clip(by_chance / _NOISE_DENSITY, may_be_hit, 1)
    kinds = np.stack(np.broadcast_arrays(stats.norm.pdf(excess, 0, errors), wider, hit), -1)
    shares = np.tile(_EXPECTED / _EXPECTED.sum(), (len(rivals), 1, 1))
    for _ in range(_EM_ROUNDS):  # expectation and maximisation
        density = np.sum(shares * kinds, axis=2, keepdims=True) + stray
        counts = np.sum(shares * kinds / density, axis=1, keepdims=True) + _EXPECTED
        shares = counts / counts.sum(axis=2, keepdims=True)
    evidence = np.log(density).sum(axis=(1, 2)) + np.log(shares[:, 0]) @ _EXPECTED
    variance = math.exp(rivals[evidence.argmax(), 0]) - _OFFSET
    return FWHM_PER_SIGMA * math.sqrt(variance - _PIXEL_VARIANCE)


def _measured(observation: Observation) -> tuple[Array, Array]:
    """The breadths of the clearest blobs, and how clear they are, in sigmas."""
    usable, image = observation.usable, observation.counts.astype(float)
    if observation.lower_limit is not None:
        image, usable = np.fmax(observation.lower_limit, image), usable.copy()
    known = usable | np.isfinite(
        np.nan if observation.lower_limit is None else observation.lower_limit
    )
    image = image[tuple(ndimage.distance_transform_edt(~known, None, False, True))]
    kept: list[tuple[float, ...]] = []
    for row, column, scale, sigmas in _peaks(image, usable) if np.ptp(image[usable]) else ():
        if len(kept) == _MOST_BLOBS:
            break
        if (blob := _fitted(image, usable, row, column, scale)) is None:
            continue
        x, y, height, variance = blob
        for x0, y0, height0, variance0, _ in kept:
            gap = math.hypot(x - x0, y - y0) / FWHM_PER_SIGMA / math.sqrt(variance0 + _OFFSET)
            if (gap < 0.5 and variance > variance0 / 2) or height * max(
                gap, 1
            ) ** 2 < _RING_HEIGHT * height0:
                break
        else:
            kept.append((*blob, sigmas))
    variances, sigmas = np.reshape(kept, (-1, 5))[:, 3:].T
    return np.log(_OFFSET + variances), sigmas


def _peaks(image: Array, usable: Array) -> list[tuple[int, int, float, float]]:
    """Maxima in position and scale, clearest first, each against the noise at its own scale."""
    octaves = math.log2(min(min(image.shape) / 4, _COARSEST) / _FINEST)
    scales = _FINEST * 2 ** np.arange(0, octaves + 1, 0.5)
    blurred = np.array(
        [image, *(ndimage.gaussian_filter(image, s, truncate=TRUNCATE) for s in scales)]
    )
    bands, peaks = blurred[:-2] - blurred[2:], list[tuple[int, int, float, float]]()
    highest, step, floor = (
        bands == ndimage.maximum_filter(bands, 3),
        _step(image[usable]),
        np.median(image[usable]),
    )
    lit = np.maximum(image - floor, 0) / step
    for k, (band, scale) in enumerate(zip(bands, scales, strict=False)):
        at, box = np.nonzero(highest[k] & usable & (band > 0)), 2 * math.ceil(2 * scale) + 3
        # Stars can fill a frame at their own scale, so its quietest parts set a limit.
        quiet = np.quantile(ndimage.uniform_filter(band**2, box)[usable], _QUIET[0])
        noise = max(min(clipped_variance(band[usable][::2]), _QUIET[1] * quiet), TINY)
        # Among few photons, the clump's own noise and that of the glow under it matter more.
        photons = 4 * np.pi * scale**2 / step
        ring = (at[0] + 1j * at[1])[:, None] + (TRUNCATE * scale + 1) * _COMPASS
        around = ndimage.map_coordinates(
            blurred[k + 2], [ring.real, ring.imag], order=0, mode="nearest"
        )
        glow = np.median(around, axis=1)
        sky = photons * (np.maximum(glow - floor, 0) + np.clip(floor, _LEAST_SKY * step, step))
        # The filter counts a photon at its centre twice, but a blob has no more than lie there.
        held = ndimage.uniform_filter(lit, box - 2)[at] * (box - 2) ** 2
        share = np.clip((blurred[k + 1][at] - glow) * photons, 0, held) / sky
        counted = np.sqrt(2 * sky * np.maximum((1 + share) * np.log1p(share) - share, 0))
        sigmas = np.minimum(counted, band[at] / math.sqrt(noise))
        clear = sigmas > _LEAST_SIGMAS
        peaks += zip(
            at[0][clear], at[1][clear], scale + 0 * sigmas[clear], sigmas[clear], strict=True
        )
    return sorted(peaks, key=lambda peak: -peak[-1])[: 2 * _MOST_BLOBS]


def _step(values: Array) -> float:
    """What one photon might be worth: the least gap between values, or above a sky of zeros."""
    least = values[values > 0].min(initial=np.ptp(values)) * (np.median(values) == 0)
    return float(
        max(np.diff(np.unique(values)).min(initial=np.inf), least, _FINEST_STEP * np.ptp(values))
    )


def _fitted(
    image: Array, usable: Array, row: int, column: int, scale: float
) -> tuple[float, float, float, float] | None:
    """The x, y, height and least variance of a Gaussian on a plane. None if it runs away."""
    reach = math.ceil(TRUNCATE * scale) + 1
    box = np.s_[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1]
    rows, columns = np.nonzero(usable[box])
    values, y, x = (
        image[box][rows, columns],
        rows + box[0].start - row,
        columns + box[1].start - column,
    )
    if len(values) < _SMALLEST_SIDE:
        return None
    plane = np.linalg.qr(np.column_stack([np.ones(len(x)), x, y]))[0]
    values = values - plane @ (plane.T @ values)

    def best(shape: Array) -> tuple[float, Array]:
        u, v = x / scale - shape[0], y / scale - shape[1]
        blob = np.exp(-0.5 * ((shape[2] * u + shape[3] * v) ** 2 + (shape[4] * v) ** 2))
        blob -= plane @ (plane.T @ blob)
        height = blob @ values / (blob @ blob + TINY)
        return height, values - height * blob

    shape = optimize.leastsq(
        lambda p: best(p)[1], [0, 0, 1, 0, 1], ftol=_FIT_TOLERANCE, full_output=True
    )[0]
    sigma, height = scale / np.linalg.norm([shape[2:4], [0, shape[4]]], 2), best(shape)[0]
    if height <= 0 or max(sigma, scale * math.hypot(*shape[:2])) > reach / 2:
        return None
    lags = np.arange(-reach, reach + 1)  # as the pixels sample it, so that one alone gives 0
    variance = np.average(lags**2, weights=np.exp(-0.5 * (lags / sigma) ** 2))
    return column + scale * shape[0], row + scale * shape[1], height, float(variance)
