"""The move between a source's kinds: a few stars, or one galaxy.

Each kind is proposed from the normal law about its best fit (Green 1995, "Reversible jump Markov
chain Monte Carlo"). The share of draws in which the galaxy stands is its `p_extended`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayestars.inference.ladder.design import design, scaled_rows, vague_precisions
from bayestars.inference.parts.extended import ExtendedMover
from bayestars.inference.workspace import Workspace
from bayestars.kernels.prior import log_star_prior
from bayestars.kernels.source import FITTED, FLUX, FREE, KNOWN
from bayestars.model.extended import Extended, shape_prior
from bayestars.support.arrays import Array

_MOST_SAMPLED = 6  # of a frame's doubts, the most even; each move repaints the frame
_REACH = 1.0  # FWHM beyond its stars, within which a star may be one of them


class Doubt(NamedTuple):
    """Stars that might be one galaxy."""

    stars: Array
    log_odds: float  # on the galaxy
    galaxy: Extended | None = None  # if the chains can move between the two
    log_abundance: float = 0.0  # of such galaxies, per unit of area and of log flux


class Normal(NamedTuple):
    mean: Array
    root: Array  # the lower Cholesky factor of the precision

    def draw(self, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal(len(self.root))
        return self.mean + linalg.solve_triangular(self.root, normal, 1, True)

    def log_density(self, values: Array) -> float:
        normal = (values - self.mean) @ self.root
        return float(
            np.log(np.diag(self.root) / math.sqrt(2 * math.pi)).sum() - normal @ normal / 2
        )


class KindMove:
    eager, widest, cost = False, 1.0, 0.0

    def __init__(self, work: Workspace, doubt: Doubt) -> None:
        assert doubt.galaxy is not None
        self.doubt, fwhm, self.centre = doubt, work.scene.fwhm, doubt.galaxy.values[:FLUX]
        self.reach = np.hypot(*(doubt.stars[:, :FLUX] - self.centre).T).max() + _REACH * fwhm
        fitted = work.scene.frames[0].extended
        self.source = next((s for s in fitted if self._near(s.values[None])[0]), doubt.galaxy)
        self.mover = ExtendedMover(work, 0, self.source)
        columns = scaled_rows(design(work, doubt.stars), np.sqrt(work.precision()))
        fisher = (columns.T @ columns).toarray() + np.diag(vague_precisions(doubt.stars, fwhm))
        self.as_stars = Normal(doubt.stars[:, FITTED].ravel(), np.linalg.cholesky(fisher))
        self.as_galaxy = Normal(self.source.values, self.mover.factor)

    def _near(self, rows: Array) -> Array:
        return np.hypot(*(rows[:, :FLUX] - self.centre).T) < self.reach

    def _choices(self, stars: Array) -> tuple[Array, Array]:
        """Each ordered set of free stars that could have been proposed, and its log density."""
        near = np.flatnonzero(self._near(stars) & (stars[:, KNOWN] == FREE))
        wanted = len(self.doubt.stars)
        rows = np.array(list(permutations(near, wanted)), int).reshape(-1, wanted)
        return rows, np.array(
            [self.as_stars.log_density(stars[one, FITTED].ravel()) for one in rows]
        )

    def _log_odds(self, work: Workspace, galaxy: Array, stars: Array, others: int) -> float:
        """On the galaxy: of the priors, over that of the galaxy's proposal."""
        prior, free = work.scene.packed.prior, others - work.scene.known
        by_count = np.append(prior.log_count, np.full(len(stars), -np.inf))[
            [free, free + len(stars)]
        ]
        of_stars = by_count[1] + sum(log_star_prior(prior, one, work.state.law) for one in stars)
        of_galaxy = by_count[0] + self.doubt.log_abundance + shape_prior(galaxy, work.scene.fwhm)[0]
        return float(of_galaxy - self.as_galaxy.log_density(galaxy) - of_stars)

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool:
        """Among neighbours, the stars to go are picked by their proposal density."""
        self.mover.move(work, 1.0, rng)
        frame, config = work.scene.frames[0], work.config
        if present := self.mover.find(frame):
            stars, others, galaxy = self.doubt.stars.copy(), config.stars, present
            stars[:, FITTED] = self.as_stars.draw(rng).reshape(len(stars), -1)
            densities = self._choices(np.vstack([others, stars]))[1]
        else:
            choices, densities = self._choices(config.stars)
            if len(choices) == 0:
                return False
            gone = choices[np.argmax(densities + rng.gumbel(size=len(choices)))]
            stars, others = config.stars[gone], np.delete(config.stars, gone, axis=0)
            galaxy = replace(self.source, values=self.as_galaxy.draw(rng))
        if not (self._near(stars).all() and self.mover.allows(galaxy.values)):
            return False
        log_odds = self._log_odds(work, galaxy.values, stars, len(others))
        log_odds += np.logaddexp.reduce(densities)
        if not math.isfinite(log_odds):
            return False
        before, rest = work.log_likelihood(), tuple(s for s in frame.extended if s is not present)
        moved = config._replace(stars=np.vstack([others, stars]) if present else others)
        work.put(0, replace(frame, extended=rest if present else (*rest, galaxy)), moved)
        gain = work.log_likelihood() - before
        if math.log(rng.random()) < gain + (-log_odds if present else log_odds):
            return True
        work.put(0, frame, config)
        return False


def kind_moves(work: Workspace, doubts: Sequence[Doubt]) -> list[KindMove]:
    even = sorted((one for one in doubts if one.galaxy), key=lambda one: abs(one.log_odds))
    return [KindMove(work, one) for one in even[:_MOST_SAMPLED]]
