"""The initialiser's rounds.

It first fits only the stars that no flaw of the PSF could have made, and corrects the PSF on them.
So light that every star carries at the same offset goes into the PSF, and never becomes companions.
Then it lets companions in, and tries each clump as a galaxy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.fitting import stars
from bayestars.inference.options.request import Request
from bayestars.inference.parts.kinds import LEAST_LOG_ODDS, Doubt
from bayestars.inference.search import noise, profile
from bayestars.inference.search.blobs import rough_width
from bayestars.inference.search.contest import Round
from bayestars.inference.search.draft import CONFUSED, CROWDED, Draft
from bayestars.inference.search.evidence import evidence_as_stated, log_odds
from bayestars.inference.search.galaxies import (
    Spot,
    refit_galaxies,
    resolved_radius,
    sort_out_galaxies,
    take_out_plain_galaxies,
)
from bayestars.inference.search.hits import possible_hits
from bayestars.inference.search.model_error import edge_error, halos, local_error
from bayestars.inference.search.other_light import OtherLight
from bayestars.inference.search.outliers import find_outliers, forgive_outliers
from bayestars.inference.search.plain import leaves_only_noise, psf_is_vouched_for, read_plainly
from bayestars.inference.search.psfs import PsfChoice
from bayestars.inference.search.skies import SkyChoice
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame, with_pixels
from bayestars.model.noise import Stated
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.profiles import typical_of
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_MOST_ROUNDS, _MOST_STARTS = 7, 3
# In log width. Clear blobs give it better than this, and a list's bins no longer suit it beyond.
_DRIFT = 0.35
# In a crowd the sampler's stars patch more of the PSF's flaws each round, which hides the floor.
_FLOOR_KEPT = 0.95
_FEW_PRIMARIES, _FEW_COMPANIONS = 0.05, 0.02  # of the stars; a round that adds no more is the last
_LINEAR_STEPS, _WORTH_A_STEP = 3, 20.0  # at most; and in log likelihood, of the PSF's corrections
_BLEND_STEPS = 4  # of polishing; blends settle more slowly than lone stars


@dataclass(frozen=True, eq=False)
class FirstFit:
    frame: Frame
    config: Config
    doubts: tuple[Doubt, ...] = ()
    penalty: float = 0.0  # what the PSF's corrections cost in log evidence
    reviser: Initialiser | None = None  # if a sampler's stars should judge its parts again


def initialise(observation: Observation, request: Request) -> FirstFit:
    if not isinstance(request.psf, str):
        observation = with_pixels(observation, request.psf)
        return Initialiser(observation, request).run()
    voted = width = rough_width(observation)
    for _ in range(_MOST_STARTS):
        free = _from_width(observation, request, width, held=False)
        if not free.has_left(width):
            break
        width = free.draft.frame.psf.fwhm
    found = free.companions()
    # A list's bins follow its PSF, so its fits cannot be compared.
    if isinstance(observation.layout, Photons) or (width == voted and not free.has_left(voted)):
        return found
    # Either the blobs were misread, or the fit has followed other light.
    held = _from_width(observation, request, voted, held=True)
    rival = held.companions()
    return rival if log_odds(held.draft, free.draft) > 0 else found


def _from_width(
    observation: Observation, request: Request, width: float, held: bool
) -> Initialiser:
    """One that has fitted the primaries, with a profile that began at this FWHM."""
    assert isinstance(request.psf, str)
    guess = FlexiblePSF.smooth(typical_of(request.psf, width), 2 * request.shape_error)
    guess.errors[TERMS.index("width")] *= not held
    initialiser = Initialiser(with_pixels(observation, guess.base), request, guess)
    initialiser.primaries()
    return initialiser


class Initialiser:
    def __init__(
        self, observation: Observation, request: Request, guess: FlexiblePSF | None = None
    ) -> None:
        self.request, self.switches = request, request.switches
        self.shape_error = request.shape_error
        start, self.measures = noise.first_noise(observation, self.switches.measure_noise)
        psf = request.psf if guess is None else guess
        assert not isinstance(psf, str)
        frame = Frame.of(observation, psf, guess is not None, start)
        self.draft, self.gridded = Draft(frame), frame.optics.gridded
        self.sky = SkyChoice(self.draft, self.switches.smooth)
        self.psf, self.corrects = PsfChoice(self.draft, request), False
        self.verdicts: dict[Spot, Doubt] = {}
        self.other = OtherLight(self.draft, self.sky)
        self.least_floor, self.holds_noise = 0.0, False
        self.may_be_spoilt = self.gridded and self.switches.outliers is not False
        self.struck = np.zeros(len(frame.plain.counts), bool)

    def run(self) -> FirstFit:
        as_stated = not (self.measures or self.draft.frame.plain.limit.any())
        if self.gridded and as_stated and read_plainly(self.draft):
            if not (leaves_only_noise(self.draft) and psf_is_vouched_for(self.draft)):
                return self._richer_reading() or self.companions()
        elif not (self.request.level_sky and self.sky.wanted is None):
            self.primaries()
        elif not self.sky.stays_level(self.primaries):
            request = replace(self.request, level_sky=False)
            return Initialiser(self.draft.frame.observation, request).run()
        return self.companions()

    def has_left(self, width: float) -> bool:
        return abs(math.log(self.draft.frame.psf.fwhm / width)) > _DRIFT

    def _richer_reading(self) -> FirstFit | None:
        """One that mends the PSF before it lets companions in, if it beats stars alone.

        Its corrections go free, since a flawed PSF is likelier than companions that mimic one.
        """
        rival = Initialiser(self.draft.frame.observation, self.request)
        rival.primaries()
        found, used = rival.companions(), rival.draft.pixels().weight > 0
        richer = evidence_as_stated(
            rival.draft, used, len(rival.other.trails + rival.other.streaks)
        )
        return found if richer > evidence_as_stated(self.draft, used) else None

    def primaries(self) -> None:
        draft = self.draft
        draft.set_stars(stars.saturated_stars(draft))
        if len(draft.stars):
            stars.polish(draft)
        self._reweigh(psf_known=not draft.frame.flexible, floor=False)
        self.sky.fit()
        for turn in range(_MOST_ROUNDS):
            if turn or (self.measures and self.sky.smooth):  # an unfitted glow looked like noise
                self._reweigh(psf_known=turn > 0 or not draft.frame.flexible, floor=False)
                if self.sky.smooth:  # or stars would make up for its old weights
                    self.sky.fit()
            added = stars.add_stars(draft, companions=False)
            stars.polish(draft)
            added += self.sky.give_back_stars() if turn == 0 else 0
            self.sky.stiffen_if_confused()
            added += self._take_out_trails() - self._take_out_hits()
            if added:
                self.sky.fit()
            if draft.frame.flexible and len(draft.stars):
                profile.fit_profile(draft)
            stars.prune(draft)
            if added <= _FEW_PRIMARIES * len(draft.stars) and (turn > 0 or not self.measures):
                break
        for _ in range(_LINEAR_STEPS * self.sky.stiff):  # nearly every star there has companions
            stars.add_stars(draft, companions=True)
            stars.polish(draft)
            stars.prune(draft)
            self.sky.fit()
            if draft.frame.flexible:
                profile.fit_profile(draft)
        if draft.frame.flexible:
            self.sky.fit_after(profile.fit_profile, profile.fit_profile)  # its terms are linear
            profile.with_profile_held(draft)
            if self.sky.suit_psf():
                self.sky.fit()

    def companions(self) -> FirstFit:
        draft, self.corrects = self.draft, self.psf.may_correct()
        if self.sky.stiff:  # a confused field is left to the sampler
            for turn in range(2 * self.corrects):
                if turn == 0:
                    self.psf.learn_wings(self.sky.lattice)
                stars.polish(draft)
                stars.prune(draft)
                self.sky.fit()
            # Rows of stars that were not yet well fitted may have passed for bad lines or stripes.
            if draft.frame.outliers is not None or np.any(draft.frame.stray):
                self._reweigh(psf_known=True, floor=False)
                stars.polish(draft)
            return self._conclusion()
        # Under a given PSF that is too narrow, every bright star would be a plain galaxy.
        learns = self.corrects and self.request.learns_psf
        if learns and self._may_hold_galaxies() and take_out_plain_galaxies(draft):
            self.sky.fit()
            self._learn_psf_afresh()
        if self.corrects and self.shape_error:
            self.sky.fit_after(lambda _: self.psf.correct(afresh=True, move_stars=True))
        for _ in range(_LINEAR_STEPS if self.corrects else 0):
            before = draft.log_likelihood()
            self._correct_psf(first=True)
            if draft.frame.corrections is None or draft.log_likelihood() - before < _WORTH_A_STEP:
                break
        self.psf.recentre()
        settled = False
        for turn in range(2 * _MOST_ROUNDS):
            self._reweigh(psf_known=True, floor=self.request.psf_error != 0)
            added = stars.add_stars(draft, companions=True)
            stars.polish(draft, _BLEND_STEPS)
            added += self._take_out_trails() - stars.prune(draft) - self._take_out_hits()
            few = added <= _FEW_COMPANIONS * len(draft.stars)
            self.sky.fit()
            changes = 0
            if (few or turn > (draft.crowding > CROWDED)) and self._may_hold_galaxies():
                changes = self._sort_out_galaxies()
            if few or turn:
                changes += self._take_out_strings()
            if draft.frame.corrections is not None and (turn % 2 or few) and draft.needs("psf"):
                self._correct_psf(first=False)
            if few and not changes and (settled or not self._rich()):
                break
            settled = few and not changes
            if (turn >= _MOST_ROUNDS and not changes) or (turn >= 2 and draft.crowding > CROWDED):
                break
        self._reweigh(psf_known=True, floor=self.request.psf_error != 0, last=True)
        if np.any(draft.frame.noise.halo) and stars.prune(draft):
            stars.polish(draft)
        return self._conclusion()

    def revise(self, frame: Frame, config: Config) -> FirstFit:
        """Judge every part again, from a sampler's stars.

        In a crowd, they fit far better than the first ones. On a smooth sky, they gather on the
        galaxies that the sky had hidden.
        """
        draft = self.draft
        draft.rebuild(frame, config)
        self.verdicts.clear()
        # A chain's stars take up noise that is as smooth as they are, which then seems ever lower.
        self.holds_noise = frame.noise.correlation > 1
        draft.corrections = frame.corrections or draft.corrections
        # A shallow frame may prove confused only with the stars of a deeper one.
        if self.sky.stiffen_if_confused() and self.corrects:
            self.psf.learn_wings(self.sky.lattice)
        crowded = draft.crowding > CROWDED
        if not crowded:
            stars.polish(draft)
            stars.prune(draft)
        elif self.corrects and not frame.noise.floor:
            # A chain strays as far as any floor allows, so one that starts too high stays so.
            self._correct_psf(first=True, move_stars=False)
        self._reweigh(psf_known=True, floor=self.request.psf_error != 0, last=True)
        self.least_floor = _FLOOR_KEPT * draft.frame.noise.floor if crowded else 0.0
        self.sky.fit()
        if not crowded and self._may_hold_galaxies():
            self._sort_out_galaxies()
        if self.corrects:
            self._correct_psf(first=True, move_stars=not crowded)
        return self._conclusion()

    def _conclusion(self) -> FirstFit:
        draft, fwhm = self.draft, self.draft.scene.fwhm
        doubts: list[Doubt] = []
        for one in reversed(self.verdicts.values()):  # of verdicts on one spot, the latest stands
            if one.galaxy is None or any(
                _stand(one.stars[:1], old.stars, 2 * fwhm) for old in doubts
            ):
                continue
            galaxies = np.array([source.values for source in draft.frame.extended])
            if _stand(one.stars, draft.stars, fwhm) or _stand(
                one.galaxy.values[None], galaxies, fwhm
            ):
                doubts.append(one)
        doubts += [one for one in self._hits().values() if one.log_odds > LEAST_LOG_ODDS]
        provisional = self.sky.stiff or draft.crowding > CROWDED
        provisional |= self.sky.smooth and self._may_hold_galaxies()
        reviser = self if provisional else None
        return FirstFit(draft.frame, draft.config, tuple(doubts), draft.penalty, reviser)

    def _sort_out_galaxies(self) -> int:
        draft, none = self.draft, not self.draft.frame.extended
        self.sky.fit_after()
        if changes := sort_out_galaxies(draft, self.verdicts, self._resolved_radius()):
            stars.polish(draft)
            self.sky.fit()
        if none and draft.frame.extended:
            self._learn_psf_afresh()
        return changes

    def _resolved_radius(self) -> float:
        return resolved_radius(self.draft, bool(self.switches.extended))

    def _take_out_strings(self) -> int:
        none = len(self.other.beads) + len(self.other.streaks) == 0
        if not self.may_be_spoilt or self.psf.may_be_a_blend():
            return 0
        if gone := self.other.take_out_strings() or self.other.take_out_streaks():
            self.sky.fit()
            if none:
                self._learn_psf_afresh()
        return gone

    def _learn_psf_afresh(self) -> None:
        """Until now, it was fitted to other light too."""
        draft = self.draft
        learns, corrected = self.request.learns_psf, draft.frame.corrections is not None
        if not len(draft.stars) or not (learns or corrected):
            return
        if learns:
            profile.refit_profile(draft)
        else:
            draft.rebuild(replace(draft.frame, corrections=None))
        if corrected and draft.frame.extended:  # or their misfit would teach it the same again
            refit_galaxies(draft, Round(draft, self._resolved_radius()))
        draft.corrections, draft.penalty, self.corrects = None, 0.0, self.psf.may_correct()
        if self.corrects:
            self._correct_psf(first=True)

    def _rich(self) -> bool:
        frame = self.draft.frame
        return bool(frame.extended) or self.measures or frame.outliers is not None

    def _take_out_trails(self) -> int:
        return self.other.take_out_trails() if self.may_be_spoilt else 0

    def _take_out_hits(self) -> int:
        draft, struck = self.draft, {k: d for k, d in self._hits().items() if d.log_odds > 0}
        for doubt in struck.values():
            self.struck[doubt.hit] = True
        if struck:
            known = draft.frame.outliers
            kept = draft.config._replace(stars=np.delete(draft.stars, list(struck), axis=0))
            outliers = self.struck.copy() if known is None else known | self.struck
            draft.rebuild(replace(draft.frame, outliers=outliers), kept)
        return len(struck)

    def _hits(self) -> dict[int, Doubt]:
        """In a crowd, a faint hit cannot be told from a star."""
        draft, binned = self.draft, self.draft.frame.observation.binned
        if not self.may_be_spoilt or draft.crowding > CROWDED or binned or self._terms_come_later():
            return {}
        return possible_hits(draft)

    def _reweigh(self, psf_known: bool, floor: bool, last: bool = False) -> None:
        """Judge the noise, the trails and the outliers from the residual as it now stands."""
        draft, frame, free = self.draft, self.draft.frame, self.switches.measure_noise is not False
        if not (last or self.measures or draft.needs(("noise", psf_known, floor))):
            return
        if self.may_be_spoilt:
            self.other.measure_stripes()
            frame = draft.frame
        found = noise.remeasured(
            draft, self.measures and not self.holds_noise, floor, floor and free
        )
        found = replace(found, floor=max(found.floor, self.least_floor), halo=0.0)
        if (
            last
            and self.measures
            and not self.switches.measure_noise
            and noise.stated_after_all(draft)
        ):
            self.measures, found = (
                False,
                Stated(floor=found.floor, sky=found.sky, light=found.light),
            )
        draft.reweigh(replace(frame, noise=found))
        if self.may_be_spoilt:
            outliers = find_outliers(draft, psf_known and not self.psf.may_be_a_blend())
            if self._terms_come_later():  # they may yet move the rings
                outliers &= np.abs(draft.residual()) > halos(draft)
            outliers |= self.struck
            draft.reweigh(replace(draft.frame, outliers=outliers if outliers.any() else None))
        stray, halo = self.other.light()
        draft.reweigh(replace(draft.frame, stray=stray))
        if self.gridded and free and not self.sky.stiff and (floor or len(draft.stars)):
            flawed = floor and self._fits_psf()
            halo = halo + local_error(draft, flawed, floor and not self._terms_come_later())
            found = replace(found, edges=edge_error(draft))
        draft.reweigh(replace(draft.frame, noise=replace(found, halo=halo)))
        forgive_outliers(draft)
        if last and free and found.correlation == 1 and draft.crowding <= CROWDED / 2:
            draft.reweigh(replace(draft.frame, noise=noise.against_its_negative(draft)))

    def _fits_psf(self) -> bool:
        return self.corrects or self.request.learns_psf

    def _terms_come_later(self) -> bool:
        """Whether a given PSF is in doubt, and only the sampler will fit its terms."""
        return bool(self.request.psf_error) and not self._fits_psf()

    def _may_hold_galaxies(self) -> bool:
        wanted = self.switches.extended
        could = self.draft.crowding <= CONFUSED and not self.psf.may_be_a_blend()
        return self.gridded and (could if wanted is None else wanted)

    def _correct_psf(self, first: bool, move_stars: bool = True) -> None:
        if self.psf.correct(first, move_stars):
            self.sky.fit()
            if move_stars:
                stars.polish(self.draft, 2)


def _stand(rows: Array, among: Array, reach: float) -> bool:
    """Whether each of the rows has one of the others at its position."""
    if len(among) == 0:
        return False
    return bool(
        np.all(np.linalg.norm(rows[:, None, :2] - among[:, :2], axis=2).min(axis=1) < reach)
    )
