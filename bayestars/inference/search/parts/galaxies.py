"""Galaxies. Each clump of stars and each bump in the sky is offered to `select` as one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.parts.kinds import LEAST_LOG_ODDS, MOST_STARS_SWAPPED, Doubt
from bayestars.inference.search.candidates.clumps import bumps_in_sky, clumps_of, first_guess
from bayestars.inference.search.candidates.galaxy import Galaxy, Sizes
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.selection import Selection, select
from bayestars.kernels.source import FLUX
from bayestars.model.extended import LOG_FLUX, Extended
from bayestars.support.arrays import Array

_FEWEST_TRIED = 30  # clumps in a round, of which the brightest go first
_PIXELS_A_TRY = 1500  # and one more for so many pixels
_SURE_LOG_ODDS = 6.0  # beyond which the stars would hardly show in the draws
_APART = 2.0  # FWHM; a nearer bump in the sky is a galaxy's own light
_STRENGTH_GRAIN = 2 / 3  # in its log; a lesser change of the sky's strength overturns no selection


@dataclass(frozen=True)
class Galaxies:
    sizes: Sizes
    name = Name.GALAXIES

    def reset(self, draft: Draft) -> Draft:
        if not draft.frame.extended:
            return draft
        draft = replace(draft, tried=frozenset(), doubts=())
        return draft.with_frame(replace(draft.frame, extended=()))

    def refit(self, draft: Draft) -> Draft:
        before, fwhm = draft, draft.scene.fwhm
        for old in draft.frame.extended:
            draft = self._judged(draft, old.values, draft.stars[:0], old)
        stars, most = draft.stars, _FEWEST_TRIED + len(draft.frame.plain.x) // _PIXELS_A_TRY
        clumps = [stars[rows] for rows in clumps_of(draft)]
        clumps = sorted(clumps, key=lambda clump: -clump[:, FLUX].sum())[:most]
        guesses = [(first_guess(clump, fwhm), clump) for clump in clumps]
        for guess, clump in [*guesses, *((bump, stars[:0]) for bump in bumps_in_sky(draft))]:
            key = _key(draft, clump if len(clump) else guess[None])
            gaps = [math.dist(one.values[:2], guess[:2]) for one in draft.frame.extended]
            if key not in draft.tried and min(gaps, default=math.inf) > _APART * fwhm:
                draft = self._judged(replace(draft, tried=draft.tried | {key}), guess, clump, None)
        return draft if draft.frame is before.frame else draft.polished()

    def cost(self, draft: Draft) -> float:
        return sum(one.cost for one in draft.frame.extended)

    def _judged(self, draft: Draft, guess: Array, clump: Array, old: Extended | None) -> Draft:
        galaxy = Galaxy.at(draft, guess, clump, old, self.sizes)
        if galaxy is None or (found := select(draft, galaxy)) is None:
            return draft
        doubt = self._doubt(found)
        return replace(found.draft, doubts=(*draft.doubts, doubt)) if doubt else found.draft

    def _doubt(self, found: Selection[Galaxy]) -> Doubt | None:
        """A close call. In a field, so is a galaxy that fits and loses only for being small."""
        galaxy = found.candidate
        stars, kept = (
            one[galaxy.covers(found.values, one)] for one in (found.as_stars, found.kept)
        )
        rarity = galaxy.rarity(found.values) * (self.sizes.in_field and len(stars) > 1)
        takes_most = math.exp(found.values[LOG_FLUX]) > kept[:, FLUX].sum()
        if not (
            takes_most and len(stars) and LEAST_LOG_ODDS - rarity < found.log_odds < _SURE_LOG_ODDS
        ):
            return None
        doubt = Doubt(stars, found.log_odds, log_suspicion=found.log_odds + rarity)
        if len(kept) or len(stars) > MOST_STARS_SWAPPED or found.log_odds < LEAST_LOG_ODDS:
            return doubt
        source = Extended(galaxy.stamp, found.values, found.log_odds, len(stars))
        return doubt._replace(galaxy=source, log_abundance=galaxy.log_abundance(found.values))


def _key(draft: Draft, rows: Array) -> tuple[object, ...]:
    """A selection stands until its stars move, or the smooth sky that rivals a galaxy changes."""
    field, cells = draft.frame.background.field, np.rint(2 * rows[:, :2] / draft.scene.fwhm)
    strength = field and round(math.log(field.spectrum.strength) / _STRENGTH_GRAIN)
    return Name.GALAXIES, strength, *sorted(map(tuple, cells.tolist()))
