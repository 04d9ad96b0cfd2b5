"""Light that runs along a straight line: a satellite, a spike, a tail or the edge of a step.

A string of stars could imitate it, but it is thin and even along its length, as they would not be.
A running median along the line takes it out, and leaves any star that lies on it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.robust import clipped_variance, filtered, quantile_along
from bayestars.inference.fitting.stars import stand_out
from bayestars.inference.search.draft import Draft, pixel_variance
from bayestars.kernels.source import FLUX
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.support.arrays import Array

# Lengths are in FWHM, and positions are complex: column + i row.
_ALONG = np.linspace(-6, 6, 25)  # long enough that no blend, small group or galaxy fills it
_WINDOW = _ALONG[4:-4]  # of the running median, which must be twice as long as a bright star
_MOST_UNSEEN = 0.4  # of it may lie off the frame
# Lines through a star at every angle: with the star in the middle, or near one end as on a tail.
_WAYS = np.exp(1j * np.pi * np.arange(3 * 48) / 48)
_SHIFTS = np.repeat([0.0, 4.0, 4.0], 48)[:, None]
_SHOULDER, _FLANK, _BAND = 0.7, 2.0, 2.5
CLEAR, _FADED = 2.5, 1.0  # sigmas along three quarters of it, and where it ends
_FAINTEST, _SEEDS = 1.4, (15, 150)  # it may be this faint among few stars, which seldom line up
# The share of its height that is lost at the shoulder: 0.6 if it is as thin as a star, 0.35 for the
# tail of a saturated one. An edge-on galaxy may be as thin as that, but fades towards both ends.
_THIN, _THIN_IF_PEAKED = 0.28, 0.45
EVEN = 0.06  # of its height, in its typical bend, for each step along; a row of stars has more
_FADING = 0.5  # of its height in one FWHM, at most; the wings of a star or a galaxy fade faster
_NUDGES = np.linspace(-1, 1, 9)
_ONE_SIGMA = 0.683
_MOST_TRAILS = 12
_PEAK, _MOST_PEAKS = 3.3, 8  # sigmas; a trail too faint to be fitted as stars is sought from these
_MEDIAN_NOISE = 0.3  # of a pixel's variance, which the running median adds
_UNLIT = 1 / 4  # of a trail may be lost in noise, or behind a mask


class Trail(NamedTuple):
    """In pixels."""

    middle: complex
    way: complex
    half_length: float

    def offsets(self, positions: Array) -> tuple[Array, Array]:
        """Along it and across it."""
        turned = (positions - self.middle) / self.way
        return turned.real, turned.imag

    def holds(self, positions: Array, reach: float) -> Array:
        along, across = self.offsets(positions)
        return (np.abs(across) < reach) & (np.abs(along) < self.half_length + reach)


def at(image: Array, positions: Array, order: int = 1) -> Array:
    return ndimage.map_coordinates(
        image, [positions.imag, positions.real], order=order, cval=np.nan
    )


def _ridge(image: Array, positions: Array, across: Array | complex) -> Array:
    sides = np.array([at(image, positions + across), at(image, positions - across)])
    return at(image, positions) - np.where(np.isnan(sides), sides[::-1], sides).mean(axis=0)


def in_pixels(draft: Draft, rows: Array) -> Array:
    plain, step = draft.frame.plain, draft.frame.optics.step
    return (rows[..., :2] - [plain.x[0], plain.y[0]]) @ [1, 1j] / step


class Seen(NamedTuple):
    """The residual through a narrow filter, in units of the typical noise."""

    left: Array  # NaN where nothing is seen
    errors: Array  # the local noise
    fwhm: float  # in pixels
    scale: Array  # from counts to that unit

    @classmethod
    def of(cls, draft: Draft) -> Seen:
        frame, root = draft.frame, pixel_variance(draft, draft.frame.noise) ** -0.5
        usable, typical = draft.image(root > 0), draft.image(np.median(root[root > 0]) * (root > 0))
        errors = np.divide(typical, draft.image(root), out=np.ones(usable.shape), where=usable)
        left = filtered(draft.image(draft.residual()) * typical, draft.star_width / 2)
        noise = math.sqrt(clipped_variance(left[usable])) or 1.0
        fwhm = frame.optics.fwhm / frame.optics.step
        return cls(np.where(usable, left, np.nan) / noise, errors, fwhm, typical / noise)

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


def find_trails(draft: Draft, known: list[Trail], untried: Array) -> list[Trail]:
    """The `known` ones, as far as they now reach, and any others through the `untried` stars."""
    frame, stars, seen = draft.frame, draft.stars, Seen.of(draft)
    found, seeds, fwhm = known, in_pixels(draft, stars), seen.fwhm
    unit_stars = design(draft, stars, True)[:, FLUX::3]
    peaks, heights = seen.peaks(_PEAK)  # a sampler would take these for stars now and then
    galaxies = [in_pixels(draft, one.values) for one in frame.extended]
    others = np.append(galaxies, peaks[np.argsort(-heights)[:_MOST_PEAKS]])
    # A trail's light is in the stars fitted to it. The brightest may be true ones, and hide it.
    for beads in (np.ones(len(stars), bool), ~stand_out(stars, np.ones(len(stars), bool))):
        light = (
            unit_stars @ (stars[:, FLUX] * beads) + draft.taken_as_seen() + frame.extended_light()
        )
        image = seen.with_light(light)
        longer = [_lengthened(image, one, fwhm) for one in found]
        found = [
            b if b.half_length > a.half_length + fwhm / 2 else a
            for a, b in zip(found, longer, strict=True)
        ]
        clear = float(np.interp(beads.sum() + len(others), _SEEDS, (_FAINTEST, CLEAR)))
        tried = np.append(seeds[beads & untried], others)
        found = _with_further(found, image, seen.errors, tried, fwhm, clear)
    return found if len(found) <= _MOST_TRAILS else known


def _with_further(
    found: list[Trail], image: Array, errors: Array, seeds: Array, fwhm: float, clear: float
) -> list[Trail]:
    for seed, hopeful in zip(seeds, _hopeful_ways(image, seeds, fwhm, clear), strict=True):
        if not hopeful.any() or any(one.holds(seed, fwhm) for one in found):
            continue
        ways = fwhm * _WAYS[hopeful]
        lines = seed + ways[:, None] * (_ALONG + _SHIFTS[hopeful])
        ridges = _ridge(image, lines, 1j * _FLANK * ways[:, None])
        long_enough = np.mean(np.isnan(ridges), axis=1) < _MOST_UNSEEN
        heights = np.nan_to_num(quantile_along(ridges, _UNLIT)) * long_enough
        if heights.max() < _FADED:
            continue
        trail = Trail(
            lines[heights.argmax()].mean(), ways[heights.argmax()] / fwhm, _ALONG[-1] * fwhm
        )
        if _is_trail(image, errors, trail := _straightened(image, trail, fwhm), fwhm, clear):
            for _ in range(2):
                trail = _straightened(image, _lengthened(image, trail, fwhm), fwhm)
            found = [*found, trail]
    return found


def _hopeful_ways(image: Array, seeds: Array, fwhm: float, clear: float) -> Array:
    """As ``[seed, way]``. A first look, at a few points, spares most stars the whole test."""
    offsets = fwhm * _WAYS[:, None] * (_ALONG[::3] + _SHIFTS)
    # A rounded seed and offset miss their point by a pixel at most. Unseen points may be lit.
    margin = math.ceil(np.abs(offsets).max() + 2 * fwhm) + 2
    lit = np.pad(~(image <= clear), margin, constant_values=True)
    lit = ndimage.maximum_filter(lit, 3)
    cells = [np.rint(one.imag) * lit.shape[1] + np.rint(one.real) for one in (seeds, offsets)]
    cells[0] += margin * (lit.shape[1] + 1)
    near = lit.take(np.add.outer(*(one.astype(int) for one in cells)), mode="clip")
    hopeful = near.mean(axis=2) > 1 / 2
    rows, ways = np.nonzero(hopeful)
    hopeful[rows, ways] = (
        quantile_along(at(image, seeds[rows, None] + offsets[ways]), _UNLIT) > clear
    )
    return hopeful


def _is_trail(image: Array, errors: Array, trail: Trail, fwhm: float, clear: float) -> bool:
    line, across = trail.middle + fwhm * trail.way * _ALONG, 1j * fwhm * trail.way
    ridge = _ridge(image, line, _FLANK * across)
    # Errors that were raised for the model's failure must not excuse any shape.
    slack = np.minimum(at(errors, line), 1 + EVEN * CLEAR * np.abs(ridge))

    def bend(lag: int) -> Array:
        """Against the geometric mean of both sides, so that a fading tail is even."""
        between, middle = np.sqrt(np.abs(ridge[: -2 * lag] * ridge[2 * lag :])), ridge[lag:-lag]
        bends = np.abs(between - middle) - slack[lag:-lag]
        return quantile_along(bends / np.maximum(np.abs(middle), CLEAR), 0.5)

    changes = (np.abs(ridge[2:] - ridge[:-2]) - slack[1:-1]) / np.maximum(
        np.abs(ridge[1:-1]), CLEAR
    )
    first, middle, last = (quantile_along(third, 0.5) for third in np.array_split(ridge, 3))
    thin = _THIN_IF_PEAKED if np.fmax(first, last) < middle / 2 else _THIN
    return bool(
        np.mean(np.isnan(ridge)) < _MOST_UNSEEN
        and quantile_along(ridge / np.minimum(clear * at(errors, line), CLEAR), _UNLIT) > 1
        and quantile_along(_ridge(image, line, _SHOULDER * across) / ridge, 0.5) > thin
        and quantile_along(changes, 0.5) < _FADING
        and all(bend(lag) < EVEN * lag for lag in (2, 4))
    )


def _straightened(image: Array, trail: Trail, fwhm: float) -> Trail:
    """With each end nudged by up to half a FWHM, to where the ridge is highest."""
    share, across = np.linspace(0, 1, 2 * len(_ALONG)), 1j * fwhm * trail.way
    start, end = (
        trail.middle + side * trail.half_length * trail.way + across * _NUDGES / 2
        for side in (-1, 1)
    )
    lines = start[:, None, None] * (1 - share) + end[:, None] * share
    ridges = np.nan_to_num(_ridge(image, lines, _SHOULDER * across))
    height = np.arcsinh(ridges).sum(axis=2)
    first, last = np.unravel_index(height.argmax(), height.shape)
    span = complex(end[last] - start[first])
    return Trail(complex(start[first]) + span / 2, span / abs(span), trail.half_length)


def _lengthened(image: Array, trail: Trail, fwhm: float) -> Trail:
    """To where it fades, or leaves the frame."""
    steps = math.ceil(2 * math.hypot(*image.shape) / fwhm)
    along = np.arange(-steps, steps + 1) * fwhm / 2
    ridge = _ridge(image, trail.middle + trail.way * along, 1j * _FLANK * fwhm * trail.way)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(ridge, len(_WINDOW) // 2, constant_values=np.nan), len(_WINDOW)
    )
    lit = (quantile_along(windows, 0.5) > _FADED) | (np.abs(along) < fwhm)
    runs = ndimage.label(lit)[0]
    low, high = along[runs == runs[steps]][[0, -1]]
    return Trail(trail.middle + trail.way * (low + high) / 2, trail.way, (high - low) / 2)


def holds_only_noise(draft: Draft, trail: Trail) -> bool:
    light = stray_light(draft, [trail], draft.residual())[0]
    seen = filtered(draft.image(light * np.sqrt(draft.precision())), draft.star_width)
    return bool(np.abs(seen).max() < CLEAR)


def stray_light(draft: Draft, trails: list[Trail], left: Array) -> tuple[Array, Array]:
    """The trails' light, in what the rest of the model has `left`, and the variance of that."""
    frame = draft.frame
    fwhm, usable = frame.optics.fwhm / frame.optics.step, draft.image(draft.pixels().weight > 0)
    left = draft.image(left) * usable
    pixels: Array = np.tensordot([1j, 1], np.indices(left.shape), 1)
    light, variance = np.zeros((2, *left.shape))
    own = np.nan_to_num(draft.image(pixel_variance(draft, frame.noise)), posinf=0)
    for trail in trails:
        band = trail.holds(pixels, _BAND * fwhm)
        across, normal = trail.offsets(pixels[band])[1], 1j * trail.way
        # The band's two edges give the level that is left to the sky.
        sides = np.array([0 * across, -across - _BAND * fwhm, -across + _BAND * fwhm])
        lines = (pixels[band] + normal * sides)[..., None] + fwhm * trail.way * _WINDOW
        seen = at(usable * 1.0, lines) > 1 - _MEDIAN_NOISE / 2
        samples = np.where(seen, at(left - light, lines, 3), np.nan)
        middle, *edges = quantile_along(samples, 0.5)
        low, high = np.nan_to_num(np.where(np.isnan(edges), edges[::-1], edges))
        level = (low + high + (high - low) * across / (_BAND * fwhm)) / 2
        light[band] += np.nan_to_num(middle - level)
        uneven = quantile_along(np.abs(samples[0] - middle[:, None]), _ONE_SIGMA) ** 2
        uneven = np.maximum(np.nan_to_num(uneven) - 2 * own[band], 0) * frame.noise_area / 4
        variance[band] += uneven + _MEDIAN_NOISE * own[band] * frame.noise.correlation
    return light.ravel(), variance.ravel()
