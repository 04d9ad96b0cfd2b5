"""A PSF made of the shape that the brightest blobs share: a dash, a ring or a fan.

No smooth profile comes near enough to such a shape for its corrections to reach it.
"""

from __future__ import annotations

import math
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.search.draft import Draft
from bayestars.inference.search.restarts.blobs import blobs, light_over_sky, own_precision
from bayestars.model.psf.image import ImagePSF
from bayestars.support.arrays import TINY, Array
from bayestars.support.notes import note

_MOST_BLOBS = 8  # fainter ones add little but noise
_MOST_RADIUS = 64  # pixels, which bounds the time
_RADIUS = 20.0  # FWHM, which takes in the wings of a bright star
_SAMPLES = 4.0  # across a FWHM, at least, so that splines can follow the core
_UNLIKE = 0.1  # of their light, by which stars may differ from each other
_CENTROID_FLOOR = 0.01  # of the peak; fainter light is too noisy to move the centroid
_AGREE = 3.0  # sigmas
_ALIKE = 3.0  # the mean squared difference, in errors, up to which two blobs have one shape
_ALIGNMENTS = 2  # are enough from a centroid
_RING_GROWTH = 0.25  # of its radius: the width of an outer ring, where light is faint and smooth


class Shape(NamedTuple):
    psf: ImagePSF
    blobs: int  # that are no lone stars without it
    parameters: float  # the effective number that were fitted


class _Stamps(NamedTuple):
    """A cutout about each blob, scaled to unit flux."""

    values: Array
    weights: Array
    cores: Array  # True within the blob's outline


def shared_shape(draft: Draft) -> Shape | None:
    """None unless most of the bright blobs' light, in two at least, is in no lone star."""
    found, light = list(islice(blobs(draft), _MOST_BLOBS)), light_over_sky(draft)
    outlines = np.array([one.inside for one in found])
    odd = np.array([not one.is_lone for one in found], bool)
    if odd.sum() < 2 or light[outlines[odd].any(axis=0)].sum() < np.sum(outlines * light) / 2:
        return None
    centres = np.array([ndimage.center_of_mass(light * one) for one in outlines])
    flux, finer = np.sum(outlines * light, axis=(1, 2)), math.ceil(_SAMPLES / draft.fwhm_pixels)
    stamps, width = _cut(draft, outlines, centres, flux, finer), finer * draft.star_width / 2
    # The brightest blob may be a galaxy or a double, so the shape is the one that others confirm.
    votes = [_matched(stamps, *own)[1] for own in zip(stamps.values, stamps.cores, strict=True)]
    best = int(np.argmax([flux[one].sum() - flux[one].max(initial=0) for one in votes]))
    stack, core, alike = stamps.values[best], stamps.cores[best], votes[best]
    if np.sum(odd & alike) < 2:
        return None
    for _ in range(_ALIGNMENTS):
        steps = _matched(stamps, stack, core)[0][alike]
        flux[alike] *= steps[:, 0]
        centres[alike] -= np.clip(steps[:, 1:] / finer, -1, 1)
        stamps = _cut(draft, outlines, centres, flux, finer)
        stack = _lower_envelope(stamps.values[alike], stamps.weights[alike], width, finer)
    values, parameters = _confirmed(
        stack, core, stamps.values[alike], stamps.weights[alike], width, finer
    )
    row, column = ndimage.center_of_mass(values * (values > _CENTROID_FLOOR * values.max()))
    oversampling, said = finer / draft.frame.optics.step, (note("psf_stacked"),)
    psf = ImagePSF(values / values.sum(), oversampling, (column, row), True, said)
    return Shape(psf, int(np.sum(odd & alike)), parameters / finer**2)


def _cut(draft: Draft, outlines: Array, centres: Array, flux: Array, finer: int) -> _Stamps:
    """The fitted stars are painted at each phase, since no spline can shift a sharp core."""
    light, precision = light_over_sky(draft), own_precision(draft)
    half = min(round(_RADIUS * draft.fwhm_pixels), _MOST_RADIUS, max(light.shape) // 2)
    offsets = np.indices((2 * half * finer + 1,) * 2) / finer - half
    rest = light - draft.image(draft.light() - draft.frame.extended_light())
    nearest = np.argmin([ndimage.distance_transform_edt(~one) for one in outlines], axis=0)
    stamps = []
    for own, (centre, scale) in enumerate(zip(centres, flux, strict=True)):
        cells = offsets + centre[:, None, None]
        values = ndimage.map_coordinates(rest, cells, mode="nearest")
        for row, column in product(range(finer), repeat=2):
            these = cells[:, row::finer, column::finer]
            stars, phase = draft.stars, these[:, 0, 0] % 1
            stars[:, :2] -= phase[::-1] * draft.frame.optics.step
            moved = draft.image(draft.with_stars(stars).light() - draft.frame.extended_light())
            at = these - phase[:, None, None]
            values[row::finer, column::finer] += ndimage.map_coordinates(moved, at, order=0)
        # Each has only the pixels nearest to it, or stars in a row would pass for lumps.
        weights = ndimage.map_coordinates(precision * (nearest == own), cells, order=0)
        weights /= 1 + weights * (_UNLIKE * values) ** 2
        core = ndimage.map_coordinates(outlines[own], cells, order=0)
        stamps.append((values / scale, weights * scale**2, core))
    return _Stamps(*map(np.array, zip(*stamps, strict=True)))


def _matched(stamps: _Stamps, shape: Array, core: Array) -> tuple[Array, Array]:
    """The scale and the shift that best fit each stamp with the shape, and which ones then fit."""
    slopes, steps, misfits = np.array([shape, *np.gradient(shape)])[:, core], [], []
    for values, weights in zip(stamps.values[:, core], stamps.weights[:, core], strict=True):
        root = np.sqrt(weights / (1 + weights * (_UNLIKE * shape[core]) ** 2))
        steps.append(np.linalg.lstsq((slopes * root).T, values * root)[0])
        misfits.append(np.mean(((values - steps[-1] @ slopes) * root) ** 2))
    return np.array(steps), np.array(misfits) < _ALIKE


def _lower_envelope(stamps: Array, weights: Array, width: float, finer: int) -> Array:
    """Their mean, less the light that some show and another rules out, such as a neighbour's."""
    level, error = _smoothed(stamps, weights, width, finer)
    weights = weights * (level - _AGREE * error <= np.min(level + _AGREE * error, axis=0))
    return np.sum(weights * stamps, axis=0) / (weights.sum(axis=0) + TINY)


def _confirmed(
    stack: Array, core: Array, stamps: Array, weights: Array, width: float, finer: int
) -> tuple[Array, float]:
    """The stack in its core and as far as two blobs show lumps, and its radial profile beyond.

    Also returns the effective number of samples that were kept.
    """
    radii = np.hypot(*(np.indices(stack.shape) - len(stack) // 2))
    rings = np.floor(np.arcsinh(_RING_GROWTH * radii / finer) * finer / _RING_GROWTH)
    rings[~weights.any(axis=0)] = -1
    used = np.unique(rings[rings >= 0])
    middles, profile = (np.array(ndimage.median(one, rings, used)) for one in (radii, stack))
    errors = finer * np.array(ndimage.sum(weights.sum(axis=0), rings, used)) ** -0.5
    # Beyond the last ring that is clearly lit, the profile is only noise and other sources.
    peak = profile.argmax()
    profile[peak:] = np.minimum.accumulate((profile * (profile > _AGREE * errors))[peak:])
    smooth = np.interp(radii, middles, profile)
    level, error = _smoothed(stamps - smooth, weights, width, finer)
    sigmas = level / error * np.sign(ndimage.gaussian_filter(stack - smooth, width))
    shown = ndimage.binary_propagation(core, mask=core | (np.sort(sigmas, axis=0)[-2] > _AGREE))
    share = np.minimum(2 * ndimage.gaussian_filter(shown * 1.0, 2 * width), 1)
    return smooth + share * (stack - smooth), float(share.sum())


def _smoothed(stamps: Array, weights: Array, width: float, finer: int) -> tuple[Array, Array]:
    """Each stamp's local mean, and its error."""
    pixels = max(4 * np.pi * (width / finer) ** 2, 1)
    return ndimage.gaussian_filter(stamps, (0, width, width)), (weights * pixels + TINY) ** -0.5
