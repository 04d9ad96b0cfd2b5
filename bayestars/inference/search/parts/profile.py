"""The analytic profile of a PSF that is learnt. It is fitted until corrections are added to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.inference.fitting.dense import maximise
from bayestars.inference.search.draft import Draft, Name
from bayestars.model.psf.flexible import NARROWEST, FlexiblePSF

_LINEAR_ENOUGH = np.array([0.05, 0.2, 0.08, 0.08, 0.0, 0.0])  # each term's drift from its table
_WINGS = 1  # the term that is the log of a Moffat's beta less 1
_MOST_LIGHTENINGS = 4  # each by a factor of e, which takes a typical Moffat to nearly a Gaussian
_DEEP_DIP = 10.0  # sigmas, which is far beyond any noise
_WIDESPREAD = 0.1  # of the pixels; so many deep dips show wings that are far too heavy
_MOST_STEPS = 6  # on one table, and from table to table
_SETTLED = 0.3  # a gain in log likelihood that is not worth another step


class Profile:
    name = Name.PROFILE

    def reset(self, draft: Draft) -> Draft:
        """Back to the first guess, which is the narrowest width that several blobs share."""
        if not draft.request.learns_psf or draft.frame.optics is draft.first.optics:
            return draft
        frame = replace(draft.frame, psf=draft.first.psf, optics=draft.first.optics)
        draft = replace(draft, corrections=None, psf_cost=0.0)
        return draft.with_frame(replace(frame, corrections=None))

    def refit(self, draft: Draft) -> Draft:
        """Fit the terms, and tabulate the PSF again until they stay put."""
        if len(draft.stars) == 0:
            return draft
        draft = _with_lighter_wings(draft)
        for _ in range(_MOST_STEPS):
            psf, work = draft.frame.psf, draft.scratch()
            assert isinstance(psf, FlexiblePSF)
            work.pixels().weight[:] *= draft.trust()
            config = maximise(
                work.scene, work.state, work.config, steps=_MOST_STEPS, tolerance=_SETTLED
            ).config
            terms = config.shared[draft.scene.first_term :]
            if (moved := psf.with_terms(terms)).fwhm < NARROWEST * draft.frame.optics.step:
                break
            if np.all(np.abs(terms - draft.frame.optics.origin) < _LINEAR_ENOUGH[psf.free]):
                return replace(draft, config=config)
            draft = draft.with_frame(draft.frame.with_psf(moved, flexible=True), config)
        return draft

    def cost(self, draft: Draft) -> float:
        """Every draft of a frame has the same few terms, so they decide nothing."""
        return 0.0


def _with_lighter_wings(draft: Draft) -> Draft:
    """Linear terms cannot take away nearly all of a wing, and would shrink the core instead."""
    for _ in range(_MOST_LIGHTENINGS):
        psf, dips = draft.frame.psf, np.mean(draft.sigmas() < -_DEEP_DIP)
        assert isinstance(psf, FlexiblePSF)
        if _WINGS not in psf.free or dips < _WIDESPREAD:
            break
        lighter = psf.with_terms(psf.values[psf.free] + (psf.free == _WINGS))
        trial = draft.with_frame(draft.frame.with_psf(lighter, flexible=True)).polished()
        if trial.view.log_likelihood() < draft.view.log_likelihood():
            break
        draft = trial
    return draft
