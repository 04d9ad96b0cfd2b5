"""Fits of a candidate and of stars on a small patch, and the evidence for each.

The neighbours and the sky are linear on so small a patch, and are integrated over. Laplace's
approximation then gives the evidence.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.dense import admitted
from bayestars.inference.fitting.design import design, vague_precisions
from bayestars.inference.fitting.marginal import Free, Nuisance
from bayestars.inference.fitting.optimiser import ascend
from bayestars.inference.fitting.sparse import trusted_step
from bayestars.inference.fitting.stars import shadow
from bayestars.inference.search.candidates.base import Candidate
from bayestars.inference.search.draft import Draft
from bayestars.kernels.marginal_prior import log_marginal_prior
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, FREE, KNOWN, free_stars
from bayestars.model.frame import Frame
from bayestars.support.arrays import TINY, Array

_WORTH_A_STAR = 7.0  # in log likelihood. It only steers the fits; the evidence has the true cost.
_WORTH_A_TRY = 2.0  # a linear estimate of the gain; a close companion may well gain more
_MOST_ADDITIONS = 8  # rounds of adding stars
MOST_MEMBERS = 60  # stars; more are a cluster or a carpet, and take too long to fit
_MOST_PEAKS = 16  # that are tried in each round of adding stars
_HIGH_PIXEL = 3.0  # sigmas, by which noise may lift a pixel above its true mean
_PEAK_WIDTH = 0.7  # of a star's; what a blend's fit leaves is narrower than a star
_LEAST_LEFT = 1e-3  # of a new star's information, once others have made room; less is rounding
_STEPS = 10  # of the optimiser, at most, in each fit
_SETTLED = 0.2  # a gain in log likelihood that no selection turns on
_HOPELESS = 20.0  # in log evidence; further stars cannot make up so much
# In log evidence, for each star that a candidate leaves on itself. Among many stars, smooth light
# is likely that of members that no best fit resolves, whose many arrangements it does not count.
UNRESOLVED_GAIN = 2.0
_LEAST_LEAD = 2.0  # in score, which leaves out the candidate's cost; with less it is no close call
_FEW = 4  # stars; among more, a linear fit can drop some even with no candidate
_MOST_TO_COME = 4.0  # times the gain of the last stars that were added
_MOST_NEIGHBOURS = 25  # stars that are integrated over
_MOST_FOR_DENSITY = 40  # other stars; the nearest so many set the prior's local density
_DOMINANT = 0.3  # of the members' light; such a star is likely a true one
_DEEPEST_FALL = 0.8  # of a smooth sky in one step, which must leave it positive


class Fit(NamedTuple):
    """One hypothesis, linearised. Its parameters are the candidate's, and then the stars'."""

    values: Array | None
    stars: Array
    columns: Array  # [residual and then each parameter, pixel], in units of the errors
    absorbed: Array  # [the same, nuisance parameter]
    chi_square: float
    pull: Array
    curvature: Array
    score: float  # what is maximised


class Patch:
    """A candidate's pixels, without its members or its earlier fit."""

    def __init__(self, draft: Draft, candidate: Candidate) -> None:
        self.draft, self.candidate, pixels = draft, candidate, candidate.pixels
        # Light that is not yet fitted has shot noise too.
        counts = draft.pixels().counts
        least = counts - _HIGH_PIXEL * np.sqrt(np.abs(counts) / draft.pixels().weight.max())
        stars = draft.stars
        root = np.sqrt(precision(draft.pixels(), np.maximum(draft.expected(), least)))
        self.root, self.slots = root[pixels], np.full(len(root), -1)
        self.slots[pixels] = np.arange(len(pixels))
        # Known stars cost nothing to keep, so no candidate can take their place.
        own = candidate.members & (stars[:, KNOWN] == FREE)
        self.members, others = stars[own], stars[~own]
        order = np.argsort(np.hypot(*(others[:, :2] - candidate.guess[:2]).T), kind="stable")
        self.others = others[order]
        near = self.others[:_MOST_NEIGHBOURS]
        free = Free(design(draft.view, near), vague_precisions(near, draft.scene))
        self.nuisance = Nuisance(draft.view, 0, root, free, 1.0 * (self.slots >= 0))
        self.absorbing = self.nuisance.whitened(self.nuisance.columns.tocsr()[pixels].toarray().T)
        residual = root * draft.residual()
        pull = self.nuisance.whitened(self.nuisance.columns.T @ residual + self.nuisance.prior_pull)
        self.outside = pull - self.absorbing @ residual[pixels]
        self.bare = residual[pixels] + self.root * candidate.old_light
        self.bare += self.members[:, FLUX] @ self._star_columns(self.members)[FLUX::3]

    def _star_columns(self, stars: Array) -> Array:
        matrix = design(self.draft.view, stars)
        columns = np.zeros((matrix.shape[1], len(self.root) + 1))  # the last takes all other pixels
        owners = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
        columns[owners, self.slots[matrix.indices]] = matrix.data
        return columns[:, :-1] * self.root

    def _linearised(self, values: Array | None, stars: Array) -> Fit:
        slopes, precisions = self._star_columns(stars), vague_precisions(stars, self.draft.scene)
        residual = self.bare - stars[:, FLUX] @ slopes[FLUX::3]
        log_prior, pull = 0.0, np.zeros(len(precisions))
        if values is not None:
            drawn = self.candidate.draw(values) * self.root
            log_prior, gradient, own = self.candidate.prior(values)
            residual, slopes = residual - drawn[0], np.vstack([drawn[1:], slopes])
            pull, precisions = np.append(gradient, pull), np.append(own, precisions)
        columns = np.vstack([residual, slopes])
        absorbed = columns @ self.absorbing.T
        absorbed[0] += self.outside
        products = columns @ columns.T - absorbed @ absorbed.T
        square, curvature = products[0, 0], products[1:, 1:] + np.diag(precisions)
        score = log_prior - square / 2 - _WORTH_A_STAR * len(stars)
        return Fit(
            values, stars, columns, absorbed, square, products[0, 1:] + pull, curvature, score
        )

    def fit(self, values: Array | None, stars: Array, steps: int = _STEPS) -> Fit:
        scene = self.draft.scene

        def moved(point: Fit, damping: float) -> Fit:
            damped = point.curvature + damping * np.diag(np.diag(point.curvature))
            own, by_star = np.split(
                np.linalg.solve(damped, point.pull), [len(damped) - 3 * len(stars)]
            )
            step = trusted_step(by_star.reshape(-1, FLUX + 1), point.stars, scene.fwhm)
            there = None if point.values is None else self.candidate.moved(point.values, own)
            return self._linearised(there, admitted(scene, point.stars + step))

        start = self._linearised(values, stars)
        return ascend(start, lambda at: partial(moved, at), steps * bool(len(start.pull)), _SETTLED)

    def new_fit(self, alone: Fit) -> Fit | None:
        """The candidate with the members it needs; None if it plainly loses to them `alone`."""
        candidate, flux, none = self.candidate, self.members[:, FLUX], self.members[:0]
        starts = [self.fit(candidate.guess, none)]
        if len(dominant := self.members[flux > _DOMINANT * flux.sum()]) and len(flux) > 1:
            starts.append(self.fit(candidate.beside(dominant), dominant))
        tries = [(*self._needed_members(one.values, alone), one.values) for one in starts]
        score, kept, values = max(tries, key=lambda one: one[0])
        rival = alone.score
        if len(flux) > _FEW:
            rival = max(rival, self._needed_members(None, alone)[0])
        if score - UNRESOLVED_GAIN * max(kept.sum() - 1, 0) < rival + _LEAST_LEAD:
            return None
        return self.fit(values, self.members[kept])

    def _needed_members(self, values: Array | None, alone: Fit) -> tuple[float, Array]:
        """The score and the members that a linear fit would keep, by forward selection."""
        bare, count = self._linearised(values, self.members[:0]), len(self.members)
        columns = np.vstack([bare.columns, alone.columns[1:]])
        absorbed, own = np.vstack([bare.absorbed, alone.absorbed[1:]]), len(bare.columns)
        normal = columns @ columns.T - absorbed @ absorbed.T
        normal[1:own, 1:own], normal[own:, own:] = bare.curvature, alone.curvature
        blocks, kept = own + np.arange(3 * count).reshape(-1, 3), np.zeros(count, bool)
        chosen = np.arange(1, own)
        while True:
            normal -= normal[:, chosen] @ np.linalg.solve(
                normal[np.ix_(chosen, chosen)], normal[chosen]
            )
            if not len(rest := blocks[~kept]):
                break
            curvatures = normal[rest[..., None], rest[:, None]]
            steps = np.linalg.solve(curvatures, normal[0, rest, None])[..., 0]
            gains = np.sum(steps * normal[0, rest], axis=1) / 2 * (steps[:, FLUX] > 0)
            if gains.max() < _WORTH_A_STAR:
                break
            chosen = rest[gains.argmax()]
            kept |= blocks[:, 0] == chosen[0]
        gain = (bare.chi_square - normal[0, 0]) / 2 - _WORTH_A_STAR * kept.sum()
        return bare.score + gain, kept

    def most_stars_to_beat(self, found: Fit, cost: float) -> float:
        """More stars would cost more than even a perfect fit could repay."""
        noise = np.count_nonzero(self.root) / self.draft.frame.noise.correlation / 2
        slack = max(found.chi_square / 2 - noise, 0) + cost + _HOPELESS
        return len(found.stars) + slack / _WORTH_A_STAR * 2

    def with_more_stars(self, best: Fit, most: float, rival: float) -> Fit:
        """Up to about the `most`, while they gain enough to catch up with a `rival`'s score."""
        for _ in range(_MOST_ADDITIONS):
            if len(best.stars) >= min(most, MOST_MEMBERS):
                break
            if not len(further := self._further_stars(best)):
                break
            trial = self.fit(best.values, np.vstack([best.stars, further]))
            needed = trial.stars[:, FLUX] > self.draft.scene.packed.prior.flux_min
            trial = trial if needed.all() else self.fit(trial.values, trial.stars[needed])
            if trial.score <= best.score:
                break
            best, gain = trial, trial.score - best.score
            if best.score + _MOST_TO_COME * gain < rival - _HOPELESS:
                break
        return best

    def _further_stars(self, fit: Fit) -> Array:
        """The residual's peaks that would gain enough, once all else has made room for them."""
        draft, pixels = self.draft, self.candidate.pixels
        rows, columns = np.divmod(pixels, draft.frame.observation.counts.shape[1])
        image = np.zeros((np.ptp(rows) + 1, np.ptp(columns) + 1))
        own = rows - rows.min(), columns - columns.min()
        image[own] = fit.columns[0] - fit.absorbed[0] @ self.absorbing
        seen = ndimage.gaussian_filter(image, _PEAK_WIDTH * draft.star_width, mode="constant")
        heights = np.where((seen == ndimage.maximum_filter(seen, 3))[own], seen[own], 0)
        peaks = pixels[np.argsort(-heights, kind="stable")[: min(np.sum(heights > 0), _MOST_PEAKS)]]
        flux = np.full(len(peaks), draft.scene.packed.prior.flux_min)
        stars = free_stars(
            np.column_stack([draft.frame.plain.x[peaks], draft.frame.plain.y[peaks], flux])
        )
        light = self._star_columns(stars)[FLUX::3]
        absorbed = light @ self.absorbing.T
        cross = fit.columns @ light.T - fit.absorbed @ absorbed.T
        follows = np.linalg.solve(fit.curvature, cross[1:])
        information = np.sum(light**2, axis=1) - np.sum(absorbed**2, axis=1)
        left = information - np.sum(cross[1:] * follows, axis=0)
        left = np.maximum(left, _LEAST_LEFT * information) + TINY
        pull = np.maximum(cross[0] - fit.pull @ follows, 0)
        gains = pull**2 / left / 2
        stars[:, FLUX] = np.maximum(pull / np.sqrt(left * information + TINY), flux)
        chosen = gains >= np.clip(gains.max(initial=0), _WORTH_A_TRY, _WORTH_A_STAR)
        stars = stars[chosen]
        return stars[stars[:, FLUX] > shadow(stars, stars, draft.scene.fwhm)]

    def log_evidence(self, fit: Fit) -> tuple[float, float]:
        """And the candidate's own Occam factor."""
        scene, others = self.draft.scene, self.others
        near = (np.arange(len(others)) < _MOST_FOR_DENSITY) | (others[:, KNOWN] != FREE)
        stars = admitted(scene, np.vstack([others[near], fit.stars]))[: scene.most_stars]
        total = log_marginal_prior(scene.packed, self.draft.view.state, stars) - fit.chi_square / 2
        own = 0 if fit.values is None else len(fit.pull) - 3 * len(fit.stars)
        whole, of_stars = (
            np.linalg.slogdet(part / (2 * math.pi))[1] / 2
            for part in (fit.curvature, fit.curvature[own:, own:])
        )
        log_prior = 0.0
        if fit.values is not None:
            log_prior = self.candidate.prior(fit.values)[0] + self.candidate.log_abundance(
                fit.values
            )
        return total + log_prior - whole, whole - of_stars - log_prior

    def adopted(self, fit: Fit, frame: Frame) -> Draft:
        """The draft with this hypothesis, and with a smooth sky that has made room for it."""
        if field := frame.background.field:
            step = self.nuisance.steps(fit.absorbed[0])[1]
            # The step is for the sky itself, and the field is its log.
            values = field.values + np.log1p(np.maximum(step, -_DEEPEST_FALL))
            frame = replace(frame, background=replace(field, values=values))
        work, stars = self.draft.scratch(), np.vstack([self.others, fit.stars])
        work.put(0, frame, work.config._replace(stars=stars[: work.scene.most_stars]))
        return self.draft.after(work)
