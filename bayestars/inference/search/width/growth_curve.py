"""A rough width from the brightest blob alone, for lists, and for images with no clear blob."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import TINY

_MOST_PHOTONS = 20_000  # that are searched for the densest spot, which bounds the time
_MOST_PIXELS = 2000  # the same for pixels
_FEWEST_PHOTONS = 4  # that make a spot
_FINEST_SHARE = 1 / 4000  # of a list's span; no image of it has more pixels across
_CENTRAL_COUNTS = 25  # so many give the central brightness to a fifth
_CENTRAL_PIXELS = 200  # are summed for that, at most
_FADED = 1 / 3  # within one FWHM, a star's mean brightness is this share of its central one
_BLIND_SHARE = 0.1  # of the frame's side, where the light never fades


def brightest_blob_width(observation: Observation) -> float:
    """The FWHM of the brightest blob, from its curve of growth."""
    layout, usable = observation.layout, observation.usable
    positions = np.column_stack([layout.x[usable], layout.y[usable]])
    if isinstance(layout, Photons):
        left, right, bottom, top = layout.bounds
        area, least = (
            (right - left) * (top - bottom),
            max(layout.quantum, _FINEST_SHARE * (right - left)),
        )
        if len(positions) <= _FEWEST_PHOTONS:
            return _BLIND_SHARE * np.sqrt(area)
        some = positions[:: len(positions) // _MOST_PHOTONS + 1]
        gaps, nearest = KDTree(some).query(some, max(_FEWEST_PHOTONS, round(len(some) ** 0.5)))
        centre = some[nearest[gaps[:, -1].argmin()]].mean(axis=0)
        radii = np.sort(np.linalg.norm(positions - centre, axis=1))
        excess = np.arange(1, len(radii) + 1) - np.pi * radii**2 * len(radii) / area / 2
        areas = np.pi * radii**2
        first = max(_FEWEST_PHOTONS, round(len(radii) ** 0.5))
    else:
        counts, least = observation.counts[usable], layout.step
        values = counts - np.median(counts)
        high = np.argsort(-values, kind="stable")[:_MOST_PIXELS]
        # Summing neighbours, less the highest of them, keeps a hot pixel from passing for a star.
        around = values[
            KDTree(positions).query(positions[high], min(9, len(positions)))[1]
        ].reshape(len(high), -1)
        centre = positions[high[(around.sum(axis=1) - around.max(axis=1)).argmax()]]
        order = np.argsort(np.linalg.norm(positions - centre, axis=1), kind="stable")
        excess, areas = np.cumsum(values[order]), np.cumsum(layout.area[usable][order])
        enough = int(np.searchsorted(excess[:_CENTRAL_PIXELS], _CENTRAL_COUNTS))
        first = 1 + enough * (observation.error is None)
    brightness = (excess / np.maximum(areas, TINY))[min(first, len(areas)) - 1 :]
    faded = np.flatnonzero(brightness < _FADED * np.maximum.accumulate(brightness))
    reached = (
        areas[-len(brightness) :][faded[0]] if len(faded) else (2 * _BLIND_SHARE) ** 2 * areas[-1]
    )
    return float(max(np.sqrt(reached / np.pi), least))
