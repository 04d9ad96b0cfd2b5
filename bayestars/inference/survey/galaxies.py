"""Is this clump of stars a galaxy? Each reading is fitted on a stamp, and their evidence compared.

Nearby stars and the sky are linear there, and are integrated over.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayestars.inference.ladder import design as linear
from bayestars.inference.parts import sky
from bayestars.inference.parts.extended import pixels_under, vague_precisions
from bayestars.inference.survey.draft import Draft, clipped_variance
from bayestars.inference.survey.stars import admitted
from bayestars.kernels.packed import FLUX, KNOWN
from bayestars.kernels.state import free_stars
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
from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array

LEAST_LOG_ODDS = 3.0
_LINK = 1.7  # FWHM
_SMALLEST = 0.4  # FWHM; a smaller galaxy must fit better outright, not win by its simplicity
_FEWEST_CONTESTS, _PIXELS_A_CONTEST = 30, 1500  # a round; the brightest clumps go first
_SLACK = 12.0  # in log likelihood, for each star dropped
_MOST_MEMBERS, _MOST_BUMPS = 40, 12
_LOG_FLUX_RANGE = math.log(7.0)  # the log of the span of a flat prior on log flux
_GALAXY_DENSITY = 1e-3  # in an area of one FWHM squared, at most
_WIDEST_STAMP = 64  # pixels, in radius
_WIDEST_ON_SMOOTH = 9.0  # FWHM; anything wider is the smooth sky's to hold


class Reading(NamedTuple):
    values: Array | None  # of the galaxy, if there is one
    kept: tuple[int, ...]  # which of the members stay
    log_likelihood: float
    log_evidence: float


class Doubt(NamedTuple):
    """Stars that might be one galaxy."""

    places: Array
    log_odds: float


class _Round:
    """What all contests of one round share: the pixels' errors, and the smooth sky's curvature."""

    def __init__(self, draft: Draft, forced: bool) -> None:
        self.root, self.forced, smooth = np.sqrt(draft.precision()), forced, draft.frame.background
        if isinstance(smooth, Smooth):
            self.banded = sky.curvature(draft, 0, smooth)
            self.slope = sky.field_slope(draft, 0, smooth.pedestal)


class _Contest:
    """The stamp's pixels in units of their errors, without the members or any old galaxy."""

    def __init__(
        self, draft: Draft, members: Array, old: Extended | None, stamp: Stamp, shared: _Round
    ) -> None:
        stars, under, fwhm = draft.stars, pixels_under(stamp), draft.scene.fwhm
        root, self.stamp, self.fwhm = shared.root[under], stamp, fwhm
        self.scale = root * draft.frame.plain.collecting[under]
        x, y = draft.frame.plain.x[under], draft.frame.plain.y[under]
        gaps = np.maximum(
            np.abs(stars[:, 0] - x.mean()) / np.ptp(x), np.abs(stars[:, 1] - y.mean()) / np.ptp(y)
        )
        gaps[members] = np.inf
        others = np.argsort(gaps, kind="stable")[: min(np.sum(gaps < 0.5), 25)]
        chosen = stars[np.append(members, others).astype(int)]
        columns = linear.design(draft, chosen, whole=True)[under].toarray().T * root
        vague, own = linear.vague_precisions(chosen, fwhm), 3 * len(members)
        self.columns, self.vague, self.fluxes = columns[:own], vague[:own], stars[members, FLUX]
        self.residual, self.others = (
            root * (draft.pixels().counts[under] - draft.expected()[under]),
            others,
        )
        self.knots = np.empty(0, int)

        nuisance = np.vstack([columns[own:], root * draft.pixels().sky_maps[0, under]])
        normal = nuisance @ nuisance.T + np.diag(np.append(vague[own:], 1e-30))
        offset = np.zeros(len(nuisance))
        if isinstance(smooth := draft.frame.background, Smooth):
            self.knots, knots, block = _field_columns(shared, smooth, stamp, under)
            knots, nuisance = knots * root, nuisance[:-1]
            cross = nuisance @ knots.T
            normal = np.block([[normal[:-1, :-1], cross], [cross.T, block]])
            nuisance, offset = (
                np.vstack([nuisance, knots]),
                np.append(offset[:-1], -knots @ self.residual),
            )
        normal[np.diag_indices_from(normal)] *= 1 + 1e-9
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
        absorbed = both @ self.nuisance.T
        absorbed[0] += self.offset
        products = both @ both.T - absorbed @ absorbed.T
        return products[0, 0], products[0, 1:] + pull, products[1:, 1:] + np.diag(precisions)

    def _weigh(self, values: Array | None, kept: tuple[int, ...]) -> tuple[Reading, Array, Array]:
        square, pull, curvature = self._normal_equations(values, kept)
        first = 0 if values is None else len(values)
        if kept:
            square -= float(pull[first:] @ np.linalg.solve(curvature[first:, first:], pull[first:]))
        prior = np.sum(math.log(self.density) - _LOG_FLUX_RANGE - np.log(self.fluxes[list(kept)]))
        if values is not None:
            density = min(self.density / 10, _GALAXY_DENSITY / self.fwhm**2)
            prior += math.log(density) - _LOG_FLUX_RANGE + shape_prior(values, self.fwhm)[0]
        volume = -0.5 * np.linalg.slogdet(curvature / (2 * np.pi))[1]
        return Reading(values, kept, -square / 2, prior + volume - square / 2), pull, curvature

    def fit(self, values: Array | None, kept: tuple[int, ...], rival: float = -math.inf) -> Reading:
        """It gives up once it plainly cannot reach the `rival`'s evidence."""
        best, pull, curvature = self._weigh(values, kept)
        damping = 1e-3
        for _ in range(0 if values is None else 25):
            assert best.values is not None
            step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), pull)
            step = step[: len(best.values)]
            limits = np.array([self.fwhm, self.fwhm, 1.0, 0.6, 0.6, 0.6, 0.8])
            values = best.values + np.clip(step, -limits, limits)
            values[SHAPE] = np.clip(values[SHAPE], SHAPE_RANGE[0] + 0.1, SHAPE_RANGE[1] - 0.1)
            trial = self._weigh(values, kept)
            gain = trial[0].log_likelihood - best.log_likelihood
            gain += shape_prior(values, self.fwhm)[0] - shape_prior(best.values, self.fwhm)[0]
            if gain > 0:
                (best, pull, curvature), damping = trial, damping / 5
            else:
                damping = 10 * damping + 1e-2
            if abs(gain) < 0.2 or 0 < 8 * gain < rival - 10 - best.log_evidence or damping > 100:
                break
        return best

    def best_with_galaxy(self, values: Array, rival: float) -> Reading:
        """From no members or the brightest, taking back each further one that the data want."""
        members = len(self.fluxes)
        best = self.fit(values, (), rival)
        if members and (members > 1 or best.log_evidence > rival - 30):
            fainter, brightest = values.copy(), int(self.fluxes.argmax())
            share = 1 - self.fluxes[brightest] / (1.3 * self.fluxes.sum())
            fainter[LOG_FLUX] += math.log(share)
            fainter[LOG_SIZE] = max(fainter[LOG_SIZE], math.log(self.fwhm))
            best = max(best, self.fit(fainter, (brightest,), rival), key=lambda r: r.log_evidence)
        while len(best.kept) < members and (members > 2 or best.log_evidence > rival):
            rest = np.setdiff1d(np.argsort(-self.fluxes)[:8], best.kept).tolist()
            tries = [self._weigh(best.values, (*best.kept, one))[0] for one in rest]
            if not tries:
                break
            choice = max(tries, key=lambda reading: reading.log_evidence)
            if choice.log_evidence < best.log_evidence - 3:
                break
            if (more := self.fit(choice.values, choice.kept)).log_evidence < best.log_evidence:
                break
            best = more
        return best


def _field_columns(
    shared: _Round, smooth: Smooth, stamp: Stamp, under: Array
) -> tuple[Array, Array, Array]:
    """The smooth sky's knots that reach the stamp, their columns, and their curvature."""
    lattice = smooth.lattice
    up, across = lattice.up[stamp.window[0]], lattice.across[stamp.window[1]]
    rows, columns = (np.flatnonzero(splines.max(axis=0) > 0.02) for splines in (up, across))
    knots = (rows[:, None] * lattice.shape[1] + columns).ravel()
    block = dense_block(shared.banded, knots)
    return knots, np.kron(up[:, rows].T, across[:, columns].T) * shared.slope[under], block


def _clumps(draft: Draft) -> list[Array]:
    """Stars that touch, and lone ones with a halo in the residual."""
    stars, optics = draft.stars, draft.frame.optics
    if len(stars) == 0:
        return []
    pairs = KDTree(stars[:, :2]).query_pairs(_LINK * optics.fwhm, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(stars),) * 2)
    count, labels = connected_components(links, directed=False)
    width = 0.6 * optics.fwhm / optics.step
    halo = ndimage.gaussian_laplace(draft.image(draft.sigmas()), width, mode="constant")
    halo *= math.sqrt(2 * math.pi) * width**3 / math.sqrt(draft.frame.noise.correlation)
    origin = draft.frame.plain.y[0], draft.frame.plain.x[0]
    halos = ndimage.map_coordinates(halo, ((stars[:, 1::-1] - origin) / optics.step).T, order=1)
    clumps = [np.flatnonzero(labels == label) for label in range(count)]
    return [one for one in clumps if len(one) > 1 or halos[one[0]] > 0.8]


def _bumps(draft: Draft) -> Array:
    """First guesses at galaxies where the smooth sky has a peak that stands out from its others."""
    frame, fwhm = draft.frame, draft.scene.fwhm
    if not isinstance(frame.background, Smooth):
        return np.empty((0, len(PARAMETERS)))
    lattice, smooth = frame.background.lattice, frame.background
    knots = smooth.values.reshape(lattice.shape)
    raised = draft.image(lattice.spread(knots - ndimage.gaussian_filter(knots, 1.5)))
    highest = raised == ndimage.maximum_filter(
        raised, 2 * round(lattice.spacing / frame.optics.step) + 1
    )
    peaks = np.flatnonzero(
        highest & (raised > 4 * math.sqrt(clipped_variance(raised.ravel()[::7])))
    )
    peaks = peaks[np.argsort(-raised.ravel()[peaks], kind="stable")[:_MOST_BUMPS]]
    height = raised.ravel()[peaks] * sky.field_slope(draft, 0, smooth.pedestal)[peaks]
    flux = 8 * height * lattice.spacing**2 / np.maximum(frame.plain.collecting[peaks], 1e-300)
    rest = np.tile([math.log(1.5 * fwhm), 0, 0, 0], (len(peaks), 1))
    guesses = np.column_stack(
        [frame.plain.x[peaks], frame.plain.y[peaks], np.log(np.maximum(flux, 1e-300)), rest]
    )
    return guesses[(flux > 5 * draft.scene.packed.prior.flux_min) & (frame.plain.weight[peaks] > 0)]


def _key(places: Array, draft: Draft, grain: float) -> bytes:
    """A verdict stands until the places move, or the smooth sky that rivals a galaxy weakens."""
    smooth = draft.frame.background
    strength = round(1.5 * math.log(smooth.spectrum.strength)) if isinstance(smooth, Smooth) else 99
    cells = np.rint(places / (grain * draft.scene.fwhm)).astype(int) @ [1, 1 << 20]
    return np.append(np.sort(cells), strength).tobytes()


def _first_guess(stars: Array, fwhm: float) -> Array:
    flux = stars[:, FLUX]
    centre = np.average(stars[:, :2], axis=0, weights=flux)
    (xx, xy), (_, yy) = np.cov(stars[:, :2].T, aweights=flux, bias=True) + np.eye(2) * (
        0.1 * fwhm**2 if len(stars) != 2 else 0.02 * fwhm**2
    )
    area = math.sqrt(xx * yy - xy**2)
    stretch = np.clip([(xx - yy) / 2 / area, xy / area], -1, 1)
    return np.array(
        [*centre, math.log(1.1 * flux.sum()), math.log(1.2 * math.sqrt(area)), *stretch, 0]
    )


def _reach(values: Array, fwhm: float) -> float:
    return 4 * float(described(values)["size"]) + 2 * fwhm


def sort_out_galaxies(draft: Draft, verdicts: dict[bytes, Doubt], forced: bool) -> int:
    """Fit the galaxies again and look for more. Returns how many stars or galaxies went or came.

    `verdicts` remembers the clumps that stayed stars.
    """
    fwhm, changes, shared = draft.scene.fwhm, 0, _Round(draft, forced)
    affordable = _FEWEST_CONTESTS + len(shared.root) // _PIXELS_A_CONTEST
    for old in draft.frame.extended:
        reach = 1.5 * described(old.values)["size"] + fwhm
        near = np.flatnonzero(np.hypot(*(draft.stars[:, :2] - old.values[:2]).T) < reach)
        changes += _judge(draft, near[:_MOST_MEMBERS], old, old.values, shared)[0]
    stars = draft.stars
    for clump in sorted(_clumps(draft), key=lambda rows: -stars[rows, FLUX].sum())[:affordable]:
        places = stars[clump, :2]
        key = _key(places, draft, 0.5)
        members = np.flatnonzero(np.isin(draft.stars[:, 0], places[:, 0]))
        lost = verdicts.get(key[:-8])  # so clearly that the sky does not matter
        if lost or key in verdicts or not len(clump) == len(members) <= _MOST_MEMBERS:
            continue
        guess = _first_guess(stars[clump], fwhm)
        changed, log_odds = _judge(draft, members, None, guess, shared)
        changes += changed
        if not changed:
            verdicts[key[:-8] if log_odds < -12 else key] = Doubt(places, log_odds)
    for guess in _bumps(draft):
        taken = any(math.dist(one.values[:2], guess[:2]) < 2 * fwhm for one in draft.frame.extended)
        if not taken and (key := _key(guess[None, :2], draft, 2.0)) not in verdicts:
            members = np.flatnonzero(np.hypot(*(draft.stars[:, :2] - guess[:2]).T) < 1.5 * fwhm)
            changes += _judge(draft, members, None, guess, shared)[0]
            verdicts[key] = Doubt(guess[None, :2], -math.inf)
    return changes


def _judge(
    draft: Draft,
    members: Array,
    old: Extended | None,
    values: Array,
    shared: _Round,
) -> tuple[int, float]:
    """Put in the better reading. Returns the changes made, and the log odds on a galaxy."""
    frame, fwhm, grid = draft.frame, draft.scene.fwhm, draft.frame.observation.pixels
    assert isinstance(grid, Grid)
    radius, widest, stars = 0.0, _WIDEST_STAMP * grid.step, draft.stars
    if isinstance(frame.background, Smooth):
        widest = min(widest, _WIDEST_ON_SMOOTH * fwhm)
    spread = np.abs(stars[members, :2] - values[:2]).max(initial=0) + 2 * fwhm
    for _ in range(3):
        radius = min(max(1.1 * _reach(values, fwhm), spread), widest)
        stamp = Stamp(grid, frame.shares, values[0], values[1], radius)
        if min(part.stop - part.start for part in stamp.window) < 4:
            return 0, -math.inf
        contest = _Contest(draft, members, old, stamp, shared)
        plain = contest.fit(None, tuple(range(len(members))))
        found = contest.best_with_galaxy(values, -math.inf if old else plain.log_evidence)
        assert found.values is not None
        values, log_odds = found.values, found.log_evidence - plain.log_evidence
        if _reach(values, fwhm) < 1.2 * radius or radius == widest or log_odds < -10:
            break
    dropped, size = np.delete(members, found.kept), math.exp(values[LOG_SIZE])
    outright = found.log_likelihood - plain.log_likelihood > 5
    simpler = size > _SMALLEST * fwhm and len(dropped) > 2
    wins = (
        log_odds > 0
        if old or shared.forced
        else log_odds > LEAST_LOG_ODDS and (outright or simpler or size > fwhm)
    )
    wins &= size > 0.12 * fwhm and _reach(values, fwhm) < 1.5 * widest
    if wins and old is None and len(dropped) == 0 and size < fwhm:
        # The sky had hidden it, so no star has yet had the chance to explain it.
        star = free_stars(np.array([[*values[:2], 0.7 * math.exp(values[LOG_FLUX])]]))
        draft.set_stars(admitted(draft, np.vstack([stars, star])))
        return 1, -math.inf
    others = tuple(source for source in frame.extended if source is not old)
    if not wins:
        if old is not None:
            draft.put(0, replace(frame, extended=others))
        return int(old is not None), log_odds
    odds = (old.log_odds, old.stars) if old else (log_odds, len(dropped))
    moved = replace(frame, extended=(*others, Extended(stamp, values, *odds)))
    kept, nearby, knots = contest.steps(found)
    for rows, step in ((members[sorted(found.kept)], kept), (contest.others, nearby)):
        stars[rows, :KNOWN] += np.clip(
            step, [-fwhm / 3, -fwhm / 3, -np.inf], [fwhm / 3, fwhm / 3, np.inf]
        )
    if isinstance(smooth := frame.background, Smooth):
        field = smooth.values.copy()
        field[contest.knots] += knots
        moved = replace(moved, background=replace(smooth, values=field))
    before, config = draft.log_likelihood(), draft.config
    draft.put(0, moved)
    # The stamp's problem is only linear, so the exact likelihood has the last word.
    least = before - _SLACK * (len(dropped) + 3)
    after = draft.set_stars(admitted(draft, np.delete(stars, dropped, axis=0)))
    if after < least and isinstance(smooth, Smooth):  # a sky that held much of it has far to fall
        sky.settle(draft, smooth.lattice, np.ones(len(shared.root)), True)
        after = draft.log_likelihood()
    if after < least:
        draft.put(0, frame)
        draft.restart(config)
        return 0, -math.inf
    return len(dropped) + (old is None), log_odds
