"""Mirror images: the move that visits them all, and the fold that keeps a catalogue to one.

A mode sorter sees a star and its reflections alike. The posterior then has a mode for each, and
a median across them would lie where no star can be.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.posterior.draws import Draws
from bayestars.kernels.prior import log_prior
from bayestars.kernels.source import FLUX, brightnesses
from bayestars.kernels.state import Config
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.mirrors import Mirror
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

# How much emptier it must be beside a mirror than at a star's likeliest distance from it, for its
# two images to be separate modes. Two normal laws pass at 1.7 sigma. Nearer ones are one blur.
_TROUGH = 2.0
_BESIDE = 0.05  # of the samples: few, since a trough is narrow where a faint star ranges widely
_FLUX_LEVER = 0.4  # FWHM that count as much as a factor of e in flux, when stars are matched


@dataclass(frozen=True)
class Mirrors:
    """Those of one frame, which move with its fitted offset."""

    lines: tuple[Mirror, ...]
    first_offset: int

    @classmethod
    def of(cls, scene: Scene) -> list[Mirrors]:
        return [
            cls(frame.psf.mirrors, int(first))
            for frame, first in zip(
                scene.frames, scene.packed.geometry["first_offset"], strict=True
            )
            if isinstance(frame.psf, Response) and frame.psf.mirrors
        ]

    def seen(self, stars: Array, shared: Array) -> Array:
        """The stars' positions in the frame's own coordinates."""
        first = self.first_offset
        return stars[..., :FLUX] + (shared[..., first : first + 2] if first >= 0 else 0.0)


@dataclass(frozen=True)
class Reflection:
    """Reflects some of the stars, and is its own reverse. Other frames and the prior judge it."""

    mirrors: Mirrors
    eager, widest, cost = False, math.pi, 0.0

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool:
        config, prior, state = work.config, work.scene.packed.prior, work.state
        lines = [line for line in self.mirrors.lines if rng.random() < 0.5]
        stars, shared, first = config.stars.copy(), config.shared.copy(), self.mirrors.first_offset
        # A camera fixes the centroid, so it lets a group turn over only as a whole.
        whole = rng.random() < 0.5
        chosen = whole | (rng.random(len(stars)) < 1 / max(len(stars), 2))
        if not (lines and chosen.any()):
            return False
        shift = sum(line.shift(self.mirrors.seen(*config)[chosen]) for line in lines)
        if whole and first >= 0 and rng.random() < 0.5:  # the frame moves, and the centroid stays
            common = np.average(shift, axis=0, weights=brightnesses(stars))
            shared[first : first + 2] += common
            shift -= common
        stars[chosen, :FLUX] += shift
        log_ratio = log_prior(prior, state, stars, shared) - log_prior(prior, state, *config)
        if log_ratio > -math.inf:
            log_ratio -= work.log_likelihood()
            if math.log(rng.random()) < log_ratio + work.restart(Config(stars, shared)):
                return True
            work.restart(config)
        return False


def reflections(scene: Scene) -> list[Reflection]:
    return [Reflection(mirrors) for mirrors in Mirrors.of(scene)]


@dataclass(frozen=True, eq=False)
class Fold:
    """Reflects each star of a sample onto the side where a reference has it."""

    mirrors: Mirrors
    shared: Array  # the medians, which say where the mirrors usually lie
    lever: float
    reference: Array  # [star, (x, y, log brightness times the lever)], in the frame's coordinates
    apart: Array  # [star, line]: whether the star and its image there are separate modes

    @classmethod
    def of(cls, scene: Scene, draws: Draws) -> Fold | None:
        """Onto the commonest image of the commonest count. None if there is nothing to fold."""
        count = int(np.bincount(draws.counts).argmax())
        if count == 0 or not (found := Mirrors.of(scene)):
            return None
        draws, mirrors = draws.select(draws.counts == count), found[0]
        everywhere, lever = np.ones((count, len(mirrors.lines)), bool), _FLUX_LEVER * scene.fwhm
        fold = cls(mirrors, np.median(draws.shared, axis=0), lever, np.empty(0), everywhere)
        features = fold._features(draws)
        likeliest = features[draws.owner == np.argmax(draws.log_likelihood + draws.log_prior)]
        matched = features[replace(fold, reference=likeliest).matches(draws)[0]]
        sides = np.stack([line.side(matched) for line in mirrors.lines], axis=-1)
        apart = _has_trough(np.abs(sides))
        signs, visits = np.unique(np.sign(sides) * apart, axis=0, return_counts=True)
        commonest = np.all(np.sign(sides) * apart == signs[visits.argmax()], axis=(1, 2))
        return replace(fold, reference=np.median(matched[commonest], axis=0), apart=apart)

    def _features(self, draws: Draws) -> Array:
        seen = self.mirrors.seen(draws.stars, self.shared)
        return np.column_stack([seen, self.lever * np.log(brightnesses(draws.stars))])

    def matches(self, draws: Draws) -> tuple[Array, Array]:
        """As ``[draw, reference star]``: its star or -1, and whether each line reflects that."""
        features, lines, reference = self._features(draws), self.mirrors.lines, self.reference
        choices = np.array(list(product([False, True], repeat=len(lines))))
        images = np.tile(reference, (len(choices), 1, 1))
        # The toll keeps two stars that face each other from being swapped by noise alone.
        tolls = np.zeros(images.shape[:2])
        for k, line in enumerate(lines):
            images[choices[:, k], :, :FLUX] += line.shift(reference)
            tolls[choices[:, k]] += np.where(self.apart[:, k], line.side(reference) ** 2, np.inf)
        found = np.full((len(draws), len(reference)), -1)
        flipped = np.zeros((*found.shape, len(lines)), bool)
        for draw, (first, last) in enumerate(pairwise(draws.starts)):
            costs = np.sum((images[:, :, None] - features[first:last]) ** 2, -1) + tolls[..., None]
            rows, stars = linear_sum_assignment(costs.min(axis=0))
            found[draw, rows] = first + stars
            flipped[draw, rows] = choices[costs[:, rows, stars].argmin(axis=0)]
        # A star on a mirror turns over with its nearest neighbour, so that their centroid stays.
        gaps = np.linalg.norm(reference[:, None, :FLUX] - reference[:, :FLUX], axis=-1)
        leaders = np.where(self.apart, gaps[..., None], np.inf).argmin(axis=1)
        return found, flipped[:, leaders, range(len(lines))] & (found >= 0)[..., None]

    def __call__(self, draws: Draws) -> Draws:
        (found, flipped), first = self.matches(draws), self.mirrors.first_offset
        stars, shared = draws.stars.copy(), draws.shared.copy()
        for k, line in enumerate(self.mirrors.lines):
            turned = found[flipped[..., k]]
            stars[turned, :FLUX] += line.shift(
                self.mirrors.seen(stars, shared[draws.owner])[turned]
            )
            if first >= 0:  # where every star turns over, so does the mirror's own displacement
                own, usual = (self.mirrors.seen(np.zeros(2), one) for one in (shared, self.shared))
                shift = np.all(flipped[..., k], 1, keepdims=True) * (
                    line.shift(own) - line.shift(usual)
                )
                shared[:, first : first + 2] += shift
                stars[:, :FLUX] -= shift[draws.owner]
        return replace(draws, stars=stars, shared=shared)


def _has_trough(distances: Array) -> Array:
    """Whether samples, along the first axis, avoid zero."""
    nearest, *fifths = np.quantile(distances, [_BESIDE, 0.2, 0.4, 0.6, 0.8], axis=0)
    return nearest / _BESIDE > _TROUGH * np.diff(fifths, axis=0, prepend=0).min(axis=0) / 0.2


def folded(scene: Scene, draws: Draws, chosen: Draws | None = None) -> tuple[Draws, Draws | None]:
    """The draws, and any `chosen` others, all in one mirror image."""
    fold = Fold.of(scene, draws)
    return (draws, chosen) if fold is None else (fold(draws), chosen and fold(chosen))
