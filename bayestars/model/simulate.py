"""Simulated observations of stars."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.psf.spec import as_psf
from bayestars.model.simulate_extended import blurred, extended_rows
from bayestars.observations.layouts import Grid, Pixels, Scattered
from bayestars.observations.limits import MAX_IMAGE_PIXELS
from bayestars.readers.catalogs import is_table, numbers, read_table
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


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


def as_pixels(shape: Any) -> Pixels:
    if isinstance(shape, Grid | Scattered):
        return shape
    sides = [options.whole("shape", side, 1) for side in np.ravel(shape).tolist()]
    if len(sides) not in (1, 2) or sides[0] * sides[-1] > MAX_IMAGE_PIXELS:
        raise InputError(
            f"shape is {shape}; give (rows, columns) of {MAX_IMAGE_PIXELS:,} pixels at most."
        )
    return Grid((sides[0], sides[-1]))


def starlight(stars: Array, psf: PSF, pixels: Pixels) -> Array:
    """Expected counts, by Gaussian quadrature of the PSF over a square of each pixel's area.

    It shares no code with the tables that the fits use, so that each can check the other.
    """
    order = 1 if psf.integrated else 2 + math.ceil(4 * pixels.step / psf.fwhm)
    nodes, weights = np.polynomial.legendre.leggauss(min(order, 24))
    across, up = (axis.ravel() for axis in np.meshgrid(nodes / 2, nodes / 2))
    weights, light = np.outer(weights, weights).ravel() / 4, np.zeros(pixels.shape)
    reach = min(psf.extent + pixels.step, 200 * psf.fwhm)
    for x, y, flux in stars:
        dx, dy = pixels.x - x, pixels.y - y
        near = (np.abs(dx) < reach) & (np.abs(dy) < reach)
        side = np.sqrt(pixels.area[near])[:, None]
        own = psf.at(x, y)
        density = own.density(dx[near][:, None] + side * across, dy[near][:, None] + side * up)
        light[near] += flux * pixels.area[near] * (density @ weights)
    return np.maximum(light, 0)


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


def _map(name: str, values: Any, pixels: Pixels) -> Array:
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
    """Simulate the photon counts of an image.

    Parameters
    ----------
    stars
        Rows of (x, y, flux), or a table with those columns.
    psf
        A PSF given in full, as for `fit`. It may change across the frame.
    shape
        ``(rows, columns)``, or the side of a square.
    background
        Expected photons a pixel: a number or a map.
    extended
        Galaxies, as a table like `Result.extended`, or rows of (x, y, flux, size, axis_ratio,
        angle, index). The last three default to a round exponential disc.
    flat
        A map that scales the sky and the sources alike, relative to its mean.
    saturation
        The most photons that a pixel holds.
    seed
        The same seed gives the same counts.
    """
    pixels, psf, galaxies = as_pixels(shape), as_psf(psf), extended_rows(extended)
    most = None if saturation is None else options.whole("saturation", saturation, 1)
    sky, response = _map("background", background, pixels), _map("flat", flat, pixels)
    if not response.any():
        raise InputError("The flat is zero everywhere; give each pixel's sensitivity.")
    expected = starlight(star_rows(stars), psf, pixels) + sky
    if len(galaxies):
        expected += extended_light(galaxies, psf, pixels)
    expected *= response / response.mean()
    if expected.max() > 1e15:
        raise InputError("A pixel would hold more than 1e15 photons; give fainter stars.")
    counts = np.random.default_rng(options.seed_or_new(seed)).poisson(expected)
    return counts if most is None else np.minimum(counts, most)
