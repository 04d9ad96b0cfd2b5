"""The linear problem of one part of a frame, with the sky and the stars integrated over."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse

from bayestars.inference.fitting.design import scaled_rows
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.simd import LANES
from bayestars.model.background.smooth import Smooth, dense_block
from bayestars.support.arrays import Array

_MOST_SKY_KNOTS = 900


class Free(NamedTuple):
    """Parameters of the stars."""

    slopes: sparse.csc_array  # [pixel, parameter]
    precisions: Array  # of their priors


class Marginal(NamedTuple):
    """Each array has a column for the residual, and then one for each parameter of the part."""

    normal: Array  # the columns' products with each other, beyond what the rest can take up
    stars: Array  # [free parameter, column]: the step that best takes up a column
    sky: Array  # [level or knot, column]: the same


def field_slope(work: Workspace, index: int, pedestal: float) -> Array:
    """The derivative of the expected counts by a smooth sky's field."""
    return (work.levels(index)[0] + pedestal) * work.pixels(index).sky_maps[0]


def with_room(work: Workspace, index: int, root: Array, slopes: int) -> Array:
    """The rows that `marginal` takes: the residual, room for some `slopes`, and the sky's levels.

    All are times the `root` of each pixel's weight, and run on as far as the kernels may write.
    """
    levels = _levels(work, index)
    rows = np.zeros((1 + slopes + len(levels), len(root) + LANES))
    rows[0, : len(root)] = work.residual(index) * root
    rows[1 + slopes :, : len(root)] = work.pixels(index).sky_maps[: len(levels)] * root
    return rows


def _levels(work: Workspace, index: int) -> Array:
    """A smooth sky's level is among its knots."""
    return work.levels(index)[
        : 0 if isinstance(work.scene.frames[index].background, Smooth) else None
    ]


def marginal(
    work: Workspace,
    index: int,
    root: Array,
    dense: Array,
    more: sparse.csc_array | None,
    free: Free,
    climbing: bool,
    reached: Array,
) -> Marginal:
    """The part's slopes are in the `dense` rows of `with_room`, and in the columns of `more`.

    A fit that is `climbing` needs only the stars' steps, and not a smooth sky's. Only those of
    a smooth sky's knots move that lie near the pixels `reached`; of very many, the most reached.
    """
    background, prior = work.scene.frames[index].background, work.scene.packed.prior
    smooth = background if isinstance(background, Smooth) else None
    levels, blocks = _levels(work, index), [] if more is None else [more]
    if len(free.precisions):
        blocks.append(scaled_rows(free.slopes, root))
    normal, by_sky = _normal_matrix(dense, blocks), None
    if smooth:
        under = ndimage.maximum_filter(
            smooth.lattice.gather(reached).reshape(smooth.lattice.shape), 3
        ).ravel()
        order = np.argsort(-under, kind="stable")[: min(np.count_nonzero(under), _MOST_SKY_KNOTS)]
        absorbed, by_sky = _through_sky(
            work, index, smooth, np.sort(order), root, dense, blocks, climbing
        )
        normal -= absorbed

    first_level, first_star = len(dense) - len(levels), len(normal) - len(free.precisions)
    own = np.r_[:first_level, len(dense) : first_star]
    rest = np.r_[first_level : len(dense), first_star : len(normal)]
    first = work.scene.packed.geometry["first_level"][index]
    of_levels = slice(first, first + len(levels))
    widths = prior.width[of_levels] * np.where(prior.logarithmic[of_levels], levels, 1.0)
    block, cross = normal[np.ix_(rest, rest)], normal[np.ix_(rest, own)]
    block[np.diag_indices_from(block)] *= 1 + 1e-9
    block += np.diag(np.append(widths**-2.0, free.precisions))
    steps = linalg.cho_solve(linalg.cho_factor(block), cross) if len(rest) else cross
    sky = steps[: len(levels)] if by_sky is None else by_sky[:, own] - by_sky[:, rest] @ steps
    return Marginal(normal[np.ix_(own, own)] - cross.T @ steps, steps[len(levels) :], sky)


def _through_sky(
    work: Workspace,
    index: int,
    smooth: Smooth,
    knots: Array,
    root: Array,
    dense: Array,
    blocks: list[sparse.csc_array],
    climbing: bool,
) -> tuple[Array, Array | None]:
    """What a smooth sky's `knots` take from the normal matrix, and how they follow each column."""
    slope, lattice = field_slope(work, index, smooth.pedestal) * root, smooth.lattice
    cross = np.array([lattice.gather(slope * row) for row in dense]).T
    cross[:, 0] -= smooth.spectrum.times(smooth.values)
    cross = cross[knots]
    if blocks:
        splines = lattice.splines_of(knots)
        cross = np.hstack(
            [cross, *((splines @ scaled_rows(one, slope)).toarray() for one in blocks)]
        )
    data = dense_block(lattice.gram(slope**2), knots)
    factor = linalg.cholesky(data + dense_block(smooth.spectrum.banded(), knots), True, True, False)
    if climbing:
        cross[:, 0] -= _leverage(factor, data)
    cross = linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
    if climbing:
        return cross.T @ cross, None
    follows = np.zeros((lattice.size, cross.shape[1]))
    follows[knots] = linalg.solve_triangular(factor, cross, 1, True, check_finite=False)
    return cross.T @ cross, follows


def _leverage(factor: Array, data: Array) -> Array:
    """For each knot, the slope of the log volume that the sky's posterior loses as it brightens.

    A brighter sky holds the same clouds with a gentler field, which the prior likes. Without this
    to balance it, the best fit would raise the sky and give the stars negative wings.
    """
    lower = np.tril(linalg.lapack.dpotri(factor, True)[0]) * data
    return lower.sum(axis=0) + lower.sum(axis=1) - np.diag(lower)


def _normal_matrix(dense: Array, blocks: list[sparse.csc_array]) -> Array:
    """The products of all columns: the rows of `dense`, and then those of the blocks."""
    if not blocks:
        return dense @ dense.T
    rest = sparse.hstack(blocks, format="csr")
    filled = np.diff(rest.indptr)
    lit = np.flatnonzero(filled)
    rest = rest[lit]
    cross = rest.T @ np.ascontiguousarray(dense[:, lit].T)
    if len(lit) * rest.shape[1] ** 2 < 150 * np.sum(filled.astype(float) ** 2):  # crowded
        square = np.zeros((rest.shape[1],) * 2)
        for first in range(0, len(lit), 4096):
            rows = rest[first : first + 4096].toarray()
            square += rows.T @ rows
    else:
        square = (rest.T @ rest).toarray()
    return np.block([[dense @ dense.T, cross.T], [cross, square]])
