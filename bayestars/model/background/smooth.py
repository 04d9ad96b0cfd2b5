"""A sky that is its level times the exponential of a smooth random field.

The field is a cubic B-spline on a square lattice. Its prior is a Markov field whose spectrum falls
as ``k^-2 (k^2 + 1 / scale^2)^-2``, after Lindgren, Rue and Lindstrom (2011), "An explicit link
between Gaussian fields and Gaussian Markov random fields". Prior and data both give banded
matrices. The field's mean has no prior, since the level stands for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from bayestars.kernels.packed import Readout
from bayestars.model.background import Background
from bayestars.observations.layouts import Grid, Pixels
from bayestars.support.arrays import Array

KNOT_SPACING = 2.0  # FWHM; any finer, and the field could pass for a star
_MOST_KNOTS = 72  # along one side
_FINE_WAVE = 1.5  # an eigenvalue of the Laplacian: a wavelength of five knots


def cubic_bspline(offsets: Array) -> Array:
    t = np.abs(offsets)
    return (np.maximum(2 - t, 0) ** 3 - 4 * np.maximum(1 - t, 0) ** 3) / 6


def knot_spacing(pixels: Pixels, fwhm: float) -> float:
    left, right, bottom, top = pixels.bounds
    return max(KNOT_SPACING * fwhm, 3 * pixels.step, max(right - left, top - bottom) / _MOST_KNOTS)


class Lattice:
    """The splines over a frame. Scattered pixels take their values from a fine grid."""

    def __init__(self, pixels: Pixels, plain: Readout, fwhm: float) -> None:
        left, right, bottom, top = pixels.bounds
        self.spacing = knot_spacing(pixels, fwhm)
        self.cells: Array | None = None
        if isinstance(pixels, Grid):
            xs, ys = pixels.x[0], pixels.y[:, 0]
        else:
            step = self.spacing / 12
            xs, ys = np.arange(left, right + step, step), np.arange(bottom, top + step, step)
            rows, columns = (np.rint(v / step) for v in (plain.y - bottom, plain.x - left))
            self.cells = (rows * len(xs) + columns).astype(int)
        self.across, self.up = self._splines(xs), self._splines(ys)
        self.shape = self.up.shape[1], self.across.shape[1]
        self.size = self.shape[0] * self.shape[1]

    def _splines(self, positions: Array) -> Array:
        knots = max(math.ceil(np.ptp(positions) / self.spacing), 1) + 3
        offsets = (positions - positions.mean()) / self.spacing + (knots - 1) / 2
        return cubic_bspline(offsets[:, None] - np.arange(knots))

    def spread(self, values: Array) -> Array:
        """The spline at each pixel."""
        field = (self.up @ values.reshape(self.shape) @ self.across.T).ravel()
        return field if self.cells is None else field[self.cells]

    def _image(self, values: Array) -> Array:
        shape = len(self.up), len(self.across)
        if self.cells is not None:
            values = np.bincount(self.cells, values, shape[0] * shape[1])
        return values.reshape(shape)

    def gather(self, values: Array) -> Array:
        """The transpose of `spread`."""
        return (self.up.T @ self._image(values) @ self.across).ravel()

    def splines_of(self, knots: Array) -> sparse.csr_array:
        """On a grid of pixels, as ``[knot, pixel]``."""
        (rows, row), (columns, column) = (
            np.unique(index, return_inverse=True) for index in np.divmod(knots, self.shape[1])
        )
        factors = (sparse.csr_array(one.T) for one in (self.up[:, rows], self.across[:, columns]))
        return sparse.kron(*factors, "csr")[row * len(columns) + column]

    def gram(self, weights: Array) -> Array:
        """The splines' products with each other under these weights, as a lower banded matrix."""
        (rows, columns), image = self.shape, self._image(weights)
        banded = _blank_banded(self.shape)
        products = (self._up_pairs @ image @ self._across_pairs).reshape(4, rows, 7, columns)
        for down, right in np.ndindex(4, 7):
            if 0 <= (band := down * columns + right - 3) < len(banded) and (down or right >= 3):
                banded[band] += products[down, :, right].ravel()
        return banded

    @cached_property
    def _up_pairs(self) -> Array:
        return np.hstack([self.up * _shifted(self.up, down) for down in range(4)]).T

    @cached_property
    def _across_pairs(self) -> Array:
        return np.hstack([self.across * _shifted(self.across, right) for right in range(-3, 4)])


def _blank_banded(shape: tuple[int, int]) -> Array:
    """In LAPACK's order, which spares each factorisation a slow copy."""
    size = shape[0] * shape[1]
    return np.zeros((min(3 * shape[1] + 4, size), size), order="F")


def dense_block(banded: Array, knots: Array) -> Array:
    """The rows and columns of some knots, from a lower banded matrix."""
    apart, first = np.abs(knots - knots[:, None]), np.minimum(knots, knots[:, None])
    return np.where(apart < len(banded), banded[np.minimum(apart, len(banded) - 1), first], 0.0)


def _shifted(splines: Array, by: int) -> Array:
    """Each column replaced by the one `by` further on, or by zeros."""
    padded = np.pad(splines, [(0, 0), (3, 3)])
    return padded[:, 3 + by : 3 + by + splines.shape[1]]


@lru_cache(maxsize=8)
def _laplacian(shape: tuple[int, int]) -> tuple[sparse.csr_array, Array, Array, Array]:
    """The lattice's Laplacian, its eigenvalues but the zero one, and its first three powers.

    Of those, only the bands that hold anything are kept, with their indices.
    """

    def along(n: int) -> sparse.dia_array:
        ends = np.r_[1.0, np.full(n - 2, 2.0), 1.0]
        return sparse.diags_array([-np.ones(n - 1), ends, -np.ones(n - 1)], offsets=[-1, 0, 1])

    matrix = sparse.csr_array(sparse.kronsum(along(shape[1]), along(shape[0])))
    waves = [2 - 2 * np.cos(np.pi * np.arange(n) / n) for n in shape]
    banded, power = np.zeros((3, min(3 * shape[1] + 4, matrix.shape[0]), matrix.shape[0])), matrix
    for bands in banded:
        entries = sparse.tril(power).tocoo()
        bands[entries.row - entries.col, entries.col] = entries.data
        power = power @ matrix
    filled = np.flatnonzero(banded.any(axis=(0, 2)))
    return matrix, np.add.outer(*waves).ravel()[1:], banded[:, filled], filled


@dataclass(frozen=True)
class Spectrum:
    """The field's prior."""

    shape: tuple[int, int]
    strength: float  # its standard deviation
    scale: float  # in knots

    @cached_property
    def _weights(self) -> Array:
        """Of the Laplacian's first three powers in the precision."""
        waves, cut = _laplacian(self.shape)[1], self.scale**-2
        variance = np.mean(1 / (waves * (waves + cut) ** 2))
        return np.array([cut**2, 2 * cut, 1.0]) * variance / self.strength**2

    def changed(self, stronger: float, wider: float) -> Spectrum:
        """With a scale so many times `wider`, and so many times `stronger` on the finest scales.

        The data fix that fine power best, whatever the scale is.
        """
        other = replace(self, scale=self.scale * wider)
        powers = _FINE_WAVE ** np.arange(3)
        stiffer = math.sqrt((other._weights @ powers) / (self._weights @ powers))
        return replace(other, strength=self.strength * stronger * stiffer)

    def banded(self) -> Array:
        banded, (powers, filled) = _blank_banded(self.shape), _laplacian(self.shape)[2:]
        banded[filled] = np.tensordot(self._weights, powers, 1)
        return banded

    def log_determinant(self) -> float:
        waves, (first, second, third) = _laplacian(self.shape)[1], self._weights
        return float(np.log(waves * (first + waves * (second + waves * third))).sum())

    def times(self, values: Array) -> Array:
        """The precision matrix times a vector, or times each column."""
        matrix, (first, second, third) = _laplacian(self.shape)[0], self._weights
        return matrix @ (first * values + matrix @ (second * values + matrix @ (third * values)))


@dataclass(frozen=True, eq=False)
class Smooth(Background):
    """``(level + pedestal) exp(field) - pedestal``. Data with no true zero have a pedestal."""

    lattice: Lattice
    spectrum: Spectrum
    values: Array
    pedestal: float = 0.0

    @property
    def knots(self) -> int:
        return self.lattice.size

    @property
    def knot_spacing(self) -> float:
        return self.lattice.spacing

    @property
    def field(self) -> Smooth:
        return self

    def lay(self, plain: Readout) -> tuple[Array, Array | float]:
        sky = plain.sky_maps * np.exp(self.lattice.spread(self.values))
        return sky, self.pedestal * (sky[0] - plain.sky_maps[0]) if self.pedestal else 0.0
