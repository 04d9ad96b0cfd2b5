"""The corrections to the PSF that all stars share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.fitting.dense import admitted
from bayestars.inference.parts import psf, sky
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.psf_stars import blob_fluxes
from bayestars.kernels.source import FLUX
from bayestars.model.background.smooth import Lattice
from bayestars.model.psf.corrections import FIRST_RING, GROUPS

_RUNAWAY = 5.0  # times the misfit; a sound step leaves less for the sky and the stars to mend
_CLEAR_OF_CONFUSION = 0.06  # stars a noise area; the brightest so many stand out of any crowd
_WINGS_WIDTH = 0.3  # of the prior on a crowd's first corrections, which may have far to go
_SKY_WIDTH = 4.0  # FWHM, of the sources that a crowd's sky must not mimic meanwhile


@dataclass(frozen=True)
class PsfCorrections:
    groups: Mapping[int, float]  # with their least prior widths; FIRST_RING stands for all rings
    confused: bool
    moves_stars: bool
    name = Name.CORRECTIONS

    def reset(self, draft: Draft) -> Draft:
        if draft.frame.corrections is None:
            return draft
        draft = replace(draft, corrections=None, psf_cost=0.0)
        return draft.with_frame(replace(draft.frame, corrections=None))

    def refit(self, draft: Draft) -> Draft:
        """One linear step, with each group's prior width at its highest evidence."""
        if not self.groups:
            return draft
        draft = draft.with_profile_fixed()
        if self.confused and not draft.revisions:
            return _learn_wings(draft)
        current = draft.corrections or psf.uncorrected(draft.view, self.confused)
        groups = dict(self.groups)
        if FIRST_RING in groups:
            groups |= dict.fromkeys(range(FIRST_RING, len(current.strengths)), groups[FIRST_RING])
        found, config, cost = psf.settle(draft.view, current, groups, draft.trust())
        if not found.keep_the_light:
            return draft
        trial = replace(draft, corrections=found, psf_cost=cost)
        if not found.strengths.any() and draft.frame.corrections is None:
            return trial
        frame = replace(draft.frame, corrections=found if found.strengths.any() else None)
        moved = config._replace(stars=admitted(draft.scene, config.stars))
        trial = trial.with_frame(frame, moved if self.moves_stars else None)
        # A saturated or undersampled core can let a linear step run away.
        misfit = max(-draft.view.log_likelihood(), len(draft.residual()))
        if -trial.view.log_likelihood() > _RUNAWAY * misfit:
            return draft
        return trial.polished() if self.moves_stars else trial

    def cost(self, draft: Draft) -> float:
        """Shared among the effective number of blobs that show the corrections.

        Their normal prior charges far more for a compact lump than one companion costs. Undivided,
        it would let every star have the same companion.
        """
        if not (draft.psf_cost and (light := blob_fluxes(draft.stars, draft.scene.fwhm)).any()):
            return draft.psf_cost
        return float(draft.psf_cost * np.sum(light**2) / light.sum() ** 2)


def _learn_wings(draft: Draft) -> Draft:
    """In a crowd, faint stars take over the wings of bright ones, and give them back slowly.

    So the PSF is fitted to the brightest stars alone, with all the others as noise.
    """
    frame, usable = draft.frame, draft.frame.plain.weight > 0
    width = _WINGS_WIDTH * bool(draft.request.shape_error)
    groups = dict.fromkeys(map(GROUPS.index, ("size", "shape", "wings")), width)
    order = np.argsort(-draft.stars[:, FLUX], kind="stable")
    count = math.ceil(_CLEAR_OF_CONFUSION * usable.sum() / frame.noise_area)
    bright, field = draft.with_stars(draft.stars[order[:count]]), frame.background.field
    pixels, fwhm = frame.observation.pixels, frame.optics.fwhm
    lattice = field.lattice if field else Lattice(pixels, frame.plain, _SKY_WIDTH * fwhm)
    for _ in range(2):
        confusion = frame.noise_area * np.var(bright.residual()[usable])
        trust = 1 / (1 + bright.precision() * confusion)
        sky.settle(work := bright.scratch(), lattice, trust, True)
        bright = bright.after(work)
        current = bright.frame.corrections or psf.uncorrected(work, True)
        wings, config, _ = psf.settle(work, current, groups, trust)
        if wings.keep_the_light and wings.strengths.any():
            bright = bright.with_frame(replace(bright.frame, corrections=wings), config)
    learnt = bright.frame.corrections
    return (
        replace(draft, corrections=learnt).with_frame(replace(frame, corrections=learnt)).polished()
    )
