"""Finding a PSF to sample around.

The kernels take the PSF to be linear in its terms near the place where it was tabulated. So the
fit alternates between climbing the ladder and tabulating again at the new best terms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.ladder.optimise import Peak, maximise
from bayestars.inference.ladder.rungs import Rung, best_rung, climb, ground, next_peak
from bayestars.kernels.state import new_state
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import Gaussian, Moffat, typical_of
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_LINEAR_ENOUGH = 0.08
_LINEAR_ENOUGH_FOR_RINGS = 0.015  # a dark ring that moves fills in only at second order
_LINEAR_COMA = 0.0015  # waves; dark rings keep each linear step short, even far from the best fit
_NARROWEST = 0.7  # pixels; a narrower PSF can hardly be measured, and needs a huge table
_WORTHWHILE_GAIN = 10.0
_ROUGH_STARS = 8
_ROUGH_GAIN_SHARE = 0.003  # smaller gains may come from flaws that a round PSF cannot follow
_MOST_PHOTONS = 20_000  # searched for the densest spot


def rough_width(observation: Observation) -> float:
    """The FWHM of the brightest blob, from its curve of growth."""
    layout, usable = observation.layout, observation.usable
    places = np.column_stack([layout.x[usable], layout.y[usable]])
    if isinstance(layout, Photons):
        left, right, bottom, top = layout.bounds
        area, least = (right - left) * (top - bottom), max(layout.quantum, (right - left) / 4000)
        if len(places) < 5:
            return np.sqrt(area) / 10
        some = places[:: len(places) // _MOST_PHOTONS + 1]
        gaps, nearest = KDTree(some).query(some, max(4, round(len(some) ** 0.5)))
        centre = some[nearest[gaps[:, -1].argmin()]].mean(axis=0)
        radii = np.sort(np.linalg.norm(places - centre, axis=1))
        excess = np.arange(1, len(radii) + 1) - np.pi * radii**2 * len(radii) / area / 2
        areas = np.pi * radii**2
        first = max(4, round(len(radii) ** 0.5))
    else:
        counts, least = observation.counts[usable], layout.step
        values = counts - np.median(counts)
        high = np.argsort(-values, kind="stable")[:2000]
        # Summing neighbours, less the highest of them, keeps a hot pixel from passing for a star.
        around = values[KDTree(places).query(places[high], min(9, len(places)))[1]].reshape(
            len(high), -1
        )
        centre = places[high[(around.sum(axis=1) - around.max(axis=1)).argmax()]]
        order = np.argsort(np.linalg.norm(places - centre, axis=1), kind="stable")
        excess, areas = np.cumsum(values[order]), np.cumsum(layout.area[usable][order])
        first = 1 if observation.error is not None else int(np.searchsorted(excess[:200], 25)) + 1
    # Within a radius of one FWHM, a star's mean brightness is a third of its central brightness.
    brightness = (excess / np.maximum(areas, 1e-300))[min(first, len(areas)) - 1 :]
    faded = np.flatnonzero(brightness < np.maximum.accumulate(brightness) / 3)
    reached = areas[-len(brightness) :][faded[0]] if len(faded) else areas[-1] / 25
    return float(max(np.sqrt(reached / np.pi), least))


def round_psf(observation: Observation, family: str, prior: Prior, max_stars: int | None) -> PSF:
    """The member of a family that best fits the brightest few stars."""
    psf = typical_of(family, rough_width(observation))
    binned = isinstance(observation.layout, Photons)
    for _ in range(3):
        unknown = FlexiblePSF.unknown(psf, 0.0)
        scene = Scene.build(observation, unknown, prior, flexible=True, max_stars=max_stars)
        fitted = _fit_brightest(scene, prior)
        assert isinstance(fitted, FlexiblePSF)
        psf = fitted.round_part() if isinstance(psf, Moffat) else typical_of(family, fitted.fwhm)
        if psf.fwhm < (least := _NARROWEST * scene.model.optics.step) and not binned:
            return typical_of(family, least)
        if abs(fitted.values[0]) < 0.4:  # else a photon list needs binning again
            break
    return psf


def _fit_brightest(scene: Scene, prior: Prior) -> PSF:
    peak = ground(scene, new_state(scene))
    start, psf = peak.score, scene.psf
    while len(peak.config.stars) < min(_ROUGH_STARS + scene.known, scene.most_stars):
        below = peak.score
        scene, peak = retabulate(scene, prior, next_peak(scene, new_state(scene), peak.config))
        if peak.score - below < max(_WORTHWHILE_GAIN, _ROUGH_GAIN_SHARE * (peak.score - start)):
            break
        psf = scene.psf_at(peak.config.shared)
    return psf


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
    step = scene.model.optics.step
    for _ in range(20):
        terms = peak.config.shared[scene.sky_levels :]
        psf = scene.psf_at(peak.config.shared)
        moved = np.abs(terms - scene.model.optics.origin)
        if np.all(moved < _linear_range(scene)) or psf.fwhm < _NARROWEST * step:
            break
        fixed = replace(prior, region=scene.prior.region)  # so that no star is left outside it
        scene = Scene.build(
            scene.observation, psf, fixed, flexible=True, max_stars=scene.most_stars
        )
        peak = maximise(scene, new_state(scene), peak.config, steps=30, tolerance=0.05)
    return scene, peak
