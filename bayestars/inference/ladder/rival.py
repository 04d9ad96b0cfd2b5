"""One model of a small group: a scene, its ladder, and how well it explains the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayestars.inference.ladder.learn_psf import climb_with_psf
from bayestars.inference.ladder.rungs import Rung, best_rung
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.scene import Scene

WITHIN_REACH = 10.0  # in log evidence; the Laplace approximation may err by several


@dataclass(frozen=True, eq=False)
class Rival:
    scene: Scene
    ladder: list[Rung]  # empty if there are more stars than a ladder holds
    cost: float = 0.0  # in log evidence, of the parts that the ladder held fixed

    @classmethod
    def climbed(cls, scene: Scene, prior: Prior, at_least: int = 0, cost: float = 0.0) -> Rival:
        scene, ladder = climb_with_psf(scene, prior, at_least)
        return cls(scene, ladder or [], cost)

    @property
    def allowed(self) -> list[Rung]:
        return [rung for rung in self.ladder if np.isfinite(self.scene.log_count_prior(rung.count))]

    @property
    def count(self) -> int:
        return best_rung(self.allowed).count

    @property
    def evidence(self) -> float:
        return max((rung.log_laplace for rung in self.allowed), default=-np.inf) - self.cost

    @property
    def is_plain(self) -> bool:
        """Whether its PSF has terms, and its rungs hold all else that is sampled."""
        frame = self.scene.frames[0]
        smooth = frame.background.knots > 0
        return self.scene.flexible and not (frame.extended or smooth or len(self.scene.frames) > 1)

    @property
    def psf(self) -> PSF:
        return self.scene.psf_at(best_rung(self.ladder).config.shared)
