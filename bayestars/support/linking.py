"""Friends-of-friends groups of points."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayestars.support.arrays import Array


def linked_groups(points: Array, reach: float) -> Array:
    """A label from 0 for each point, shared by all that steps of at most `reach` join."""
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(points),) * 2)
    return connected_components(links, directed=False)[1]
