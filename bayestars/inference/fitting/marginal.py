"""The linear problem of one part of a frame, with the sky and the stars integrated over."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, sparse

from bayestars.inference.fitting.design import gram, scaled_rows
from bayestars.inference.fitting.workspace import Workspace
from bayestars.model.background.smooth import dense_block
from bayestars.support.arrays import Array

_MOST_SKY_KNOTS = 900  # the cost grows as their cube
_JITTER = 1e-9  # on the diagonal, for stars that coincide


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


class Nuisance:
    """The sky's levels or knots and some `free` parameters, as a linear problem to integrate over.

    Each pixel has the `root` of its weight. Only those knots of a smooth sky move that lie near
    the pixels `reached`; of very many, the most reached.
    """

    def __init__(
        self, work: Workspace, index: int, root: Array, free: Free, reached: Array
    ) -> None:
        self.field = field = work.scene.frames[index].background.field
        if field:  # its level is among its knots
            slope, lattice = field_slope(work, index, field.pedestal) * root, field.lattice
            under = ndimage.maximum_filter(
                lattice.gather(reached).reshape(lattice.shape), 3
            ).ravel()
            most = min(np.count_nonzero(under), _MOST_SKY_KNOTS)
            self.knots = knots = np.sort(np.argsort(-under, kind="stable")[:most])
            sky = scaled_rows(sparse.csc_array(lattice.splines_of(knots).T), slope)
            self.of_sky = dense_block(lattice.gram(slope**2), knots)
            prior, pull = (
                dense_block(field.spectrum.banded(), knots),
                -field.spectrum.times(field.values)[knots],
            )
        else:
            levels, beliefs = work.levels(index), work.scene.packed.prior
            own = work.scene.packed.geometry["first_level"][index] + np.arange(len(levels))
            maps = work.pixels(index).sky_maps[: len(levels)] * root
            sky, self.of_sky = sparse.csc_array(maps.T), maps @ maps.T
            widths = beliefs.width[own] * np.where(beliefs.logarithmic[own], levels, 1.0)
            prior, pull = np.diag(widths**-2.0), np.zeros(len(levels))
        stars = scaled_rows(sparse.csc_array(free.slopes), root)
        self.columns = sparse.hstack([sky, stars], format="csc")
        self.prior_pull = np.append(pull, np.zeros(len(free.precisions)))
        cross = (sky.T @ stars).toarray()
        normal = np.block(
            [[self.of_sky + prior, cross], [cross.T, gram(stars) + np.diag(free.precisions)]]
        )
        normal[np.diag_indices_from(normal)] *= 1 + _JITTER
        self.factor = linalg.cholesky(normal, lower=True, check_finite=False)

    def whitened(self, products: Array) -> Array:
        """From products with its columns, to what it takes up of each: a square root of that."""
        return linalg.solve_triangular(self.factor, products, lower=True, check_finite=False)

    def steps(self, whitened: Array) -> tuple[Array, Array]:
        """Of the free parameters, and of the levels or all the knots, that best take those up."""
        steps = linalg.solve_triangular(self.factor, whitened, 1, True, check_finite=False)
        sky, stars = np.split(steps, [len(self.of_sky)])
        if not self.field:
            return stars, sky
        knots = np.zeros((self.field.knots, *sky.shape[1:]))
        knots[self.knots] = sky
        return stars, knots


def marginal(
    nuisance: Nuisance, dense: Array, more: sparse.csc_array | None, climbing: bool
) -> Marginal:
    """The `dense` rows are the residual and some of the part's slopes, and `more` has the rest.

    A fit that is `climbing` seeks the highest evidence, and not a step of a sampler.
    """
    normal, cross = dense @ dense.T, nuisance.columns.T @ dense.T
    if more is not None:
        mixed = more.T @ dense.T
        normal = np.block([[normal, mixed.T], [mixed, gram(more)]])
        cross = np.hstack([cross, (nuisance.columns.T @ more).toarray()])
    cross[:, 0] += nuisance.prior_pull
    if climbing and nuisance.field:
        knots = len(nuisance.of_sky)
        cross[:knots, 0] -= _leverage(nuisance.factor[:knots, :knots], nuisance.of_sky)
    absorbed = nuisance.whitened(cross)
    return Marginal(normal - absorbed.T @ absorbed, *nuisance.steps(absorbed))


def _leverage(factor: Array, data: Array) -> Array:
    """For each knot, the slope of the log volume that the sky's posterior loses as it brightens.

    A brighter sky holds the same clouds with a gentler field, which the prior likes. Without this
    to balance it, the best fit would raise the sky and give the stars negative wings.
    """
    lower = np.tril(linalg.lapack.dpotri(factor, True)[0]) * data
    return lower.sum(axis=0) + lower.sum(axis=1) - np.diag(lower)
