"""The sheaf solver on a whole frame: a knee in each neighbourhood, glued where they overlap.

A star and those around it make a neighbourhood. Each minimises the consistency radius of its own
pixels, with the stars of the others fixed, and takes one more star while that lowers the radius by
more than noise could. Neighbourhoods share their stars, so after a few rounds they all agree.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.fitting.scan import scan
from bayestars.inference.fitting.stars import DETECTION_GAIN
from bayestars.kernels.likelihood import load
from bayestars.kernels.neighbourhoods import try_each
from bayestars.kernels.optimiser import room_for
from bayestars.kernels.source import FITTED, FLUX, no_stars
from bayestars.kernels.state import Config
from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

_REACH = 2.0  # FWHM; farther stars hardly pull on each other
_NEIGHBOURS = 6  # at most, the nearest
_MOST_ROUNDS = 12  # a blend gives up about one star in each
_FEW_MORE = 0.003  # of the stars; a round that adds no more is the last
_PROMISING = 0.7  # of the gain that a star needs, before its position is fitted
_PROMISING_IN_BLEND = 0.15  # the same, since its neighbours may yet make room for it
_FAINTEST = 3.0  # sigmas, of a star that the scan proposes
_SKY_MESH = 12.0  # FWHM; a finer background would take light from the stars
_SKY_CLIP = 3.0  # sigmas, or photons if that is more; the rest is starlight not yet fitted
_SAME = -1.0  # as a flux, for `try_each`


class _Cover:
    """The stars so far, and the background under them."""

    def __init__(self, problem: Problem) -> None:
        frame, pixels = problem.scene.frames[0], problem.scene.packed.pixels
        self.problem, self.state, self.stars = problem, problem.state, no_stars()
        self.scene = problem.scene.with_pixels(pixels._replace(diffuse=pixels.diffuse.copy()))
        self.levels, self.fwhm = np.full(self.scene.sky_levels, frame.sky[0]), self.scene.fwhm
        self.noise = math.sqrt(problem.sky_variance * frame.noise_area)
        # A star's own photons add to the variance of its pixels, by half on the way up.
        self.shot = frame.photon * np.sum(frame.shares**3) * frame.noise_area / 2
        self.cells = (problem.positions - problem.positions.min(axis=0)).T / (_SKY_MESH * self.fwhm)
        self.shape = tuple(np.rint(self.cells.max(axis=1)).astype(int) + 1)
        self.labels = np.ravel_multi_index(tuple(np.rint(self.cells).astype(int)), self.shape)
        self.paint(self.stars)

    def paint(self, stars: Array) -> None:
        load(self.scene.packed, self.state, Config(stars, self.levels))

    def fit_sky(self) -> None:
        """Add the clipped mean of the residual in each cell of a mesh."""
        problem, size = self.problem, math.prod(self.shape)
        clip = _SKY_CLIP * max(math.sqrt(problem.sky_variance), self.scene.frames[0].photon)
        left = problem.residual(self.state.expected).clip(-clip, clip)
        # Stars make up for any error of the sky beneath them, so the dark pixels must judge it.
        sky = self.scene.packed.pixels.diffuse + self.levels @ problem.pixels.sky_maps
        weights = problem.usable / (1 + ((self.state.expected - sky) / clip) ** 2)
        used = np.bincount(self.labels, weights, size)
        mesh = np.bincount(self.labels, weights * left, size) / np.maximum(used, 1)
        change = ndimage.map_coordinates(mesh.reshape(self.shape), self.cells, None, 1, "nearest")
        self.scene.packed.pixels.diffuse[:] += change
        self.state.expected[:] += change

    def needed(self, stars: Array, own: float) -> Array:
        """The gain at each star's knee. `own` is the share of its light that is yet to be added."""
        variance = self.problem.variance(self.state.expected)[self.problem.nearest(stars)]
        variance = variance + own * self.shot * stars[:, FLUX]
        return DETECTION_GAIN * variance / self.problem.sky_variance

    def attempt(self, tried: Array, fluxes: Array | float, least: Array) -> None:
        """`try_each`, on the stars at these indices."""
        count, places = len(self.stars), self.stars[:, :FLUX]
        if len(tried) == 0:
            return
        near = KDTree(places).query(places[tried], _NEIGHBOURS + 1, 0, 2, _REACH * self.fwhm)[1]
        groups = np.column_stack(
            [tried, np.where((near < count) & (near != tried[:, None]), near, -1)]
        )
        self.state.filled[0], self.state.stars[:count] = count, self.stars
        room, fluxes = room_for(self.state, groups.shape[1]), fluxes + np.zeros(len(tried))
        try_each(self.scene.packed, self.state, groups, fluxes, least, room, room.stars.copy())
        self.stars = self.state.stars[:count][self.state.stars[:count, FLUX] > 0]

    def add(self) -> int:
        """Try a star at each promising peak of the residual, best first."""
        faint, before = (
            self.scene.with_prior(flux_min=_FAINTEST * self.noise),
            len(self.stars),
        )
        peaks, gains = scan(faint, self.state, math.inf).peaks(_PROMISING_IN_BLEND * DETECTION_GAIN)
        least, gaps = (
            self.needed(peaks, 1.0),
            KDTree(self.stars[:, :FLUX]).query(peaks[:, :FLUX])[0],
        )
        promising = gains > least * np.where(gaps < self.fwhm, _PROMISING_IN_BLEND, _PROMISING)
        chosen = np.flatnonzero(promising)[: self.scene.most_stars - before]
        self.stars = np.vstack([self.stars, peaks[chosen] * [1, 1, 0, 1]])
        self.attempt(before + np.arange(len(chosen)), peaks[chosen, FLUX], least[chosen])
        return len(self.stars) - before

    def refit(self) -> None:
        self.attempt(np.arange(len(self.stars)), _SAME, -self.needed(self.stars, 0.0))

    def prune(self) -> None:
        """Drop each star that is past its neighbourhood's knee, faintest first."""
        tried = np.argsort(self.stars[:, FLUX], kind="stable")
        self.attempt(tried, 0.0, -self.needed(self.stars[tried], -1.0))


def glued(problem: Problem, most: int | None) -> Array:
    """Rows of x, y and flux, of no more than the `most` brightest stars."""
    cover = _Cover(problem)
    for _ in range(_MOST_ROUNDS):
        cover.fit_sky()
        cover.refit()
        if cover.add() <= _FEW_MORE * len(cover.stars):
            break
    cover.prune()
    cover.stars = cover.stars[np.argsort(-cover.stars[:, FLUX], kind="stable")[:most]]
    cover.paint(cover.stars)
    cover.refit()
    return cover.stars[:, FITTED]
