"""A jump between rival readings, such as one wide blob and several sharp stars.

No chain of small moves joins them. So the whole state is proposed afresh, from the normal law about
a rung of the other rival: Tjelmeland and Hegstad (2001), "Mode jumping proposals in MCMC".
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from bayestars.inference.ladder.optimise import fisher_matrix
from bayestars.inference.ladder.rival import WITHIN_REACH, Rival
from bayestars.inference.ladder.rungs import best_rung
from bayestars.inference.workspace import Workspace
from bayestars.kernels.likelihood import load
from bayestars.kernels.prior import log_prior
from bayestars.kernels.source import FITTED, FLUX, KNOWN
from bayestars.kernels.state import Config, new_state
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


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
        self.modes = [
            {
                rung.count: _Mode(one.scene, rung.config)
                for rung in one.allowed
                if rung.log_laplace > best_rung(one.allowed).log_laplace - WITHIN_REACH / 2
            }
            for one in rivals
        ]
        self.optics = [one.scene.frames[0].optics for one in rivals]

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool:
        here = self.optics.index(work.scene.frames[0].optics)
        config, law = work.config, work.state.law
        ours, theirs = self.modes[here], self.modes[1 - here]
        if len(config.stars) not in ours:
            return False
        mode = theirs[rng.choice(list(theirs))]
        if (drawn := mode.draw(rng)) is None:
            return False
        log_ratio = log_prior(mode.scene.packed.prior, *drawn, law)
        log_ratio -= log_prior(work.scene.packed.prior, *config, law)
        if not log_ratio > -np.inf:
            return False
        log_ratio += ours[len(config.stars)].log_density(config) - mode.log_density(drawn)
        log_ratio += load(mode.scene.packed, new_state(mode.scene.packed), drawn)
        log_ratio += math.log(len(theirs) / len(ours)) - work.log_likelihood()
        if math.log(rng.random()) > log_ratio:
            return False
        work.enter(mode.scene, drawn)
        return True
