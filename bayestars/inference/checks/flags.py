"""Words that mark a catalogue row as needing care."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.fitting.dense import fisher_matrix
from bayestars.inference.parts.kinds import Doubt
from bayestars.kernels.likelihood import load
from bayestars.kernels.source import FLUX, X, Y, free_stars
from bayestars.kernels.state import Config, new_state
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import typical_of
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

FLAGS = {
    "blended": "Another star lies within 1.5 FWHM, so their errors are correlated.",
    "doubtful": "The star is missing from more than a tenth of the draws.",
    "edge": "The star lies within a FWHM of the frame's edge, or beyond it.",
    "known": "The star's position was given in the prior.",
    "maybe_extended": "This star, with any close neighbours, might be one small galaxy.",
    "near_masked": "A masked pixel lies within a FWHM.",
    "on_extended": "Little brighter than the extended source under it, this may be a knot.",
    "psf_artifact": "A plausible flaw in a bright neighbour's PSF could explain this star.",
    "saturated": "The star's core is saturated, so it was measured from its wings.",
    "unsettled": "The chains disagree on whether this star exists.",
}
_PLAUSIBLE_FLAW = 0.05
_ARTIFACT_REACH = 4.0  # FWHM
_ARTIFACT_RATIO = 0.15
_SIGNIFICANT = 5.0**2
_KNOT_CONTRAST = 3.0
_MOST_HOSTS = 10
_FEW_SUSPECTS = 20
_EVEN_AREA = 1000.0  # square FWHM; in a frame of this size, a galaxy is mentioned from even odds
_ODDS_RANGE = 9.0  # but the odds asked for stay between 1 to 9 and 9 to 1


class _InnerPSF(FlexiblePSF):
    """It reaches just beyond the farthest suspect, and so is far quicker to tabulate."""

    @property
    def extent(self) -> float:
        return min(super().extent, 1.5 * _ARTIFACT_REACH * self.fwhm)


def worth_reporting(scene: Scene, doubts: Sequence[Doubt]) -> list[Doubt]:
    """The wider the frame, the more of its stars look a little broad by chance."""
    left, right, bottom, top = scene.observation.pixels.bounds
    odds = (right - left) * (top - bottom) / scene.fwhm**2 / _EVEN_AREA
    least = math.log(np.clip(odds, 1 / _ODDS_RANGE, _ODDS_RANGE))
    return [
        doubt
        for doubt in doubts
        if doubt.log_suspicion >= (least if len(doubt.stars) == 1 else -math.log(_ODDS_RANGE))
    ]


def flag_stars(scene: Scene, labelled: Labelled, doubts: Sequence[Doubt] = ()) -> list[str]:
    """For each star, its flags joined by commas."""
    if len(labelled.p_exists) == 0:
        return []
    stars, fwhm, frame = labelled.centres[:, : FLUX + 1], scene.fwhm, scene.frames[0]
    (left, right, bottom, top), plain = scene.observation.pixels.bounds, frame.plain
    x, y, positions = stars[:, X], stars[:, Y], stars[:, :2]

    def near(chosen: Array, reach: float) -> Array:
        return KDTree(chosen).query(positions, distance_upper_bound=reach)[0] < reach

    centres = np.column_stack([plain.x, plain.y])
    shared = np.median(labelled.shared, axis=(0, 1))
    suspect = _artifacts(scene, stars, shared)
    if scene.flexible or frame.corrections is not None:
        suspect |= _lost_in_wings(scene, stars, shared)
    doubts = worth_reporting(scene, doubts)
    clumps = np.vstack([np.empty((0, 2)), *(doubt.stars[:, :2] for doubt in doubts)])
    marks = {
        "blended": KDTree(positions).query(positions, 2)[0][:, 1] < 1.5 * fwhm,
        "doubtful": labelled.p_exists < 0.9,
        "edge": np.min([x - left, right - x, y - bottom, top - y], axis=0) < fwhm,
        "known": labelled.known >= 0,
        "maybe_extended": near(clumps, fwhm),
        "near_masked": near(centres[frame.pixels.weight == 0], fwhm),
        "on_extended": _outshone(scene, stars) & (labelled.known < 0),
        "psf_artifact": suspect & (labelled.known < 0),
        "saturated": near(centres[plain.limit > 0], frame.optics.step),
        "unsettled": labelled.unsettled,
    }
    return [",".join(word for word in FLAGS if marks[word][row]) for row in range(len(stars))]


def _outshone(scene: Scene, stars: Array) -> Array:
    """Which stars are little brighter than the galaxies under them, which may have knots."""
    frame = scene.frames[0]
    if not frame.extended:
        return np.zeros(len(stars), bool)
    under = KDTree(np.column_stack([frame.plain.x, frame.plain.y])).query(stars[:, :FLUX])[1]
    own = stars[:, FLUX] * frame.plain.collecting[under] / frame.optics.step**2
    return own < _KNOT_CONTRAST * frame.extended_light()[under] * frame.noise_area


def _artifacts(scene: Scene, stars: Array, shared: Array) -> Array:
    """Which stars stop being significant once a far brighter neighbour's PSF may be flawed."""
    flagged, flux = np.zeros(len(stars), bool), stars[:, FLUX]
    near = KDTree(stars[:, :2]).query_ball_point(stars[:, :2], _ARTIFACT_REACH * scene.fwhm)
    hosts = np.array([rows[np.argmax(flux[rows])] for rows in near])
    suspects = np.flatnonzero(flux < _ARTIFACT_RATIO * flux[hosts])
    if len(suspects) > _FEW_SUSPECTS:  # only those that the flaw's light could rival
        gaps = (stars[suspects, :2] - stars[hosts[suspects], :2]) / math.sqrt(2)
        overlap = scene.psf.density(*gaps.T) / scene.psf.density(np.zeros(1), np.zeros(1))
        lent = _PLAUSIBLE_FLAW * flux[hosts[suspects]] * np.minimum(3 * overlap, 1)
        suspects = suspects[lent > flux[suspects] / 7]
    if len(suspects) == 0 or not scene.frames[0].optics.imaging:
        return flagged
    frame = replace(scene.frames[0], extended=())
    psf = scene.psf_at(shared) if frame.corrections is None else frame.psf
    if len(stars) > 3 * _FEW_SUSPECTS and isinstance(psf, ImagePSF):  # whose terms are slow to make
        psf = typical_of("moffat", psf.fwhm)
    frame = frame.with_psf(_InnerPSF.around(psf, _PLAUSIBLE_FLAW), flexible=True)
    flawed = Scene.of([frame], replace(scene.prior, count=None, known=None), max_stars=2)
    state, levels = new_state(flawed.packed), flawed.sky_levels
    terms = np.append(shared[:levels], flawed.packed.origin)
    for row in suspects:
        pair = free_stars(stars[[row, hosts[row]]])
        load(flawed.packed, state, Config(pair, terms))
        fisher = fisher_matrix(flawed, state, np.arange(2), len(terms), vague=True)
        # The suspect's place is held, and its flux is measured with and without the PSF's terms.
        exact = slice(FLUX, 6 + levels)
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
    frame = scene.frames[0]
    return stars[:, FLUX] < _KNOT_CONTRAST * wings * frame.noise_area * frame.optics.step**2
