"""One set of stars and shared parameters, the counts it predicts, and room to work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.beliefs import ANCHOR, FREE, Beliefs
from bayestars.kernels.flux_law import LOG_KNEE, knee_limits, straight
from bayestars.kernels.simd import LANES
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

MOST_IN_BLOCK = 32  # stars whose parameters can be fitted or moved jointly
CHUNK = 1024  # pixels of the Jacobian held at once, so that it stays in the processor's cache


class State(NamedTuple):
    stars: Array  # [slot, (x, y, flux, anchor)]
    filled: Array  # [1]: slots in use
    shared: Array  # sky levels, then PSF terms
    law: Array  # of fluxes
    table: Array  # the PSF at these terms
    expected: Array  # [pixel]
    canvas: Array  # [pixel]: scratch
    jacobian: Array  # [parameter, CHUNK]: scratch
    touched: Array  # [parameter]: scratch
    gradient: Array  # [parameter]
    fisher: Array  # [parameter, parameter]


class Config(NamedTuple):
    """A snapshot of the parameters."""

    stars: Array  # [star, (x, y, flux, anchor)]
    shared: Array


def new_state(scene: Scene, block: int = MOST_IN_BLOCK) -> State:
    model, shared = scene.model, scene.first_shared()
    pixels, parameters = len(model.frame.counts), 3 * block + len(shared)
    return State(
        stars=np.zeros((max(scene.most_stars, block) + 1, 4)),
        filled=np.zeros(1, np.int64),
        shared=shared,
        law=_first_law(model.beliefs),
        table=model.optics.tables[0].copy(),
        expected=np.zeros(pixels),
        canvas=np.zeros(pixels + LANES),
        jacobian=np.zeros((parameters + 2, CHUNK + 2 * LANES)),
        touched=np.zeros(parameters, np.int64),
        gradient=np.zeros(parameters),
        fisher=np.zeros((parameters, parameters)),
    )


def _first_law(beliefs: Beliefs) -> Array:
    law = straight((beliefs.slope_min + beliefs.slope_max) / 2)
    if beliefs.bends:
        law[LOG_KNEE] = np.mean(knee_limits(beliefs.flux_min, beliefs.flux_max))
    return law


def free_stars(rows: Array) -> Array:
    """Rows of (x, y, flux), with the column that marks them as not known beforehand."""
    stars = np.full((len(rows), ANCHOR + 1), FREE)
    stars[:, :ANCHOR] = np.reshape(rows, (len(rows), ANCHOR))
    return stars


def snapshot(state: State) -> Config:
    return Config(state.stars[: state.filled[0]].copy(), state.shared.copy())
