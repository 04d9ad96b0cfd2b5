"""A galaxy as a candidate for `select`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestars.inference.parts.extended import pixels_under, vague_precisions
from bayestars.inference.parts.kinds import FLUX_RANGE
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX
from bayestars.model.extended import (
    LOG_FLUX,
    LOG_SIZE,
    SHAPE,
    SHAPE_RANGE,
    Extended,
    Stamp,
    described,
    shape_prior,
    surface_brightness,
)
from bayestars.model.frame import Frame
from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array

_MOST_DENSITY = 1e-3  # galaxies in a square FWHM
_MOST_SHARE = 0.1  # of the stars' number
_MOST_RARITY = 40.0  # in log evidence, of a galaxy that is far smaller than the PSF
_RARITY_POWER = 4  # of the size, as which a galaxy's likeness to a group of stars grows
_STAMP_RADII = 4.0  # half-light radii, which hold nearly all the light
_SPARE = 1.15  # times that, as room to grow
_MARGIN = 2.0  # FWHM, which hold a star's core
_SMALLEST_STAMP = 4  # pixels across, or it could not show a shape
_SIDE_IN_RADII = 6.0  # a galaxy that fills its stamp could trade without limit against the sky
_MEMBER_RADII = 1.5  # half-light radii, within which a star may be part of a galaxy
_LONGEST_STEPS = (1.0, 0.6, 0.6, 0.6, 0.8)  # in log flux, size and shape; no more is near linear
_INDEX_MARGIN = 0.1  # at the ends of its range the index has no slope
_LEAST_SHARE = 0.1  # of a first guess's light, which is left to the galaxy beside a dominant star


class Sizes(NamedTuple):
    resolved: float  # the half-light radius below which galaxies are taken to be rare
    broad: float  # and above which their light is ever likelier to be the sky's
    widest: float  # the radius of the largest stamp
    in_field: bool  # whether several sources show the PSF, so that a small galaxy can be suspected


@dataclass(frozen=True, eq=False)
class Galaxy:
    draft: Draft
    guess: Array
    stamp: Stamp
    members: Array
    old: Extended | None
    limits: Sizes
    kind = "galaxy"

    @classmethod
    def at(
        cls, draft: Draft, guess: Array, clump: Array, old: Extended | None, limits: Sizes
    ) -> Galaxy | None:
        """On a stamp that holds it and a `clump` of stars; None if that lies off the frame."""
        grid, fwhm, stars = draft.frame.observation.pixels, draft.scene.fwhm, draft.stars
        assert isinstance(grid, Grid)
        spread = np.abs(clump[:, :2] - guess[:2]).max(initial=0) + _MARGIN * fwhm
        radius = min(max(_SPARE * _reach(guess, fwhm), spread), limits.widest)
        stamp = Stamp(grid, draft.frame.shares, guess[0], guess[1], radius)
        if min(part.stop - part.start for part in stamp.window) < _SMALLEST_STAMP:
            return None
        offsets = stars[:, :2] - guess[:2]
        members = np.hypot(*offsets.T) < _MEMBER_RADII * described(guess)["size"] + fwhm
        members |= np.isin(stars[:, 0], clump[:, 0])
        members &= np.abs(offsets).max(axis=1) < radius - fwhm
        return cls(draft, guess, stamp, members, old, limits)

    @cached_property
    def pixels(self) -> Array:
        return pixels_under(self.stamp)

    @property
    def old_light(self) -> Array | float:
        if self.old is None:
            return 0.0
        light = np.zeros(self.stamp.grid.shape)
        light[self.old.stamp.window] = surface_brightness(self.old)
        return (light.ravel() * self.draft.frame.plain.collecting)[self.pixels]

    def beside(self, stars: Array) -> Array:
        guess = self.guess.copy()
        if self.old is None:
            left = 1 - stars[:, FLUX].sum() / math.exp(guess[LOG_FLUX])
            guess[LOG_FLUX] += math.log(max(left, _LEAST_SHARE))
            guess[LOG_SIZE] = max(guess[LOG_SIZE], math.log(self.draft.scene.fwhm))
        return guess

    def draw(self, values: Array) -> Array:
        drawn = self.stamp.draw(values, True).reshape(len(values) + 1, -1)
        return drawn * self.draft.frame.plain.collecting[self.pixels]

    def covers(self, values: Array, stars: Array) -> Array:
        """Which stars lie on it. Its patch may hold others, which both hypotheses share."""
        gaps = np.hypot(*(stars[:, :FLUX] - values[:FLUX]).T)
        return gaps < _reach(values, self.draft.scene.fwhm)

    def rarity(self, values: Array) -> float:
        """What the prior loses below the resolved radius.

        Down there a few stars mimic any galaxy, and binaries are far commoner than chance pairs.
        """
        return min(
            (self.limits.resolved / math.exp(values[LOG_SIZE])) ** _RARITY_POWER, _MOST_RARITY
        )

    def log_abundance(self, values: Array) -> float:
        """Of galaxies like this, per unit of area and of log flux."""
        left, right, bottom, top = self.draft.scene.packed.prior.region
        stars = (len(self.members) + 1) / ((right - left) * (top - bottom))
        density = min(stars * _MOST_SHARE, _MOST_DENSITY / self.draft.scene.fwhm**2)
        width = math.exp(values[LOG_SIZE]) / self.limits.broad
        return math.log(density / FLUX_RANGE) - self.rarity(values) - width**_RARITY_POWER

    def prior(self, values: Array) -> tuple[float, Array, Array]:
        """A small galaxy's rarity does not steer the fit, so that its size stays a measurement."""
        density, gradient, _ = shape_prior(values, fwhm := self.draft.scene.fwhm)
        return density, gradient, vague_precisions(values, fwhm)

    def moved(self, values: Array, step: Array) -> Array:
        fwhm, (low, high) = self.draft.scene.fwhm, SHAPE_RANGE
        limits = np.array([fwhm, fwhm, *_LONGEST_STEPS])
        values = values + np.clip(step, -limits, limits)
        largest = max(self.stamp.side * self.stamp.grid.step / _SIDE_IN_RADII, fwhm)
        values[LOG_SIZE] = min(values[LOG_SIZE], math.log(largest))
        values[SHAPE] = np.clip(values[SHAPE], low + _INDEX_MARGIN, high - _INDEX_MARGIN)
        return values

    def grown(self, values: Array) -> Galaxy | None:
        radius, draft = self.stamp.side * self.stamp.grid.step / 2, self.draft
        if min(_reach(values, draft.scene.fwhm) / _SPARE, self.limits.widest) <= radius:
            return None
        return Galaxy.at(draft, values, draft.stars[self.members], self.old, self.limits)

    def without(self, frame: Frame) -> Frame:
        return replace(frame, extended=tuple(one for one in frame.extended if one is not self.old))

    def added(self, frame: Frame, values: Array, cost: float, odds: float, stars: int) -> Frame:
        source = Extended(self.stamp, values, odds, stars, cost)
        return replace(frame, extended=(*frame.extended, source))


def _reach(values: Array, fwhm: float) -> float:
    return _STAMP_RADII * float(described(values)["size"]) + _MARGIN * fwhm
