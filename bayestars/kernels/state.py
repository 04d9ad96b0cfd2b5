"""One set of stars and shared parameters, the counts it predicts, and room to work."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.luminosity import new_law
from bayestars.kernels.packed import Packed
from bayestars.kernels.polya_tree import new_trees
from bayestars.kernels.simd import LANES
from bayestars.kernels.source import flux_end, no_stars
from bayestars.support.arrays import Array

MOST_IN_BLOCK = 32  # stars whose parameters can be fitted or moved jointly
CHUNK = 1024  # pixels of the Jacobian held at once, so that it stays in the processor's cache


class State(NamedTuple):
    stars: Array  # [slot, field]
    filled: Array  # [1]: slots in use
    shared: Array
    law: Array  # the luminosity function
    quantiles: Array  # of its parameters, in their priors
    density: Array  # of the stars' positions, as the prior's table has it; that one if it is fixed
    shift: Array  # [2]: of the cuts of the density's Pólya tree, in nodes
    trees: Array  # [2, cell]: scratch
    nodes: Array  # [slot, 2]: scratch
    tables: Array  # the PSFs at these terms; the scene's own if it has none
    expected: Array  # [pixel]
    canvas: Array  # [pixel]: scratch
    windows: Array  # [frame, 4]: where the canvas is painted
    jacobian: Array  # [parameter that bears on one frame, CHUNK]: scratch
    rows: Array  # [the same]: its index among all parameters, or -1 if it lights nothing
    gradient: Array  # [parameter]
    fisher: Array  # [parameter, parameter]


class Config(NamedTuple):
    """A snapshot of the parameters."""

    stars: Array  # [star, field]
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
    pixels, none = len(packed.pixels.counts), no_stars(len(prior.colour_centre) + 1)
    each = flux_end(none)
    parameters, rows = each * block + len(shared), 3 * block + len(shared)
    slots = max(len(prior.log_count) - 1 + len(prior.known), block) + 1
    return State(
        stars=np.zeros((slots, none.shape[1])),
        filled=np.zeros(1, np.int64),
        shared=shared,
        law=new_law(prior, (prior.slope_min + prior.slope_max) / 2),
        quantiles=np.array([0.5, 0.0, 0.0]),
        density=prior.density.copy() if prior.clustered else prior.density,
        shift=np.zeros(2, np.int64),
        trees=new_trees(prior),
        nodes=np.zeros((slots, 2), np.int64),
        tables=packed.tables.copy() if len(packed.origin) else packed.tables,
        expected=np.zeros(pixels),
        canvas=np.zeros(pixels + LANES),
        windows=np.zeros((len(packed.geometry), 4), np.int64),
        jacobian=np.zeros((rows + 3, CHUNK + 2 * LANES)),
        rows=np.zeros(rows, np.int64),
        gradient=np.zeros(parameters),
        fisher=np.zeros((parameters, parameters)),
    )


def snapshot(state: State) -> Config:
    return Config(state.stars[: state.filled[0]].copy(), state.shared.copy())
