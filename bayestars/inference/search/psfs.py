"""The choice of corrections to the PSF."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.fitting import stars
from bayestars.inference.fitting.dense import admitted
from bayestars.inference.options.request import Request
from bayestars.inference.parts import psf, sky
from bayestars.inference.search import profile
from bayestars.inference.search.draft import CONFUSED, Draft
from bayestars.inference.search.evidence import unless_worse
from bayestars.kernels.source import FLUX
from bayestars.model.background.smooth import Lattice
from bayestars.model.psf.corrections import FIRST_RING, GROUPS, Corrections
from bayestars.support.arrays import Array
from bayestars.support.linking import linked_groups

WITNESSES = 3  # so many blobs are not alike by chance
_WITNESS_FLUX, WITNESS_SHARE = 4.0, 0.05  # times the flux limit, or of the brightest blob
BLOB_LINK = 2.0  # FWHM; nearer stars are one blob
_BLOB, _LITTLE_LIGHT = 1.5, 0.1  # FWHM, and a share of the blob's light
_FIRST_FIT_EXCESS = 0.8  # a learnt profile takes in lumps and neighbours, and comes out too wide
MANY_STARS = 8  # no one of so many sways the PSF, and they can show it change across the frame
_CLEAR_OF_CONFUSION = 0.06  # stars a noise area
_WINGS_WIDTH = 0.3
_RUNAWAY = 5.0  # times the misfit; a sound step leaves less for the sky and the stars to mend
_FORCED_WIDTH = 0.02
_CORE = 1.2  # FWHM; within an Airy pattern's first ring
_SETTLINGS = 3  # each is a linear step
_SMOOTH_MODES = tuple(map(GROUPS.index, ("size", "shape", "wings")))


def independent(found: Array, fwhm: float) -> Array:
    """The stars that are too bright to be a ring or a spike of the brightest."""
    if len(found) == 0:
        return found
    brightest = found[found[:, FLUX].argmax()]
    radii = np.maximum(np.hypot(*(found[:, :2] - brightest[:2]).T) / fwhm, 1)
    return found[found[:, FLUX] * radii**2 > _LITTLE_LIGHT * brightest[FLUX]]


def one_blob(found: Array, fwhm: float, flux_min: float) -> bool:
    """Whether no other stars are bright enough to check the PSF of the brightest."""
    found = independent(found, fwhm)
    flux = found[:, FLUX]
    elsewhere = np.hypot(*(found[:, :2] - found[flux.argmax(), :2]).T) > _BLOB * fwhm
    faint = np.sum(flux[elsewhere] > _WITNESS_FLUX * flux_min) < WITNESSES - 1
    return bool(faint and flux[elsewhere].sum() < _LITTLE_LIGHT * flux[~elsewhere].sum())


def witnesses(found: Array, fwhm: float, flux_min: float) -> int:
    """How many separate blobs are bright enough to show the PSF."""
    if len(found := independent(found, fwhm)) == 0:
        return 0
    light = np.bincount(linked_groups(found[:, :FLUX], BLOB_LINK * fwhm), found[:, FLUX])
    return int(np.sum(light > min(WITNESS_SHARE * light.max(), _WITNESS_FLUX * flux_min)))


class PsfChoice:
    def __init__(self, draft: Draft, request: Request) -> None:
        self.draft, self.request = draft, request

    def may_correct(self) -> bool:
        draft, switches = self.draft, self.request.switches
        if not draft.frame.optics.gridded or len(draft.stars) == 0:
            return False
        if switches.psf_corrections or switches.psf_varies:
            return True
        return self.request.psf_error != 0 and not self._alone()

    def may_be_a_blend(self) -> bool:
        """A PSF that is learnt from one blob may be far wider than its stars are."""
        return self.request.learns_psf and self._alone()

    def _alone(self) -> bool:
        fwhm = self.draft.frame.psf.fwhm * (_FIRST_FIT_EXCESS if self.request.learns_psf else 1)
        found = independent(self.draft.stars, fwhm)
        return 0 < len(found) < MANY_STARS and one_blob(
            found, fwhm, self.draft.scene.packed.prior.flux_min
        )

    def correct(self, afresh: bool, move_stars: bool) -> bool:
        """Whether the frame changed. Unless `afresh`, a free form that was refused stays out."""
        draft = self.draft
        current = draft.corrections or psf.uncorrected(draft, draft.crowding > CONFUSED)
        if not len(draft.stars) or not (groups := self._groups(current, afresh)):
            return False
        found, config, penalty = psf.settle(draft, current, groups, draft.trust())
        if not found.keep_the_light:
            return False
        if not found.strengths.any() and draft.frame.corrections is None:
            draft.corrections, draft.penalty = found, penalty
            return False
        before, misfit = (draft.frame, draft.config), -draft.log_likelihood()
        frame = replace(draft.frame, corrections=found if found.strengths.any() else None)
        moved = config._replace(stars=admitted(draft.scene, config.stars))
        draft.rebuild(frame, moved if move_stars else None)
        # The step is only linear, and a saturated or undersampled core can let it run away.
        if -draft.log_likelihood() > _RUNAWAY * max(misfit, len(draft.residual())):
            draft.rebuild(*before)
            return False
        draft.corrections, draft.penalty = found, penalty
        return True

    def recentre(self) -> None:
        """A profile that was fitted before the lumps were known has bent its core to reach them.

        Corrections wide enough to mend that would let each of a few stars pass for a close pair.
        So the profile of the cores alone is tried as their base, and the evidence decides.
        """
        draft, frame = self.draft, self.draft.frame
        lumpy = self.request.learns_psf and draft.corrections and draft.corrections.free_form
        if not (lumpy and 0 < len(draft.stars) < MANY_STARS):
            return
        gaps = KDTree(draft.stars[:, :FLUX]).query(np.c_[frame.plain.x, frame.plain.y])[0]
        doubt = frame.noise.halo + (gaps > _CORE * frame.psf.fwhm) * draft.light() ** 2
        cores = replace(frame, noise=replace(frame.noise, halo=doubt))
        with unless_worse(draft):
            draft.rebuild(cores.with_psf(frame.psf, flexible=True))
            profile.fit_profile(draft)
            profile.with_profile_held(draft)
            draft.reweigh(replace(draft.frame, noise=frame.noise))
            draft.corrections = None
            for _ in range(_SETTLINGS):
                if self.correct(afresh=True, move_stars=True):
                    stars.polish(draft, 2)

    def learn_wings(self, lattice: Lattice) -> None:
        """In a crowd, faint stars take over the wings of bright ones, and give them back slowly.

        So the PSF is fitted to the brightest stars alone, with all the others as noise.
        """
        draft, frame = self.draft, replace(self.draft.frame, corrections=None)
        found = draft.stars[np.argsort(-draft.stars[:, FLUX], kind="stable")]
        whole, usable = draft.config._replace(stars=found), frame.plain.weight > 0
        groups = dict.fromkeys(_SMOOTH_MODES, _WINGS_WIDTH * bool(self.request.shape_error))
        bright = math.ceil(_CLEAR_OF_CONFUSION * usable.sum() / frame.noise_area)
        draft.rebuild(frame, whole._replace(stars=found[:bright]))
        for _ in range(2):
            confusion = frame.noise_area * np.var(draft.residual()[usable])
            trust = 1 / (1 + draft.precision() * confusion)
            sky.settle(draft, lattice, trust, True)
            current = draft.frame.corrections or psf.uncorrected(draft, True)
            wings, config, _ = psf.settle(draft, current, groups, trust)
            if wings.keep_the_light and wings.strengths.any():
                draft.corrections = wings
                draft.rebuild(replace(draft.frame, corrections=wings), config)
        # The sky goes back too, since it has been holding the faint stars' light.
        draft.rebuild(replace(frame, corrections=draft.corrections), whole)

    def _groups(self, current: Corrections, afresh: bool) -> dict[int, float]:
        """The groups of corrections to weigh, and the least prior width of each."""
        request, switches, on = self.request, self.request.switches, current.strengths > 0
        groups, forced = {}, _FORCED_WIDTH * bool(switches.psf_corrections)
        if request.shape_error or switches.psf_corrections is not False:
            groups = dict.fromkeys(_SMOOTH_MODES, request.shape_error or forced)
        many = len(self.draft.stars) >= MANY_STARS
        if switches.psf_varies or (switches.psf_varies is None and many):
            groups[slope := GROUPS.index("size_slope")] = _FORCED_WIDTH * bool(switches.psf_varies)
            if on[slope]:
                groups |= dict.fromkeys(map(GROUPS.index, ("size_curve", "shape_slope")), 0.0)
        if switches.psf_corrections is not False and (
            current.free_form or (afresh and request.free_form)
        ):
            groups |= dict.fromkeys(range(FIRST_RING, len(on)), forced)
        return groups
