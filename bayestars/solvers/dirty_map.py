"""Pixels of any layout, gridded and lightly smoothed so that peaks can be found."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

_SMOOTHING = 0.2  # sigma, in FWHM. A matched filter would be deeper, but would blend close stars.
_CELLS_A_FWHM = 12


class DirtyMap:
    """Turns counts in pixels into the flux of the star that would peak as high."""

    def __init__(self, problem: Problem) -> None:
        scene, frame = problem.scene, problem.pixels
        step, fwhm = scene.frames[0].optics.step, scene.fwhm
        self.spacing = (
            step if scene.frames[0].optics.gridded else max(step / 3, fwhm / _CELLS_A_FWHM)
        )
        self.origin = problem.positions.min(axis=0) - self.spacing
        column, row = np.rint((problem.positions - self.origin) / self.spacing).astype(int).T
        self.shape = (row.max() + 2, column.max() + 2)
        self._cells, self._usable = row * self.shape[1] + column, problem.usable
        self.fwhm_cells = fwhm / self.spacing

        sigma = max(_SMOOTHING * fwhm, 0.5 * step)
        reach = math.ceil(3 * sigma / self.spacing)
        self._kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * self.spacing / sigma) ** 2)
        collecting = self._smoothed(frame.collecting, self._kernel)
        self.covered = collecting > 0.3 * np.median(collecting.ravel()[self._cells[self._usable]])
        # The beam's peak: the PSF, averaged under the kernel and a pixel.
        offsets = np.meshgrid(*[np.linspace(-3, 3, 25)] * 2)
        width = sigma if scene.psf.integrated else math.hypot(sigma, step / math.sqrt(12))
        density = scene.psf.density(offsets[0] * width, offsets[1] * width)
        peak = np.average(density, weights=np.exp(-0.5 * np.hypot(*offsets) ** 2))
        self._scale = self.covered / np.maximum(collecting * peak, 1e-300 + ~self.covered)

    def of(self, counts: Array) -> Array:
        return self._scale * self._smoothed(counts, self._kernel)

    def noise(self, variance: Array) -> Array:
        return self._scale * np.sqrt(self._smoothed(variance, self._kernel**2))

    def local_mean(self, values: Array) -> Array:
        """For each pixel, the smoothed values around it."""
        total, weight = (self._smoothed(v, self._kernel) for v in (values, np.ones(len(values))))
        return (total / np.maximum(weight, 1e-300)).ravel()[self._cells]

    def at(self, image: Array, positions: Array) -> Array:
        cells = ((positions - self.origin) / self.spacing).T[::-1]
        return ndimage.map_coordinates(image, cells, order=1, mode="nearest")

    def peaks(self, image: Array, allowed: Array) -> Array:
        """Rows of (x, y, height) of the allowed cells that are the highest within a FWHM."""
        candidates = np.where(allowed & self.covered, image, 0.0)
        candidates[[0, -1]] = candidates[:, [0, -1]] = 0.0
        highest = ndimage.maximum_filter(candidates, 2 * math.ceil(self.fwhm_cells) + 1)
        row, column = np.nonzero((candidates == highest) & (candidates > 0))
        height = image[row, column]
        x = column + _vertex(image[row, column - 1], height, image[row, column + 1])
        y = row + _vertex(image[row - 1, column], height, image[row + 1, column])
        return np.column_stack([self.origin + self.spacing * np.column_stack([x, y]), height])

    def _smoothed(self, values: Array, kernel: Array) -> Array:
        cells = np.bincount(self._cells, values * self._usable, self.shape[0] * self.shape[1])
        rows = ndimage.correlate1d(cells.reshape(self.shape), kernel, axis=0, mode="constant")
        return ndimage.correlate1d(rows, kernel, axis=1, mode="constant")


def _vertex(before: Array, middle: Array, after: Array) -> Array:
    """Where a parabola through three neighbours peaks, within half a cell of the middle."""
    bend = np.maximum(2 * middle - before - after, 1e-6 * middle)
    return np.clip((after - before) / (2 * bend), -0.5, 0.5)
