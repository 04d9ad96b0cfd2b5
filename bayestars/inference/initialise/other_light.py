"""The choice of what is neither star, galaxy nor sky: trails, and strings of any shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.initialise import stars, strings, trails
from bayestars.inference.initialise.draft import CROWDED, Draft
from bayestars.inference.initialise.skies import SkyChoice
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_FEW_MORE = 1.1  # times the stars of a field that showed no trail; so few more cannot make one


class OtherLight:
    def __init__(self, draft: Draft, sky: SkyChoice) -> None:
        self.draft, self.sky = draft, sky
        self.trails, self.beads = list[trails.Trail](), np.empty(0, complex)
        self.cleared = draft.stars  # as they stood when a field last showed no trail

    def light(self) -> tuple[Array | float, Array | float]:
        """As the residual now shows it, and its variance."""
        draft = self.draft
        light, variance = trails.stray_light(draft, self.trails) if self.trails else (0.0, 0.0)
        if len(self.beads) == 0:
            return light, variance
        left = draft.residual() + draft.frame.stray - light
        more, doubt = strings.string_light(draft, self.beads, left)
        return light + more, variance + doubt

    def take_out_trails(self) -> int:
        """How many were newly found. Any star that truly lies on one is found again."""
        draft, count = self.draft, len(self.draft.stars)
        if draft.crowding > CROWDED or count < _FEW_MORE * len(self.cleared):
            return 0
        gaps = KDTree(self.cleared[:, :FLUX]).query(draft.stars[:, :FLUX])[0]
        untried = gaps > draft.scene.fwhm / 2
        before, self.trails = self.trails, trails.find_trails(draft, self.trails, untried)
        self.cleared = draft.stars[: count * (count > MOST_IN_CLUSTER and not self.trails)]
        found = [trail for trail in self.trails if trail not in before]
        for trail in found:
            reach = draft.frame.optics.fwhm / draft.frame.optics.step
            beads = trail.holds(trails.in_pixels(draft, draft.stars), reach)
            flux = draft.stars[:, FLUX] * beads  # an even trail gives no one bead most of that
            beads &= ~stars.stand_out(draft.stars, beads) & (flux <= flux.sum() / 2)
            self._remove(beads, trail.holds, reach)
        if found:
            self._refit(1)
        return len(found)

    def take_out_strings(self) -> int:
        """How many stars went. A crowd may truly lie along lines, as molecules on a fibre do."""
        draft = self.draft
        if draft.crowding > CROWDED or not (beads := strings.find_beads(draft, self.beads)).any():
            return 0
        self.beads = np.append(self.beads, trails.in_pixels(draft, draft.stars[beads]))
        reach = strings.COVERED * draft.frame.optics.fwhm / draft.frame.optics.step
        self._remove(beads, lambda centre, reach: np.abs(self.beads - centre).min() < reach, reach)
        self._refit(2)  # the sky's level and the true stars share the light with it
        return int(beads.sum())

    def _remove(self, beads: Array, holds: Callable[[Array, float], Array], reach: float) -> None:
        """Those stars, and any galaxy whose centre the other light `holds`."""
        draft, frame = self.draft, self.draft.frame
        apart = (s for s in frame.extended if not holds(trails.in_pixels(draft, s.values), reach))
        draft.put(0, replace(frame, extended=tuple(apart)))
        draft.set_stars(draft.stars[~beads])

    def _refit(self, times: int) -> None:
        self.sky.forget()
        for _ in range(times):
            self.draft.rebuild(replace(self.draft.frame, stray=self.light()[0]))
            stars.polish(self.draft)
