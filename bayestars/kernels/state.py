"""One set of stars and shared parameters, the counts it predicts, and room to work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.flux_law import LOG_KNEE, knee_limits, straight
from bayestars.kernels.packed import FLUX, FREE, KNOWN, Packed, PackedPrior
from bayestars.kernels.simd import LANES
from bayestars.support.arrays import Array

MOST_IN_BLOCK = 32  # stars whose parameters can be fitted or moved jointly
CHUNK = 1024  # pixels of the Jacobian held at once, so that it stays in the processor's cache


class State(NamedTuple):
    stars: Array  # [slot, (x, y, flux in each band, known)]
    filled: Array  # [1]: slots in use
    shared: Array
    law: Array  # of fluxes
    tables: Array  # the PSFs at these terms
    expected: Array  # [pixel]
    canvas: Array  # [pixel]: scratch
    windows: Array  # [frame, 4]: where the canvas is painted
    jacobian: Array  # [parameter that bears on one frame, CHUNK]: scratch
    rows: Array  # [the same]: its place among all parameters, or -1 if it lights nothing
    gradient: Array  # [parameter]
    fisher: Array  # [parameter, parameter]


class Config(NamedTuple):
    """A snapshot of the parameters."""

    stars: Array  # [star, (x, y, flux in each band, known)]
    shared: Array


def first_shared(packed: Packed) -> Array:
    """A starting value for the shared parameters."""
    prior = packed.prior
    shared = prior.centre.copy()
    shared[prior.logarithmic] = np.exp(shared[prior.logarithmic])
    shared[len(shared) - len(packed.origin) :] = packed.origin
    return shared


def new_state(packed: Packed, block: int = MOST_IN_BLOCK) -> State:
    prior, shared = packed.prior, first_shared(packed)
    pixels, each = len(packed.pixels.counts), FLUX + len(prior.colour_centre) + 1
    parameters, rows = each * block + len(shared), 3 * block + len(shared)
    return State(
        stars=np.zeros((max(len(prior.log_count) - 1 + len(prior.known), block) + 1, each + 1)),
        filled=np.zeros(1, np.int64),
        shared=shared,
        law=_first_law(prior),
        tables=packed.tables.copy(),
        expected=np.zeros(pixels),
        canvas=np.zeros(pixels + LANES),
        windows=np.zeros((len(packed.geometry), 4), np.int64),
        jacobian=np.zeros((rows + 2, CHUNK + 2 * LANES)),
        rows=np.zeros(rows, np.int64),
        gradient=np.zeros(parameters),
        fisher=np.zeros((parameters, parameters)),
    )


def _first_law(prior: PackedPrior) -> Array:
    law = straight((prior.slope_min + prior.slope_max) / 2)
    if prior.bends:
        law[LOG_KNEE] = np.mean(knee_limits(prior.flux_min, prior.flux_max))
    return law


def free_stars(rows: Array) -> Array:
    """Rows of x, y and fluxes, with the column that marks them as not known beforehand."""
    return np.column_stack([rows, np.full(len(rows), FREE)])


def snapshot(state: State) -> Config:
    return Config(state.stars[: state.filled[0]].copy(), state.shared.copy())


def brightnesses(stars: Array) -> Array:
    """The root sum of squares of each star's fluxes."""
    return np.linalg.norm(stars[..., FLUX:KNOWN], axis=-1)
