"""Multiple centroiding: k-means on the photons above the background, within apertures."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.solvers.dirty_map import DirtyMap
from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

_APERTURE = 1.0  # radius, in FWHM
_PRICE = 20.0  # the fall in chi-square that a further star must bring
_CLOSEST = 0.3  # in FWHM; nearer centroids are sharing one star
_USELESS_STARS = 3


class Trial(NamedTuple):
    stars: Array
    sky: Array
    residual: Array
    chi_square: float


def centroids(
    problem: Problem, stars: int | None, most: int | None, restarts: int, rng: np.random.Generator
) -> Array:
    """The centroids at the given count, or at the count whose stars best explain the image."""
    dirty = DirtyMap(problem)
    precision = 1 / problem.variance(dirty.local_mean(problem.pixels.counts))
    tree = KDTree(problem.positions)

    def judged(rows: Array) -> Trial:
        light = problem.starlight(rows)
        sky = problem.sky(light, precision)
        residual = problem.residual(light + sky)
        return Trial(rows, sky, residual, float(precision @ residual**2))

    def settled(centres: Array, before: Trial) -> Trial:
        return judged(_settle(problem, tree, before.sky, centres))

    def doubled(trial: Trial) -> bool:
        return bool(np.any(pdist(trial.stars[:, :2]) < _CLOSEST * problem.scene.fwhm))

    best = latest = judged(np.empty((0, 3)))
    top = next(limit for limit in (stars, most, TOP_RUNG) if limit is not None)
    while len(latest.stars) < top:
        positions = problem.random_places(latest.residual, restarts, rng)
        positions = np.vstack([positions, _highest(dirty, latest.residual)])
        starts = [np.vstack([latest.stars[:, :2], place]) for place in positions]
        trials = [settled(start, latest) for start in starts]
        latest = min(trials, key=lambda trial: (doubled(trial), trial.chi_square))
        for _ in range(2):  # the sky had taken up the new star's light
            latest = settled(latest.stars[:, :2], latest)
        added = len(latest.stars) - len(best.stars)
        worthwhile = best.chi_square - latest.chi_square > added * _PRICE
        if stars is not None or (worthwhile and not doubled(latest)):
            best = latest
        elif added >= _USELESS_STARS:
            break
    return best.stars


def _highest(dirty: DirtyMap, residual: Array) -> Array:
    peaks = dirty.peaks(dirty.of(residual), dirty.covered)
    return peaks[np.argsort(-peaks[:, 2])[:1], :2]


def _settle(problem: Problem, tree: KDTree, sky: Array, centres: Array) -> Array:
    """Lloyd's iteration from these centres, and then each aperture's corrected flux."""
    count, step = len(centres), problem.scene.frames[0].optics.step
    radius, excess = _APERTURE * problem.scene.fwhm, problem.residual(sky)
    near = np.unique(np.concatenate(tree.query_ball_point(centres, 3 * radius))).astype(int)
    positions, photons = problem.positions[near], np.maximum(excess[near], 0)
    for _ in range(40):
        gaps = np.hypot(*(positions.T[:, None] - centres.T[:, :, None]))
        nearest = gaps.min(axis=0)
        # A pixel that a border crosses is shared, or the centroids would stick to the lattice.
        shares = np.maximum(1 - (gaps - nearest) / step, 0)
        shares *= np.clip((radius - nearest) / step + 0.5, 0, 1) / shares.sum(axis=0)
        caught = (shares @ photons)[:, None]
        moved = np.divide(
            shares * photons @ positions, caught, out=centres.copy(), where=caught > 0
        )
        shift, centres = np.abs(moved - centres).max(), moved
        if shift < 2e-3 * radius:
            break
    seen = np.maximum(shares @ excess[near], 0)
    rows = np.column_stack([centres, seen])
    for _ in range(4):  # for the light that falls outside an aperture, or in from a neighbour
        modelled = shares @ problem.starlight(rows)[near]
        rows[:, 2] *= np.divide(seen, modelled, out=np.zeros(count), where=modelled > 0)
    return rows
