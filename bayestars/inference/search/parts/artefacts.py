"""Streaks, arcs and trails, which are offered to `select`, and a detector's stripes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.search.candidates.curves import Curve, curves_of
from bayestars.inference.search.candidates.lines import find_lines
from bayestars.inference.search.candidates.streak import Streak
from bayestars.inference.search.candidates.stripes import with_stripes
from bayestars.inference.search.candidates.trail import Trail
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.selection import select
from bayestars.model.artefacts import STREAK, TRAIL

_SURE_STARS = -5.0  # in log odds; between this and the next, a warning names both readings
_SURE_ARTEFACT = 8.0  # it is further from even, since here stars would be erased
_GRAIN = 2.0  # FWHM; a line whose middle and length have changed by less is not tried again


@dataclass(frozen=True)
class Artefacts:
    short_ones: bool  # whether to seek those that are short or bent, as rows in a crowd often are
    name = Name.ARTEFACTS

    def reset(self, draft: Draft) -> Draft:
        if not draft.frame.artefacts:
            return draft
        return replace(draft, tried=frozenset()).with_frame(replace(draft.frame, artefacts=()))

    def refit(self, draft: Draft) -> Draft:
        before, draft = draft, with_stripes(draft)
        for old in draft.frame.artefacts:
            if old.kind == STREAK:
                draft = _judged(draft, Streak.at(draft, old.values, old))
            elif old.kind == TRAIL:
                draft = _judged(draft, Trail.along(draft, Curve.of(draft, old.values), old))
        for line in find_lines(draft):
            # A streak has far fewer parameters, so a trail gets only what it cannot describe.
            draft = _offered(_offered(draft, line, STREAK), line, TRAIL)
        for curve in curves_of(draft) if self.short_ones else ():
            draft = _offered(draft, curve, STREAK)
        return draft if draft.frame is before.frame else draft.polished()

    def cost(self, draft: Draft) -> float:
        return sum(one.cost for one in draft.frame.artefacts)


def with_doubted_rows(draft: Draft, rival: Draft, log_odds: float) -> Draft:
    """A `rival`'s streak beat stars on its own patch, so they are in doubt though it has lost."""
    for one in rival.frame.artefacts:
        if one.kind == STREAK and one.log_odds + log_odds > 0:
            along = Curve.of(rival, one.values).holds(
                draft.in_pixels(draft.stars), draft.fwhm_pixels
            )
            doubt = Doubt(draft.stars[along], log_odds, log_suspicion=0.0, linear=True)
            draft = replace(draft, doubts=(*draft.doubts, doubt)) if along.any() else draft
    return draft


def _offered(draft: Draft, curve: Curve, kind: str) -> Draft:
    """Unless it has been tried, or one of its kind lies along it."""
    place = np.array([curve.middle.real, curve.middle.imag, curve.half_length]) / draft.fwhm_pixels
    key, points = (kind, *np.rint(place / _GRAIN)), curve.points(np.array([-0.5, 0, 0.5]))
    others = [Curve.of(draft, one.values) for one in draft.frame.artefacts if one.kind == kind]
    if key in draft.tried or any(one.holds(points, draft.fwhm_pixels).all() for one in others):
        return draft
    draft = replace(draft, tried=draft.tried | {key})
    return _judged(
        draft, Streak.along(draft, curve) if kind == STREAK else Trail.along(draft, curve)
    )


def _judged(draft: Draft, candidate: Streak | Trail) -> Draft:
    if (found := select(draft, candidate)) is None:
        return draft
    if not (_SURE_STARS < found.log_odds < _SURE_ARTEFACT and len(found.as_stars)):
        return found.draft
    doubt = Doubt(found.as_stars, found.log_odds, log_suspicion=found.log_odds, linear=True)
    return replace(found.draft, doubts=(*draft.doubts, doubt))
