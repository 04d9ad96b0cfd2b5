"""A user's density and luminosity function, as tables that PyMC and the kernels both read.

The model is defined by these tables, which are linear between their nodes. So the two samplers have
exactly the same posterior, and the only approximation is that of the table to the function.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import ndimage

from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_FLOOR = 1e-12  # of a uniform density, so that a first star where there should be none can leave
_LINEAR_ERROR = 1 / 12  # of the second difference: the mean error of a straight line between nodes


class Table:
    """A normalised function on evenly spaced `axes`, and where the present stars lie on it."""

    def __init__(self, name: str, axes: Sequence[Array], function: Callable[..., Any]) -> None:
        self.name, self.axes, self.shape = name, axes, tuple(map(len, axes))
        lengths = [np.convolve(np.diff(axis), [0.5, 0.5]) for axis in axes]
        self.areas = np.prod(np.meshgrid(*lengths, indexing="ij"), axis=0).ravel()
        values = pt.as_tensor(function(*(one.ravel() for one in np.meshgrid(*axes, indexing="ij"))))
        if values.ndim > 1:
            raise InputError(f"{name} gives {values.ndim} axes; give one value for each point.")
        self.values = pt.broadcast_to(values.astype("float64"), self.areas.shape)
        self.nodes = pytensor.shared(np.zeros(0, int))
        self.weights = pytensor.shared(np.zeros((2 ** len(axes), 0)))

    def normalised(self, values: Any) -> Any:
        """For an array or a tensor."""
        return values / (values * self.areas).sum() + _FLOOR / self.areas.sum()

    def checked(self, values: Array) -> Array:
        """As `normalised`, in the table's own shape."""
        if (bad := ~np.isfinite(values) | (values < 0)).any():
            fault = "negative" if values[bad.argmax()] < 0 else "not finite"
            raise InputError(
                f"{self.name} is {fault} at {bad.mean():.2%} of its points; make it finite and "
                "never negative, for every value that the model's priors allow."
            )
        if not values.any():
            raise InputError(f"{self.name} is zero everywhere; make it positive somewhere.")
        return self.normalised(values).reshape(self.shape)

    def place(self, coordinates: Sequence[Array]) -> None:
        """Move the stars to which `log_density` refers."""
        pairs = zip(coordinates, self.axes, strict=True)
        at = np.array([(values - axis[0]) / (axis[1] - axis[0]) for values, axis in pairs])
        below = np.clip(at.astype(int), 0, np.subtract(self.shape, 2)[:, None])
        corners = np.array(list(product((0, 1), repeat=len(self.axes))))[..., None]
        nodes = np.ravel_multi_index(tuple(np.swapaxes(below + corners, 0, 1)), self.shape)
        self.nodes.set_value(nodes.ravel())
        self.weights.set_value(np.where(corners, at - below, 1 - (at - below)).prod(axis=1))

    def log_density(self, values: Any) -> Any:
        """Of all the stars, under the function with these `values`."""
        around = values[self.nodes].reshape((2 ** len(self.axes), self.weights.shape[1]))
        total, floor = (values * self.areas).sum(), _FLOOR / self.areas.sum()
        return pt.log((around * self.weights).sum(axis=0) / total + floor).sum()

    def error(self, table: Array) -> float:
        """About the share of the stars that the table misplaces, compared with the function."""
        curvature = np.abs(ndimage.laplace(table, mode="nearest"))
        return float(_LINEAR_ERROR * curvature.ravel() @ self.areas)
