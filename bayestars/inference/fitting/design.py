"""How the expected counts change with each star, as a sparse matrix."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.design import star_columns
from bayestars.kernels.source import FLUX, FLUXES, FREE, KNOWN, flux_end
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_NEGLIGIBLE = 70.0  # chi-square: light this faint hardly bears on a star's own parameters
_FULL = 0.25  # of the rows; a fuller column, such as the sky's, is multiplied as a dense one
_SPARSE_COST = 150  # of a product in a sparse matrix, over that in a dense one
_ROWS_AT_ONCE = 4096  # which bounds the memory of a dense product


def design(work: Workspace, stars: Array, whole: bool = False) -> sparse.csc_array:
    """As ``[pixel, parameter]``. Unless `whole`, a star's faintest wings are left out."""
    scene, each, total = work.scene, flux_end(stars), None
    for index, frame in enumerate(scene.frames):
        optics, placement = frame.optics, frame.placement
        enough = scene.packed.enough_for[index] if whole else frame.enough_for(_NEGLIGIBLE)
        radii = np.searchsorted(enough, stars[:, FLUX + placement.band], "right")
        least = 0 if whole else math.ceil(1.3 * optics.fwhm / optics.step)
        radii = np.minimum(np.maximum(radii, least), optics.half)
        dense = 1.0 if optics.gridded else 4.0
        room = 3 * int(np.minimum(dense * (2 * radii + 1) ** 2, len(frame.plain.x)).sum())
        values, indices = np.empty(room), np.empty(room, np.int32)
        starts = np.zeros(3 * len(stars) + 1, np.int32)
        rows = np.ascontiguousarray(stars)
        star_columns(scene.packed, work.state, index, rows, radii, values, indices, starts)
        shape = len(work.state.expected), 3 * len(stars)
        own = sparse.csc_array((values[: starts[-1]], indices[: starts[-1]], starts), shape)
        if len(scene.frames) == 1:
            return own
        chain = np.zeros((3, each))
        chain[:2, :2], chain[2, FLUX + placement.band] = (
            np.reshape(placement.matrix, (2, 3))[:, :2],
            1,
        )
        own = own @ sparse.kron(sparse.eye_array(len(stars)), chain, format="csc")
        total = own if total is None else total + own
    return total


def scaled_rows(matrix: sparse.csc_array, factors: Array) -> sparse.csc_array:
    values = matrix.data * factors[matrix.indices]
    return sparse.csc_array((values, matrix.indices, matrix.indptr), matrix.shape)


def gram(columns: sparse.csc_array) -> Array:
    """Their products with each other."""
    full = np.diff(columns.indptr) > _FULL * columns.shape[0]
    dense, rest = columns[:, full].toarray(), columns[:, ~full]
    square, filled = np.empty((len(full),) * 2), np.bincount(rest.indices)
    square[np.ix_(full, full)] = dense.T @ dense
    square[np.ix_(~full, full)] = mixed = rest.T @ dense
    square[np.ix_(full, ~full)], lit = mixed.T, np.flatnonzero(filled)
    if len(lit) * rest.shape[1] ** 2 >= _SPARSE_COST * np.sum(filled.astype(float) ** 2):
        square[np.ix_(~full, ~full)] = (rest.T @ rest).toarray()
        return square
    rows = rest.tocsr()[lit]
    parts = (rows[k : k + _ROWS_AT_ONCE].toarray() for k in range(0, len(lit), _ROWS_AT_ONCE))
    square[np.ix_(~full, ~full)] = sum(some.T @ some for some in parts)
    return square


def vague_precisions(stars: Array, scene: Scene) -> Array:
    """For each parameter in turn, what holds a star to about a FWHM and a factor of e.

    A known star is held to its own error, and may be as faint as it likes.
    """
    prior, fluxes, known = scene.packed.prior, stars[:, FLUXES], stars[:, KNOWN] != FREE
    places = np.full((len(stars), 2), scene.fwhm**-2.0)
    places[known] += prior.known[stars[known, KNOWN].astype(int), 2:] ** -2.0
    squares = np.sum(fluxes**2, axis=1) + known * prior.flux_min**2
    return np.hstack([places, np.broadcast_to(1 / squares[:, None], fluxes.shape)]).ravel()
