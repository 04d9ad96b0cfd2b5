"""The one optimiser: Levenberg-Marquardt, with the damping raised as in Nielsen (1999).

Each problem solves its own normal equations, which may be dense, sparse, or those of one stamp.
SciPy's `least_squares` wants the whole Jacobian, which is far larger and slower to factorise.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar

_FIRST_DAMPING = 1e-3  # of the curvature
_LEAST_DAMPING = 1e-10  # close stars need next to none
_MOST_DAMPING = 1e6  # a step so short that still loses has met a bound or rounding
_SLIGHT_DAMPING = 0.1  # with more, a small gain shows only that the step was short
_EASING = 6.0  # of the damping, after a step that gains
_STIFFENING = 8.0  # and after one that loses
_MOST_TO_COME = 8.0  # times the last gain, since gains shrink about geometrically
_NEVER_HOPELESS = 10.0  # in score; a point so near a rival is worth knowing well


class Scored(Protocol):
    @property
    def score(self) -> float: ...


Point = TypeVar("Point", bound=Scored)


def ascend(
    start: Point,
    linearise: Callable[[Point], Callable[[float], Point]],
    steps: int,
    tolerance: float,
    behind: Callable[[Point], float] = lambda point: 0.0,
) -> Point:
    """The highest point reached. `linearise` gives the step from a point, for any damping.

    It stops when the score moves by less than `tolerance`, or gains too little to make up how far
    a point is `behind` some rival.
    """
    best, damping = start, _FIRST_DAMPING
    for _ in range(steps):
        step, stiffening = linearise(best), _STIFFENING
        while True:
            trial = step(damping)
            gain = trial.score - best.score
            converged = abs(gain) < tolerance and damping < _SLIGHT_DAMPING
            if gain > 0:
                break
            damping, stiffening = damping * stiffening, 2 * stiffening
            if converged or damping > _MOST_DAMPING:
                return best
        best, damping = trial, max(damping / _EASING, _LEAST_DAMPING)
        if converged or _MOST_TO_COME * gain < behind(best) - _NEVER_HOPELESS:
            break
    return best
