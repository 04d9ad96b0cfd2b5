"""Where a trail may be: a long straight line of light that is thin, and even along its length.

Lengths are in FWHM, and positions are complex: column + i row.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.robust import quantile_along
from bayestars.inference.fitting.stars import stand_out
from bayestars.inference.search.candidates.curves import Curve
from bayestars.inference.search.candidates.seen import Seen, at, ridge
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_ALONG = np.linspace(-6, 6, 25)  # long enough that no blend, small group or galaxy fills it
WINDOW = _ALONG[4:-4]  # of a running median, which must be twice as long as a bright star
_MOST_UNSEEN = 0.4  # of it may lie off the frame
_WAYS = np.exp(1j * np.pi * np.arange(3 * 48) / 48)  # of the lines that are tried through a star
_SHIFTS = np.repeat([0.0, 4.0, 4.0], 48)[:, None]  # the star is in the middle, or near an end
_SHOULDER = 0.7  # from the middle, where a thin line has lost most of its height
_FLANK = 2.0  # and where it has none
_CLEAR = 2.5  # sigmas, along three quarters of it
_FAINTEST = 1.4  # the same among few stars, which seldom line up by chance
_SEEDS = (15, 150)  # few stars, and many
_FADED = 1.0  # sigmas, where it ends
_THIN = 0.28  # of its height is lost at the shoulder; the tail of a saturated star loses 0.35
_THIN_IF_PEAKED = 0.45  # an edge-on galaxy may be thin too, but fades towards both ends
_EVEN = 0.06  # of its height, in its typical bend, for each step along; a row of stars has more
_FADING = 0.5  # of its height in one FWHM, at most; the wings of a star or a galaxy fade faster
_NUDGES = np.linspace(-1, 1, 9)  # of its ends, in half FWHM
_MOST_LINES = 12  # more are a pattern of the stars themselves
_PEAK = 3.3  # sigmas; a trail too faint to be fitted as stars is sought from such peaks
_MOST_PEAKS = 8  # of them
_UNLIT = 1 / 4  # of a trail may be lost in noise, or behind a mask


def find_lines(draft: Draft) -> list[Curve]:
    """Through the stars, the galaxies and the residual's highest peaks."""
    frame, stars, seen, found = draft.frame, draft.stars, Seen.of(draft), list[Curve]()
    unit_stars, every = design(draft.view, stars, True)[:, FLUX::3], np.ones(len(stars), bool)
    peaks, heights = seen.peaks(_PEAK)
    galaxies = [draft.in_pixels(one.values) for one in frame.extended]
    others = np.append(galaxies, peaks[np.argsort(-heights)[:_MOST_PEAKS]])
    # A trail's light is in the stars fitted to it. The brightest may be true ones, and hide it.
    faint = ~stand_out(stars, every)
    for chosen in [every, faint][: 1 + (not faint.all())]:
        image = seen.with_light(unit_stars @ (stars[:, FLUX] * chosen) + frame.extended_light())
        seeds = np.append(draft.in_pixels(stars[chosen]), others)
        clear = float(np.interp(len(seeds), _SEEDS, (_FAINTEST, _CLEAR)))
        found = _with_further(found, image, seen.errors, seeds, seen.fwhm, clear)
    return found if len(found) <= _MOST_LINES else []


def _with_further(
    found: list[Curve], image: Array, errors: Array, seeds: Array, fwhm: float, clear: float
) -> list[Curve]:
    for seed, hopeful in zip(seeds, _hopeful_ways(image, seeds, fwhm, clear), strict=True):
        if not hopeful.any() or any(one.holds(seed, fwhm) for one in found):
            continue
        ways = fwhm * _WAYS[hopeful]
        lines = seed + ways[:, None] * (_ALONG + _SHIFTS[hopeful])
        ridges = ridge(image, lines, 1j * _FLANK * ways[:, None])
        long_enough = np.mean(np.isnan(ridges), axis=1) < _MOST_UNSEEN
        heights = np.nan_to_num(quantile_along(ridges, _UNLIT)) * long_enough
        if heights.max() < _FADED:
            continue
        line = Curve(
            lines[heights.argmax()].mean(), ways[heights.argmax()] / fwhm, _ALONG[-1] * fwhm
        )
        if _is_thin_and_even(image, errors, line := _straightened(image, line, fwhm), fwhm, clear):
            for _ in range(2):
                line = _straightened(image, _lengthened(image, line, fwhm), fwhm)
            found = [*found, line]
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


def _is_thin_and_even(image: Array, errors: Array, line: Curve, fwhm: float, clear: float) -> bool:
    points, across = line.middle + fwhm * line.way * _ALONG, 1j * fwhm * line.way
    height = ridge(image, points, _FLANK * across)
    # Errors that were raised for the model's failure must not excuse any shape.
    slack = np.minimum(at(errors, points), 1 + _EVEN * _CLEAR * np.abs(height))

    def bend(lag: int) -> Array:
        """Against the geometric mean of both sides, so that a fading tail is even."""
        between, middle = np.sqrt(np.abs(height[: -2 * lag] * height[2 * lag :])), height[lag:-lag]
        bends = np.abs(between - middle) - slack[lag:-lag]
        return quantile_along(bends / np.maximum(np.abs(middle), _CLEAR), 0.5)

    changes = (np.abs(height[2:] - height[:-2]) - slack[1:-1]) / np.maximum(
        np.abs(height[1:-1]), _CLEAR
    )
    first, middle, last = (quantile_along(third, 0.5) for third in np.array_split(height, 3))
    thin = _THIN_IF_PEAKED if np.fmax(first, last) < middle / 2 else _THIN
    return bool(
        np.mean(np.isnan(height)) < _MOST_UNSEEN
        and quantile_along(height / np.minimum(clear * at(errors, points), _CLEAR), _UNLIT) > 1
        and quantile_along(ridge(image, points, _SHOULDER * across) / height, 0.5) > thin
        and quantile_along(changes, 0.5) < _FADING
        and all(bend(lag) < _EVEN * lag for lag in (2, 4))
    )


def _straightened(image: Array, line: Curve, fwhm: float) -> Curve:
    """With each end nudged by up to half a FWHM, to where the height is highest."""
    share, across = np.linspace(0, 1, 2 * len(_ALONG)), 1j * fwhm * line.way
    start, end = (
        line.middle + side * line.half_length * line.way + across * _NUDGES / 2 for side in (-1, 1)
    )
    lines = start[:, None, None] * (1 - share) + end[:, None] * share
    ridges = np.nan_to_num(ridge(image, lines, _SHOULDER * across))
    height = np.arcsinh(ridges).sum(axis=2)
    first, last = np.unravel_index(height.argmax(), height.shape)
    span = complex(end[last] - start[first])
    return Curve(complex(start[first]) + span / 2, span / abs(span), line.half_length)


def _lengthened(image: Array, line: Curve, fwhm: float) -> Curve:
    """To where it fades, or leaves the frame."""
    steps = math.ceil(2 * math.hypot(*image.shape) / fwhm)
    along = np.arange(-steps, steps + 1) * fwhm / 2
    height = ridge(image, line.middle + line.way * along, 1j * _FLANK * fwhm * line.way)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(height, len(WINDOW) // 2, constant_values=np.nan), len(WINDOW)
    )
    lit = (quantile_along(windows, 0.5) > _FADED) | (np.abs(along) < fwhm)
    runs = ndimage.label(lit)[0]
    low, high = along[runs == runs[steps]][[0, -1]]
    return Curve(line.middle + line.way * (low + high) / 2, line.way, (high - low) / 2)
