"""The brightest patches of light in the data, and whether a fit took each for one star."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import filtered
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_CLEAR = 10.0  # sigmas; a fainter blob shows no shape
_OUTLINE = 0.1  # of a blob's peak, which keeps a ring whole and parts it from its neighbours
_LONE_SHARE = 0.9  # of a blob's light; lesser companions may be true ones
_FITS = 4.0  # the mean squared residual, in errors, up to which a star fits its blob


class Blob(NamedTuple):
    inside: Array  # True on its pixels
    is_lone: bool  # whether one star has nearly all of its light
    fits: bool  # whether the fit left little of it over


def light_over_sky(draft: Draft) -> Array:
    """The data less the sky alone, filled in from the model where they are masked."""
    counts = np.where(draft.pixels().weight > 0, draft.pixels().counts, draft.expected())
    return draft.image(counts - draft.sky() + draft.frame.stray)


def own_precision(draft: Draft) -> Array:
    """Of each pixel, before any errors were raised."""
    return draft.image(1 / draft.variance(draft.frame.noise.without_model_error()))


def blobs(draft: Draft) -> Iterator[Blob]:
    """Brightest first. One that touches a brighter one is a part of it, and is passed over."""
    light, width = light_over_sky(draft), draft.star_width
    smooth, precision = ndimage.gaussian_filter(light, width), own_precision(draft)
    sigmas = filtered(light * np.sqrt(precision / draft.frame.noise.correlation), width)
    left, taken = np.where(sigmas > _CLEAR, smooth, 0.0), np.zeros(light.shape, bool)
    misfit, places = draft.image(draft.residual()) ** 2 * precision, draft.in_pixels(draft.stars)
    while left.flat[peak := left.argmax()] > 0:
        labels = ndimage.label(smooth > _OUTLINE * smooth.flat[peak])[0]
        inside = labels == labels.flat[peak]
        left[inside] = 0.0
        if not np.any(taken & inside):
            taken |= inside
            on_it = ndimage.map_coordinates(inside, [places.imag, places.real], order=0)
            flux = draft.stars[on_it, FLUX]
            other = draft.image(np.abs(draft.frame.stray) + draft.frame.extended_light())[inside]
            lone = flux.max(initial=0) > _LONE_SHARE * (flux.sum() + other.sum())
            yield Blob(inside, bool(lone), bool(misfit[inside].mean() < _FITS))
