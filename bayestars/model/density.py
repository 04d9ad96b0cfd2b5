"""The density of stars as a table, and its fit to posterior draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import RegularGridInterpolator

from bayestars.kernels.jump.moves.density import estimate_density
from bayestars.kernels.packed import Packed
from bayestars.kernels.polya_tree import CHANCES, EVEN
from bayestars.kernels.state import new_state
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

_MOST_TREES = 256  # averaged for a fitted density, which hides their cuts
_FEWEST_TREES = 64
_MOST_STARS = 200_000  # in all the trees together, which takes under a second
_CLUSTERED = 0.95  # the probability from which the density is shown and called uneven


@dataclass(frozen=True, eq=False)
class Density:
    """The probability per unit area that a star lies at (x, y). Call it with arrays of those.

    Attributes
    ----------
    region
        ``(x_min, x_max, y_min, y_max)``. The density is 0 outside it.
    nodes
        Its values as ``[row, column]``, on a grid that spans the region. It is bilinear between.
    p_clustered
        About the probability that the stars are not spread uniformly; 0 unless it was learnt.
    """

    region: Bounds
    nodes: Array
    p_clustered: float = 0.0

    def __call__(self, x: Array, y: Array) -> Array:
        ys = np.linspace(*self.region[2:], self.nodes.shape[0])
        xs = np.linspace(*self.region[:2], self.nodes.shape[1])
        table = RegularGridInterpolator((ys, xs), self.nodes, bounds_error=False, fill_value=0)
        return table((y, x))

    @property
    def clustered(self) -> bool:
        return self.p_clustered > _CLUSTERED


def fitted_density(packed: Packed, catalogues: Sequence[Array]) -> Density:
    """The density that these draws of the stars show, averaged over all shifts of the tree's cuts.

    The posterior prefers cuts that just enclose a cluster, and its own mean would look square.
    """
    prior, most = packed.prior, max(map(len, catalogues))
    if not prior.clustered:
        return Density(prior.region, prior.density)
    trees = np.clip(_MOST_STARS // (most + 1), _FEWEST_TREES, _MOST_TREES)
    state = new_state(packed)._replace(nodes=np.zeros((most, 2), np.int64))
    total, log_ratios = np.zeros_like(prior.density), []
    for seed in range(trees):
        stars = np.ascontiguousarray(catalogues[seed * len(catalogues) // trees])
        own = state._replace(stars=stars, filled=np.array([len(stars)]))
        log_ratios.append(estimate_density(packed, own, seed))
        total += state.density
    uniform = CHANCES[EVEN][EVEN] * trees * math.exp(-special.logsumexp(log_ratios))
    return Density(prior.region, total / trees, max(1 - uniform, 0.0))
