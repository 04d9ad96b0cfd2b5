"""The choice of what is neither star, galaxy nor sky: trails, streaks, stripes and strings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.fitting import stars
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.inference.search import streaks, strings, trails
from bayestars.inference.search.draft import CROWDED, Draft
from bayestars.inference.search.rows import rows_of_beads
from bayestars.inference.search.skies import SkyChoice
from bayestars.inference.search.stripes import stripes
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_FEW_MORE = 1.1  # times the stars of a field that showed no trail; so few more cannot make one


class OtherLight:
    def __init__(self, draft: Draft, sky: SkyChoice) -> None:
        self.draft, self.sky = draft, sky
        self.trails, self.beads = list[trails.Trail](), np.empty(0, complex)
        self.streaks = list[streaks.Streak]()
        self.offered = list[trails.Trail]()  # those that a streak has been fitted to
        self.streak_light: Array | float = 0.0
        self.stripe_light: Array | float = 0.0
        # Of the rows, and of the columns.
        self.offsets = [np.zeros(length) for length in draft.frame.observation.counts.shape]
        self.cleared = draft.stars  # as they stood when a field last showed no trail

    def light(self) -> tuple[Array | float, Array | float]:
        """As the residual now shows it, and its variance."""
        draft = self.draft
        left = draft.residual() + draft.frame.stray
        light = draft.modelled_stray = self.streak_light + self.stripe_light
        variance = (strings.DOUBT * self.streak_light) ** 2 * draft.frame.noise_area
        if self.trails:
            more, doubt = trails.stray_light(draft, self.trails, left - light)
            light, variance = light + more, variance + doubt
        if len(self.beads):
            more, doubt = strings.string_light(draft, self.beads, left - light)
            light, variance = light + more, variance + doubt
        return light, variance

    def measure_stripes(self) -> None:
        draft, frame = self.draft, self.draft.frame
        weight = precision(frame.noise.weigh(frame.plain), draft.expected())
        root = draft.image(np.sqrt(weight * frame.noise.correlation))
        left = draft.image(draft.residual() + draft.taken_as_seen() + self.stripe_light)
        self.offsets = [
            stripes(left, root, self.offsets[0]),
            stripes(left.T, root.T, self.offsets[1]),
        ]
        if np.any(self.stripe_light) or any(map(np.any, self.offsets)):
            # The sampler moves the sky, and expected photons must stay positive as it does.
            least = -np.inf if frame.gaussian else (frame.stray - draft.sky()) / 2
            light = np.add.outer(*self.offsets).ravel()
            self.stripe_light = np.maximum(light, least) if light.any() else 0.0
            draft.put(0, replace(frame, stray=self.light()[0]))

    def take_out_streaks(self) -> int:
        """Fit the streaks again, and look for one more. How many were newly found."""
        draft = self.draft
        if draft.crowding > CROWDED or not draft.needs("streaks"):
            return 0
        found = 0
        if self.streaks or self.trails:
            with draft.own_errors():
                for old in list(self.streaks):
                    self._adopt(streaks.contest(draft, old.line, old.light(draft)), old)
                found = sum(self._as_streak(trail) for trail in list(self.trails))
        reach, verdicts = streaks.ON_LINE * draft.scene.fwhm / draft.frame.optics.step, []
        tried: list[trails.Trail] = []
        for line in rows_of_beads(draft):
            ends = line.middle + line.way * line.half_length * np.array([-1, 1])
            if not any(one.holds(ends, reach).all() for one in tried):
                verdicts.append(verdict := streaks.contest(draft, line))
                tried += [line, verdict.streak.line] if verdict.streak else [line]
        best = max(verdicts, key=lambda one: one.log_odds, default=streaks.Verdict(0.0))
        if best.log_odds > 0:
            self._adopt(best)
        return found + (best.log_odds > 0)

    def _adopt(self, verdict: streaks.Verdict, old: streaks.Streak | None = None) -> None:
        draft, self.streaks = self.draft, [one for one in self.streaks if one is not old]
        if verdict.streak:
            self.streaks.append(verdict.streak)
            draft.set_stars(np.delete(draft.stars, verdict.beads, axis=0))
        self.streak_light = sum(one.light(draft) for one in self.streaks)
        draft.put(0, replace(draft.frame, stray=self.light()[0]))
        stars.polish(draft)

    def _as_streak(self, trail: trails.Trail) -> bool:
        """A streak takes what it can of a trail's light. If only noise is left, the trail goes."""
        draft = self.draft
        if trail in self.offered:
            return False
        self.offered.append(trail)
        before, self.trails = self.trails, [one for one in self.trails if one != trail]
        verdict = streaks.contest(draft, trail, draft.frame.stray - self.light()[0])
        if verdict.log_odds <= 0:
            self.trails = before
            return False
        self._adopt(verdict)
        self.sky.fit()
        if not trails.holds_only_noise(draft, trail):
            self.trails = before
            draft.put(0, replace(draft.frame, stray=self.light()[0]))
        return True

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
