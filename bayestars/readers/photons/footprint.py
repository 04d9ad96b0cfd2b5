"""Find the edge of an extraction region or a rotated chip, and the gaps between chips."""

from __future__ import annotations

import numpy as np

from bayestars.observations.footprints import Footprint
from bayestars.observations.layouts import Photons
from bayestars.support.arrays import Array

MOST_PHOTONS = 500_000  # enough to trace any outline
# For so many outermost photons, the greatest mean depth in the ring that they fill. An even density
# gives 0.5; Gaussian wings, the steepest there are, give 0.75, 0.71 and 0.67.
RIM_TESTS = ((400, 0.62), (200, 0.59), (100, 0.555))
MOST_SEARCHED = 20_000  # photons, in the search for gaps
DIRECTIONS = 360
FLANK = 100  # photons on each side of a gap
LEAST_MISSING = 25  # photons that a gap would have held
MOST_GAPS = 30
STRETCHES = 500  # along a flank; an even one has few photons that share one


def find(photons: Photons) -> Footprint:
    from scipy.spatial import QhullError

    stride = len(photons.x) // MOST_PHOTONS + 1
    x, y = photons.x[::stride], photons.y[::stride]
    if len(x) < 2 * RIM_TESTS[-1][0]:
        return Footprint()
    if photons.quantum:  # spread rounded photons over their cells, the same way every time
        dither = np.random.default_rng(0).uniform(-0.5, 0.5, (2, len(x))) * photons.quantum
        x, y = x + dither[0], y + dither[1]
    try:
        return Footprint(_outline(photons, x, y), _gaps(x, y))
    except QhullError:
        return Footprint()


def _outline(photons: Photons, x: Array, y: Array) -> Array:
    """The corners of the convex region that the photons clearly fill, unless it is their bounds."""
    from scipy.spatial import ConvexHull

    hull = ConvexHull(np.column_stack([x, y]))
    corners = x[hull.vertices] + 1j * y[hull.vertices]
    area_beyond = np.sort(hull.volume * (1 - Footprint(corners).reach(x, y) ** 2))[len(corners) :]
    left, right, bottom, top = photons.bounds
    missing = _density_at_sharp_edge(area_beyond) * ((right - left) * (top - bottom) - hull.volume)
    # Even in a full rectangle, the hull leaves out room for one photon a corner (Efron 1965).
    return corners if missing >= 2 * len(corners) + 15 else corners[:0]


def _density_at_sharp_edge(area_beyond: Array) -> float:
    """Photons a unit area just inside the outline, or 0 if they fade away towards it."""
    for count, deepest in RIM_TESTS:
        if len(area_beyond) < 1.5 * count:
            continue
        ring = area_beyond[count]
        if ring > 0 and np.mean(area_beyond[:count]) < deepest * ring:
            return float(np.sum(area_beyond < ring / 2) / (ring / 2))
    return 0.0


def _gaps(x: Array, y: Array) -> Array:
    """Straight, empty strips across the field, as rows of `Footprint.gaps`."""
    positions = x + 1j * y
    some = positions[:: len(positions) // MOST_SEARCHED + 1]
    if len(some) < 8 * FLANK:
        return np.empty((0, 3))
    candidates = []
    for angle in np.arange(DIRECTIONS) * np.pi / DIRECTIONS:
        across = np.sort(some.real * np.cos(angle) + some.imag * np.sin(angle))
        low, high = across[FLANK : -FLANK - 1], across[FLANK + 1 : -FLANK]
        flank = np.maximum(low - across[: len(low)], across[-len(low) :] - high)
        missing = (high - low) * FLANK / np.maximum(flank, 1e-300)
        for index in np.flatnonzero(missing > LEAST_MISSING)[:MOST_GAPS]:
            candidates.append((missing[index], angle, low[index], high[index]))
    gaps: list[tuple[float, float, float]] = []
    for _, angle, low, high in sorted(candidates, reverse=True)[: 10 * MOST_GAPS]:
        turned = some * np.exp(-1j * angle)
        middle = complex((low + high) / 2, np.median(turned.imag)) * np.exp(1j * angle)
        if not any(_within(gap, middle, angle) for gap in gaps) and _is_gap(turned, low, high):
            gaps.append((angle, low, high))
    return np.reshape(gaps, (-1, 3))


def _within(gap: tuple[float, float, float], place: complex, angle: float) -> bool:
    """Whether a strip through this point, at this angle, is the same gap seen askew."""
    own, low, high = gap
    return abs(np.cos(angle - own)) > 0.9 and low <= (place * np.exp(-1j * own)).real <= high


def _is_gap(turned: Array, low: float, high: float) -> bool:
    """Whether photons line both sides of a strip all along it, and do not fade towards it."""
    if high - low > 0.25 * np.ptp(turned.real):
        return False
    for depth in (low - turned.real, turned.real - high):
        nearest = np.argsort(np.where(depth >= 0, depth, np.inf))[: FLANK + 1]
        along = np.sort(turned.imag[nearest])
        if np.mean(depth[nearest]) > 0.62 * depth[nearest[-1]]:
            return False
        if np.diff(along).max() > 0.2 * np.ptp(along) or np.ptp(along) < 4 * (high - low):
            return False
        # On a sparse sky, a source on each side would make any empty strip seem to lack photons.
        spread = len(np.unique(np.round(STRETCHES * (along - along[0]) / np.ptp(along))))
        if (high - low) * spread < 0.7 * LEAST_MISSING * depth[nearest[-1]]:
            return False
    return True
