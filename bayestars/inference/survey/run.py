"""The survey's rounds.

It first fits only the stars that no flaw of the PSF could have made, and corrects the PSF on them.
So light that every star carries at the same offset goes into the PSF, and never becomes companions.
Then it lets companions in, and tries each clump as a galaxy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.inference.parts import psf as psf_part
from bayestars.inference.parts import sky
from bayestars.inference.request import Request
from bayestars.inference.survey import noise, profile, stars
from bayestars.inference.survey.draft import Draft
from bayestars.inference.survey.galaxies import Doubt, sort_out_galaxies
from bayestars.inference.survey.model_error import halo_error
from bayestars.inference.survey.outliers import find_outliers
from bayestars.kernels.packed import FLUX
from bayestars.kernels.state import Config
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Lattice, Smooth
from bayestars.model.frame import Frame, with_pixels
from bayestars.model.noise import Stated
from bayestars.model.psf.base import PSF
from bayestars.model.psf.corrections import FIRST_RING, GROUPS, Corrections
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import typical_of
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_MOST_ROUNDS = 7
_STARLIGHT_ERROR = 0.1  # how far a star's light is distrusted while the sky is fitted
_FEWEST_FOR_SLOPE = 8  # stars
_CROWDED = 0.13  # stars a noise area, beyond which a best fit leaves much light unexplained
_CONFUSED = 0.33  # and beyond which a clump is no sign of a galaxy
_STIFFER = 4.0
_CLEAR_OF_CONFUSION = 0.06  # stars a noise area
_WINGS_WIDTH = 0.3
_FORCED_WIDTH = 0.02


@dataclass(frozen=True, eq=False)
class Survey:
    frame: Frame
    config: Config
    doubts: tuple[Doubt, ...] = ()
    penalty: float = 0.0  # what the PSF's corrections cost in log evidence
    reviser: Surveyor | None = None  # for a crowd, whose parts should be judged again


def one_blob(found: Array, fwhm: float) -> bool:
    """Whether nearly all the light is in one place, so that stars cannot check each other."""
    if len(found) == 0:
        return True
    flux = found[:, FLUX]
    elsewhere = np.hypot(*(found[:, :2] - found[flux.argmax(), :2]).T) > 1.5 * fwhm
    return bool(flux[elsewhere].sum() < 0.1 * flux[~elsewhere].sum())


def survey(observation: Observation, request: Request) -> Survey:
    if not isinstance(request.psf, str):
        observation = with_pixels(observation, request.psf)
        return Surveyor(observation, request).run()
    width = profile.rough_width(observation)
    for _ in range(3):
        guess = typical_of(request.psf, width)
        surveyor = Surveyor(with_pixels(observation, guess), request, guess)
        surveyor.primaries()
        fitted = surveyor.draft.frame.psf.fwhm
        if abs(math.log(fitted / width)) < (
            0.35 if isinstance(observation.layout, Photons) else 0.6
        ):
            break
        width = fitted  # the bins and the sky's knots must suit the PSF
    return surveyor.companions()


class Surveyor:
    def __init__(
        self, observation: Observation, request: Request, guess: PSF | None = None
    ) -> None:
        self.request, self.switches = request, request.switches
        self.shape_error = request.shape_error
        start, self.measures = noise.first_noise(observation, self.switches.measure_noise)
        psf = request.psf
        if guess is not None:
            psf = FlexiblePSF.unknown(guess, 0.0)
            psf.errors[2:4] = 2 * self.shape_error
        assert not isinstance(psf, str)
        frame = Frame.of(observation, psf, guess is not None, start)
        self.draft, self.gridded = Draft(frame), frame.optics.gridded
        form, smooth = observation.background_form, self.switches.smooth
        self.smooth = form == "smooth" or (smooth if form == "auto" else False)
        self.lattice = Lattice(observation.pixels, frame.plain, frame.optics.fwhm)
        self.corrections: Corrections | None = None
        self.penalty, self.corrects, self.stiff = 0.0, False, False
        self.flat_with = 0  # the stars found when the sky last proved flat
        self.thorough = True  # whether it moves the stars itself

    def run(self) -> Survey:
        self.primaries()
        return self.companions()

    def primaries(self) -> None:
        draft = self.draft
        draft.set_stars(stars.saturated_stars(draft))
        if len(draft.stars):
            stars.polish(draft)
        for turn in range(_MOST_ROUNDS):
            self._reweigh(
                psf_known=turn > 0 or not draft.frame.flexible, measure=turn > 0, floor=False
            )
            if turn == 0:
                self._fit_sky()
            added = stars.add_stars(draft, companions=False)
            stars.polish(draft)
            self._stiffen_sky_if_confused()
            if added:
                self._fit_sky()
            if draft.frame.flexible and len(draft.stars):
                profile.fit_profile(draft)
            stars.prune(draft)
            if added <= 0.05 * len(draft.stars) and (turn > 0 or not self.measures):
                break
        for _ in range(3 if self.stiff else 0):  # nearly every star there has companions
            stars.add_stars(draft, companions=True)
            stars.polish(draft)
            stars.prune(draft)
            self._fit_sky()
            if draft.frame.flexible:
                profile.fit_profile(draft)
        if draft.frame.flexible:
            if self._drop_sky_that_may_be_wings():
                profile.fit_profile(draft)
                profile.fit_profile(draft)
                self._fit_sky()
            profile.with_profile_held(draft)

    def _stiffen_sky_if_confused(self) -> None:
        """Among so many stars, a sky as supple as usual would hold their wings."""
        frame = self.draft.frame
        if self.crowding > _CONFUSED and not self.stiff:
            self.lattice = Lattice(
                frame.observation.pixels, frame.plain, _STIFFER * frame.optics.fwhm
            )
            self.stiff = True
            if isinstance(frame.background, Smooth):
                self.draft.rebuild(replace(frame, background=Level()))

    def _drop_sky_that_may_be_wings(self) -> bool:
        """A smooth sky that is fitted first can hold the stars' wings, so the PSF goes first."""
        draft, sky = self.draft, self.draft.sky()
        if self.crowding > _CROWDED:
            return False
        faint = np.sum(sky - np.quantile(sky, 0.1)) < 0.5 * draft.light().sum()
        if dropped := bool(faint and isinstance(draft.frame.background, Smooth)):
            draft.rebuild(replace(draft.frame, background=Level()))
            stars.polish(draft)
        return dropped

    def _hand_over(self) -> Survey:
        """A confused field is left to the sampler."""
        if self.corrects and self.shape_error:
            self._learn_wings()
        return Survey(self.draft.frame, self.draft.config, reviser=self)

    def _learn_wings(self) -> None:
        """In a crowd, faint stars take over the wings of bright ones, and give them back slowly.

        So the PSF is fitted to the brightest stars alone, with all the others as noise.
        """
        draft, frame = self.draft, self.draft.frame
        found = draft.stars[np.argsort(-draft.stars[:, FLUX], kind="stable")]
        usable = frame.plain.weight > 0
        bright = math.ceil(_CLEAR_OF_CONFUSION * usable.sum() / frame.noise_area)
        draft.set_stars(found[:bright])
        for _ in range(2):
            confusion = frame.noise_area * np.var(draft.residual()[usable])
            trust = 1 / (1 + draft.precision() * confusion)
            sky.settle(draft, self.lattice, trust, True)
            current = draft.frame.corrections or psf_part.uncorrected(draft, True)
            groups = dict.fromkeys(map(GROUPS.index, ("size", "shape", "wings")), _WINGS_WIDTH)
            self.corrections, config, _ = psf_part.settle(draft, current, groups, trust)
            draft.rebuild(replace(draft.frame, corrections=self.corrections), config)
        draft.rebuild(replace(frame, corrections=self.corrections))
        draft.set_stars(found)
        for _ in range(2):
            stars.polish(draft)
            stars.prune(draft)
            self._fit_sky()

    def companions(self) -> Survey:
        draft, verdicts = self.draft, dict[bytes, Doubt]()
        self.corrects = self._may_correct()
        if self.stiff:
            return self._hand_over()
        if self.corrects and self.shape_error and self._drop_sky_that_may_be_wings():
            self._correct_psf(first=True)
        for _ in range(3 if self.corrects else 0):
            before = draft.log_likelihood()
            self._correct_psf(first=True)
            if draft.frame.corrections is None or draft.log_likelihood() - before < 20:
                break
        if (
            self.corrects
            and len(draft.stars) > MOST_IN_CLUSTER
            and np.any(halo := halo_error(draft))
        ):
            draft.rebuild(replace(draft.frame, noise=replace(draft.frame.noise, halo=halo)))
        settled = False
        for turn in range(2 * _MOST_ROUNDS):
            self._reweigh(psf_known=True, measure=True, floor=self.request.psf_error != 0)
            added = stars.add_stars(draft, companions=True)
            stars.polish(draft, 4)
            added -= stars.prune(draft)
            few = added <= 0.02 * len(draft.stars)
            self._fit_sky()
            changes = 0
            if (few or turn > (self.crowding > _CROWDED)) and self._may_hold_galaxies():
                changes = sort_out_galaxies(draft, verdicts, bool(self.switches.extended))
            if changes:
                stars.polish(draft)
                self._fit_sky()
            if draft.frame.corrections is not None and (turn % 2 or few):
                self._correct_psf(first=False)
            if few and not changes and (settled or not self._rich()):
                break
            settled = few and not changes
            if (turn >= _MOST_ROUNDS and not changes) or (turn >= 2 and self.crowding > _CROWDED):
                break
        self._reweigh(psf_known=True, measure=True, floor=self.request.psf_error != 0, last=True)
        places = draft.stars[:, :2]
        latest = {
            np.rint(one.places[0] / draft.scene.fwhm).tobytes(): one for one in verdicts.values()
        }
        doubts = [
            doubt
            for doubt in latest.values()
            if doubt.log_odds > -3 and _stand(doubt.places, places, draft.scene.fwhm / 4)
        ]
        return Survey(
            draft.frame,
            draft.config,
            tuple(doubts),
            self.penalty,
            self if self.crowding > _CROWDED else None,
        )

    @property
    def crowding(self) -> float:
        """Stars a noise area; 0 for a few, however close."""
        frame, found = self.draft.frame, len(self.draft.stars)
        return (found > 60) * found * frame.noise_area / np.count_nonzero(frame.plain.weight)

    def revise(self, frame: Frame, config: Config) -> tuple[Frame, Array]:
        """Judge every part again, from a sampler's stars. Returns the frame and its sky levels.

        In a crowd, they fit far better than the survey's own.
        """
        self.draft.rebuild(frame, config)
        self.corrections, self.thorough = frame.corrections or self.corrections, False
        self._reweigh(psf_known=True, measure=True, floor=self.request.psf_error != 0, last=True)
        self._fit_sky()
        if self.corrects:
            self._correct_psf(first=True)
        return self.draft.frame, self.draft.levels().copy()

    def _rich(self) -> bool:
        frame = self.draft.frame
        return bool(frame.extended) or self.measures or frame.outliers is not None

    def _reweigh(self, psf_known: bool, measure: bool, floor: bool, last: bool = False) -> None:
        """Judge the noise and the outliers from the residual as it now stands."""
        draft, frame = self.draft, self.draft.frame
        found = noise.remeasured(
            draft,
            self.measures and measure,
            floor,
            floor and self.switches.measure_noise is not False,
        )
        if (
            last
            and self.measures
            and not self.switches.measure_noise
            and noise.stated_after_all(draft)
        ):
            self.measures, found = (
                False,
                Stated(floor=found.floor, halo=found.halo, sky=found.sky, light=found.light),
            )
        if (
            self.measures
            or found.floor
            or found.growth
            or frame.noise.growth
            or frame.noise.floor
            or (last and type(found) is not type(frame.noise))
        ):
            draft.rebuild(replace(frame, noise=found))
        if self.gridded and self.switches.outliers is not False:
            outliers = find_outliers(draft, psf_known)
            if not np.array_equal(outliers, frame.outliers):  # type: ignore[arg-type]
                draft.rebuild(replace(draft.frame, outliers=outliers))

    def _fit_sky(self) -> None:
        if self.smooth is False:
            return
        draft = self.draft
        if 0.9 * self.flat_with < len(draft.stars) < 1.1 * self.flat_with:
            return
        light, optics = np.abs(draft.light()), draft.frame.optics
        if self.gridded and self.corrections is None:  # the wings are still in doubt
            light += ndimage.uniform_filter(
                draft.image(light), int(5 * optics.fwhm / optics.step) | 1
            ).ravel()
        doubt = 1 + draft.precision() * (_STARLIGHT_ERROR * light) ** 2
        sky.settle(draft, self.lattice, draft.trust() / doubt, bool(self.smooth))
        many = len(draft.stars) > MOST_IN_CLUSTER and self.crowding < _CROWDED
        flat = many and not isinstance(draft.frame.background, Smooth)
        self.flat_with = flat * len(draft.stars)

    def _may_hold_galaxies(self) -> bool:
        confused = self.crowding > _CONFUSED
        wanted = self.switches.extended
        return self.gridded and (not confused if wanted is None else wanted)

    def _may_correct(self) -> bool:
        draft, switches = self.draft, self.switches
        if not self.gridded or len(draft.stars) == 0:
            return False
        if switches.psf_corrections or switches.psf_varies:
            return True
        alone = len(draft.stars) < _FEWEST_FOR_SLOPE and one_blob(draft.stars, draft.frame.psf.fwhm)
        return self.request.psf_error != 0 and not alone

    def _groups(self, current: Corrections, first: bool) -> dict[int, float]:
        """The groups of corrections to weigh, and the least prior width of each."""
        switches, on = self.switches, current.strengths > 0
        groups = {}
        if self.shape_error or switches.psf_corrections is not False:
            least = self.shape_error or _FORCED_WIDTH * bool(switches.psf_corrections)
            groups = dict.fromkeys(map(GROUPS.index, ("size", "shape", "wings")), least)
        many = len(self.draft.stars) >= _FEWEST_FOR_SLOPE
        if switches.psf_varies or (switches.psf_varies is None and many):
            groups[slope := GROUPS.index("size_slope")] = _FORCED_WIDTH * bool(switches.psf_varies)
            if on[slope]:
                groups |= dict.fromkeys(map(GROUPS.index, ("size_curve", "shape_slope")), 0.0)
        if switches.psf_corrections is not False and (
            current.free_form or (first and self.request.free_form)
        ):
            least = _FORCED_WIDTH * bool(switches.psf_corrections)
            groups |= dict.fromkeys(range(FIRST_RING, len(on)), least)
        return groups

    def _correct_psf(self, first: bool) -> None:
        draft = self.draft
        current = self.corrections or psf_part.uncorrected(draft, self.crowding > _CONFUSED)
        if not len(draft.stars) or not (groups := self._groups(current, first)):
            return
        found, config, self.penalty = psf_part.settle(draft, current, groups, draft.trust())
        self.corrections = found
        if found.strengths.any() or draft.frame.corrections is not None:
            frame = replace(draft.frame, corrections=found if found.strengths.any() else None)
            moved = config._replace(stars=stars.admitted(draft, config.stars))
            draft.rebuild(frame, moved if self.thorough else None)
            self._fit_sky()
            if self.thorough:
                stars.polish(draft, 2)


def _stand(places: Array, among: Array, reach: float) -> bool:
    gaps = np.linalg.norm(places[:, None] - among, axis=2)
    return len(among) > 0 and bool(np.all(gaps.min(axis=1) < reach))
