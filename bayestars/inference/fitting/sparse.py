"""The best fit of a field's stars and sky levels, from sparse normal equations."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayestars.inference.fitting.dense import Peak, admitted, known_prior
from bayestars.inference.fitting.design import design, scaled_rows, vague_precisions
from bayestars.inference.fitting.optimiser import ascend
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FITTED, FLUX, FLUXES, brightnesses
from bayestars.kernels.state import Config
from bayestars.support.arrays import Array

_STEPS_A_FWHM = 3  # a star's light is linear in its position over no more than one
_MOST_FADING = 0.8  # of a flux, in one step


def maximise_sparsely(work: Workspace, steps: int, tolerance: float) -> None:
    """Climb the likelihood from where `work` stands. The PSF is fixed."""
    start, level = work.config, work.log_likelihood()
    first = Peak(start, level, level + known_prior(work.scene, start.stars)[0])
    best = ascend(first, partial(_linearise, work), steps, tolerance)
    if not np.array_equal(best.config.stars, work.config.stars):
        work.restart(best.config)


def _linearise(work: Workspace, peak: Peak) -> Callable[[float], Peak]:
    scene, expected, (stars, shared) = work.scene, work.state.expected, peak.config
    root = np.sqrt(precision(scene.packed.pixels, expected))
    columns, sky = scaled_rows(design(work, stars), root), _sky_columns(work) * root[:, None]
    dense = np.column_stack([root * (scene.packed.pixels.counts - expected), sky])
    normal, cross, of_sky = sparse.csc_array(columns.T @ columns), columns.T @ dense, sky.T @ dense
    cross[:, 0] += known_prior(scene, stars)[1].ravel()
    vague, levels = 4 * vague_precisions(stars, scene), shared[: scene.sky_levels]
    lowest = np.where(scene.packed.prior.logarithmic[: len(levels)], -levels / 2, -np.inf)

    def step(damping: float) -> Peak:
        damped = normal + sparse.diags_array(damping * normal.diagonal() + vague)
        solved = splu(damped, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(cross)
        left = of_sky - cross[:, 1:].T @ solved
        by_level = np.maximum(np.linalg.lstsq(left[:, 1:], left[:, 0])[0] / (1 + damping), lowest)
        by_star = (solved[:, 0] - solved[:, 1:] @ by_level).reshape(len(stars), -1)
        moved = admitted(scene, stars + trusted_step(by_star, stars, scene.fwhm))
        trial = Config(moved, np.append(levels + by_level, shared[len(levels) :]))
        reached = work.restart(trial)
        return Peak(trial, reached, reached + known_prior(scene, moved)[0])

    return step


def _sky_columns(work: Workspace) -> Array:
    scene = work.scene
    sky = np.zeros((len(work.state.expected), scene.sky_levels))
    for index, frame in enumerate(scene.packed.geometry):
        own = slice(frame["first_level"], frame["first_level"] + frame["levels"])
        sky[scene.span(index), own] = work.pixels(index).sky_maps[: frame["levels"]].T
    return sky


def trusted_step(by_star: Array, stars: Array, fwhm: float) -> Array:
    """A star that would go far takes a shorter step the same way, as only that is sure to help."""
    step = np.zeros(stars.shape)
    step[:, FITTED] = by_star
    far = np.maximum(
        _STEPS_A_FWHM * np.hypot(*step[:, :FLUX].T) / fwhm, brightnesses(step) / brightnesses(stars)
    )
    step /= np.maximum(far, 1)[:, None]
    step[:, FLUXES] = np.maximum(step[:, FLUXES], -_MOST_FADING * stars[:, FLUXES])
    return step
