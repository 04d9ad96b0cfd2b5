"""The one rough score by which whole readings of a frame are compared. It is a log evidence."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bayestars.inference.parts import sky
from bayestars.inference.search.draft import Draft
from bayestars.kernels.pointwise import pixel_deviance
from bayestars.support.arrays import Array

_DEGREES = 4  # of Student's t; the usual choice for a robust fit (Lange et al. 1989)
STAR_COST = 10.0  # about the Occam factor of three parameters, for a star that is just clear
GALAXY_COST = 2 * STAR_COST  # it has twice as many


def evidence(draft: Draft) -> float:
    """Only against other fits with the same weights."""
    return draft.log_likelihood() - draft.penalty - _cost(draft)


@contextmanager
def unless_worse(draft: Draft) -> Iterator[None]:
    """The block is undone if the draft loses evidence. It must end with the same weights."""
    frame, config, before = draft.frame, draft.config, evidence(draft)
    weighed = draft.corrections, draft.penalty
    yield
    if not evidence(draft) > before:
        draft.corrections, draft.penalty = weighed
        draft.rebuild(frame, config)


def log_odds(one: Draft, other: Draft) -> float:
    """Between fits that each judged the noise and the outliers for itself.

    Both are scored under both noises, by a law whose heavy tails stand in for any outliers.
    """

    def score(draft: Draft, judge: Draft) -> float:
        frame = judge.frame
        pixels, shared = frame.noise.own(frame.plain), frame.noise.correlation
        deviance = pixel_deviance(pixels, pixels.counts, draft.expected() - draft.frame.stray)
        misfit = (_DEGREES + 1) / 2 * np.log1p(np.maximum(deviance, 0) / _DEGREES).sum() / shared
        return -float(misfit) - draft.penalty - _cost(draft)

    return sum(score(one, judge) - score(other, judge) for judge in (one, other)) / 2


def evidence_as_stated(draft: Draft, used: Array, trails: int = 0) -> float:
    """On the `used` pixels, where raised errors earn nothing. A trail costs as a galaxy does.

    Other light that was set aside follows any shape at no cost, so it earns nothing either.
    """
    frame = draft.frame
    pixels, stray = frame.noise.own(frame.plain), 0.0 if trails else frame.stray
    deviance = pixel_deviance(pixels, pixels.counts, draft.expected() - stray)
    return float(-deviance[used].sum() / 2) - _cost(draft) - GALAXY_COST * trails


def _cost(draft: Draft) -> float:
    sources = STAR_COST * len(draft.stars) + GALAXY_COST * len(draft.frame.extended)
    return sources + sky.penalty(draft)
