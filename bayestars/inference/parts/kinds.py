"""The move between a source's kinds: a few stars or one galaxy, and a star or a hit.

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

from bayestars.inference.fitting.design import design, scaled_rows, vague_precisions
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.extended import ExtendedMover
from bayestars.kernels.pointwise import part_of, precision
from bayestars.kernels.prior import log_star_prior
from bayestars.kernels.source import FITTED, FLUX, FREE, KNOWN
from bayestars.model.artefacts import HIT, Artefact
from bayestars.model.extended import Extended, shape_prior
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

_MOST_SAMPLED = 6  # of a frame's doubts, the most even; each move repaints the frame
LEAST_LOG_ODDS = -3.0  # on a kind that is sampled; lower ones would hardly show in p_exists
MOST_STARS_SWAPPED = 3  # for a galaxy; the move sums over all their orders
FLUX_RANGE = 7.0  # the span of a flat prior on the log of a flux, or of a hit's charge
_REACH = 1.0  # FWHM beyond its stars, within which a star may be one of them


class Doubt(NamedTuple):
    """Stars that might be one galaxy or a streak, or a star that might be a hit."""

    stars: Array
    log_odds: float  # on the other kind
    galaxy: Extended | None = None  # if the chains can move between the two
    log_abundance: float = 0.0  # of such galaxies, per unit of area and of log flux; or of hits
    hit: Array | None = None  # its pixels
    log_suspicion: float = -math.inf  # those odds, if small galaxies were no rarer than large ones
    linear: bool = False  # whether the other kind is a streak or a trail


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


class AsGalaxy:
    def __init__(self, work: Workspace, source: Extended) -> None:
        self.source, self.mover = source, ExtendedMover(work, 0, source)
        self.proposal = Normal(source.values, self.mover.factor)

    def find(self, frame: Frame) -> Array | None:
        return None if (source := self.mover.find(frame)) is None else source.values

    def at(self, frame: Frame, values: Array | None) -> Frame:
        rest = tuple(one for one in frame.extended if one.stamp is not self.source.stamp)
        own = () if values is None else (replace(self.source, values=values),)
        return replace(frame, extended=(*rest, *own))

    def log_prior(self, values: Array) -> float:
        return shape_prior(values, self.mover.fwhm)[0] if self.mover.allows(values) else -math.inf

    def step(self, work: Workspace, rng: np.random.Generator) -> None:
        self.mover.move(work, 1.0, rng)


class AsHit:
    """A charge in each of a few pixels, which is one of the frame's artefacts."""

    def __init__(self, work: Workspace, star: Array, pixels: Array) -> None:
        self.pixels, self.size = pixels, len(work.residual())
        light = design(work, star)[pixels][:, FLUX::3] @ star[:, FLUX]
        struck = part_of(work.pixels(), pixels)
        charges = struck.counts - work.expected()[pixels] + light
        self.proposal = Normal(charges, np.diag(np.sqrt(precision(struck, struck.counts))))

    def _own(self, frame: Frame) -> Artefact | None:
        hits = (one for one in frame.artefacts if one.kind == HIT)
        return next((one for one in hits if one.light[self.pixels].all()), None)

    def find(self, frame: Frame) -> Array | None:
        return own.values if (own := self._own(frame)) else None

    def at(self, frame: Frame, values: Array | None) -> Frame:
        artefacts = [one for one in frame.artefacts if one is not self._own(frame)]
        if values is not None:
            light = np.bincount(self.pixels, values, self.size)
            artefacts.append(Artefact(kind=HIT, light=light, values=values))
        return replace(frame, artefacts=tuple(artefacts))

    def log_prior(self, values: Array) -> float:
        return -float(np.log(FLUX_RANGE * values).sum()) if values.min() > 0 else -math.inf

    def step(self, work: Workspace, rng: np.random.Generator) -> None:
        """It needs none: its charges are drawn afresh whenever it comes."""


class KindMove:
    eager, widest, cost = False, 1.0, 0.0

    def __init__(self, work: Workspace, doubt: Doubt) -> None:
        self.doubt, fwhm = doubt, work.scene.fwhm
        self.centre = (doubt.galaxy.values if doubt.galaxy else doubt.stars[0])[:FLUX]
        self.reach = np.hypot(*(doubt.stars[:, :FLUX] - self.centre).T).max() + _REACH * fwhm
        self.other: AsGalaxy | AsHit
        if doubt.galaxy is not None:
            fitted = (s for s in work.scene.frames[0].extended if self._near(s.values[None])[0])
            self.other = AsGalaxy(work, next(fitted, doubt.galaxy))
        else:
            assert doubt.hit is not None
            self.other = AsHit(work, doubt.stars, doubt.hit)
        columns = scaled_rows(design(work, doubt.stars), np.sqrt(work.precision()))
        fisher = (columns.T @ columns).toarray() + np.diag(
            vague_precisions(doubt.stars, work.scene)
        )
        self.as_stars = Normal(doubt.stars[:, FITTED].ravel(), np.linalg.cholesky(fisher))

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

    def _log_odds(self, work: Workspace, values: Array, stars: Array, others: int) -> float:
        """On the other kind: of the priors, over that of its proposal."""
        prior, free = work.scene.packed.prior, others - work.scene.known
        by_count = np.append(prior.log_count, np.full(len(stars), -np.inf))[
            [free, free + len(stars)]
        ]
        of_stars = by_count[1] + sum(log_star_prior(prior, work.state, one) for one in stars)
        of_other = by_count[0] + self.doubt.log_abundance + self.other.log_prior(values)
        return float(of_other - self.other.proposal.log_density(values) - of_stars)

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool:
        """Among neighbours, the stars to go are picked by their proposal density."""
        self.other.step(work, rng)
        frame, config = work.scene.frames[0], work.config
        if (values := self.other.find(frame)) is not None:
            present, stars, others = True, self.doubt.stars.copy(), config.stars
            stars[:, FITTED] = self.as_stars.draw(rng).reshape(len(stars), -1)
            densities = self._choices(np.vstack([others, stars]))[1]
        else:
            choices, densities = self._choices(config.stars)
            if len(choices) == 0:
                return False
            gone = choices[np.argmax(densities + rng.gumbel(size=len(choices)))]
            stars, others = config.stars[gone], np.delete(config.stars, gone, axis=0)
            present, values = False, self.other.proposal.draw(rng)
        if not self._near(stars).all():
            return False
        log_odds = self._log_odds(work, values, stars, len(others))
        log_odds += np.logaddexp.reduce(densities)
        if not math.isfinite(log_odds):
            return False
        before = work.log_likelihood()
        moved = config._replace(stars=np.vstack([others, stars]) if present else others)
        trial = work.tried(0, self.other.at(frame, None if present else values), moved)
        gain = trial.log_likelihood - before
        if math.log(rng.random()) < gain + (-log_odds if present else log_odds):
            return True
        trial.undo()
        return False


def left_as_stars(doubts: Sequence[Doubt], frame: Frame) -> list[Doubt]:
    """Those in whose place the frame has no galaxy."""

    def stands(galaxy: Extended) -> bool:
        gaps = (math.dist(one.values[:FLUX], galaxy.values[:FLUX]) for one in frame.extended)
        return min(gaps, default=math.inf) < _REACH * frame.optics.fwhm

    return [one for one in doubts if not (one.galaxy and stands(one.galaxy))]


def kind_moves(work: Workspace, doubts: Sequence[Doubt]) -> list[KindMove]:
    sampled = [one for one in doubts if one.galaxy or one.hit is not None]
    even = sorted(sampled, key=lambda one: abs(one.log_odds))
    return [KindMove(work, one) for one in even[:_MOST_SAMPLED]]
