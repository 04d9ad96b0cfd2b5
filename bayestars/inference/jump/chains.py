"""Several jump chains, run side by side on threads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayestars.inference.jump.draws import Draws
from bayestars.inference.parts.langevin import Mover
from bayestars.inference.workspace import Workspace
from bayestars.kernels.jump.sweep import MOVES, SKY, Plan, Record, run_sweeps
from bayestars.kernels.jump.walker import new_walker
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.workers import cores

Trail = list[tuple[Frame, ...]]
"""For each draw, the frames with their parts as they then stood."""


def make_plan(rates: Mapping[str, float], patch_cells: int = 0) -> Plan:
    """A plan from the mean number of each move a sweep."""
    ordered = np.array([float(rates.get(move, 0.0)) for move in MOVES])
    return Plan(ordered, np.cumsum(ordered[:SKY]), patch_cells)


class Chain(Workspace):
    """One chain. It has its own random numbers, so the result does not depend on the threads.

    Its `movers` take a turn after every `stride` draws, or if eager after every one. `trail` keeps
    each draw's frames.
    """

    def __init__(
        self,
        scene: Scene,
        start: Config,
        nursery: Array,
        rng: np.random.Generator,
        index: int = 0,
        movers: Sequence[Mover] = (),
        stride: int = 1,
    ) -> None:
        super().__init__(scene, start)
        self.rng, self.index, self.movers, self.stride = rng, index, movers, stride
        self.walker = new_walker(self.state, nursery)
        self.tally = np.zeros((len(MOVES), 2), np.int64)
        self.steps, self.tuning = np.full(len(movers), 1.2), True
        self.trail: Trail = []
        self.waited = 0  # draws, since all movers had their turn

    def follow(self, other: Chain) -> None:
        """Take another chain's place."""
        for index, frame in enumerate(other.scene.frames):
            self.put(index, frame)
        self.restart(other.config)

    def run(self, plan: Plan, draws: int, thin: int = 1) -> Draws:
        parts, state = [], self.state
        stride = 1 if any(mover.eager for mover in self.movers) else self.stride
        while draws > 0:
            wanted = min(draws, stride) if self.movers else draws
            rows = wanted * (int(state.filled[0]) + 4) + len(state.stars)
            record = Record(
                np.empty((rows, state.stars.shape[1])),
                np.empty(wanted, np.int64),
                np.empty((wanted, len(state.shared))),
                np.empty(wanted),
                np.empty(wanted),
                np.empty(wanted),
                self.tally,
            )
            seed = int(self.rng.integers(2**32))
            made = run_sweeps(self.scene.packed, state, self.walker, plan, thin, seed, record)
            counts, *rest = (values[:made] for values in record[1:-1])
            stars = record.stars[: counts.sum()].copy()
            parts.append(Draws(stars, counts, np.full(made, self.index), *rest))
            if not self.tuning:
                self.trail += [self.scene.frames] * made
            draws -= made
            self.waited = (self.waited + made) % self.stride if stride < self.stride else 0
            self._move_parts(all_of_them=self.waited == 0)
        return Draws.join(parts)

    def _move_parts(self, all_of_them: bool) -> None:
        for k, mover in enumerate(self.movers):
            if not (all_of_them or mover.eager):
                continue
            accepted = mover.move(self, self.steps[k] * self.rng.uniform(0.8, 1), self.rng)
            if self.tuning:
                self.steps[k] = np.clip(self.steps[k] * (1.15 if accepted else 0.7), 0.02, 2.6)


def run_all(chains: Sequence[Chain], plan: Plan, draws: int, thin: int = 1) -> list[Draws]:
    with ThreadPoolExecutor(min(len(chains), cores())) as pool:
        return list(pool.map(lambda chain: chain.run(plan, draws, thin), chains))


def join_rounds(rounds: Sequence[Sequence[Draws]]) -> Draws:
    """The draws of several calls to `run_all`, chain by chain."""
    return Draws.join([part for parts in zip(*rounds, strict=True) for part in parts])
