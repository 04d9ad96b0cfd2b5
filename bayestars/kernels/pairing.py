"""Making pairs, closest first."""

from __future__ import annotations

from bayestars.kernels.compiled import kernel
from bayestars.support.arrays import Array


@kernel
def pair_off(rows: Array, points: Array, found: Array, taken: Array) -> None:
    """Go down a list of possible pairs, and make each whose row and point are both still free."""
    for k in range(len(rows)):
        if found[rows[k]] < 0 and not taken[points[k]]:
            found[rows[k]], taken[points[k]] = points[k], True


@kernel
def near_pairs(rows: Array, points: Array, pairs: Array, gaps: Array) -> int:
    """List the pairs within unit distance, with its square, and say how many there are.

    Both lists are sorted by their first column. Pairs that find no room are only counted.
    """
    total, first = 0, 0
    for row in range(len(rows)):
        while first < len(points) and points[first, 0] < rows[row, 0] - 1:
            first += 1
        for point in range(first, len(points)):
            if points[point, 0] > rows[row, 0] + 1:
                break
            if abs(points[point, 1] - rows[row, 1]) > 1:
                continue
            gap = 0.0
            for axis in range(rows.shape[1]):
                gap += (points[point, axis] - rows[row, axis]) ** 2
            if gap <= 1 and total < len(gaps):
                pairs[0, total], pairs[1, total], gaps[total] = row, point, gap
            total += gap <= 1
    return total
