"""An observation's pixels, flattened for the compiled kernels."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.kernels.packed import Readout
from bayestars.model.psf.tables import size_classes
from bayestars.observations.layouts import Grid, Pixels
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


def pixel_order(pixels: Pixels) -> Array:
    """For each pixel of the readout, its flat index in the observation."""
    if isinstance(pixels, Grid):
        return np.arange(pixels.shape[0] * pixels.shape[1])
    return np.argsort(pixels.y, kind="stable")


def flattened(values: Array | float, pixels: Pixels) -> Array:
    flat = np.broadcast_to(values, pixels.shape).astype(np.float64).ravel()
    return flat if isinstance(pixels, Grid) else flat[pixel_order(pixels)]


def as_observed(values: Array, pixels: Pixels) -> Array:
    """Values for the readout's pixels, in the observation's order and shape."""
    result = np.empty_like(values)
    result[pixel_order(pixels)] = values
    return result.reshape(pixels.shape)


def read_out(observation: Observation) -> Readout:
    """The pixels with their noise as stated, and a sky that follows any maps."""
    pixels, usable = observation.pixels, observation.usable

    def flat(values: Array | float | None, absent: Array | float = 1.0) -> Array:
        return flattened(absent if values is None else np.where(usable, values, 0.0), pixels)

    gaussian, excess = observation.error is not None, observation.excess_noise**2
    weight, shift = flat(1 / excess), flat(np.square(observation.read_noise) / excess)
    if observation.error is not None:
        weight, shift = flat(np.where(usable, observation.error, 1.0) ** -2.0), 0 * shift
    size_class, response = size_classes(pixels)[1], flat(observation.flat)
    limit = _limits(observation)
    # A saturated pixel is masked, but its star's light still falls there.
    response[limit > 0] = 1.0
    exposure = np.where(limit > 0, 1.0, flat(observation.exposure))
    return Readout(
        x=flattened(pixels.x, pixels),
        y=flattened(pixels.y, pixels),
        size_class=flattened(size_class, pixels).astype(np.int64),
        counts=flat(observation.counts),
        gaussian=np.full(len(weight), gaussian),
        weight=weight,
        shift=shift,
        limit=limit,
        collecting=flattened(pixels.area, pixels) * exposure * response,
        sky_maps=(flat(observation.background, pixels.area / pixels.step**2) * response)[None],
        diffuse=np.zeros(len(weight)),
    )


def _limits(observation: Observation) -> Array:
    """Lower limits, in the round core of each saturated patch. The rest is charge that bled."""
    if observation.lower_limit is None:
        return np.zeros(observation.counts.size)
    limit = np.maximum(np.nan_to_num(observation.lower_limit), 0)
    if limit.ndim == 2:
        patches = ndimage.label(limit > 0)[0]
        for label, box in enumerate(ndimage.find_objects(patches), 1):
            own = patches[box] == label
            depth = ndimage.distance_transform_edt(np.pad(own, 1))[1:-1, 1:-1]
            row, column = ndimage.center_of_mass(depth > depth.max() - 1e-6)
            rows, columns = np.indices(own.shape)
            limit[box][own & (np.hypot(rows - row, columns - column) > depth.max())] = 0
    return flattened(limit, observation.pixels)
