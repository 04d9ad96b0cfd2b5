"""The linear problem of correcting a PSF: how its corrections and its stars change the counts."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from bayestars.inference.fitting.marginal import Free, Marginal, Nuisance, marginal
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.design import table_columns
from bayestars.kernels.packed import Packed
from bayestars.kernels.simd import LANES
from bayestars.kernels.source import FLUX
from bayestars.model.background.smooth import cubic_bspline
from bayestars.model.psf.corrections import GAUGES, Basis
from bayestars.support.arrays import Array

MOST_HOSTS = 100  # stars that are fitted with the corrections
_MOST_FOR_CURVATURE = 2500  # stars; a move is only as long as its curvature is right


def within_reach(work: Workspace, index: int, basis: Basis) -> Packed:
    """The scene as the kernels must see it to read `Basis.blank_tables` for a frame."""
    geometry = work.scene.packed.geometry.copy()
    geometry["half"][index] = basis.reach
    return work.scene.packed._replace(geometry=geometry)


def regress(
    work: Workspace,
    index: int,
    basis: Basis,
    chosen: Array,
    free: Free,
    trust: Array | None = None,
) -> Marginal:
    """For the `chosen` corrections. A fit that climbs has its `trust` in each pixel."""
    frame, stars = work.scene.frames[index], work.config.stars
    root = np.sqrt(work.precision(index) * (1.0 if trust is None else trust))
    layers, modes = np.divmod(chosen[chosen < basis.first_knot], len(basis.modes))
    knots, scale = chosen[len(modes) :] - basis.first_knot, root * work.pixels(index).collecting

    dense, done = np.zeros((1 + len(modes) + GAUGES, len(root) + LANES)), 0  # as the kernels write
    dense[0, : len(root)] = work.residual(index) * root
    packed = within_reach(work, index, basis)
    for layer, some in [*((one, modes[layers == one]) for one in np.unique(layers)), (0, None)]:
        tables = basis.mode_tables(some)
        out, done = dense[1 + done :][: len(tables)], done + len(tables)
        table_columns(packed, work.state, index, stars, tables, int(layer), out)
    brightest = np.argsort(-stars[:, FLUX + frame.placement.band], kind="stable")
    hosts = stars[brightest[: _MOST_FOR_CURVATURE if trust is None else MOST_HOSTS]]
    spline = _knot_columns(work, index, basis, hosts, scale)[:, knots] if len(knots) else None
    dense = dense[:, : len(root)]
    dense[1 : 1 + done] *= scale
    reached = 1 + (root * work.light(index)) ** 2  # wings may trade with the sky anywhere
    found = marginal(Nuisance(work, index, root, free, reached), dense, spline, trust is not None)

    def gauged(columns: Array) -> Array:
        """A knot comes with the gauges that keep it orthogonal to a star."""
        first, gauges, own = np.split(columns, [1 + len(modes), 1 + done], axis=-1)
        return np.concatenate([first, own - gauges @ basis.knot_gauges[:, knots]], axis=-1)

    return Marginal(gauged(gauged(found.normal).T), gauged(found.stars), gauged(found.sky))


def _knot_columns(
    work: Workspace, index: int, basis: Basis, stars: Array, scale: Array
) -> sparse.csc_array:
    frame, geometry = work.scene.frames[index], work.scene.packed.geometry[index]
    (height, width), step = frame.observation.counts.shape, frame.optics.step
    x, y = frame.placement.onto(stars[:, 0], stars[:, 1])
    if (first := geometry["first_offset"]) >= 0:
        x, y = x + work.state.shared[first], y + work.state.shared[first + 1]
    flux, knots = stars[:, FLUX + frame.placement.band], len(basis.disc) // 2
    most = math.ceil((knots + 1.5) * basis.knot_spacing / step)
    radii = np.minimum(np.searchsorted(work.scene.packed.enough_for[index], flux, "right"), most)
    number = np.pad(np.where(basis.disc, np.cumsum(basis.disc).reshape(basis.disc.shape), 0), 6) - 1

    def along(positions: Array, radius: int, length: int) -> tuple[Array, Array, Array]:
        """As ``[star, pixel]`` the pixels near each star, and for each four knots and weights."""
        pixels = np.rint(positions).astype(np.int32)[:, None] + np.arange(-radius, radius + 1)
        offsets = (pixels - positions[:, None]) * step / basis.knot_spacing
        near = np.floor(offsets).astype(int)[..., None] + np.arange(-1, 3)
        weights = cubic_bspline(offsets[..., None] - near)
        weights[(pixels < 0) | (pixels >= length)] = 0
        return pixels, np.clip(near + knots + 6, 0, len(number) - 1), weights

    entries = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for radius in np.unique(radii):
        alike = radii == radius
        rows, up, by_row = along((y[alike] - geometry["bottom"]) / step, radius, height)
        columns, across, by_column = along((x[alike] - geometry["left"]) / step, radius, width)
        which = number[up[:, :, None, :, None], across[:, None, :, None]]
        values = (flux[alike, None, None] * by_row)[:, :, None, :, None] * by_column[
            :, None, :, None
        ]
        at = np.broadcast_to(
            (rows[..., None] * width + columns[:, None])[..., None, None], which.shape
        )
        kept = (which >= 0) & (values > 0)
        entries.append((values[kept], at[kept], which[kept]))
    values, at, which = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values * scale[at], (at, which)), (len(scale), basis.disc.sum()))
