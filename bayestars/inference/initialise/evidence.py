"""The one rough score by which whole readings of a frame are compared. It is a log evidence."""

from __future__ import annotations

from bayestars.inference.initialise.draft import Draft
from bayestars.inference.parts import sky
from bayestars.kernels.pointwise import pixel_deviance
from bayestars.support.arrays import Array

STAR_COST = 10.0  # about the Occam factor of three parameters, for a star that is just clear
GALAXY_COST = 2 * STAR_COST  # it has twice as many


def evidence(draft: Draft) -> float:
    """Only against other fits with the same weights."""
    return draft.log_likelihood() - _cost(draft)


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
