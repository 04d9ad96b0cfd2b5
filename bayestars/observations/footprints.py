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
        """How far out each place is: 0 at the centre and 1 on the outline."""
        centre = self.corners.mean()
        corners = self.corners[np.argsort(np.angle(self.corners - centre))] - centre
        places = x + 1j * y - centre
        after = np.searchsorted(np.angle(corners), np.angle(places)) % len(corners)
        start = corners[after - 1]
        side = np.conj(corners[after] - start)
        return (places * side).imag / (start * side).imag

    def excludes(self, x: Array, y: Array, side: float) -> Array:
        """True for the squares, centred at these places, that are not wholly inside."""
        outside = np.zeros(x.shape, bool)
        half = 0.45 * side  # an edge traced by photons falls a little short of the true one
        if len(self.corners):
            for dx in (-half, half):
                for dy in (-half, half):
                    outside |= self.reach(x + dx, y + dy) > 1
        for angle, low, high in self.gaps:
            across = x * np.cos(angle) + y * np.sin(angle)
            slack = half * (abs(np.cos(angle)) + abs(np.sin(angle)))
            outside |= (across > low - slack) & (across < high + slack)
        return outside
