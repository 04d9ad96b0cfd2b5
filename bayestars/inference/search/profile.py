"""Fitting an analytic PSF to the stars that it describes well."""

from __future__ import annotations

import numpy as np

from bayestars.inference.fitting.dense import maximise
from bayestars.inference.fitting.stars import polish
from bayestars.inference.search.draft import Draft
from bayestars.model.psf.flexible import NARROWEST, FlexiblePSF

_LINEAR_ENOUGH = np.array([0.05, 0.2, 0.08, 0.08, 0.0, 0.0])
_WINGS = 1  # the term that is the log of a Moffat's beta less 1
_MOST_LIGHTENINGS = 4  # each by a factor of e, which takes a typical Moffat to nearly a Gaussian
_DEEP_DIP, _WIDESPREAD = 10.0, 0.1  # sigmas, and a share of the pixels: far beyond any noise
_MOST_STEPS, _SETTLED = 6, 0.3  # on one table, and in tables; and a gain in log likelihood


def fit_profile(draft: Draft) -> None:
    """Fit the flexible PSF's terms, and tabulate it again until they stay put."""
    _lighten_wings(draft)
    for _ in range(_MOST_STEPS):
        psf, origin = draft.frame.psf, draft.frame.optics.origin
        assert isinstance(psf, FlexiblePSF)
        weight, start = draft.pixels().weight, draft.config
        usual = weight.copy()
        weight *= draft.trust()
        peak = maximise(
            draft.scene, draft.state, draft.config, steps=_MOST_STEPS, tolerance=_SETTLED
        )
        weight[:] = usual
        terms = peak.config.shared[draft.scene.first_term :]
        moved = psf.with_terms(terms)
        if moved.fwhm < NARROWEST * draft.frame.optics.step:
            draft.restart(start)
            return
        if np.all(np.abs(terms - origin) < _LINEAR_ENOUGH[psf.free]):
            return
        draft.rebuild(draft.frame.with_psf(moved, flexible=True))


def _lighten_wings(draft: Draft) -> None:
    """Linear terms cannot take away nearly all of a wing, and would shrink the core instead."""
    for _ in range(_MOST_LIGHTENINGS):
        frame, config, before = draft.frame, draft.config, draft.log_likelihood()
        psf, dips = frame.psf, np.mean(draft.sigmas() < -_DEEP_DIP)
        assert isinstance(psf, FlexiblePSF)
        if _WINGS not in psf.free or dips < _WIDESPREAD:
            return
        lighter = psf.with_terms(psf.values[psf.free] + (psf.free == _WINGS))
        draft.rebuild(frame.with_psf(lighter, flexible=True))
        polish(draft)
        if draft.log_likelihood() < before:
            draft.rebuild(frame, config)
            return


def with_profile_held(draft: Draft) -> None:
    psf = draft.scene.psf_at(draft.state.shared)
    draft.rebuild(draft.frame.with_psf(psf))


def refit_profile(draft: Draft) -> None:
    """Free a profile that was held, fit it, and hold it again. Any corrections go."""
    if len(draft.stars):
        draft.rebuild(draft.frame.with_psf(draft.frame.psf, flexible=True))
        fit_profile(draft)
        with_profile_held(draft)
