"""A response as a bicubic spline over its region, which the kernels read and a result keeps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayestars.kernels.render import spline_weights
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

Shares = Callable[[Array, Array], Array]


def nodes_of(region: Bounds, cells: int) -> tuple[Array, Array]:
    """The corners of the cells, as x and y of shape ``[row, column]``."""
    x, y = np.meshgrid(np.linspace(*region[:2], cells + 1), np.linspace(*region[2:], cells + 1))
    return x, y


def scattered_over(region: Bounds, count: int) -> tuple[Array, Array]:
    """Positions that fill the region evenly and share no lattice's period (Roberts's sequence)."""
    u, v = (0.5 + np.arange(count) / 1.324717957244746 ** np.array([[1], [2]])) % 1
    return region[0] + u * (region[1] - region[0]), region[2] + v * (region[3] - region[2])


@dataclass(frozen=True, eq=False)
class ShareTable:
    region: Bounds
    coefficients: Array  # [row, column, channel], with one beyond each edge of the region

    @classmethod
    def of(cls, function: Shares, region: Bounds, cells: int) -> ShareTable:
        values = function(*nodes_of(region, cells))
        for _ in range(2):
            values = _interpolating(values).swapaxes(0, 1)
        return cls(region, np.ascontiguousarray(values))

    @property
    def cells(self) -> int:
        return len(self.coefficients) - 3

    def __call__(self, x: Array, y: Array) -> Array:
        """The shares at positions within the region."""
        (column, by_x), (row, by_y) = (
            self._taps(x, *self.region[:2]),
            self._taps(y, *self.region[2:]),
        )
        total = sum(
            (by_y[j] * by_x[i])[..., None] * self.coefficients[row + j, column + i]
            for j in range(4)
            for i in range(4)
        )
        return np.maximum(total, 0)

    def _taps(self, position: Array, low: float, high: float) -> tuple[Array, Array]:
        at = (np.asarray(position) - low) / (high - low) * self.cells
        cell = np.clip(at.astype(int), 0, self.cells - 1)
        return cell, np.array(spline_weights(at - cell, False, 1.0))  # type: ignore[arg-type]


def _interpolating(values: Array) -> Array:
    """B-spline coefficients along the first axis. The two cells at each end share one cubic."""
    count = len(values) + 2
    system = sum(np.eye(count, k=k) * weight / 6 for k, weight in ((-1, 1), (0, 4), (1, 1)))
    system[0, :5] = system[-1, -5:] = 1, -4, 6, -4, 1  # type: ignore[index]
    padded = np.pad(values.reshape(len(values), -1), [(1, 1), (0, 0)])
    return linalg.solve(system, padded).reshape(count, *values.shape[1:])
