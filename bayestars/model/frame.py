"""An observation's pixels, flattened for the compiled kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.model.psf.tables import size_classes
from bayestars.observations.layouts import Grid, Pixels
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


class Frame(NamedTuple):
    """Scattered pixels form one row, sorted by y so that a star's pixels lie close together."""

    rows: int
    columns: int
    gridded: bool
    x: Array
    y: Array
    size_class: Array
    counts: Array
    weight: Array  # 0 where masked; else 1 for Poisson data and 1 / variance for Gaussian
    collecting: Array  # area times exposure
    sky_maps: Array  # [level, pixel]: the background is a weighted sum of these
    gaussian: bool
    shift: float  # read variance: counts + shift is taken as Poisson with mean expected + shift


def pixel_order(pixels: Pixels) -> Array:
    """For each pixel of the frame, its flat index in the observation."""
    if isinstance(pixels, Grid):
        return np.arange(pixels.shape[0] * pixels.shape[1])
    return np.argsort(pixels.y, kind="stable")


def flatten(observation: Observation) -> Frame:
    pixels, usable = observation.pixels, observation.usable
    order = pixel_order(pixels)

    def flat(values: Array) -> Array:
        return np.ravel(values)[order].astype(np.float64)

    gridded = isinstance(pixels, Grid)
    rows, columns = pixels.shape if isinstance(pixels, Grid) else (1, len(order))
    weight, shift = usable * 1.0, float(observation.read_noise) ** 2
    if observation.error is not None:
        weight, shift = usable / np.where(usable, observation.error, 1.0) ** 2, 0.0
    exposure = 1.0 if observation.exposure is None else np.where(usable, observation.exposure, 0.0)
    size_class = size_classes(pixels)[1]
    return Frame(
        rows=int(rows),
        columns=int(columns),
        gridded=gridded,
        x=flat(pixels.x),
        y=flat(pixels.y),
        size_class=size_class if gridded else size_class[order],
        counts=flat(np.where(usable, observation.counts, 0.0)),
        weight=flat(weight),
        collecting=flat(pixels.area * exposure),
        sky_maps=np.array([flat(sky) for sky in _sky_maps(observation)]),
        gaussian=observation.error is not None,
        shift=shift,
    )


def _sky_maps(observation: Observation) -> list[Array]:
    pixels = observation.pixels
    sky = pixels.area / pixels.step**2
    if observation.background is not None:
        sky = np.where(observation.usable, observation.background, 0.0)
    if not observation.sloped_background:
        return [sky]
    # One level a corner, which unlike a plane's coefficients cannot make the background negative.
    left, right, bottom, top = pixels.bounds
    u, v = (pixels.x - left) / (right - left), (pixels.y - bottom) / (top - bottom)
    return [sky * across * up for up in (1 - v, v) for across in (1 - u, u)]
