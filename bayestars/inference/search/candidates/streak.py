"""A streak as a candidate for `select`: a line or an arc, even or fading, seen through the PSF."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.inference.fitting.design import design
from bayestars.inference.parts.kinds import FLUX_RANGE
from bayestars.inference.search.candidates.band import Band
from bayestars.inference.search.candidates.curves import Curve
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX, free_stars
from bayestars.model.artefacts import STREAK, Artefact
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

# Its values are a curve's; then the slope of its log brightness, the log of its own RMS width, and
# the log of its flux a FWHM.
_BEND, _LOG_LENGTH, _FADING, _LOG_WIDTH, _LOG_FLUX = range(3, 8)
_SHAPE = slice(_BEND, _LOG_FLUX)
# Streaks expected. It is set low, since a false streak erases stars and a missed one is flagged.
_A_FRAME = 1e-3
_TYPICAL = (0.0, math.log(20), 0.0, math.log(0.12))  # straight, 20 FWHM long, even, and thin
# Of the normal priors on those. A short streak is rare, since a few stars would look the same.
_WIDTHS = np.array([0.15, 0.33, 0.12, 0.6])
_MOST_FADING = 1 / 3  # anything faster is a star's own wing
_WIDEST = 0.45  # FWHM; any wider, and its two rows of points would not merge
_LONGEST_SHIFT = 0.7  # FWHM, of any point in one step
_POINTS_A_FWHM = 3.0  # so close, stars merge into an even line
_WINGS = 8.0  # each point is painted as far out as a star so many times brighter, since wings add
_ROOM = 3.0  # FWHM beyond its ends, into which it may grow
_FLAW = 0.03  # of its light; a real tail's profile is never exactly the PSF's
_NUDGE = 1e-5  # of a value, for the derivatives of the points


@dataclass(frozen=True, eq=False)
class Streak(Band):
    kind = STREAK

    @classmethod
    def at(cls, draft: Draft, guess: Array, old: Artefact | None = None) -> Streak:
        return cls(draft, guess, old, _ROOM)

    @classmethod
    def along(cls, draft: Draft, curve: Curve) -> Streak:
        """With the flux that the light along the curve has at its median."""
        own = cls.at(draft, np.append(curve.as_values(draft), [*_TYPICAL[2:], 0.0]))
        shape, seen = own.draw(own.guess)[0], own.light_left()[own.pixels]
        ratios = (seen / np.maximum(shape, shape.max() / 2))[shape > shape.max() / 2]
        flux = max(np.median(ratios) if len(ratios) else 0, draft.scene.packed.prior.flux_min / 4)
        return cls.at(draft, np.append(own.guess[:-1], math.log(flux)))

    def _points(self, values: Array, count: int) -> Array:
        """For each row of values: rows of x, y and flux, on either side of the curve in turn."""
        draft, fwhm, shares = self.draft, self.draft.fwhm_pixels, np.linspace(-1, 1, 2 * count + 1)
        angle, bend, log_length, fading, log_width, log_flux = values.T[2:, :, None]
        way, length, shares = np.exp(1j * angle), np.exp(log_length), shares[1::2]
        middle: Any = draft.in_pixels(values)[:, None]
        along = Curve(middle, way, length * fwhm / 2, bend / fwhm).points(shares)
        across = (-1) ** np.arange(count) * 1j * way * np.exp(log_width) * fwhm
        flux = np.exp(log_flux + fading * shares * length / 2) * length / count
        return np.dstack([draft.from_pixels(along + across), flux])

    def _everywhere(self, values: Array) -> Array:
        """As ``[pixel, light and then each derivative]``."""
        count = math.ceil(_POINTS_A_FWHM * math.exp(values[_LOG_LENGTH]))
        nudged = self._points(values + _NUDGE * np.eye(len(values) + 1, len(values), -1), count)
        points, rates = nudged[0], (nudged[1:] - nudged[0]) / _NUDGE
        weights = np.array([points * [0, 0, 1], *rates]) / [_WINGS, _WINGS, 1]
        matrix = design(self.draft.view, free_stars(points * [1, 1, _WINGS]), whole=True)
        return matrix @ weights.reshape(len(weights), -1).T

    def draw(self, values: Array) -> Array:
        return self._everywhere(values)[self.pixels].T

    def log_abundance(self, values: Array) -> float:
        left, right, bottom, top = self.draft.scene.packed.prior.region
        return math.log(_A_FRAME / ((right - left) * (top - bottom) * math.pi * FLUX_RANGE))

    def prior(self, values: Array) -> tuple[float, Array, Array]:
        offsets, gradient = (values[_SHAPE] - _TYPICAL) / _WIDTHS, np.zeros(len(values))
        gradient[_SHAPE] = -offsets / _WIDTHS
        density = -np.sum(offsets**2 / 2 + np.log(_WIDTHS * math.sqrt(2 * math.pi)))
        place = self.draft.scene.fwhm**-2
        return float(density), gradient, np.array([place, place, 1, *_WIDTHS**-2, 1])

    def moved(self, values: Array, step: Array) -> Array:
        step = step / max(np.abs(step[_BEND:]).max(), 1)
        before, after = self._points(np.array([values, values + step]), 5)
        shift = np.abs(after - before)[:, :FLUX].max() / (_LONGEST_SHIFT * self.draft.scene.fwhm)
        values = values + step / max(shift, 1)
        values[_FADING] = np.clip(values[_FADING], -_MOST_FADING, _MOST_FADING)
        values[_LOG_WIDTH] = min(values[_LOG_WIDTH], math.log(_WIDEST))
        # Beyond its patch, nothing holds it.
        longest = math.log(math.exp(self.guess[_LOG_LENGTH]) + 2 * _ROOM)
        values[_LOG_LENGTH] = np.clip(values[_LOG_LENGTH], 0, longest)
        return values

    def grown(self, values: Array) -> Streak | None:
        ends = Curve.of(self.draft, values).points(np.array([-1, 1]))
        shape = self.draft.frame.observation.counts.shape
        seen = (
            (np.minimum(ends.real, ends.imag) > 0) & (ends.real < shape[1]) & (ends.imag < shape[0])
        )
        held = self.curve.holds(ends, self.draft.fwhm_pixels, _ROOM / 2 * self.draft.fwhm_pixels)
        return None if held[seen].all() else Streak.at(self.draft, values, self.old)

    def added(self, frame: Frame, values: Array, cost: float, odds: float, stars: int) -> Frame:
        light = self._everywhere(values)[:, 0]
        new = Artefact(
            kind=STREAK, light=light, values=values, cost=cost, log_odds=odds, stars=stars
        )
        new = replace(new, variance=frame.noise_area * (_FLAW * light) ** 2)
        return replace(frame, artefacts=(*frame.artefacts, new))
