"""The surface brightness of stars and of extended sources, in plain PyTensor."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayestars.kernels.packed import LAYER_POWERS, PAD
from bayestars.model.extended import HALF_LIGHT, Stamp
from bayestars.model.frame import Frame
from bayestars.model.psf.tables import Optics
from bayestars.support.arrays import Array

_UP, _ACROSS = np.indices((4, 4)).reshape(2, -1, 1, 1)  # the sixteen taps


def row_by_row(optics: Optics, tables: Array) -> Array:
    """Tables as ``[layer, entry]``, with entries in order of pixel size, row and column."""
    return optics.unfolded(tables).reshape(len(tables), -1) if optics.gridded else tables


def layer_weights(optics: Optics, x: Any, y: Any, layers: int) -> Any:
    """As ``[star, layer]``."""
    left, right, bottom, top = optics.span
    u, v = (2 * x - left - right) / (right - left), (2 * y - bottom - top) / (top - bottom)
    # Products, since a power of zero has no finite second derivative in every backend.
    factors = [[pt.ones_like(u), *[u] * across, *[v] * up] for across, up in LAYER_POWERS[:layers]]
    return pt.stack([pt.mul(*each) for each in factors], axis=1)


def stars(frame: Frame, tables: Any, x: Any, y: Any, flux: Any) -> Any:
    """At each pixel of the readout. `tables` are `row_by_row`, and positions are the frame's own.

    Every array is ``[tap, star, pixel]``. Each further shape would add operations to the
    derivatives, and PyTensor compiles each operation apart.
    """
    optics, plain, (layers, entries) = frame.optics, frame.plain, tables.type.shape
    (column, by_column, near_x), (row, by_row, near_y) = (
        _taps(optics, pixels, positions[None, :, None], taps)
        for pixels, positions, taps in ((plain.x, x, _ACROSS), (plain.y, y, _UP))
    )
    entry = (plain.size_class * optics.side + row) * optics.side + column
    if layers > 1:  # each star gets a table of its own
        tables = layer_weights(optics, x, y, layers) @ tables
        entry += entries * pt.arange(x.shape[0])[:, None]
    values = tables.ravel()[entry + (optics.side * _UP + _ACROSS)] * (near_x & near_y)
    return (values * (flux[None, :, None] * by_row * by_column)).sum(axis=(0, 1))


def channels(optics: Optics, x: Any, y: Any, flux: Any) -> Any:
    """The stars' counts in each channel of a response."""
    cells, entry, weights = optics.phases, 0, flux[None, :, None]
    axes = (x, optics.span[:2], _ACROSS, 1), (y, optics.span[2:], _UP, cells + 3)
    for positions, (low, high), taps, stride in axes:
        at = (positions[None, :, None] - low) * (cells / (high - low))
        cell = pt.clip(disconnected_grad(pt.floor(at)), 0, cells - 1)
        entry += (cell.astype("int64") + taps) * stride
        weights *= spline_weights(at - cell, taps) * ((at >= 0) & (at <= cells))
    table = pt.as_tensor(optics.tables.reshape((cells + 3) ** 2, -1))
    return (table[pt.squeeze(entry, -1)] * weights).sum(axis=(0, 1))


def _taps(optics: Optics, pixels: Array, positions: Any, taps: Array) -> tuple[Any, Any, Any]:
    """Along one axis: the first entry that is read, the weights, and whether the table holds it."""
    per_unit, middle = optics.phases / optics.step, (optics.half + PAD) * optics.phases
    # A grid's pixels lie whole entries apart, so the weights of the first serve them all.
    origin = pixels[:1] if optics.gridded else pixels
    at = (origin * per_unit + middle) - positions * per_unit
    whole = disconnected_grad(pt.floor(at))
    first = whole.astype("int64") + (np.rint((pixels - origin) * per_unit).astype(int) - 1)
    reach = (optics.half + optics.gridded / 2) * optics.step
    weights = spline_weights(at - whole, taps)
    return pt.clip(first, 0, optics.side - 4), weights, pt.abs(pixels - positions) <= reach


def spline_weights(fraction: Any, taps: Array) -> Any:
    """The cubic B-spline, from how far each of the taps 0 to 3 lies within its support."""
    depth = np.array([1.0, 2, 1, 0])[taps] + np.where(taps < 2, -1.0, 1.0) * fraction
    return (depth**3 - 4 * pt.switch(depth > 1, depth - 1, 0) ** 3) / 6


def _polynomial(coefficients: Any, value: Any) -> Any:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = value * total + coefficient
    return total


def extended(stamp: Stamp, values: list[Any]) -> Any:
    """`Stamp.draw`, with the transform as real matrices, which every backend can differentiate."""
    x, y, log_flux, log_size, plus, cross, shape = values
    kx, ky, power = stamp.kx[None], stamp.ky, 1.5 * pt.exp(shape)
    scale = pt.exp(2 * (log_size - _polynomial(HALF_LIGHT, pt.log(power))))
    form = pt.sqrt(1 + plus**2 + cross**2) * (kx**2 + ky**2) + plus * (kx**2 - ky**2)
    profile = pt.exp(log_flux - power * pt.log1p(scale * (form + cross * (2 * kx * ky))))
    # Half the spectrum is kept, so each wave that has a mirror image counts twice.
    blur = stamp.blur * (1 + (2 * np.arange(kx.size) % stamp.side > 0)) / stamp.side**2
    real, imaginary = profile * blur.real, profile * blur.imag
    rows, columns = stamp.window
    across, up = (stamp.grid.x[:1, columns] - x) * kx.T, (stamp.grid.y[rows, :1] - y) * ky.T
    even = real @ pt.cos(across) - imaginary @ pt.sin(across)
    odd = real @ pt.sin(across) + imaginary @ pt.cos(across)
    return pt.cos(up) @ even - pt.sin(up) @ odd
