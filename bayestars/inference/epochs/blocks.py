"""Least squares over frames that each have parameters of their own, and share the rest.

Each frame's own are eliminated in turn, so the time is linear in the number of frames.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayestars.inference.fitting.design import gram, scaled_rows
from bayestars.support.arrays import Array

_RIDGE = 1e-10  # of the diagonal


class Block(NamedTuple):
    """One frame. The columns are ``[pixel, parameter]``."""

    own: sparse.sparray
    shared: sparse.sparray
    residual: Array
    precision: Array  # of each pixel
    holding: Array  # the precision matrix of its own parameters' prior
    pull: Array | float = 0.0  # and the gradient of its log

    def reduced(self) -> tuple[Conditional, Array, Array]:
        """With the own parameters eliminated, and what it adds to the shared normal equations."""
        root, size = np.sqrt(self.precision), self.own.shape[1]
        columns = scaled_rows(sparse.hstack([self.own, self.shared], format="csc"), root)
        products, right = gram(columns), columns.T @ (root * self.residual)
        spread, coupling = (
            _inverse_root(products[:size, :size] + self.holding),
            products[:size, size:],
        )
        follows, step = (spread @ (spread.T @ one) for one in (coupling, right[:size] + self.pull))
        misfit = self.precision @ self.residual**2 - step @ (right[:size] + self.pull)
        normal, gradient = (
            products[size:, size:] - coupling.T @ follows,
            right[size:] - step @ coupling,
        )
        return Conditional(step, follows, spread, misfit), normal, gradient


class Conditional(NamedTuple):
    """The normal distribution of a frame's own steps, given the shared ones."""

    step: Array  # its mean, if the shared steps are 0
    follows: Array  # by how much that falls with each of them
    spread: Array  # a square root of its covariance
    misfit: float  # the chi-square after `step`

    def drawn(self, shared: Array, rng: np.random.Generator) -> Array:
        """One row for each row of shared steps."""
        noise = rng.standard_normal((len(shared), len(self.step)))
        return self.step - shared @ self.follows.T + noise @ self.spread.T


class Solution(NamedTuple):
    shared: Array  # the best step
    spread: Array  # a square root of its covariance
    frames: list[Conditional]

    @property
    def errors(self) -> Array:
        return np.linalg.norm(self.spread, axis=1)

    def own(self) -> list[Array]:
        """Each frame's best step."""
        return [one.step - one.follows @ self.shared for one in self.frames]

    def own_errors(self) -> list[Array]:
        roots = (np.hstack([one.spread, one.follows @ self.spread]) for one in self.frames)
        return [np.linalg.norm(root, axis=1) for root in roots]


def solve(blocks: Iterable[Block], holding: Array, pull: Array | float = 0.0) -> Solution:
    """`holding` and `pull` are the precisions and the gradient of the shared parameters' prior."""
    normal, gradient, frames = np.diag(holding), pull + np.zeros(len(holding)), []
    for own, products, right in map(Block.reduced, blocks):
        normal += products
        gradient += right
        frames.append(own)
    spread = _inverse_root(normal)
    return Solution(spread @ (spread.T @ gradient), spread, frames)


def _inverse_root(matrix: Array) -> Array:
    """Times its transpose, the inverse. A parameter that nothing measures gets a huge variance."""
    scale = np.maximum(np.diag(matrix), 1e-200) ** -0.5
    scaled = matrix * scale * scale[:, None]
    factor, failed = linalg.lapack.dpotrf(scaled + _RIDGE * np.eye(len(scaled)))
    if len(scaled) and not failed:
        return scale[:, None] * linalg.lapack.dtrtri(factor)[0]
    values, vectors = linalg.eigh(scaled, driver="evd")  # rounding has made it indefinite
    return scale[:, None] * vectors / np.sqrt(np.maximum(values, _RIDGE))
