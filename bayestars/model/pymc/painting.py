"""The surface brightness of stars and of extended sources, in plain PyTensor."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayestars.kernels.packed import LAYER_POWERS, PAD
from bayestars.model.extended import HALF_LIGHT, Stamp
from bayestars.model.frame import Frame
from bayestars.model.psf.tables import Optics
from bayestars.support.arrays import Array

# [power of the fraction, from the cube down; tap]
_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6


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
    """At each pixel of the readout. `tables` are `row_by_row`, and places are the frame's own."""
    optics, plain, (layers, entries) = frame.optics, frame.plain, tables.type.shape
    (column, by_column, near_x), (row, by_row, near_y) = (
        _taps(optics, pixels, places) for pixels, places in ((plain.x, x), (plain.y, y))
    )
    corner = (plain.size_class * optics.side + row) * optics.side + column
    if layers > 1:  # each star gets a table of its own
        tables = layer_weights(optics, x, y, layers) @ tables
        corner += entries * pt.arange(x.shape[0])[:, None]
    around = np.add.outer(optics.side * np.arange(4), np.arange(4))
    values = tables.ravel()[corner[:, None, None] + around[..., None]]
    density = (values * by_row[:, :, None] * by_column[:, None]).sum(axis=(1, 2))
    return (flux[:, None] * density * (near_x & near_y)).sum(axis=0)


def _taps(optics: Optics, pixels: Array, places: Any) -> tuple[Any, Any, Any]:
    """Along one axis, for each star and pixel: the first of the four entries that it reads, their
    weights as ``[star, tap, pixel]``, and whether the table reaches that far.
    """
    per_unit, middle = optics.phases / optics.step, (optics.half + PAD) * optics.phases
    # A grid's pixels lie whole entries apart, so the weights of the first serve them all.
    origin = pixels[:1] if optics.gridded else pixels
    at = (origin - places[:, None]) * per_unit + middle
    whole = pt.floor(at)
    first = whole.astype("int64") + (np.rint((pixels - origin) * per_unit).astype(int) - 1)
    reach = (optics.half + optics.gridded / 2) * optics.step
    weights = _polynomial(_SPLINE[..., None], (at - whole)[:, None])
    return pt.clip(first, 0, optics.side - 4), weights, pt.abs(pixels - places[:, None]) <= reach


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
