"""Several jump chains, run side by side on threads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bayestars.inference.jump.draws import Draws
from bayestars.kernels.flux_law import SLOPE
from bayestars.kernels.jump.sweep import MOVES, SKY, Plan, Record, run_sweeps
from bayestars.kernels.jump.walker import new_walker
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import Config, new_state, snapshot
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.workers import cores


def make_plan(rates: Mapping[str, float], patch_cells: int = 0) -> Plan:
    """A plan from the mean number of each move a sweep."""
    ordered = np.array([float(rates.get(move, 0.0)) for move in MOVES])
    return Plan(ordered, np.cumsum(ordered[:SKY]), patch_cells)


class Chain:
    """One chain. It has its own random numbers, so the result does not depend on the threads."""

    def __init__(
        self, scene: Scene, start: Config, nursery: Array, rng: np.random.Generator, index: int = 0
    ) -> None:
        self.scene, self.rng, self.index = scene, rng, index
        self.state = new_state(scene)
        self.walker = new_walker(self.state, nursery)
        self.tally = np.zeros((len(MOVES), 2), np.int64)
        self.restart(start)

    @property
    def config(self) -> Config:
        return snapshot(self.state)

    def restart(self, config: Config) -> None:
        load(self.scene.model, self.state, config)

    def move_to(self, scene: Scene, config: Config) -> None:
        """Carry on in another scene of the same frame and region."""
        law, self.scene, self.state = self.state.law, scene, new_state(scene)
        self.state.law[SLOPE] = law[SLOPE]
        self.restart(config)

    def run(self, plan: Plan, draws: int, thin: int = 1) -> Draws:
        parts, state = [], self.state
        while draws > 0:
            record = Record(
                np.empty((draws * (int(state.filled[0]) + 4) + len(state.stars), 4)),
                np.empty(draws, np.int64),
                np.empty((draws, len(state.shared))),
                np.empty(draws),
                np.empty(draws),
                np.empty(draws),
                self.tally,
            )
            seed = int(self.rng.integers(2**32))
            made = run_sweeps(self.scene.model, state, self.walker, plan, thin, seed, record)
            counts, *rest = (values[:made] for values in record[1:-1])
            stars = record.stars[: counts.sum()].copy()
            parts.append(Draws(stars, counts, np.full(made, self.index), *rest))
            draws -= made
        return Draws.join(parts)


def run_all(chains: Sequence[Chain], plan: Plan, draws: int, thin: int = 1) -> list[Draws]:
    with ThreadPoolExecutor(min(len(chains), cores())) as pool:
        return list(pool.map(lambda chain: chain.run(plan, draws, thin), chains))


def join_rounds(rounds: Sequence[Sequence[Draws]]) -> Draws:
    """The draws of several calls to `run_all`, chain by chain."""
    return Draws.join([part for parts in zip(*rounds, strict=True) for part in parts])
