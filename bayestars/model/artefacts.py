"""Light that is neither a source nor sky, such as a satellite's trail or a detector's stripes."""

from __future__ import annotations

from dataclasses import dataclass

from bayestars.support.arrays import Array

STREAK, TRAIL, STRIPES, HIT = "streak", "trail", "stripes", "hit"


@dataclass(frozen=True, eq=False, kw_only=True)
class Artefact:
    """The search fits it, and the sampler takes its light as known."""

    kind: str
    light: Array  # in each pixel
    values: Array  # its parameters, which start with the x and y of a streak's or a trail's middle
    variance: Array | float = 0.0  # of that light, where it is measured pixel by pixel
    cost: float = 0.0  # its Occam factor, in log evidence
    log_odds: float = 0.0  # for it, against the stars that would otherwise stand there
    stars: int = 0  # how many those were
