"""A PSF, integrated over a pixel and tabulated as cubic B-spline coefficients.

For a grid, a table is stored as ``[row phase, column phase, row, column]``. All pixels of a grid
lie at the same sub-pixel offset from a star, so they share their interpolation weights and read
contiguous memory. For scattered pixels it is ``[pixel size, row, column]``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import fft, special

from bayestars.kernels.packed import LAYER_POWERS, PAD
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.observations.layouts import Bounds, Grid, Pixels
from bayestars.support.arrays import Array

_MOST_SIZES = 12
_MOST_REACH = 24  # FWHM


@dataclass(frozen=True, eq=False)
class Optics:
    """A PSF as the kernels paint it. Radii count pixels of side `step`."""

    imaging: ClassVar[bool] = True

    tables: Array  # [layer, entry]: to be weighted by the powers of the place across `span`
    slopes: Array  # [term, entry]: the first layer's derivative by each fitted term
    origin: Array  # the values of the fitted terms at which it was tabulated
    step: float
    phases: int  # table entries per pixel, along one axis
    half: int  # the largest radius
    gridded: bool
    span: Bounds
    fwhm: float  # as the pixels see it

    @property
    def side(self) -> int:
        """Entries along one axis."""
        return (2 * (self.half + PAD) + 1) * self.phases

    def unfolded(self, tables: Array) -> Array:
        """Tables as images. For scattered pixels, those of the middle size."""
        if not self.gridded:
            sizes = tables.reshape(len(tables), -1, self.side, self.side)
            return sizes[:, sizes.shape[1] // 2]
        split = tables.reshape(-1, self.phases, self.phases, *[self.side // self.phases] * 2)
        return split.transpose(0, 3, 1, 4, 2).reshape(-1, self.side, self.side)

    def folded(self, images: Array) -> Array:
        """Images as a grid's tables."""
        split = images.reshape(-1, *[self.side // self.phases, self.phases] * 2)
        return split.transpose(0, 2, 4, 1, 3).reshape(len(images), -1)

    @cached_property
    def shares(self) -> Array:
        """The share of a centred star's light in each pixel."""
        return self.shares_of(self.tables)

    def shares_of(self, tables: Array) -> Array:
        return at_nodes(self.unfolded(tables[:1])[0], self.phases) * self.step**2

    def powers(self, x: Array, y: Array) -> Array:
        """The weight of each layer at these positions, as ``[layer, place]``."""
        left, right, bottom, top = self.span
        u, v = (2 * x - left - right) / (right - left), (2 * y - bottom - top) / (top - bottom)
        return np.array([u**across * v**up for across, up in LAYER_POWERS])


def size_classes(pixels: Pixels) -> tuple[Array, Array]:
    """A few pixel areas that stand for all of them, and the index of each pixel's."""
    if isinstance(pixels, Grid):
        return np.array([pixels.step**2]), np.zeros(1, np.int64)
    log_area = np.log(pixels.area)
    width = max(np.ptp(log_area) / (_MOST_SIZES - 1), 0.02)
    _, index = np.unique(np.round((log_area - log_area.min()) / width), return_inverse=True)
    return np.bincount(index, pixels.area) / np.bincount(index), index.astype(np.int64)


def tabulate(psf: PSF, pixels: Pixels, *, flexible: bool, bright: bool, lowest: float) -> Optics:
    """Tabulate `psf`, with its derivatives if it is `flexible`.

    `bright` data need a finer table. Negative wings are cut off at `lowest` times the peak.
    """
    step, (left, right, bottom, top) = pixels.step, pixels.bounds
    # Six entries per FWHM interpolate to 1e-4, and ten to 1e-5; smaller tables are quicker to read.
    phases = math.ceil((10 if bright and not flexible else 6) * step / psf.fwhm)
    frame = max(right - left, top - bottom) + 2 * psf.fwhm
    affordable = max(min(_MOST_REACH * psf.fwhm, 320 * step), 6 * psf.fwhm)
    half = math.ceil(min(frame, psf.extent, affordable) / step) + 1
    optics = Optics(
        tables=np.empty(0),
        slopes=np.empty(0),
        origin=psf.values[psf.free] if flexible and isinstance(psf, FlexiblePSF) else np.empty(0),
        step=float(step),
        phases=phases,
        half=half,
        gridded=isinstance(pixels, Grid),
        span=pixels.bounds,
        fwhm=float(psf.fwhm if psf.integrated else math.hypot(psf.fwhm, 0.68 * step)),
    )
    offsets = (np.arange(optics.side) - (half + PAD) * phases) * step / phases
    dx, dy = np.meshgrid(offsets, offsets)
    densities = _layers(psf, optics, dx, dy, lowest)
    layers = len(densities)
    if flexible and isinstance(psf, FlexiblePSF):
        densities += psf.derivatives(dx, dy)
    tables = _integrate(np.array(densities), psf.integrated, pixels, phases)
    tables = optics.folded(tables) if optics.gridded else tables.reshape(len(tables), -1)
    return replace(optics, tables=tables[:layers], slopes=tables[layers:])


def _layers(psf: PSF, optics: Optics, dx: Array, dy: Array, lowest: float) -> list[Array]:
    """The density, or for a PSF that varies the quadratic that best follows it over the frame."""

    def density(of: PSF) -> Array:
        values = of.density(dx, dy)
        return np.maximum(values, lowest * values.max())

    if not psf.varies:
        return [density(psf)]
    (left, right, bottom, top), nodes = optics.span, np.array([0.11, 0.5, 0.89])
    x, y = left + (right - left) * np.tile(nodes, 3), bottom + (top - bottom) * np.repeat(nodes, 3)
    samples = np.array([density(psf.at(*place)) for place in zip(x, y, strict=True)])
    layers = np.tensordot(np.linalg.pinv(optics.powers(x, y).T), samples, 1)
    matters = np.abs(layers).max(axis=(1, 2)) > 1e-3 * layers[0].max()
    return list(layers[: 6 if matters[3:].any() else 3 if matters[1:].any() else 1])


def _integrate(densities: Array, integrated: bool, pixels: Pixels, phases: int) -> Array:
    """Spline coefficients of the mean density over a pixel, as ``[term, size, row, column]``."""
    n = densities.shape[-1]
    padded = fft.next_fast_len(n + 4 * phases + 8, real=True)
    # Mirrored edges keep the cut-off wings from ringing into the table.
    spectra = fft.rfft2(np.pad(densities, [(0, 0), *[_split(padded - n)] * 2], mode="reflect"))
    fy, fx = fft.fftfreq(padded)[:, None], fft.rfftfreq(padded)
    spectra *= 9 / ((2 + np.cos(2 * np.pi * fx)) * (2 + np.cos(2 * np.pi * fy)))
    inside = slice((padded - n) // 2, (padded - n) // 2 + n)
    tables = []
    for area in size_classes(pixels)[0]:
        if integrated:
            pixel = np.ones(1)
        elif isinstance(pixels, Grid):
            pixel = np.sinc(fx * phases) * np.sinc(fy * phases)
        else:  # a disc, whose second moment is within 1% of a hexagon's and 5% of a square's
            u = 2 * np.sqrt(np.pi * area) * phases / pixels.step * np.hypot(fx, fy) + 1e-9
            pixel = 2 * special.j1(u) / u
        tables.append(fft.irfft2(spectra * pixel, (padded, padded))[:, inside, inside])
    return np.stack(tables, axis=1)


def _split(total: int) -> tuple[int, int]:
    return total // 2, total - total // 2


def at_nodes(coefficients: Array, every: int = 1) -> Array:
    """A spline's values at its own nodes, or at one in so many, along the last two axes."""
    for axis in (-2, -1):
        nodes = np.arange(0, coefficients.shape[axis], every)
        before, at, after = (coefficients.take(nodes + k, axis, mode="wrap") for k in (-1, 0, 1))
        coefficients = (before + 4 * at + after) / 6
    return coefficients
