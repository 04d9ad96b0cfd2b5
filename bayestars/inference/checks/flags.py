"""Words that mark a catalogue row as needing care."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.jump.labels import Labelled
from bayestars.inference.ladder.optimise import fisher_matrix
from bayestars.kernels.beliefs import FLUX, X, Y
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import Config, free_stars, new_state
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

FLAGS = {
    "blended": "Another star lies within 1.5 FWHM, so their errors are correlated.",
    "doubtful": "The star is missing from more than a tenth of the draws.",
    "edge": "The star lies within a FWHM of the frame's edge, or beyond it.",
    "known": "The star's place was given in the prior.",
    "near_masked": "A masked pixel lies within a FWHM.",
    "psf_artifact": "A plausible flaw in a bright neighbour's PSF could explain this star.",
    "unsettled": "The chains disagree on whether this star exists.",
}
_PLAUSIBLE_FLAW = 0.05
_ARTIFACT_REACH = 4.0  # FWHM
_ARTIFACT_RATIO = 0.15
_SIGNIFICANT = 5.0**2
_KNOT_CONTRAST = 3.0
_MOST_HOSTS = 10


def flag_stars(scene: Scene, labelled: Labelled) -> list[str]:
    """For each star, its flags joined by commas."""
    if len(labelled.p_exists) == 0:
        return []
    stars, fwhm = labelled.centres, scene.fwhm
    pixels, masked = scene.observation.pixels, ~scene.observation.usable
    left, right, bottom, top = pixels.bounds
    x, y, places = stars[:, X], stars[:, Y], stars[:, :2]
    bad_pixels = KDTree(np.column_stack([pixels.x[masked], pixels.y[masked]]))
    shared = np.median(labelled.shared, axis=(0, 1))
    suspect = _artifacts(scene, stars, shared)
    if scene.flexible:
        suspect |= _lost_in_wings(scene, stars, shared)
    marks = {
        "blended": KDTree(places).query(places, 2)[0][:, 1] < 1.5 * fwhm,
        "doubtful": labelled.p_exists < 0.9,
        "edge": np.min([x - left, right - x, y - bottom, top - y], axis=0) < fwhm,
        "known": labelled.anchors >= 0,
        "near_masked": bad_pixels.query(places)[0] < fwhm,
        "psf_artifact": suspect & (labelled.anchors < 0),
        "unsettled": np.ptp(np.isnan(labelled.stars[..., 0]).mean(axis=1), axis=0) > 0.5,
    }
    return [",".join(word for word in FLAGS if marks[word][row]) for row in range(len(stars))]


def _artifacts(scene: Scene, stars: Array, shared: Array) -> Array:
    """Which stars stop being significant once a far brighter neighbour's PSF may be flawed."""
    flagged, flux = np.zeros(len(stars), bool), stars[:, FLUX]
    near = KDTree(stars[:, :2]).query_ball_point(stars[:, :2], _ARTIFACT_REACH * scene.fwhm)
    hosts = np.array([rows[np.argmax(flux[rows])] for rows in near])
    suspects = np.flatnonzero(flux < _ARTIFACT_RATIO * flux[hosts])
    if len(suspects) == 0:
        return flagged
    psf = FlexiblePSF.around(scene.psf_at(shared), _PLAUSIBLE_FLAW)
    prior = replace(scene.prior, count=None, known=None)
    flawed = Scene.build(scene.observation, psf, prior, flexible=True, max_stars=2)
    state = new_state(flawed)
    terms = np.append(shared[: scene.sky_levels], flawed.model.optics.origin)
    for row in suspects:
        pair = free_stars(stars[[row, hosts[row]]])
        load(flawed.model, state, Config(pair, terms))
        fisher = fisher_matrix(flawed, state, np.arange(2), len(terms), vague=True)
        # The suspect's place is held, and its flux is measured with and without the PSF's terms.
        exact = slice(FLUX, 6 + scene.sky_levels)
        with_flaw, without = (
            flux[row] ** 2 / np.linalg.inv(fisher[part, part])[0, 0]
            for part in (slice(FLUX, None), exact)
        )
        flagged[row] = with_flaw < min(_SIGNIFICANT, without / 2)
    return flagged


def _lost_in_wings(scene: Scene, stars: Array, shared: Array) -> Array:
    """Which stars are little brighter than the far wings of one of the brightest.

    A learnt PSF is smooth out there, where a real one has spikes and knots.
    """
    psf, hosts = scene.psf_at(shared), stars[:_MOST_HOSTS]
    dx, dy = stars[:, None, X] - hosts[:, X], stars[:, None, Y] - hosts[:, Y]
    far = np.hypot(dx, dy) > _ARTIFACT_REACH * scene.fwhm
    wings = np.sum(far * hosts[:, FLUX] * psf.density(dx, dy), axis=1)
    optics = scene.model.optics
    return stars[:, FLUX] < _KNOT_CONTRAST * wings * optics.noise_area * optics.step**2
