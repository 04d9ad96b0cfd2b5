"""The one local model selection: a galaxy or an artefact, against the stars that could replace it.

Each hypothesis gets whichever stars the data want.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Generic, TypeVar

from bayestars.inference.search.candidates.base import Candidate
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.patch import MOST_MEMBERS, UNRESOLVED_GAIN, Patch
from bayestars.support.arrays import Array

_MOST_FURTHER = 16  # stars that may join a new candidate
_MOST_GROWTHS = 3  # of the patch, for a candidate that outgrows it
_DECISIVE = 30.0  # in log evidence; a candidate that won by so much is only fitted again

_log = logging.getLogger("bayestars.search")
Kind = TypeVar("Kind", bound=Candidate)


@dataclass(frozen=True)
class Selection(Generic[Kind]):
    draft: Draft  # with the likelier hypothesis
    log_odds: float  # on the candidate
    candidate: Kind
    values: Array
    kept: Array  # the stars that go with it
    as_stars: Array  # those that would stand there alone


def select(draft: Draft, candidate: Kind, growths: int = _MOST_GROWTHS) -> Selection[Kind] | None:
    """None if the candidate is hopeless, which leaves the draft as it was."""
    if not (old := candidate.old) and candidate.members.sum() > MOST_MEMBERS:
        return None
    patch = Patch(draft, candidate)
    alone = patch.fit(None, patch.members, 0)
    found = patch.fit(candidate.guess, patch.members) if old else patch.new_fit(alone)
    if found is None or found.values is None:
        return None
    if growths and (larger := candidate.grown(found.values)):
        return select(draft, larger, growths - 1)
    if not old:
        found = patch.with_more_stars(found, len(found.stars) + _MOST_FURTHER, alone.score)
    values = found.values
    assert values is not None
    evidence, cost = patch.log_evidence(found)
    if old and min(old.log_odds + old.cost, found.score - alone.score) - cost > _DECISIVE:
        odds, replaced = old.log_odds + old.cost - cost, old.stars
    else:
        most, alone = patch.most_stars_to_beat(found, cost), patch.fit(None, alone.stars)
        alone = patch.with_more_stars(alone, most, found.score - cost)
        odds = evidence - patch.log_evidence(alone)[0]
        odds -= UNRESOLVED_GAIN * max(len(found.stars) - 1, 0)
        replaced = max(len(alone.stars) - len(found.stars), 0)
        _log.debug(
            "%s at (%.1f, %.1f) with %d stars, against %d stars: log odds %+.1f",
            *(candidate.kind, *values[:2], len(found.stars), len(alone.stars), odds),
        )
    frame = candidate.without(draft.frame)
    if odds > 0:
        draft = patch.adopted(found, candidate.added(frame, values, cost, odds, replaced))
    elif old:
        draft = patch.adopted(alone, frame)
    return Selection(draft, odds, candidate, values, found.stars, alone.stars)
