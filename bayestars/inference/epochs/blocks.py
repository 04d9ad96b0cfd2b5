"""Least squares over frames that each have parameters of their own, and share the rest.

Each frame's own are eliminated in turn, so the time is linear in the number of frames.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayestars.inference.fitting.design import design, scaled_rows
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.background.smooth import Lattice
from bayestars.model.frame import Frame, Placement
from bayestars.model.priors import Prior
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_STIFFER = 1.5  # than a fit's own smooth sky, since these knots have no prior to hold them
_RIDGE = 1e-10  # of the diagonal


class Block(NamedTuple):
    """One frame. The columns are ``[pixel, parameter]``."""

    own: sparse.sparray
    shared: sparse.sparray
    residual: Array
    precision: Array  # of each pixel
    holding: Array  # the precision with which each of its own parameters is held where it is


class Solution(NamedTuple):
    shared: Array  # the best step
    covariance: Array
    own: list[Array]  # the best steps
    variances: list[Array]


def solve(blocks: Sequence[Block], holding: Array, pull: Array | float = 0.0) -> Solution:
    """`holding` and `pull` are the precisions and the gradient of the shared parameters' prior."""
    normal, gradient, reduced = np.diag(holding), pull + np.zeros(len(holding)), []
    for block in blocks:
        root, size = np.sqrt(block.precision), block.own.shape[1]
        columns = scaled_rows(sparse.hstack([block.own, block.shared], format="csc"), root)
        products, right = (columns.T @ columns).toarray(), columns.T @ (root * block.residual)
        inverse = _inverse(products[:size, :size] + np.diag(block.holding))
        follows, step = inverse @ products[:size, size:], inverse @ right[:size]
        normal += products[size:, size:] - products[size:, :size] @ follows
        gradient += right[size:] - products[size:, :size] @ step
        reduced.append((step, follows, np.diag(inverse)))
    covariance = _inverse(normal)
    shared = covariance @ gradient
    return Solution(
        shared,
        covariance,
        [step - follows @ shared for step, follows, _ in reduced],
        [own + np.sum(follows @ covariance * follows, axis=1) for _, follows, own in reduced],
    )


def _inverse(matrix: Array) -> Array:
    """A parameter that nothing measures gets a huge variance."""
    scale = np.maximum(np.diag(matrix), 1e-200) ** -0.5
    scaled = matrix * scale * scale[:, None] + _RIDGE * np.eye(len(matrix))
    return linalg.inv(scaled, check_finite=False) * scale * scale[:, None] if len(scale) else scaled


class Painter:
    """One frame's stars of unit flux, with their slopes, at positions in the scene."""

    def __init__(self, frame: Frame, terms: Array | None = None) -> None:
        scene = Scene.of([replace(frame, placement=Placement())], Prior())
        self.frame, shared = frame, first_shared(scene.packed)
        if terms is not None:
            shared[scene.first_term :] = terms
        self.work = Workspace(scene, Config(np.empty((0, FLUX + 2)), shared))

    def columns(self, positions: Array, fluxes: Array, offset: Array) -> tuple[sparse.sparray, ...]:
        """Unit stars, and their slopes along the scene's x and y. Fluxes set their reach."""
        x, y = self.frame.placement.onto(*positions.T)
        reach = np.maximum(np.abs(fluxes), 10 * self.work.scene.packed.prior.flux_min)
        stars = free_stars(np.column_stack([x + offset[0], y + offset[1], reach]))
        whole, per_flux = design(self.work, stars, whole=True), sparse.diags_array(1 / reach)
        by_x, by_y = (whole[:, axis::3] @ per_flux for axis in range(FLUX))
        xx, xy, _, yx, yy, _ = self.frame.placement.matrix
        return whole[:, FLUX::3], xx * by_x + yx * by_y, xy * by_x + yy * by_y


def sky_columns(frame: Frame, smooth: bool) -> sparse.sparray:
    """The sky's levels; or if it is uneven, splines that can follow it."""
    if not smooth:
        return sparse.csc_array(frame.pixels.sky_maps.T)
    lattice = Lattice(frame.observation.pixels, frame.plain, _STIFFER * frame.optics.fwhm)
    splines = sparse.kron(sparse.csr_array(lattice.up), sparse.csr_array(lattice.across), "csr")
    return sparse.csc_array(splines if lattice.cells is None else splines[lattice.cells])
