"""A PSF, integrated over a pixel and tabulated as cubic B-spline coefficients.

For a grid, a table is stored as ``[row phase, column phase, row, column]``. All pixels of a grid
lie at the same sub-pixel offset from a star, so they share their interpolation weights and read
contiguous memory. For scattered pixels it is ``[pixel size, row, column]``.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.observations.layouts import Grid, Pixels
from bayestars.support.arrays import Array

PAD = 6  # pixels of table beyond the farthest that a star lights: room for taps and SIMD lanes
_MOST_SIZES = 12
_NEGLIGIBLE_CHI_SQUARE = 0.1


class Optics(NamedTuple):
    """What the kernels know of the PSF. Radii count pixels of side `step`."""

    tables: Array  # [term, entry]: the PSF, then its derivative by each fitted term
    origin: Array  # the values of the fitted terms at which it was tabulated
    step: float
    phases: int  # table entries a pixel, along one axis
    half: int  # the largest radius
    enough_for: Array  # [radius]: the highest flux whose light beyond this radius is negligible
    fwhm: float  # as the pixels see it
    noise_area: float  # pixels whose noise a faint star competes with


def size_classes(pixels: Pixels) -> tuple[Array, Array]:
    """A few pixel areas that stand for all of them, and the index of each pixel's."""
    if isinstance(pixels, Grid):
        return np.array([pixels.step**2]), np.zeros(1, np.int64)
    log_area = np.log(pixels.area)
    width = max(np.ptp(log_area) / (_MOST_SIZES - 1), 0.02)
    _, index = np.unique(np.round((log_area - log_area.min()) / width), return_inverse=True)
    return np.bincount(index, pixels.area) / np.bincount(index), index.astype(np.int64)


def tabulate(
    psf: PSF, pixels: Pixels, *, flexible: bool, variance: float | None, bright: bool, lowest: float
) -> Optics:
    """Tabulate `psf`, with its derivatives if it is `flexible`.

    `variance` is that of an empty pixel, and decides how far out a star's light matters.
    With None, every star lights all that the table covers. `bright` data need a finer table.
    A PSF image's negative wings are cut off at `lowest` times its peak.
    """
    step = pixels.step
    # Six entries a FWHM interpolate to 1e-4, and ten to 1e-5; smaller tables are quicker to read.
    phases = math.ceil((10 if bright and not flexible else 6) * step / psf.fwhm)
    most = 128 if flexible else 320
    left, right, bottom, top = pixels.bounds
    frame = max(right - left, top - bottom) + 2 * psf.fwhm
    affordable = max(most * step / phases, 6 * psf.fwhm)
    half = math.ceil(min(frame, psf.extent, affordable) / step) + 1
    side = 2 * (half + PAD) + 1

    offsets = (np.arange(side * phases) - (half + PAD) * phases) * step / phases
    dx, dy = np.meshgrid(offsets, offsets)
    densities, origin = [psf.density(dx, dy)], np.empty(0)
    densities[0] = np.maximum(densities[0], lowest * densities[0].max())
    if flexible and isinstance(psf, FlexiblePSF):
        densities += psf.derivatives(dx, dy)
        origin = psf.values[psf.free]
    tables = _integrate(np.array(densities), psf.integrated, pixels, phases)

    shares = _centred_star(tables[0, len(tables[0]) // 2], phases) * step**2
    if isinstance(pixels, Grid):
        tables = tables.reshape(-1, side, phases, side, phases).transpose(0, 2, 4, 1, 3)
    return Optics(
        tables=np.ascontiguousarray(tables).reshape(len(densities), -1),
        origin=origin,
        step=float(step),
        phases=phases,
        half=half,
        enough_for=_enough_for(shares, half, variance),
        fwhm=float(psf.fwhm if psf.integrated else math.hypot(psf.fwhm, 0.68 * step)),
        noise_area=float(1 / np.sum(shares**2)),
    )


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


def _centred_star(coefficients: Array, phases: int) -> Array:
    """The spline's values at whole-pixel offsets."""
    for axis in (0, 1):
        around = np.roll(coefficients, 1, axis) + np.roll(coefficients, -1, axis)
        coefficients = (4 * coefficients + around) / 6
    return coefficients[::phases, ::phases]


def _enough_for(shares: Array, half: int, variance: float | None) -> Array:
    if variance is None:
        return np.append(np.full(half, -np.inf), np.inf)
    offsets = np.abs(np.arange(len(shares)) - len(shares) // 2)
    radius = np.maximum(offsets, offsets[:, None])
    in_ring = np.bincount(radius.ravel(), shares.ravel() ** 2)
    # Counted from this radius, not the next, since a star may lie half a pixel off centre.
    beyond = np.cumsum(in_ring[::-1])[::-1][:half] + 1e-300
    return np.append(np.sqrt(_NEGLIGIBLE_CHI_SQUARE * variance / beyond), np.inf)
