"""The part of the plane in which a photon list's detector could record anything."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Footprint:
    """A convex outline, less some straight gaps. With neither, it is the whole plane.

    `corners` holds the outline's points as x + iy, anticlockwise. A row of `gaps` is the angle of
    a gap's normal, and the least and greatest distance of the gap along that normal.
    """

    corners: Array = field(default_factory=lambda: np.empty(0, complex))
    gaps: Array = field(default_factory=lambda: np.empty((0, 3)))

    def reach(self, x: Array, y: Array) -> Array:
        """How far out each point is: 0 at the centre and 1 on the outline."""
        centre = self.corners.mean()
        corners = self.corners[np.argsort(np.angle(self.corners - centre))] - centre
        positions = x + 1j * y - centre
        after = np.searchsorted(np.angle(corners), np.angle(positions)) % len(corners)
        start = corners[after - 1]
        side = np.conj(corners[after] - start)
        return (positions * side).imag / (start * side).imag

    def excludes(self, x: Array, y: Array, side: float) -> Array:
        """As ``[y, x]``, true for the squares with these centres that are not wholly inside."""
        half = 0.45 * side  # an edge traced by photons falls a little short of the true one
        first, last = self._spans(y, half)
        outside = (x < first[:, None]) | (x > last[:, None])
        for angle, low, high in self.gaps:
            along, up = x * np.cos(angle), y[:, None] * np.sin(angle)
            slack = half * (abs(np.cos(angle)) + abs(np.sin(angle)))
            outside |= (along > low - slack - up) & (along < high + slack - up)
        return outside

    def _spans(self, y: Array, half: float) -> tuple[Array, Array]:
        """At each height, the least and greatest x of a square within the outline."""
        first, last = np.full(len(y), -np.inf), np.full(len(y), np.inf)
        for start, end in zip(self.corners, np.roll(self.corners, -1), strict=True):
            dx, dy = (end - start).real, (end - start).imag
            room = dx * (y - start.imag) - half * (abs(dx) + abs(dy))
            if dy > 0:
                last = np.minimum(last, start.real + room / dy)
            elif dy < 0:
                first = np.maximum(first, start.real + room / dy)
            else:
                first[room < 0] = np.inf
        return first, last
