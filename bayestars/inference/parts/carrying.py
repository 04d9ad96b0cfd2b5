"""A part's move that carries along the stars and the sky which trade light with it.

A PSF's wings and lumps can hardly move while those are held. So each takes the step that best
makes up for the part's, and the part moves about as if they had been integrated over.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.marginal import Free, Marginal
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.langevin import Mover
from bayestars.inference.parts.sky import SkyMover
from bayestars.kernels.prior import log_prior_of, log_shared_prior
from bayestars.kernels.source import FLUX, FREE, KNOWN
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array
from bayestars.support.linking import linked_groups

_MOST_CARRIED = 100  # stars
_FULL_STEP = 1.7  # about a right angle: stars that are carried need no dragging
_LINK = 1.5  # FWHM; nearer stars share their light too freely for each to have its own factor
_SHIFT = 0.4  # FWHM; it changes a star's image about as much as a factor of e does


class Carried(NamedTuple):
    """Clumps of stars, each with one shift and one factor on its flux. A star joins the nearest."""

    anchors: Array  # the positions of the stars as they first stood
    clumps: Array  # of each anchor
    free: Free  # for each clump: its shift in x and y, and the log of its factor

    @classmethod
    def of(cls, work: Workspace, index: int) -> Carried:
        """None among many stars, whose factors would each be ill known, or in several frames."""
        stars = work.config.stars
        if len(work.scene.frames) > 1 or len(stars) > _MOST_CARRIED:
            nothing = sparse.csc_array((len(work.residual(index)), 0))
            return cls(stars[:0, :FLUX], np.empty(0, int), Free(nothing, np.empty(0)))
        clumps = linked_groups(stars[:, :FLUX], _LINK * work.scene.fwhm)
        members = sparse.csc_array((np.ones(len(stars)), (np.arange(len(stars)), clumps)))
        rates = sparse.diags_array(np.c_[np.ones((len(stars), FLUX)), stars[:, FLUX]].ravel())
        slopes = design(work, stars, whole=True) @ rates @ sparse.kron(members, np.eye(3), "csc")
        # A factor multiplies the part's own change too. Held to the root of its clump's
        # signal-to-noise ratio, it keeps that product within the noise.
        held = 1 + np.sqrt(slopes[:, FLUX::3].power(2).T @ work.precision(index))
        known = stars[:, KNOWN] != FREE
        errors = work.scene.packed.prior.known[stars[known, KNOWN].astype(int), 2]
        pinned = held * (_SHIFT * work.scene.fwhm) ** -2 + members[known].T @ errors**-2.0
        return cls(stars[:, :FLUX], clumps, Free(slopes, np.c_[pinned, pinned, held].ravel()))

    def clump_of(self, stars: Array) -> Array:
        gaps = np.linalg.norm(stars[:, None, :FLUX] - self.anchors, axis=2)
        return self.clumps[gaps.argmin(axis=1)]


class CarryingMover(Mover):
    @abstractmethod
    def own_prior(self, values: Array) -> tuple[float, Array]:
        """The log density and its gradient."""

    @abstractmethod
    def gather(self, work: Workspace, pull: Array) -> Array:
        """The sum over pixels of `pull` times the change that each value makes there."""

    def carry(self, sky: SkyMover | None, carried: Carried, found: Marginal, units: Array) -> None:
        """`units` turn the mover's values into the parameters of `found`."""
        self.sky, self.carried = sky, carried
        if len(carried.clumps):
            self.widest = _FULL_STEP
        self.by_sky, self.by_clump = (-steps[:, 1:] * units for steps in (found.sky, found.stars))

    def proposed(self, work: Workspace, values: Array) -> tuple[Frame, Config | None] | None:
        frame, config = work.scene.frames[self.index], work.config
        step, moved = values - self.values(frame), self.at(frame, values)
        if self.sky is None:
            first = work.scene.packed.geometry["first_level"][self.index]
            config.shared[first : first + len(self.by_sky)] += self.by_sky @ step
        elif moved is not None:
            moved = self.sky.at(moved, self.sky.values(frame) + self.by_sky @ step)
        if len(self.by_clump):
            clumps = self.carried.clump_of(config.stars)
            changes = (self.by_clump @ step).reshape(-1, 3)[clumps]
            config.stars[:, :FLUX] += changes[:, :FLUX]
            config.stars[:, FLUX] *= np.exp(changes[:, FLUX])
            if np.any(self.carried.clump_of(config.stars) != clumps):  # there is no way back
                return None
        allowed = np.isfinite(log_shared_prior(work.scene.packed.prior, config.shared))
        return (moved, config) if moved is not None and allowed else None

    def log_prior(self, work: Workspace) -> float:
        packed, (stars, shared) = work.scene.packed, work.config
        total = self.own_prior(self.values(work.scene.frames[self.index]))[0]
        if len(self.by_clump):  # the fluxes move in their logs
            total += log_prior_of(packed, work.state, stars, shared[:0])
            total += np.log(stars[:, FLUX]).sum()
        of_sky = self.sky.log_prior(work) if self.sky else log_shared_prior(packed.prior, shared)
        return total + of_sky

    def gradient(self, work: Workspace) -> Array:
        pull = work.precision(self.index) * work.residual(self.index)
        values = self.values(work.scene.frames[self.index])
        own = self.gather(work, pull) + self.own_prior(values)[1]
        if self.sky is None:
            of_sky = work.pixels(self.index).sky_maps[: len(self.by_sky)] @ pull
        else:
            of_sky = self.sky.gradient(work)
        return own + pull @ self.carried.free.slopes @ self.by_clump + of_sky @ self.by_sky

    def tidy(self, work: Workspace) -> None:
        if self.sky:
            self.sky.tidy(work)
