"""The algorithm of Robinson and Capraro: least squares at each count, started from the last."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from bayestars.inference.fitting.dense import maximise
from bayestars.inference.fitting.scan import scan
from bayestars.inference.ladder.rungs import next_peak
from bayestars.inference.results.tables import AXES
from bayestars.kernels.likelihood import load
from bayestars.kernels.source import FITTED, FLUX, free_stars
from bayestars.kernels.state import Config, State, first_shared
from bayestars.model.scene import Scene
from bayestars.solvers.knee import knee, significances
from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

RESTARTS = 8
_FLAT_RUNGS = 3  # beyond the knee, before an open-ended climb stops


class Minimum(NamedTuple):
    stars: Array  # rows of (x, y, flux), brightest first
    background: float
    radius: float
    variance: float  # of the pixels that changed from the count below
    noise_radius: float


def climb(problem: Problem, top: int, stop: bool, restarts: int, rng: np.random.Generator) -> Table:
    """The minima of 0 to `top` stars, or with `stop` only until the radius has levelled off."""
    ladder: list[Minimum] = []
    for count, minimum in enumerate(_minima(problem, restarts, rng)):
        ladder.append(minimum)
        bend = knee(*_curve(ladder), minimum.noise_radius)
        if count == top or (stop and count == bend + _FLAT_RUNGS):
            break
    table = _as_table(ladder)
    table.meta["knee"] = bend
    return table


def _as_table(ladder: list[Minimum]) -> Table:
    radii, variances = _curve(ladder)
    table = Table({"count": np.arange(len(ladder)), "consistency_radius": radii})
    table["significance"] = significances(radii, variances)
    table["background"] = [minimum.background for minimum in ladder]
    for name in table.colnames[1:]:
        table[name].format = ".5g"
    for axis, name in enumerate(AXES):
        column = np.empty(len(ladder), object)
        for count, minimum in enumerate(ladder):
            column[count] = minimum.stars[:, axis]
        table[name] = column
    table.pprint_exclude_names = AXES  # too wide to print
    return table


def _curve(ladder: list[Minimum]) -> tuple[Array, Array]:
    return np.array([m.radius for m in ladder]), np.array([m.variance for m in ladder])


def _minima(problem: Problem, restarts: int, rng: np.random.Generator) -> Iterator[Minimum]:
    def starts(scene: Scene, state: State, below: Config) -> list[Config]:
        load(scene.packed, state, below)
        residual = problem.residual(state.expected)
        if scene.imaging:
            positions = problem.random_places(residual, restarts, rng)
        else:
            positions = _promising_positions(problem, restarts, rng)
        new = np.column_stack([positions, np.zeros(restarts)])
        if len(below.stars) == 0 and scene.imaging:
            new[0] = _centroid(problem, residual)
        return [Config(np.vstack([below.stars, star]), below.shared) for star in free_stars(new)]

    scene, state, before = problem.scene, problem.state, np.zeros(len(problem.usable))
    config = Config(np.empty((0, 4)), first_shared(scene.packed))
    while True:
        config = maximise(scene, state, config, steps=200).config
        expected = state.expected.copy()
        change = problem.usable * (expected - before) ** 2 + 1e-300
        yield Minimum(
            stars=config.stars[np.argsort(-config.stars[:, FLUX], kind="stable"), FITTED],
            background=float(config.shared.mean()),
            radius=float(np.linalg.norm(problem.residual(expected))),
            variance=float(np.average(problem.variance((before + expected) / 2), weights=change)),
            noise_radius=float(np.sqrt(problem.variance(expected)[problem.usable].sum())),
        )
        config, before = next_peak(scene, state, config, starts).config, expected


def _promising_positions(problem: Problem, number: int, rng: np.random.Generator) -> Array:
    """Channels lie nowhere, so positions are drawn by what a star there would gain."""
    found = scan(problem.scene.with_prior(flux_min=1e-9), problem.state)
    odds = found.gain.ravel() ** 2 + 1e-300
    cells = np.append(odds.argmax(), rng.choice(len(odds), number - 1, p=odds / odds.sum()))
    spacing = np.diff(np.reshape(problem.scene.packed.prior.region, (2, 2)))[:, 0]
    shaken = spacing / found.gain.shape[::-1] * (rng.random((number, 2)) - 0.5)
    return found.stars.reshape(len(odds), -1)[cells, :FLUX] + shaken


def _centroid(problem: Problem, residual: Array) -> Array:
    """One star that holds all the light above the background."""
    light = np.maximum(residual, 0) + 1e-300
    return np.append(np.average(problem.positions, axis=0, weights=light), light.sum())
