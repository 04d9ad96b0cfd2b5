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
        if self.sky.stiff or count < _FEW_MORE * len(self.cleared):
            return 0
        gaps = KDTree(self.cleared[:, :FLUX]).query(draft.stars[:, :FLUX])[0]
        untried = gaps > draft.scene.fwhm / 2
        every = trails.find_trails(draft, self.trails, untried)
        found, beads = [one for one in every if one not in self.trails], np.zeros(count, bool)
        reach = draft.frame.optics.fwhm / draft.frame.optics.step
        for trail in found:
            own = trail.holds(trails.in_pixels(draft, draft.stars), reach) & ~beads
            flux = draft.stars[:, FLUX] * own  # an even trail gives no one bead most of that
            beads |= own & ~stars.stand_out(draft.stars, own) & (flux <= flux.sum() / 2)
        if found and self._is_a_crowd_without(beads):
            every, found = self.trails, []
        self.trails = every
        self.cleared = draft.stars[: count * (count > MOST_IN_CLUSTER and not every)]
        if found:
            self._remove(beads, lambda centre: any(one.holds(centre, reach) for one in found))
            self._refit(1)
        return len(found)

    def take_out_strings(self) -> int:
        """How many stars went."""
        draft = self.draft
        if draft.crowding > CROWDED or not (beads := strings.find_beads(draft, self.beads)).any():
            return 0
        self.beads = np.append(self.beads, trails.in_pixels(draft, draft.stars[beads]))
        reach = strings.COVERED * draft.frame.optics.fwhm / draft.frame.optics.step
        self._remove(beads, lambda centre: np.abs(self.beads - centre).min() < reach)
        self._refit(2)  # the sky's level and the true stars share the light with it
        return int(beads.sum())

    def _is_a_crowd_without(self, beads: Array) -> bool:
        """A crowd may truly lie along lines, as molecules on a fibre do."""
        return self.draft.crowding_of(int(np.sum(~beads))) > CROWDED

    def _remove(self, beads: Array, holds: Callable[[Array], bool]) -> None:
        """Those stars, and any galaxy whose centre the other light `holds`."""
        draft, frame = self.draft, self.draft.frame
        apart = (s for s in frame.extended if not holds(trails.in_pixels(draft, s.values)))
        draft.put(0, replace(frame, extended=tuple(apart)))
        draft.set_stars(draft.stars[~beads])

    def _refit(self, times: int) -> None:
        self.sky.forget()  # it may have held some of that light
        for _ in range(times):
            self.draft.rebuild(replace(self.draft.frame, stray=self.light()[0]))
            self.sky.fit()
            stars.polish(self.draft)
