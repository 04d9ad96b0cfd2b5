"""The one driver of the jump chains: warm-up, pilot, and run. It serves fields and small groups."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.rows import of_one_count
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rival import Rival
from bayestars.inference.parts.kinds import Doubt, kind_moves
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.posterior.mirroring import reflections
from bayestars.inference.sample.chain import Chain, Move, Trail, run_all
from bayestars.inference.sample.crossing import Crossing
from bayestars.inference.sample.plan import (
    birth_map,
    emboldened,
    is_confused,
    plan_for,
    step_cost,
)
from bayestars.inference.sample.reported import in_own_units
from bayestars.inference.sample.starts import HOPELESS, Origin, from_rungs
from bayestars.inference.sample.stopping import Verdict, judge, second_run
from bayestars.kernels.jump.sweep import Plan
from bayestars.kernels.jump.walker import new_walker
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.progress import Progress

GROUP_DRAWS = 1000  # by default; the ends of a 90% interval are then good to a tenth of a sigma
FIELD_DRAWS = 200  # a field's draws take far more time and memory
_FIRST_ROUND = 0.125  # of the draws that a chain is to give
_STAGES = 10  # of the progress bar
_WARM_ROUNDS = 4  # of a short chain; the plan follows the count of stars after each
_WARM_STEPS = 5  # in each round


def init(
    origins: Sequence[Origin], rng: np.random.Generator, movers: Sequence[Move]
) -> list[Chain]:
    """Each chain draws its first luminosity function from the stars of the first origin.

    One that expected faint stars would fill the field with them, and they would then uphold it.
    """
    births, chains = birth_map(*origins[0]), []
    for index, (origin, own) in enumerate(zip(origins, rng.spawn(len(origins)), strict=True)):
        chains.append(chain := Chain(*origin, births, own, index, movers))
        chain.learn_law(origins[0].config.stars)
    return chains


def plan_of(chain: Chain) -> Plan:
    plan = plan_for(chain.scene, chain.config, max(chain.walker.birth_map.shape))
    return emboldened(plan, chain.tally)


def warmed(scene: Scene, start: Config, rng: np.random.Generator) -> Chain:
    """A chain that has run for long enough to show how well the frames' parts fit.

    In a crowd its PSFs are held, since they are slow to move and about to be fitted again.
    """
    confused = is_confused(scene, start)
    (chain,) = init([Origin(scene, start)], rng, movers_for(Workspace(scene, start), not confused))
    for _ in range(_WARM_ROUNDS * (1 if confused else 2)):
        chain.run(plan_of(chain)._replace(period=1 if confused else 2), _WARM_STEPS, tune=True)
    return chain


def sample(
    origins: Sequence[Origin],
    draws: int,
    catalogue: Callable[[Draws], Labelled],
    rng: np.random.Generator,
    progress: Progress,
    jumps: Sequence[Move] = (),
    among: int = 1,
    usual: int = GROUP_DRAWS,
) -> tuple[Draws, Trail]:
    """A chain from each origin. They are thinned to `draws`, however long they must run.

    More than the `usual` draws lengthen the run in proportion. For `among`, see `stopping.judge`.
    """
    movers = movers_for(Workspace(*origins[0]))
    chains = init(origins, rng, [*movers, *jumps, *reflections(origins[0].scene)])
    each = -(-draws // len(chains))
    progress.stage("Warming up")
    plan, verdict = _warm_up(chains, math.ceil(_FIRST_ROUND * each), each, catalogue, among)
    thin = max(round(verdict.steps / min(draws, usual)), 1)
    sampled = _run(chains, plan, each, thin, progress)
    if longer := second_run(
        in_own_units(origins[0].scene, *sampled), catalogue, thin, verdict.affordable
    ):
        return _run(chains, plan, each, longer, progress)
    return sampled


def _run(
    chains: list[Chain], plan: Plan, each: int, thin: int, progress: Progress
) -> tuple[Draws, Trail]:
    progress.stage("Sampling", _STAGES)
    runs = []
    for lengths in filter(len, np.array_split(np.arange(each), _STAGES if thin > 1 else 1)):
        runs.append(run_all(chains, plan, len(lengths), thin))
        progress.advance()
    joined, trail = Draws.join([run[0] for run in runs]), [one for run in runs for one in run[1]]
    order = np.argsort(joined.chain, kind="stable")
    by_chain = [joined.select(joined.chain == index) for index in range(len(chains))]
    return Draws.join(by_chain), [trail[draw] for draw in order]


def sample_rivals(
    rivals: Sequence[Rival],
    doubts: Sequence[Doubt],
    count: int | None,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, Trail]:
    """`sample`, from the rungs of a group's rivals, and at a `count` if that is fixed."""
    if count is not None:
        rivals = [replace(one, scene=one.scene.with_count(count)) for one in rivals]
    origins = from_rungs(rivals)
    jumps: Sequence[Move] = [] if len(rivals) > 1 else kind_moves(Workspace(*origins[0]), doubts)
    if not jumps and rivals[0].is_plain and sum(len(one.allowed) for one in rivals) > 1:
        jumps = [Crossing(rivals)]
    catalogue = partial(of_one_count, rivals[0].scene)
    return sample(origins, draws, catalogue, rng, progress, jumps)


def _warm_up(
    chains: list[Chain],
    steps: int,
    most_draws: int,
    catalogue: Callable[[Draws], Labelled],
    among: int,
) -> tuple[Plan, Verdict]:
    """Adapt in rounds that double, until one can tell how many steps the run will need."""
    first = chains[0]
    for _ in range(2):
        _recall_lost(chains, run_all(chains, plan_of(first), steps, tune=True)[0])
    births = birth_map(first.scene, first.config)
    for chain in chains:
        chain.walker = new_walker(chain.state, births)  # a rival's PSF gives the map other cells
    while True:
        steps *= 2
        angles = np.exp(np.mean([np.log(one.angles) for one in chains], axis=0))  # each is rough
        for chain in chains:
            chain.angles = angles.copy()
        plan, thin = plan_of(first), -(-steps // most_draws)
        pilot = in_own_units(first.scene, *run_all(chains, plan, steps // thin, thin, tune=True))
        cost = step_cost(first, plan) / first.scene.bands
        verdict = judge(pilot, catalogue(pilot), thin, cost, plan.sweeps, among)
        _recall_lost(chains, pilot)
        if verdict.piloted:
            return plan, verdict


def _recall_lost(chains: list[Chain], draws: Draws) -> None:
    """A chain in a mode far too poor to matter takes the place of the best."""
    later = np.array_split(draws.by_chain(draws.log_likelihood), 2, axis=1)[1]
    levels = later.mean(axis=1)
    best = chains[int(levels.argmax())]
    for chain, own, level in zip(chains, later, levels, strict=True):
        climbing = abs(own[-1] - own[0]) + 2 * own.std()
        if level + climbing < levels.max() - HOPELESS - 2 * later[levels.argmax()].std():
            chain.enter(best.scene, best.config)
