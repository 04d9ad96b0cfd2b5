"""Climbing the ladder with a PSF whose terms are fitted.

The kernels take the PSF to be linear in its terms near the place where it was tabulated. So the
fit alternates between climbing the ladder and tabulating again at the new best terms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.inference.fitting.dense import Peak, maximise
from bayestars.inference.ladder.rungs import Rung, best_rung, climb
from bayestars.kernels.state import new_state
from bayestars.model.priors import Prior
from bayestars.model.psf.flexible import NARROWEST, FlexiblePSF
from bayestars.model.psf.profiles import Gaussian, Moffat
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_LINEAR_ENOUGH = 0.08
_LINEAR_ENOUGH_FOR_RINGS = 0.015  # a dark ring that moves fills in only at second order
_LINEAR_COMA = 0.0015  # waves; dark rings keep each linear step short, even far from the best fit


def climb_with_psf(scene: Scene, prior: Prior, at_least: int) -> tuple[Scene, list[Rung] | None]:
    """The ladder, and the scene with its PSF tabulated near that of the best rung."""
    ladder = climb(scene, at_least)
    for _ in range(2 if scene.flexible else 0):
        if ladder is None:
            break
        best = best_rung(ladder)
        moved = retabulate(scene, prior, Peak(best.config, best.log_likelihood, best.score))[0]
        if moved is scene:
            break
        scene, ladder = moved, climb(moved, at_least)
    return scene, ladder


def _linear_range(scene: Scene) -> Array:
    """How far each fitted term may lie from where the PSF was tabulated."""
    assert isinstance(scene.psf, FlexiblePSF)
    may_have_rings = not isinstance(scene.psf.base, Gaussian | Moffat)
    moves_rings = np.isin(scene.psf_terms, ("width", "stretch_plus", "stretch_cross"))
    allowed = np.where(may_have_rings & moves_rings, _LINEAR_ENOUGH_FOR_RINGS, _LINEAR_ENOUGH)
    return np.where(np.isin(scene.psf_terms, ("coma_x", "coma_y")), _LINEAR_COMA, allowed)


def retabulate(scene: Scene, prior: Prior, peak: Peak) -> tuple[Scene, Peak]:
    """Tabulate the PSF at the fitted terms and fit again, until they stay put."""
    step = scene.frames[0].optics.step
    for _ in range(20):
        terms = peak.config.shared[scene.first_term :]
        psf = scene.psf_at(peak.config.shared)
        moved = np.abs(terms - scene.packed.origin)
        if np.all(moved < _linear_range(scene)) or psf.fwhm < NARROWEST * step:
            break
        fixed = replace(prior, region=scene.prior.region)  # so that no star is left outside it
        frames = [scene.frames[0].with_psf(psf, flexible=True)]
        scene = Scene.of(frames, fixed, max_stars=scene.most_stars)
        peak = maximise(scene, new_state(scene.packed), peak.config, steps=30, tolerance=0.05)
    return scene, peak
