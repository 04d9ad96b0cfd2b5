"""A trail as a candidate for `select`: a long straight line of light, of any cross-section.

It is a running median along the line, which leaves any star that lies on it. That suits a
satellite out of focus, a spike, a tail or the edge of a step, which no streak describes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayestars.inference.fitting.robust import quantile_along
from bayestars.inference.search.candidates.band import HALF_WIDTH, Band
from bayestars.inference.search.candidates.curves import Curve
from bayestars.inference.search.candidates.lines import WINDOW
from bayestars.inference.search.candidates.seen import at
from bayestars.inference.search.draft import Draft
from bayestars.model.artefacts import TRAIL, Artefact
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

_LINE_COST = 25.0  # in log evidence, of there being such a line just there; a streak's is as much
_MEDIAN_NOISE = 0.3  # of a pixel's variance, which the running median adds
_ONE_SIGMA = 0.683  # the share of a normal law within it


@dataclass(frozen=True, eq=False)
class Trail(Band):
    """Its light is measured once, so it has no parameters to fit."""

    kind = TRAIL

    @classmethod
    def along(cls, draft: Draft, line: Curve, old: Artefact | None = None) -> Trail:
        return cls(draft, line.as_values(draft), old, 0.0)

    @cached_property
    def _measured(self) -> tuple[Array, Array]:
        """Its light in its pixels, and the variance of that."""
        draft, line, fwhm, noise = (
            self.draft,
            self.curve,
            self.draft.fwhm_pixels,
            self.draft.frame.noise,
        )
        usable, places = draft.image(draft.pixels().weight > 0), self.places[self.pixels]
        across = line.offsets(places)[1]
        # The band's two edges give the level that is left to the sky.
        sides = np.array([0 * across, -across - HALF_WIDTH * fwhm, -across + HALF_WIDTH * fwhm])
        lines = (places + 1j * line.way * sides)[..., None] + fwhm * line.way * WINDOW
        seen = at(usable * 1.0, lines) > 1 - _MEDIAN_NOISE / 2
        samples = np.where(seen, at(draft.image(self.light_left()) * usable, lines, 3), np.nan)
        middle, *edges = quantile_along(samples, 0.5)
        low, high = np.nan_to_num(np.where(np.isnan(edges), edges[::-1], edges))
        level = (low + high + (high - low) * across / (HALF_WIDTH * fwhm)) / 2
        own = np.nan_to_num(draft.variance(replace(noise, halo=0.0))[self.pixels], posinf=0)
        uneven = quantile_along(np.abs(samples[0] - middle[:, None]), _ONE_SIGMA) ** 2
        uneven = np.maximum(np.nan_to_num(uneven) - 2 * own, 0) * draft.frame.noise_area / 4
        return np.nan_to_num(middle - level), uneven + _MEDIAN_NOISE * own * noise.correlation

    def draw(self, values: Array) -> Array:
        return self._measured[0][None]

    def log_abundance(self, values: Array) -> float:
        """Each window of the median is one parameter, whose prior is as wide as its own value."""
        window = np.ptp(WINDOW) * self.draft.fwhm_pixels
        squares = window * self._measured[0] ** 2 * self.draft.precision()[self.pixels]
        return -_LINE_COST - float(np.sum(1 + np.log1p(squares)) / (2 * window))

    def prior(self, values: Array) -> tuple[float, Array, Array]:
        return 0.0, np.empty(0), np.empty(0)

    def moved(self, values: Array, step: Array) -> Array:
        return values

    def grown(self, values: Array) -> None:
        return None

    def added(self, frame: Frame, values: Array, cost: float, odds: float, stars: int) -> Frame:
        light, variance = np.zeros((2, len(self.places)))
        light[self.pixels], variance[self.pixels] = self._measured
        new = Artefact(
            kind=TRAIL,
            light=light,
            variance=variance,
            values=values,
            cost=cost,
            log_odds=odds,
            stars=stars,
        )
        return replace(frame, artefacts=(*frame.artefacts, new))
