"""A jump between the rungs of rival readings, such as one wide blob and several sharp stars.

No chain of small moves joins them. So the whole state is proposed afresh, from the normal law about
another rung: Tjelmeland and Hegstad (2001), "Mode jumping proposals in MCMC".
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, special
from scipy.optimize import linear_sum_assignment

from bayestars.inference.fitting.dense import fisher_matrix
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rival import Rival
from bayestars.kernels.likelihood import load
from bayestars.kernels.prior import log_prior_of
from bayestars.kernels.source import FITTED, FLUX, KNOWN
from bayestars.kernels.state import Config, new_state
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

# The power of its evidence with which a rung is picked. Below 1, a hopeless one is picked far more
# often than it deserves, so a chain that starts there is let out at once.
_TEMPER = 0.5


class _Mode:
    """The Laplace approximation at one rung."""

    def __init__(self, scene: Scene, config: Config) -> None:
        self.scene, self.config = scene, config
        members, state = np.arange(len(config.stars)), Workspace(scene, config).state
        fisher = fisher_matrix(scene, state, members, len(config.shared), vague=True)
        self.root = np.linalg.cholesky(fisher + 1e-9 * np.diag(np.diag(fisher)))

    def _order(self, stars: Array) -> Array:
        gaps = np.sum((self.config.stars[:, None, :FLUX] - stars[:, :FLUX]) ** 2, axis=2)
        return linear_sum_assignment(
            gaps + 1e9 * (self.config.stars[:, None, KNOWN] != stars[:, KNOWN])
        )[1]

    def log_density(self, config: Config) -> float:
        """Of a set of stars, each of which is taken for the nearest of the rung's."""
        stars = config.stars[self._order(config.stars)] - self.config.stars
        normal = np.append(stars[:, FITTED], config.shared - self.config.shared) @ self.root
        return float(
            np.log(np.diag(self.root) / math.sqrt(2 * math.pi)).sum() - normal @ normal / 2
        )

    def draw(self, rng: np.random.Generator) -> Config | None:
        """None if the stars have swapped, which `log_density` could not undo."""
        step = linalg.solve_triangular(self.root, rng.standard_normal(len(self.root)), 1, True)
        stars, own = self.config.stars.copy(), self.config.stars[:, FITTED]
        stars[:, FITTED] += step[: own.size].reshape(own.shape)
        in_order = np.array_equal(self._order(stars), np.arange(len(stars)))
        return Config(stars, self.config.shared + step[own.size :]) if in_order else None


class Crossing:
    eager, widest, cost = False, 1.0, 0.0

    def __init__(self, rivals: Sequence[Rival]) -> None:
        rungs = [(one.scene, rung) for one in rivals for rung in one.allowed]
        self.modes = [_Mode(scene, rung.config) for scene, rung in rungs]
        self.keys = [(scene.frames[0].optics, rung.count) for scene, rung in rungs]
        scores = _TEMPER * np.array([rung.log_laplace for _, rung in rungs])
        others = np.where(np.eye(len(rungs), dtype=bool), -np.inf, scores)
        self.log_chances = special.log_softmax(others, axis=1)  # [from, to]

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool:
        config = work.config
        if (key := (work.scene.frames[0].optics, len(config.stars))) not in self.keys:
            return False
        here = self.keys.index(key)
        there = rng.choice(len(self.modes), p=np.exp(self.log_chances[here]))
        if (drawn := (mode := self.modes[there]).draw(rng)) is None:
            return False
        log_ratio = log_prior_of(mode.scene.packed, work.state, *drawn)
        log_ratio -= log_prior_of(work.scene.packed, work.state, *config)
        if not log_ratio > -np.inf:
            return False
        log_ratio += self.modes[here].log_density(config) - mode.log_density(drawn)
        log_ratio += load(mode.scene.packed, new_state(mode.scene.packed), drawn)
        log_ratio += self.log_chances[there, here] - self.log_chances[here, there]
        if not math.log(rng.random()) < log_ratio - work.log_likelihood():
            return False
        work.enter(mode.scene, drawn)
        return True
