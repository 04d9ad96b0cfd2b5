"""Find the edge of an extraction region or a rotated chip from the photons that fill it."""

from __future__ import annotations

import numpy as np

from bayestars.observations.layouts import Grid, Photons
from bayestars.support.arrays import Array

MOST_PHOTONS = 500_000  # enough to trace any outline
# For so many outermost photons, the greatest mean depth in the ring that they fill. An even density
# gives 0.5; Gaussian wings, the steepest there are, give 0.75, 0.71 and 0.67.
RIM_TESTS = ((400, 0.62), (200, 0.59), (100, 0.555))


class Outline:
    """The convex hull of some points."""

    def __init__(self, x: Array, y: Array) -> None:
        from scipy.spatial import ConvexHull

        hull = ConvexHull(np.column_stack([x, y]))
        corners = x[hull.vertices] + 1j * y[hull.vertices]
        self.area = float(hull.volume)
        self.centre = corners.mean()
        self.corners = corners[np.argsort(np.angle(corners - self.centre))] - self.centre

    def reach(self, x: Array, y: Array) -> Array:
        """How far out each place is: 0 at the centre and 1 on the outline."""
        places = x + 1j * y - self.centre
        after = np.searchsorted(np.angle(self.corners), np.angle(places)) % len(self.corners)
        start = self.corners[after - 1]
        side = np.conj(self.corners[after] - start)
        return (places * side).imag / (start * side).imag


def outside_footprint(photons: Photons, grid: Grid) -> Array:
    """True for the bins not wholly inside a convex region that the photons clearly fill."""
    from scipy.spatial import QhullError

    outside = np.zeros(grid.shape, bool)
    stride = len(photons.x) // MOST_PHOTONS + 1
    x, y = photons.x[::stride], photons.y[::stride]
    if len(x) < 2 * RIM_TESTS[-1][0]:
        return outside
    if photons.quantum:  # spread rounded photons over their cells, the same way every time
        dither = np.random.default_rng(0).uniform(-0.5, 0.5, (2, len(x))) * photons.quantum
        x, y = x + dither[0], y + dither[1]
    try:
        outline = Outline(x, y)
    except QhullError:
        return outside
    left, right, bottom, top = photons.bounds
    density = _density_at_sharp_edge(outline, x, y)
    missing = density * ((right - left) * (top - bottom) - outline.area)
    # Even in a full rectangle, the hull leaves out room for one photon a corner (Efron 1965).
    if missing < 2 * len(outline.corners) + 15:
        return outside
    half = 0.45 * grid.step  # the hull falls a little short of the true edge
    for dx in (-half, half):
        for dy in (-half, half):
            outside |= outline.reach(grid.x + dx, grid.y + dy) > 1
    return outside if outside.mean() < 0.95 else np.zeros(grid.shape, bool)


def _density_at_sharp_edge(outline: Outline, x: Array, y: Array) -> float:
    """Photons a unit area just inside the outline, or 0 if they fade away towards it."""
    area_beyond = np.sort(outline.area * (1 - outline.reach(x, y) ** 2))[len(outline.corners) :]
    for count, deepest in RIM_TESTS:
        if len(area_beyond) < 1.5 * count:
            continue
        ring = area_beyond[count]
        if np.mean(area_beyond[:count]) < deepest * ring:
            return float(np.sum(area_beyond < ring / 2) / (ring / 2))
    return 0.0
