"""One jump chain: its state, and its steps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import numpy as np

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.langevin import Mover
from bayestars.inference.posterior.draws import Draws
from bayestars.kernels.jump.moves.luminosity import draw_law
from bayestars.kernels.jump.sweep import MOVES, Plan, Record, run_sweeps
from bayestars.kernels.jump.walker import new_walker
from bayestars.kernels.luminosity import LAW
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.workers import cores

Trail = list[tuple[Frame, ...]]
"""For each draw, the frames with their parts as they then stood."""

_MOST_STEPS_A_CALL = 250  # which bounds the memory of a thinned run
_LAW_WALKS = 10  # enough to find the knee from anywhere
_FIRST_ANGLE = 1.2  # nearly a full step of a part's move; see `Mover.move`
_LEAST_ANGLE = 0.02  # so that a run of refusals cannot freeze a part
_WIDER, _NARROWER = 1.15, 0.7  # after a move is accepted or not, which aims at 72% accepted


class Move(Protocol):
    """A move that is made in Python, between the compiled sweeps."""

    eager: bool  # whether it should be made after every step
    widest: float  # the angle that tuning may reach
    cost: float  # in the units of `plan.step_cost`, beyond that of any move in Python

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool | None:
        """Whether it was accepted; None if that says nothing about the `angle`."""


class Chain(Workspace):
    """It has its own random numbers, so the result does not depend on the threads."""

    def __init__(
        self,
        scene: Scene,
        start: Config,
        birth_map: Array,
        rng: np.random.Generator,
        index: int = 0,
        movers: Sequence[Move] = (),
    ) -> None:
        super().__init__(scene, start)
        self.rng, self.index, self.movers = rng, index, movers
        self.walker = new_walker(self.state, birth_map)
        self.tally = np.zeros((len(MOVES), 2), np.int64)
        self.angles, self.steps = np.full(len(movers), _FIRST_ANGLE), 0

    def enter(self, scene: Scene, config: Config) -> None:
        """The luminosity function and the density are no part of a configuration, and stay."""
        before = getattr(self, "state", None)
        super().enter(scene, config)
        if before is not None:
            alike = before.density.shape == self.state.density.shape
            kept = ("law", "quantiles", *("density", "shift") * alike)
            self.state = self.state._replace(**{name: getattr(before, name) for name in kept})

    def learn_law(self, stars: Array) -> None:
        """Draw the luminosity function as if these were the chain's stars."""
        state = self.state._replace(stars=stars, filled=np.array([len(stars)]))
        for _ in range(_LAW_WALKS):
            draw_law(self.scene.packed, state, int(self.rng.integers(2**32)))

    def periods(self, plan: Plan) -> list[int]:
        """The steps between each mover's moves: fewer, if it can take only short ones."""
        reaches = 1 - np.cos(np.minimum(self.angles, math.pi / 2))  # as shares of a full move's
        reaches[[not isinstance(mover, Mover) for mover in self.movers]] = (
            1.0  # jumps have no angle
        )
        return [
            1 if mover.eager else math.ceil(plan.period * reach - 1e-9)
            for mover, reach in zip(self.movers, reaches, strict=True)
        ]

    def run(self, plan: Plan, draws: int, thin: int = 1, tune: bool = False) -> tuple[Draws, Trail]:
        """Take `thin` steps for each draw."""
        parts, trail, first = [], [], self.steps
        periods = self.periods(plan)
        while (left := first + draws * thin - self.steps) > 0:
            most = min((one - self.steps % one for one in periods), default=_MOST_STEPS_A_CALL)
            made = self._step(plan, min(left, most))
            kept = (self.steps - first + 1 + np.arange(len(made))) % thin == 0
            if kept.any():
                parts.append(made.select(kept))
                trail += [self.scene.frames] * len(parts[-1])
            self.steps += len(made)
            self._move_parts(periods, tune)
        return Draws.join(parts), trail

    def _step(self, plan: Plan, steps: int) -> Draws:
        """There may be room for fewer."""
        state = self.state
        rows = steps * (int(state.filled[0]) + 4) + len(state.stars)
        record = Record(
            stars=np.empty((rows, state.stars.shape[1])),
            counts=np.empty(steps, np.int64),
            shared=np.empty((steps, len(state.shared))),
            law=np.empty((steps, len(LAW))),
            log_likelihood=np.empty(steps),
            log_prior=np.empty(steps),
            tally=self.tally,
        )
        seed = int(self.rng.integers(2**32))
        made = run_sweeps(self.scene.packed, state, self.walker, plan, seed, record)
        counts, *rest = (values[:made] for values in record[1:-1])
        return Draws(record.stars[: counts.sum()], counts, np.full(made, self.index), *rest)

    def _move_parts(self, periods: list[int], tune: bool) -> None:
        for k, mover in enumerate(self.movers):
            if self.steps % periods[k] == 0:
                accepted = mover.move(self, self.angles[k] * self.rng.uniform(0.8, 1), self.rng)
                if tune and accepted is not None:
                    angle = self.angles[k] * (_WIDER if accepted else _NARROWER)
                    self.angles[k] = np.clip(angle, _LEAST_ANGLE, mover.widest)


def run_all(
    chains: Sequence[Chain], plan: Plan, draws: int, thin: int = 1, tune: bool = False
) -> tuple[Draws, Trail]:
    """Side by side on threads. The draws come chain by chain."""
    with ThreadPoolExecutor(min(len(chains), cores())) as pool:
        runs = list(pool.map(lambda chain: chain.run(plan, draws, thin, tune), chains))
    return Draws.join([run[0] for run in runs]), [frames for run in runs for frames in run[1]]
