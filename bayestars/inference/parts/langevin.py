"""The move that every part of a frame makes: a Langevin step shaped by a fixed curvature.

Cotter et al. (2013), "MCMC methods for functions". A full step is an independent draw where the
posterior is Gaussian. Overshooting it (Adler 1981) drags along the stars that trade with the part.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import linalg

from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array


class Mover(ABC):
    """Samples one part of one frame. It holds nothing that changes, so chains can share it."""

    index: int
    factor: Array  # the lower Cholesky factor of the curvature
    eager, widest, cost = False, 2.6, 0.0  # see `sample.chain.Move`

    @abstractmethod
    def values(self, frame: Frame) -> Array: ...

    @abstractmethod
    def at(self, frame: Frame, values: Array) -> Frame | None:
        """The frame with other values, or None if the prior forbids them."""

    @abstractmethod
    def log_prior(self, work: Workspace) -> float: ...

    @abstractmethod
    def gradient(self, work: Workspace) -> Array:
        """Of the log posterior. It need only be close."""

    def solve(self, vector: Array, transposed: bool) -> Array:
        return linalg.solve_triangular(
            self.factor, vector, int(transposed), True, check_finite=False
        )

    def proposed(self, work: Workspace, values: Array) -> tuple[Frame, Config | None] | None:
        """The frame at these values, and the stars and levels if they move too."""
        frame = self.at(work.scene.frames[self.index], values)
        return None if frame is None else (frame, None)

    def tidy(self, work: Workspace) -> None:  # noqa: B027
        """After an accepted move."""

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool | None:
        """A right `angle` makes a full step, and a wider one overshoots."""
        frame, pull, noise = work.scene.frames[self.index], 1 - math.cos(angle), math.sin(angle)
        values, before = self.values(frame), work.log_likelihood() + self.log_prior(work)
        normal = rng.standard_normal(len(values))
        step = pull * self.solve(self.gradient(work), False) + noise * normal
        if (moved := self.proposed(work, values + self.solve(step, True))) is None:
            return False
        trial = work.tried(self.index, *moved)
        back = (step + pull * self.solve(self.gradient(work), False)) / noise
        log_ratio = trial.log_likelihood - before + 0.5 * (normal @ normal - back @ back)
        if math.log(rng.random()) < log_ratio + self.log_prior(work):
            self.tidy(work)
            return True
        trial.undo()
        return False
