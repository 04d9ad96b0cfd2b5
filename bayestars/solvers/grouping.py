"""Gathering weighted points, such as CLEAN components, into stars."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from bayestars.support.arrays import Array
from bayestars.support.linking import linked_groups


def totals(points: Array, labels: Array) -> Array:
    """For each label in use, the centroid and the summed flux of its (x, y, flux) points."""
    labels = np.unique(labels, return_inverse=True)[1]
    flux = np.bincount(labels, points[:, 2])
    x, y = (np.bincount(labels, points[:, 2] * points[:, axis]) / flux for axis in (0, 1))
    return np.column_stack([x, y, flux])


def by_peak(points: Array, width: float) -> Array:
    """One star for each peak of the points, once restored with a Gaussian beam of this sigma."""
    cells = np.floor(points[:, :2] / (width / 2))
    points = totals(points, np.unique(cells, axis=0, return_inverse=True)[1].ravel())
    positions, tree = points[:, :2], KDTree(points[:, :2])
    for _ in range(60):  # mean shift: each point climbs the restored image
        near = KDTree(positions).sparse_distance_matrix(tree, 4 * width, output_type="ndarray")
        pull = points[near["j"], 2] * np.exp(-0.5 * (near["v"] / width) ** 2)
        before, positions = (
            positions,
            totals(np.column_stack([points[near["j"], :2], pull]), near["i"]),
        )
        positions = positions[:, :2]
        if np.abs(positions - before).max() < 0.005 * width:
            break
    return totals(points, linked_groups(positions, width / 2))


def into(points: Array, stars: Array, count: int, reach: float) -> Array:
    """Exactly `count` stars if the points allow, by k-means from the brightest of `stars`."""
    centres = stars[np.argsort(-stars[:, 2], kind="stable")[:count], :2]
    while len(centres) < count:
        harm = points[:, 2] * KDTree(centres).query(points[:, :2])[0] ** 2
        if not harm.any():
            break
        centres = np.vstack([centres, points[harm.argmax(), :2]])
    for _ in range(30):
        gaps, labels = KDTree(centres).query(points[:, :2])
        stars = totals(points[gaps < reach], labels[gaps < reach])
        centres = stars[:, :2]
    return stars
