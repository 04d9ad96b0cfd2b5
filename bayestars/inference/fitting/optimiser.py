"""Levenberg-Marquardt for problems that are too large or too varied for the compiled loop.

Each problem solves its own normal equations, which may be sparse, or those of one stamp.
SciPy's `least_squares` wants the whole Jacobian, which is far larger and slower to factorise.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

from bayestars.kernels.optimiser import FIRST_DAMPING, STIFFENING, judge


class Scored(Protocol):
    @property
    def score(self) -> float: ...


Point = TypeVar("Point", bound=Scored)


def ascend(
    start: Point,
    linearise: Callable[[Point], Callable[[float], Point]],
    steps: int,
    tolerance: float,
) -> Point:
    """The highest point reached. `linearise` gives the step from a point, for any damping."""
    best, damping, stiffening, done = start, FIRST_DAMPING, STIFFENING, False
    for _ in range(steps):
        step, gain = linearise(best), 0.0
        while not (gain > 0 or done):
            gain = (trial := step(damping)).score - best.score
            damping, stiffening, done = judge(gain, tolerance, damping, stiffening, 0.0)
        best = trial if gain > 0 else best
        if done:
            break
    return best
