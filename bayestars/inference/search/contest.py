"""Readings of one stamp, as stars or as a galaxy, and the evidence for each.

Nearby stars and the sky are linear there, and are integrated over.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayestars.inference.fitting import design as linear
from bayestars.inference.fitting.optimiser import ascend
from bayestars.inference.parts import sky
from bayestars.inference.parts.extended import pixels_under, vague_precisions
from bayestars.inference.parts.kinds import FLUX_RANGE, LEAST_LOG_ODDS
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.evidence import STAR_COST
from bayestars.kernels.source import FITTED, FLUX, free_stars
from bayestars.model.background.smooth import Smooth, dense_block
from bayestars.model.extended import (
    LOG_FLUX,
    LOG_SIZE,
    PARAMETERS,
    SHAPE,
    SHAPE_RANGE,
    Extended,
    Stamp,
    described,
    shape_prior,
    surface_brightness,
)
from bayestars.support.arrays import TINY, Array

_LOG_FLUX_RANGE = math.log(FLUX_RANGE)
_GALAXY_DENSITY = 1e-3  # in an area of one FWHM squared, at most
_GALAXY_SHARE = 0.1  # of the stars' number, at most
_UNRESOLVED_COST, _STEEPNESS = 40.0, 4  # at most, in log evidence; and as a power of the size
_WITHIN_REACH = 20.0  # in log evidence, of a reading that may yet take back a star
LONGEST_SHIFT = 0.3  # FWHM, in one step; over no more is a star near linear in its position
_SETTLED = 0.2  # a gain in log likelihood that no verdict turns on
_GALAXY_STEPS, _STAR_STEPS = 20, 5  # at most; a galaxy's first guess is far rougher
_STAMP_IN_RADII = 6.0  # a galaxy that fills its stamp could trade without limit against the sky
_MOST_NEIGHBOURS, _MOST_TAKEN_BACK = 25, 8  # stars; the cost grows as their cube
_LONGEST_STEPS = (1.0, 0.6, 0.6, 0.6, 0.8)  # in log flux, size and shape; no more is near linear
_INDEX_MARGIN = 0.1  # at the ends of its range the index has no slope
_HEAVIER = 0.6  # of a star that is split; equal halves would leave the fit on a saddle
_SPLIT = 1.5  # half-light radii between the two
_UNFITTED_LIGHT = 1.3  # a galaxy's light over that of the stars that were fitted to it
_JITTER = 1e-9  # on the diagonal, for neighbours that coincide
_LEAST_SPLINE = 0.02  # a knot with less weight in the stamp cannot trade with the galaxy


def smallness(values: Array, resolved: float) -> float:
    """What a galaxy's prior loses for a half-light radius below the `resolved` one.

    Down there a few stars mimic any galaxy, and stars have companions far more often than chance.
    """
    return min((resolved / math.exp(values[LOG_SIZE])) ** _STEEPNESS, _UNRESOLVED_COST)


class Reading(NamedTuple):
    values: Array | None  # of the galaxy, if there is one
    kept: tuple[int, ...]  # which of the members stay
    log_evidence: float


class _Linearised(NamedTuple):
    reading: Reading
    at: Array  # the galaxy's values, or the stars
    score: float
    pull: Array
    curvature: Array

    def step(self, damping: float) -> Array:
        return np.linalg.solve(
            self.curvature + damping * np.diag(np.diag(self.curvature)), self.pull
        )


class Round:
    """What all contests of one round share: the pixels' errors, and the smooth sky's curvature."""

    def __init__(self, draft: Draft, resolved: float) -> None:
        self.root, smooth = np.sqrt(draft.precision()), draft.frame.background
        self.resolved = resolved
        if isinstance(smooth, Smooth):
            self.banded = sky.curvature(draft, 0, smooth)
            self.slope = sky.field_slope(draft, 0, smooth.pedestal)


class Contest:
    """The stamp's pixels in units of their errors, without the members or any old galaxy."""

    def __init__(
        self, draft: Draft, members: Array, old: Extended | None, stamp: Stamp, shared: Round
    ) -> None:
        stars, under, fwhm = draft.stars, pixels_under(stamp), draft.scene.fwhm
        root, self.stamp, self.fwhm = shared.root[under], stamp, fwhm
        self.resolved = shared.resolved
        self.largest = math.log(max(stamp.side * stamp.grid.step / _STAMP_IN_RADII, fwhm))
        self.scale = root * draft.frame.plain.collecting[under]
        x, y = draft.frame.plain.x[under], draft.frame.plain.y[under]
        gaps = np.maximum(
            np.abs(stars[:, 0] - x.mean()) / np.ptp(x), np.abs(stars[:, 1] - y.mean()) / np.ptp(y)
        )
        gaps[members] = np.inf
        others = np.argsort(gaps, kind="stable")[: min(np.sum(gaps < 0.5), _MOST_NEIGHBOURS)]
        chosen = stars[np.append(members, others).astype(int)]
        columns = linear.design(draft, chosen, whole=True)[under].toarray().T * root
        vague, own = linear.vague_precisions(chosen, fwhm), 3 * len(members)
        self.columns, self.vague, self.fluxes = columns[:own], vague[:own], stars[members, FLUX]
        self.residual, self.others = (
            root * (draft.pixels().counts[under] - draft.expected()[under]),
            others,
        )
        self.knots, self.members = np.empty(0, int), stars[members]
        self.columns_of = lambda rows: (
            linear.design(draft, rows, whole=True)[under].toarray().T * root
        )

        nuisance = np.vstack([columns[own:], root * draft.pixels().sky_maps[0, under]])
        normal = nuisance @ nuisance.T + np.diag(np.append(vague[own:], TINY))
        offset = np.zeros(len(nuisance))
        if isinstance(smooth := draft.frame.background, Smooth):
            self.knots, knots, block = _field_columns(shared, smooth, stamp, under)
            knots, nuisance = knots * root, nuisance[:-1]
            cross = nuisance @ knots.T
            normal = np.block([[normal[:-1, :-1], cross], [cross.T, block]])
            # The sky was fitted with bright pixels distrusted, so it is not at its best here.
            pull = smooth.lattice.gather(shared.root**2 * shared.slope * draft.residual())
            pull = (pull - smooth.spectrum.times(smooth.values))[self.knots]
            nuisance = np.vstack([nuisance, knots])
            offset = np.append(offset[:-1], pull - knots @ self.residual)
        normal[np.diag_indices_from(normal)] *= 1 + _JITTER
        factor = linalg.cholesky(normal, lower=True, check_finite=False)
        solved = linalg.solve_triangular(
            factor, np.column_stack([offset, nuisance]), lower=True, check_finite=False
        )
        self.factor, self.offset, self.nuisance = factor, solved[:, 0], solved[:, 1:]
        if old is not None:
            light = np.zeros(stamp.grid.shape)
            light[old.stamp.window] = surface_brightness(old)
            self.residual = self.residual + self.scale * light[stamp.window].ravel()
        left, right, bottom, top = draft.scene.packed.prior.region
        self.density = (len(stars) + 1) / ((right - left) * (top - bottom))

    def log_abundance(self, values: Array) -> float:
        """Of galaxies like this, per unit of area and of log flux."""
        density = min(self.density * _GALAXY_SHARE, _GALAXY_DENSITY / self.fwhm**2)
        return math.log(density) - _LOG_FLUX_RANGE - smallness(values, self.resolved)

    def steps(self, reading: Reading) -> tuple[Array, Array, Array]:
        """How the kept members, the stars nearby and the sky's knots best follow a reading."""
        both = self._columns(reading.values, reading.kept)
        first, absorbed = 1 + len(PARAMETERS), both @ self.nuisance.T
        _, pull, curvature = self._normal_equations(reading.values, reading.kept)
        own = np.linalg.solve(curvature[first - 1 :, first - 1 :], pull[first - 1 :])
        left = absorbed[0] + self.offset - own @ absorbed[first:]
        rest, stars = linalg.solve_triangular(self.factor, left, 1, True), 3 * len(self.others)
        return own.reshape(-1, 3), rest[:stars].reshape(-1, 3), rest[stars:][: len(self.knots)]

    def _columns(self, values: Array | None, kept: tuple[int, ...]) -> Array:
        """The residual, and then the slopes of the galaxy and of the kept members."""
        gone = np.ones(len(self.fluxes))
        gone[list(kept)] = 0
        residual = self.residual + (gone * self.fluxes) @ self.columns[FLUX::3]
        slopes = self.columns[np.repeat(gone == 0, 3)]
        if values is None:
            return np.vstack([residual, slopes])
        drawn = self.stamp.draw(values, True).reshape(len(values) + 1, -1) * self.scale
        return np.vstack([residual - drawn[0], drawn[1:], slopes])

    def _normal_equations(
        self, values: Array | None, kept: tuple[int, ...]
    ) -> tuple[float, Array, Array]:
        """Chi-square, and the pull and curvature of the galaxy and then of the kept members."""
        both, precisions = (
            self._columns(values, kept),
            self.vague.reshape(-1, 3)[sorted(kept)].ravel(),
        )
        pull = np.zeros(len(precisions))
        if values is not None:
            precisions = np.append(vague_precisions(values, self.fwhm), precisions)
            pull = np.append(shape_prior(values, self.fwhm)[1], pull)
        square, own, curvature = self._reduced(both, precisions)
        return square, own + pull, curvature

    def _reduced(self, both: Array, precisions: Array) -> tuple[float, Array, Array]:
        absorbed = both @ self.nuisance.T
        absorbed[0] += self.offset
        products = both @ both.T - absorbed @ absorbed.T
        return products[0, 0], products[0, 1:], products[1:, 1:] + np.diag(precisions)

    def _weigh(self, values: Array | None, kept: tuple[int, ...]) -> _Linearised:
        square, pull, curvature = self._normal_equations(values, kept)
        first = 0 if values is None else len(values)
        if kept:
            square -= float(pull[first:] @ np.linalg.solve(curvature[first:, first:], pull[first:]))
        prior = np.sum(math.log(self.density) - _LOG_FLUX_RANGE - np.log(self.fluxes[list(kept)]))
        shape = 0.0 if values is None else shape_prior(values, self.fwhm)[0]
        prior += 0.0 if values is None else self.log_abundance(values) + shape
        volume = -0.5 * np.linalg.slogdet(curvature / (2 * np.pi))[1]
        reading = Reading(values, kept, prior + volume - square / 2)
        at = np.empty(0) if values is None else values
        return _Linearised(reading, at, shape - square / 2, pull, curvature)

    def fit(self, values: Array | None, kept: tuple[int, ...], rival: float = -math.inf) -> Reading:
        """It gives up once it plainly cannot reach the `rival`'s evidence."""
        limits = np.array([self.fwhm, self.fwhm, *_LONGEST_STEPS])
        low, high = SHAPE_RANGE

        def moved(point: _Linearised, damping: float) -> _Linearised:
            values = point.at + np.clip(point.step(damping)[: len(limits)], -limits, limits)
            values[LOG_SIZE] = min(values[LOG_SIZE], self.largest)
            values[SHAPE] = np.clip(values[SHAPE], low + _INDEX_MARGIN, high - _INDEX_MARGIN)
            return self._weigh(values, kept)

        def behind(point: _Linearised) -> float:
            return rival - point.reading.log_evidence

        steps = 0 if values is None else _GALAXY_STEPS
        start = self._weigh(values, kept)
        return ascend(start, lambda point: partial(moved, point), steps, _SETTLED, behind).reading

    def as_more_stars(self, galaxy: Array) -> list[tuple[float, Array]]:
        """Further stars in the galaxy's place, with their log evidence: one at its centre, if there
        is none, and the one nearest to it split along its long axis.
        """
        shape, stars, readings = described(galaxy), self.members, []
        if not np.any(np.hypot(*(stars[:, :2] - galaxy[:2]).T) < self.fwhm):
            centre = free_stars(np.array([[*galaxy[:2], math.exp(galaxy[LOG_FLUX])]]))
            stars = np.vstack([stars, centre])
            readings.append(self._as_stars(stars.copy()))
        nearest = np.hypot(*(stars[:, :2] - galaxy[:2]).T).argmin()
        stars, angle = np.vstack([stars, stars[nearest]]), np.radians(shape["angle"])
        gap = _SPLIT * shape["size"] * np.array([np.cos(angle), np.sin(angle)])
        stars[[nearest, -1], FLUX] *= [_HEAVIER, 1 - _HEAVIER]
        stars[[nearest, -1], :2] += np.outer([_HEAVIER - 1, _HEAVIER], gap)
        readings.append(self._as_stars(stars))
        return [(one.reading.log_evidence, one.at) for one in readings]

    def _as_stars(self, stars: Array) -> _Linearised:
        bare = self._columns(None, ())[0]

        def weigh(stars: Array) -> _Linearised:
            columns, flux = self.columns_of(stars), stars[:, FLUX]
            both = np.vstack([bare - flux @ columns[FLUX::3], columns])
            square, pull, curvature = self._reduced(both, linear.vague_precisions(stars, self.fwhm))
            prior = np.sum(math.log(self.density) - _LOG_FLUX_RANGE - np.log(flux))
            volume = -0.5 * np.linalg.slogdet(curvature / (2 * np.pi))[1]
            reading = Reading(None, (), prior + volume - square / 2)
            return _Linearised(reading, stars, -square / 2, pull, curvature)

        def moved(point: _Linearised, damping: float) -> _Linearised:
            step, stars = point.step(damping).reshape(-1, 3), point.at.copy()
            far = np.maximum(
                np.hypot(*step[:, :2].T) / (LONGEST_SHIFT * self.fwhm),
                2 * np.abs(step[:, 2]) / stars[:, FLUX],
            )
            stars[:, FITTED] += step / max(far.max(), 1)
            return weigh(stars)

        return ascend(weigh(stars), lambda point: partial(moved, point), _STAR_STEPS, _SETTLED)

    def best_with_galaxy(self, values: Array, rival: float) -> Reading:
        """From no members or from the brightest, whichever ends better."""
        members = len(self.fluxes)
        starts = [self.fit(values, (), rival)]
        if members and (members > 1 or starts[0].log_evidence > rival - _WITHIN_REACH - STAR_COST):
            fainter, brightest = values.copy(), int(self.fluxes.argmax())
            share = 1 - self.fluxes[brightest] / (_UNFITTED_LIGHT * self.fluxes.sum())
            fainter[LOG_FLUX] += math.log(share)
            fainter[LOG_SIZE] = max(fainter[LOG_SIZE], math.log(self.fwhm))
            starts.append(self.fit(fainter, (brightest,), rival))
        least = max(one.log_evidence for one in starts) - _WITHIN_REACH
        least = least if members > 2 else max(least, rival - _WITHIN_REACH)
        ends = [self._taking_back(one) if one.log_evidence > least else one for one in starts]
        return max(ends, key=lambda reading: reading.log_evidence)

    def _taking_back(self, best: Reading) -> Reading:
        """With each further member that the data want."""
        while rest := np.setdiff1d(np.argsort(-self.fluxes)[:_MOST_TAKEN_BACK], best.kept).tolist():
            tries = [self._weigh(best.values, (*best.kept, one)).reading for one in rest]
            choice = max(tries, key=lambda reading: reading.log_evidence)
            if choice.log_evidence < best.log_evidence + LEAST_LOG_ODDS:
                break
            if (more := self.fit(choice.values, choice.kept)).log_evidence < best.log_evidence:
                break
            best = more
        return best


def _field_columns(
    shared: Round, smooth: Smooth, stamp: Stamp, under: Array
) -> tuple[Array, Array, Array]:
    """The smooth sky's knots that reach the stamp, their columns, and their curvature."""
    lattice = smooth.lattice
    up, across = lattice.up[stamp.window[0]], lattice.across[stamp.window[1]]
    rows, columns = (
        np.flatnonzero(splines.max(axis=0) > _LEAST_SPLINE) for splines in (up, across)
    )
    knots = (rows[:, None] * lattice.shape[1] + columns).ravel()
    block = dense_block(shared.banded, knots)
    return knots, np.kron(up[:, rows].T, across[:, columns].T) * shared.slope[under], block
