"""How well the model fits around each star."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.results.record import FrameFit
from bayestars.kernels.pointwise import precision
from bayestars.model.frame import Frame, Placement
from bayestars.model.noise import Weighed
from bayestars.model.readout import as_observed, flattened, read_out
from bayestars.support.arrays import Array

_REACH = 1.0  # FWHM, within which lies most of a star's light
_CELL = 256  # pixels; a large frame's stars are taken a square at a time, to spare memory


def with_own_noise(fit: FrameFit, frame: Frame) -> FrameFit:
    """Without the errors that were raised where the model fails, which would hide the failure."""
    weight = replace(frame.noise, floor=0.0, halo=0.0).weigh(frame.plain).weight
    return replace(fit, weight=as_observed(weight, fit.observation.pixels))


def local_chi2(fits: Sequence[FrameFit], stars: Array) -> Array:
    """The mean squared residual, in errors, of the pixels near each star; NaN where it has none."""
    sums = np.zeros((2, len(stars)))
    for fit in (one for one in fits if one.imaging):
        places = np.column_stack(Placement(tuple(fit.matrix)).onto(stars[:, 0], stars[:, 1]))
        cells, reach = places // (_CELL * fit.observation.pixels.step), _REACH * fit.fwhm
        for cell in np.unique(cells, axis=0):
            own = places[rows := np.all(cells == cell, axis=1)]
            (left, bottom), (right, top) = own.min(axis=0) - reach, own.max(axis=0) + reach
            if part := fit.within((left, right, bottom, top)):
                sums[:, rows] += _sums(part, own, reach)
    return sums[0] / np.where(sums[1] > 0, sums[1], np.nan)


def _sums(fit: FrameFit, places: Array, reach: float) -> Array:
    """Of the squares, and of the pixels."""
    pixels, layout = read_out(fit.observation), fit.observation.pixels
    if fit.weight is not None:
        pixels = Weighed(weight=flattened(fit.weight, layout), gaussian=fit.gaussian).own(pixels)
    expected = flattened(fit.expected, layout)
    weight = precision(pixels, expected) * fit.correlation * flattened(fit.fitted, layout)
    terms = np.array([weight * (pixels.counts - expected) ** 2, weight > 0])
    tree = KDTree(np.column_stack([pixels.x, pixels.y]), balanced_tree=False)
    return np.transpose(
        [terms[:, near].sum(axis=1) for near in tree.query_ball_point(places, reach)]
    )
