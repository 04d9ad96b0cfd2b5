"""A streak: a segment of a line, even or fading, seen through the PSF, as a trail or a tail is.

It takes the place of a row of stars if its evidence is higher. Nearby stars and the sky are linear
there, and are integrated over.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayestars.inference.fitting.design import design, scaled_rows, vague_precisions
from bayestars.inference.fitting.marginal import Free, marginal, with_room
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.evidence import GALAXY_COST, STAR_COST
from bayestars.inference.search.trails import Trail, in_pixels
from bayestars.kernels.source import FLUX, free_stars
from bayestars.support.arrays import Array

# Lengths are in FWHM, and positions are complex: column + i row.
SHORTEST = 8  # points, half a FWHM apart: longer than any three blended stars
ON_LINE = 0.7  # beads stray so far from a streak's middle
NEARBY = 3.0  # stars beyond this share no light with it, and beads are never so far apart
FURTHER = 10.0  # how far a line is followed beyond its known ends, before it is aimed again
_FADINGS = np.arange(-3, 4) / 9  # in log brightness a FWHM; anything faster is a star's own wing
_MOST_AIMS = 4
_SMALL_FRAME = 500.0  # square FWHM, in which a streak is about as likely as a galaxy
_ROUNDING = 1e-9  # of a running sum


class Streak(NamedTuple):
    line: Trail
    points: Array
    fluxes: Array  # of the points

    def light(self, draft: Draft) -> Array:
        return _slopes(draft, self.points, self.fluxes.sum())[:, FLUX::3] @ self.fluxes


class Verdict(NamedTuple):
    log_odds: float  # against stars alone
    streak: Streak | None = None
    beads: Array = np.empty(0, int)  # the rows of the stars that it replaces


def streak_cost(draft: Draft) -> float:
    """In log evidence. A wider frame has more chance rows of stars, but hardly more streaks."""
    beams = len(draft.residual()) * (draft.frame.optics.step / draft.frame.optics.fwhm) ** 2
    return GALAXY_COST + math.log(max(beams / _SMALL_FRAME, 1))


def _points_along(draft: Draft, line: Trail) -> tuple[Array, Array]:
    """Those that light the frame, and which of them lie within it."""
    fwhm = draft.frame.optics.fwhm / draft.frame.optics.step
    steps = math.ceil(2 * (line.half_length / fwhm + FURTHER))
    points = line.middle + line.way * fwhm * np.arange(-steps, steps + 1) / 2
    half = (np.array(draft.frame.observation.counts.shape)[:, None] - 1) / 2
    outside = np.max(np.abs([points.imag, points.real] - half) - half, axis=0)
    return points[outside < 2 * fwhm], outside[outside < 2 * fwhm] <= 0


def contest(draft: Draft, line: Trail, put_back: Array | float = 0.0) -> Verdict:
    """The best streak near a line. Light that is `put_back` is no longer taken as explained."""
    best = Verdict(-math.inf)
    for _ in range(_MOST_AIMS):
        points, inside = _points_along(draft, line)
        if inside.sum() < SHORTEST:
            break
        found = _Line(draft, line, points, inside, put_back).best()
        best, gain = max(best, found, key=lambda one: one.log_odds), found.log_odds - best.log_odds
        # A better aim seldom gains more than the cost of the stars that it replaces.
        hopeful = found.log_odds > -STAR_COST * max(len(found.beads), 1)
        if found.streak is None or gain < 1 or not hopeful:
            break
        line = found.streak.line
    return best


def _slopes(draft: Draft, points: Array, flux: float) -> sparse.csc_array:
    """The points' wings add up, so each is painted as far as a star with the whole `flux`."""
    plain, offsets = draft.frame.plain, points * draft.frame.optics.step
    rows = np.c_[plain.x[0] + offsets.real, plain.y[0] + offsets.imag, np.full(len(points), flux)]
    return design(draft, free_stars(rows), whole=True)


class _Line:
    """The products of the residual, the stars on a line, its points, and their sideways slopes."""

    def __init__(
        self, draft: Draft, line: Trail, points: Array, inside: Array, put_back: Array | float
    ) -> None:
        stars, optics, root = draft.stars, draft.frame.optics, np.sqrt(draft.precision())
        fwhm = optics.fwhm / optics.step
        gaps = np.abs(in_pixels(draft, stars)[:, None] - points).min(axis=1) / fwhm
        self.line, self.points, self.rows = line, points, np.flatnonzero(gaps < ON_LINE)
        own, others = stars[self.rows], stars[(gaps >= ON_LINE) & (gaps < NEARBY)]
        self.fluxes, self.vague = own[:, FLUX], vague_precisions(own, optics.fwhm)
        self.cost = streak_cost(draft)
        self.along = line.offsets(points)[0]
        self.shapes = np.exp(np.outer(_FADINGS, self.along / fwhm))
        seen = np.append(0, inside.cumsum())
        self.first, self.last = np.nonzero(seen - seen[:, None] >= SHORTEST)

        flux = SHORTEST * draft.scene.packed.prior.flux_min + abs(np.sum(put_back))
        slopes = _slopes(draft, points, flux)
        sideways = (line.way.real * slopes[:, 1::3] - line.way.imag * slopes[:, ::3]) / flux
        columns = [design(draft, own, whole=True), slopes[:, FLUX::3], sideways * optics.step]
        more = scaled_rows(sparse.hstack(columns, format="csc"), root)
        free = Free(design(draft, others), vague_precisions(others, optics.fwhm))
        dense = with_room(draft, 0, root, 0)[:, : len(root)]
        dense[0] += put_back * root
        reached = np.bincount(more.indices, minlength=len(root))
        self.normal = marginal(draft, 0, root, dense, more, free, False, reached).normal

    def best(self) -> Verdict:
        """From no stars, with each further one that the data want."""
        kept = np.zeros(len(self.rows), bool)
        score, profile = self._with_streak(kept)
        while not kept.all():
            choices = [kept | (np.arange(len(kept)) == one) for one in np.flatnonzero(~kept)]
            tries = [(*self._with_streak(choice), choice) for choice in choices]
            if (more := max(tries, key=lambda one: one[0]))[0] < score:
                break
            score, profile, kept = more
        return Verdict(score - self._stars_alone(), self._aimed(kept, profile), self.rows[~kept])

    def _given(self, kept: Array) -> Array:
        """Of the residual and the points, once the kept stars follow them and the rest are gone."""
        first, free = 1 + len(self.vague), 1 + np.flatnonzero(np.repeat(kept, 3))
        residual = np.eye(1, len(self.normal))[0]
        residual[1 + FLUX : first : 3] = self.fluxes * ~kept
        normal = self.normal.copy()
        normal[0] = normal[:, 0] = self.normal @ residual
        normal[0, 0] = residual @ normal[0]
        rest = np.r_[0, first : len(normal)]
        block, cross = normal[free][:, free] + np.diag(self.vague[free - 1]), normal[free][:, rest]
        return normal[rest][:, rest] - cross.T @ np.linalg.solve(block, cross)

    def _stars_alone(self) -> float:
        """The log evidence, with a further star at any point that wants one."""
        normal, count = self._given(np.ones(len(self.rows), bool)), len(self.rows)
        own = slice(1, 1 + len(self.points))
        least = _ROUNDING * np.diag(normal)[own].max() + np.finfo(float).tiny
        for _ in self.points:
            gains = np.maximum(normal[0, own], 0) ** 2 / (np.diag(normal)[own] + least) / 2
            if not gains.max() > STAR_COST:
                break
            for column in 1 + gains.argmax() + np.array([0, len(self.points)]):
                normal -= np.outer(normal[column], normal[column]) / (
                    normal[column, column] + least
                )
            count += 1
        return float(-normal[0, 0] / 2 - STAR_COST * count)

    def _with_streak(self, kept: Array) -> tuple[float, Array]:
        """The log evidence, and the streak's relative brightness at each point."""
        normal, shapes, first, last = self._given(kept), self.shapes, self.first, self.last
        own = slice(1, 1 + len(self.points))
        # Running sums give every pair of ends at once.
        pulls = np.pad(shapes * normal[0, own], [(0, 0), (1, 0)]).cumsum(1)
        products = shapes[:, None] * normal[own, own] * shapes[:, :, None]
        sums = np.pad(products, [(0, 0), (1, 0), (1, 0)]).cumsum(1).cumsum(2)
        squares = sums[:, last, last] + sums[:, first, first] - 2 * sums[:, first, last]
        squares = np.maximum(squares, _ROUNDING * sums[:, last, last]) + np.finfo(float).tiny
        gains = np.maximum(pulls[:, last] - pulls[:, first], 0) ** 2 / squares
        shape, ends = np.unravel_index(gains.argmax(), gains.shape)
        profile = np.zeros(len(self.points))
        profile[first[ends] : last[ends]] = shapes[shape, first[ends] : last[ends]]
        return (gains.max() - normal[0, 0]) / 2 - STAR_COST * kept.sum() - self.cost, profile

    def _aimed(self, kept: Array, profile: Array) -> Streak | None:
        """With its flux fitted, and the line that a further step would take."""
        normal, lit, none = self._given(kept), profile > 0, 0 * profile
        modes = np.block([[profile, none], [none, profile], [none, profile * self.along]])
        curvature, pull = modes @ normal[1:, 1:] @ modes.T, modes @ normal[0, 1:]
        if not (pull[0] > 0 and curvature[0, 0] > 0):
            return None
        height = pull[0] / curvature[0, 0]
        shift, tilt = np.linalg.lstsq(curvature, pull)[0][1:] / height
        low, high = self.along[lit][[0, -1]]
        middle = self.line.middle + self.line.way * (
            (low + high) / 2 * (1 + 1j * tilt) + 1j * shift
        )
        line = Trail(middle, self.line.way * np.exp(1j * math.atan(tilt)), (high - low) / 2)
        return Streak(line, self.points[lit], height * profile[lit])
