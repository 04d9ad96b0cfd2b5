"""Where, among sparse photons, there is more than an even sky would give."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from bayestars.inference.partition.cutting import grown
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

CELL = 2.0  # FWHM; windows are made of whole cells
_MARGIN = 2  # cells
# Radii in FWHM, each with how many clumps chance may make in a tile. A star's are generous, since a
# needless window only costs time. The wider ones find wings, galaxies and glows.
_RADII = ((0.6, 1.0), (1.2, 1.0), *((2.4 * 2**k, 1e-3) for k in range(5)))
_MOST_COVERED = 0.25  # of a tile; beyond that, windows save little


def windows(
    positions: Array, crowding: Array, known: Array, bounds: Bounds, fwhm: float
) -> list[Bounds] | None:
    """Separate rectangles that hold every clump and `known` place, or None if they hold too much.

    `crowding` is the share of the sky's photons that would fall in a unit area at each position.
    """
    corner, side = np.array(bounds[::2]), CELL * fwhm
    shape = np.ceil((bounds[1::2] - corner) / side).astype(int)
    taken = np.zeros(shape, bool)  # [x, y]

    def cells(points: Array) -> Array:
        return np.clip((points - corner) // side, 0, shape - 1).astype(int)

    def take(points: Array, margin: int) -> None:
        for x, y in np.unique(cells(points), axis=0):
            taken[max(x - margin, 0) : x + margin + 1, max(y - margin, 0) : y + margin + 1] = True

    take(known, _MARGIN)
    for radius, by_chance in _RADII:
        # Each clump that is set aside lowers the sky, which may uncover fainter ones.
        while taken.mean() <= _MOST_COVERED:
            rest = ~taken[tuple(cells(positions).T)]
            shares = crowding[rest] * math.pi * (radius * fwhm) ** 2 / (1 - taken.mean())
            found = _in_clumps(positions[rest], radius * fwhm, shares, by_chance)
            if not found.any():
                break
            take(positions[rest][found], _MARGIN + (radius > CELL) * math.ceil(radius / CELL))
    boxes = _boxes(taken)
    if taken.mean() > _MOST_COVERED:
        return None
    edges = [np.array([x.start, x.stop, y.start, y.stop]) for x, y in boxes]
    return [grown(tuple(corner.repeat(2) + side * box), 0.0, bounds) for box in edges]


def _in_clumps(positions: Array, radius: float, shares: Array, by_chance: float) -> Array:
    """True for the photons with so many neighbours that an even sky makes few such clumps."""
    if len(positions) < 2:
        return np.zeros(len(positions), bool)
    together = KDTree(positions).query_ball_point(positions, radius, return_length=True)
    chance = special.gammainc(np.maximum(together - 1, 1), shares * len(positions))
    return (together > 1) & (chance * len(positions) / together < by_chance)


def _boxes(taken: Array) -> list[tuple[slice, slice]]:
    """Fill each patch out to a rectangle, until no two touch."""
    while True:
        boxes = ndimage.find_objects(ndimage.label(taken, np.ones((3, 3)))[0])
        if all(taken[box].all() for box in boxes):
            return list(boxes)
        for box in boxes:
            taken[box] = True
