"""The lines across which a response cannot tell a source from its mirror image."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayestars.model.psf.response.table import Shares, scattered_over
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

_PROBES, _CANDIDATES = 32, 1000  # positions that are reflected, and those they are chosen from
_ANGLES, _DISTANCES, _REFINED = 24, 33, 4  # lines that are tried, and the best that are refined
_ALIKE = 1e-3  # chi-square a photon; a rough mirror does no harm, since each move is judged


class Mirror(NamedTuple):
    """The line ``nx * x + ny * y = distance``, whose normal has unit length."""

    nx: float
    ny: float
    distance: float

    def side(self, positions: Array) -> Array:
        """The signed distance of rows that start with x and y."""
        return self.nx * positions[..., 0] + self.ny * positions[..., 1] - self.distance

    def shift(self, positions: Array) -> Array:
        """From each position to its image."""
        return -2 * self.side(positions)[..., None] * np.array([self.nx, self.ny])


def find_mirrors(shares: Shares, region: Bounds) -> tuple[Mirror, ...]:
    """At most two, at right angles, so that the order of reflections does not matter."""
    low, high = np.reshape(region, (2, 2)).T
    spots = np.column_stack(scattered_over(region, _CANDIDATES))
    light = np.cumsum(shares(*spots.T).sum(axis=-1))
    probes = spots[np.searchsorted(light, (np.arange(_PROBES) + 0.5) / _PROBES * light[-1])]
    roots, middle, size = np.sqrt(shares(*probes.T)), probes.mean(axis=0), probes.std(axis=0).max()

    def line(angle: float, offset: float) -> Mirror:
        nx, ny = math.cos(angle), math.sin(angle)
        return Mirror(nx, ny, float(nx * middle[0] + ny * middle[1] + offset * size))

    def mismatches(lines: list[Mirror]) -> Array:
        """For each line. An image outside the region is let off, unless most are."""
        images = np.array([probes + one.shift(probes) for one in lines])
        inside = np.all((images >= low) & (images <= high), axis=-1)
        seen = np.sqrt(shares(*np.moveaxis(np.clip(images, low, high), -1, 0)))
        gaps = np.sum(inside * np.sum(4 * (seen - roots) ** 2, axis=-1), axis=-1)
        found = gaps / (inside @ np.sum(roots**2, axis=-1) + 1e-300)
        return np.where(inside.mean(axis=-1) > 0.5, found, 8.0)

    def best_of(angles: Array, turns: bool) -> tuple[float, Mirror] | None:
        offsets = np.linspace(-1, 1, _DISTANCES)
        scores = np.array([mismatches([line(a, offset) for offset in offsets]) for a in angles])
        for row in np.argsort(scores.min(axis=1), kind="stable")[:_REFINED]:
            angle, start = angles[row], np.array([0.0, offsets[scores[row].argmin()]])
            peak = optimize.minimize(
                lambda at, angle=angle: mismatches([line(angle + turns * at[0], at[1])])[0],
                start,
                method="Nelder-Mead",
                options={"initial_simplex": start + 0.05 * np.eye(3, 2), "xatol": 1e-6},
            )
            if peak.fun < _ALIKE:
                angle += turns * peak.x[0]
                return angle, line(angle, peak.x[1])
        return None

    if (first := best_of(np.arange(_ANGLES) * math.pi / _ANGLES, True)) is None:
        return ()
    second = best_of(np.array([first[0] + math.pi / 2]), False)
    return (first[1],) if second is None else (first[1], second[1])
