"""How one frame's expected counts change with its stars, its PSF and its sky."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.psf_design import within_reach
from bayestars.kernels.design import table_columns
from bayestars.kernels.simd import LANES
from bayestars.kernels.source import FLUX, free_stars, no_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.background.smooth import Lattice
from bayestars.model.frame import Frame, Placement
from bayestars.model.priors import Prior
from bayestars.model.psf.corrections import Basis, Corrections
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_STIFFER = 1.5  # than a fit's own smooth sky, since these knots have no prior to hold them
_REACH = 30.0  # a star is painted as far out as one so many times brighter, so that no edge shows


class Painter:
    """Positions are in the scene, offsets and fluxes in the frame. Fluxes may be negative."""

    def __init__(self, frame: Frame) -> None:
        scene = Scene.of([replace(frame, placement=Placement(), extended=())], Prior())
        self.frame, self.limit = frame, scene.packed.prior.flux_min
        self.work = Workspace(scene, Config(no_stars(), first_shared(scene.packed)))

    def correct(self, corrections: Corrections) -> None:
        self.work.put(0, replace(self.work.scene.frames[0], corrections=corrections))

    def _stars(self, positions: Array, fluxes: Array, offset: Array) -> Array:
        x, y = self.frame.placement.onto(*positions.T)
        return free_stars(np.column_stack([x + offset[0], y + offset[1], fluxes]))

    def _design(
        self, positions: Array, fluxes: Array, offset: Array
    ) -> tuple[sparse.sparray, Array]:
        reach = _REACH * np.maximum(np.abs(fluxes), self.limit)
        return design(self.work, self._stars(positions, reach, offset), whole=True), reach

    def light(self, positions: Array, fluxes: Array, offset: Array) -> Array:
        amounts = np.zeros((len(fluxes), FLUX + 1))
        amounts[:, FLUX] = fluxes
        return self._design(positions, fluxes, offset)[0] @ amounts.ravel()

    def columns(self, positions: Array, fluxes: Array, offset: Array) -> tuple[sparse.sparray, ...]:
        """Stars of unit flux, and the slopes of these stars along the scene's x and y."""
        whole, reach = self._design(positions, fluxes, offset)
        by_x, by_y = (
            whole[:, axis::3] @ sparse.diags_array(fluxes / reach) for axis in range(FLUX)
        )
        xx, xy, _, yx, yy, _ = self.frame.placement.matrix
        return whole[:, FLUX::3], xx * by_x + yx * by_y, xy * by_x + yy * by_y

    def psf_columns(
        self, positions: Array, fluxes: Array, offset: Array, basis: Basis, chosen: Array
    ) -> Array:
        """The slopes of the starlight by some of the PSF's smooth modes."""
        stars, collecting = self._stars(positions, fluxes, offset), self.frame.plain.collecting
        layers, modes = np.divmod(chosen, len(basis.modes))
        rows = np.zeros((len(chosen), len(collecting) + LANES))  # as the kernels write
        packed = within_reach(self.work, 0, basis)
        for layer, first in zip(*np.unique(layers, return_index=True), strict=True):
            tables = basis.mode_tables(modes[layers == layer])
            out = rows[first : first + len(tables)]
            table_columns(packed, self.work.state, 0, stars, tables, int(layer), out)
        return (rows[:, : len(collecting)] * collecting).T


def sky_columns(frame: Frame, smooth: bool) -> sparse.sparray:
    """The sky's levels; or if it is uneven, splines that can follow it."""
    if not smooth:
        return sparse.csc_array(frame.background.lay(frame.plain)[0].T)
    lattice = Lattice(frame.observation.pixels, frame.plain, _STIFFER * frame.optics.fwhm)
    splines = sparse.kron(sparse.csr_array(lattice.up), sparse.csr_array(lattice.across), "csr")
    return sparse.csc_array(splines if lattice.cells is None else splines[lattice.cells])
