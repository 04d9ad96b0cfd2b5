"""Simulated observations of stars."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.spec import as_psf
from bayestars.model.simulate_extended import blurred, extended_rows
from bayestars.observations.layouts import Grid, Pixels, Scattered
from bayestars.observations.limits import MAX_IMAGE_PIXELS
from bayestars.readers.catalogs import is_table, numbers, read_table
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

# A star's light in a pixel, over the pixel's noise. Ten thousand pixels of the latter make a sigma.
_WORTH_QUADRATURE, _WORTH_PAINTING = 0.01, 1e-4
_MOST_REACH = 200  # FWHM; a thousandth of an Airy pattern's light lies beyond


def star_rows(stars: Any) -> Array:
    """Rows of (x, y, flux), from such rows or from a table with those columns."""
    if is_table(stars):
        table = read_table(stars)
        stars = np.column_stack([numbers(table, name) for name in ("x", "y", "flux")])
    try:
        rows = np.array(stars, float)
        rows = rows.reshape(-1, 3) if rows.size in (0, 3) else rows
    except (TypeError, ValueError):
        rows = np.empty(0)
    if (
        rows.ndim != 2
        or rows.shape[1] != 3
        or not np.isfinite(rows).all()
        or (rows[:, 2] < 0).any()
    ):
        raise InputError(
            "Cannot read the stars; give rows of x, y and a flux that is not negative."
        )
    return rows


def as_pixels(shape: Any, psf: PSF | None = None) -> Pixels:
    if isinstance(psf, Response):
        return psf.layout
    if isinstance(shape, Grid | Scattered):
        return shape
    sides = [options.whole("shape", side, 1) for side in np.ravel(shape).tolist()]
    if len(sides) not in (1, 2) or sides[0] * sides[-1] > MAX_IMAGE_PIXELS:
        raise InputError(
            f"shape is {shape}; give (rows, columns) of {MAX_IMAGE_PIXELS:,} pixels at most."
        )
    return Grid((sides[0], sides[-1]))


def starlight(stars: Array, psf: PSF, pixels: Pixels, noise: float = 0.0) -> Array:
    """Expected counts, by Gaussian quadrature of the PSF over a square of each pixel's area.

    Each star lights a stamp, which ends where its light is lost in a pixel's `noise`. This shares
    no code with the tables that the fits use, so that each can check the other.
    """
    if isinstance(psf, Response):
        return stars[:, 2] @ psf(stars[:, 0], stars[:, 1])
    order = 1 if psf.integrated else min(2 + math.ceil(4 * pixels.step / psf.fwhm), 24)
    nodes, weights = np.polynomial.legendre.leggauss(order)
    across, up = (axis.ravel() for axis in np.meshgrid(nodes / 2, nodes / 2))
    weights, light = np.outer(weights, weights).ravel() / 4, np.zeros(pixels.shape)
    xs, ys, areas, (radii, envelope) = pixels.x, pixels.y, pixels.area, _envelope(psf, pixels)
    for x, y, flux in stars:
        core, reach = (
            radii[min(np.sum(flux * envelope >= least * noise), len(radii) - 1)]
            for least in (_WORTH_QUADRATURE, _WORTH_PAINTING)
        )
        stamp, own = _stamp(pixels, x, y, reach), psf.at(x, y)
        dx, dy, area = xs[stamp] - x, ys[stamp] - y, areas[stamp]
        inner = (np.abs(dx) < core) & (np.abs(dy) < core)
        density, side = np.array(own.density(dx, dy), float), np.sqrt(area[inner])[:, None]
        fine = own.density(dx[inner][:, None] + side * across, dy[inner][:, None] + side * up)
        density[inner] = fine @ weights
        light[stamp] += flux * area * density
    return np.maximum(light, 0)


def _envelope(psf: PSF, pixels: Pixels) -> tuple[Array, Array]:
    """Rising radii, and the largest share of a star's light in a pixel at each or beyond."""
    radii = np.geomspace(psf.fwhm / 10, min(psf.extent, _MOST_REACH * psf.fwhm), 400)
    spokes = radii[:, None] * np.exp(2j * np.pi * np.arange(64) / 64)
    shares = np.abs(psf.density(spokes.real, spokes.imag)).max(axis=1) * pixels.area.max()
    return radii + pixels.step, np.maximum.accumulate(shares[::-1])[::-1]


def _stamp(pixels: Pixels, x: float, y: float, reach: float) -> Any:
    """An index of the pixels within `reach` of a position, along both axes."""
    if not isinstance(pixels, Grid):
        return (np.abs(pixels.x - x) < reach) & (np.abs(pixels.y - y) < reach)
    offsets = np.subtract([y, x], pixels.origin[::-1])[:, None] + [-reach, reach]
    ends = np.clip(np.ceil(offsets / pixels.step), 0, max(pixels.shape)).astype(int)
    return slice(*ends[0]), slice(*ends[1])


def extended_light(sources: Array, psf: PSF, pixels: Pixels) -> Array:
    """Expected counts of rows that `extended_rows` gave."""
    light, spacing, response = np.zeros(pixels.shape), psf.fwhm / 10, np.empty(0)
    half = math.ceil((min(psf.extent, 15 * psf.fwhm) + pixels.step) / spacing)
    offsets = spacing * np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1)
    around = Scattered(offsets[1], offsets[0], np.full(offsets.shape[1], pixels.step**2))
    for source in sources:
        if psf.varies or response.size == 0:
            response = starlight(np.array([[0, 0, 1.0]]), psf.at(*source[:2]), around)
        light += blurred(source, response.reshape(2 * half + 1, -1), spacing, pixels)
    return light


def checked_map(name: str, values: Any, pixels: Pixels) -> Array:
    try:
        found = np.array(values, float)
    except (TypeError, ValueError):
        found = np.array(np.nan)
    if found.shape not in ((), pixels.shape) or not np.all((found >= 0) & (found < 1e15)):
        raise InputError(
            f"Cannot read {name}; give a number from 0 to 1e15, or a map of shape {pixels.shape}."
        )
    return found


def simulate(
    stars: Any,
    psf: Any,
    shape: Any = 32,
    *,
    background: Any = 0.1,
    extended: Any = (),
    flat: Any = 1.0,
    saturation: int | None = None,
    seed: int | None = None,
) -> Array:
    """Simulate the photon counts of an image, or of a response's channels.

    Parameters
    ----------
    stars
        Rows of (x, y, flux), or a table with those columns.
    psf
        A PSF as for `fit`, with all its parameters, such as ``"moffat:2.5,3"``. It may change
        across the frame. With a `Response`, `shape` is not needed.
    shape
        ``(rows, columns)``, or the side of a square.
    background
        Expected photons per pixel: a number or a map.
    extended
        Galaxies, as a table like `Result.extended`, or rows of (x, y, flux, size, axis_ratio,
        angle, index). The last three default to a round exponential disc.
    flat
        A map that scales the background and the sources alike, relative to its mean.
    saturation
        The saturation level. Higher counts are clipped to it.
    seed
        The same seed gives the same counts.
    """
    psf, galaxies = as_psf(psf), extended_rows(extended)
    pixels = as_pixels(shape, psf)
    if len(galaxies) and isinstance(psf, Response):
        raise InputError("A response is simulated with point sources only; omit extended.")
    most = None if saturation is None else options.whole("saturation", saturation, 1)
    sky, response = checked_map("background", background, pixels), checked_map("flat", flat, pixels)
    if not response.any():
        raise InputError("The flat is zero everywhere; give each pixel's sensitivity.")
    expected = starlight(star_rows(stars), psf, pixels, math.sqrt(sky.min())) + sky
    if len(galaxies):
        expected += extended_light(galaxies, psf, pixels)
    expected *= response / response.mean()
    if expected.max() > 1e15:
        raise InputError("A pixel would hold more than 1e15 photons; give fainter stars.")
    counts = np.random.default_rng(options.seed_or_new(seed)).poisson(expected)
    return counts if most is None else np.minimum(counts, most)
