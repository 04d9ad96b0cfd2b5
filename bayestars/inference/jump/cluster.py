"""Running the jump sampler on a small cluster, until its answers are precise enough."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.inference.convergence import r_hat_and_ess
from bayestars.inference.jump.chains import Chain, Trail, join_rounds, make_plan, run_all
from bayestars.inference.jump.counts import most_probable, shares
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import align, at_count
from bayestars.inference.ladder.rungs import TOP_RUNG, Rung, best_rung
from bayestars.inference.ladder.search import birth_weights
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.workspace import Workspace
from bayestars.kernels.jump.sweep import Plan
from bayestars.kernels.packed import FLUX, KNOWN
from bayestars.model.scene import Scene
from bayestars.support.progress import Progress

CHAINS = 4
_ROUND = 250  # draws a chain
_BURN_IN = 40
_STRIDE = 5  # draws between moves of the frames' parts
_HOPELESS = 25.0  # a chain this far behind in log likelihood has lost its way
_MOVER_COST = 5000  # in lit pixels
_PSF_COST = 14  # how many times dearer a sweep is with the PSF's terms


class _Target(NamedTuple):
    ess: float
    r_hat: float
    probability_error: float
    budget: float  # lit pixels times rounds: how much work the target is worth
    most_rounds: int


# Good precision if it comes cheaply, and enough to pass the checks even if it does not.
_TARGETS = (_Target(400, 1.02, 0.025, 2.5e4, 6), _Target(120, 1.045, 0.05, 1.5e6, 16))


def cluster_plan(scene: Scene, stars: int) -> Plan:
    varies = np.isfinite(scene.packed.prior.log_count).sum() > 1
    rates = {
        "step": 1 + 0.7 * stars,
        "trade": 0.7 * stars,
        "birth_death": varies * (5 + 0.5 * stars + len(scene.packed.pixels.counts) / 1000),
        "split_merge": varies * (3 + 2 * stars),
        "neighbours": 0.2 * stars if stars > 2 else 0.0,
        "all_stars": 0.3 if scene.flexible else 1.0,
        "psf": 0.6 * scene.flexible,
        "sky": 0.3,
    }
    return make_plan(rates)


def sample_cluster(
    scene: Scene, ladder: list[Rung], least_draws: int, rng: np.random.Generator, progress: Progress
) -> tuple[Draws, Trail] | None:
    """The draws and their frames, or None if the chains find more stars than a ladder holds."""
    allowed = [rung for rung in ladder if np.isfinite(scene.log_count_prior(rung.count))]
    best = best_rung(allowed)
    nearest = sorted(allowed, key=lambda rung: abs(rung.count - best.count - 0.1))
    nursery, plan = birth_weights(scene, best.config), cluster_plan(scene, best.count)
    movers = movers_for(Workspace(scene, best.config))
    chains = [
        Chain(scene, nearest[index % len(nearest)].config, nursery, own, index, movers, _STRIDE)
        for index, own in enumerate(rng.spawn(CHAINS))
    ]
    _burn_in(chains, plan)
    if np.median([chain.state.filled[0] for chain in chains]) > TOP_RUNG:
        return None

    cost = len(scene.packed.pixels.counts)
    for frame, enough in zip(scene.frames, scene.packed.enough_for, strict=True):
        radii = np.searchsorted(enough, best.config.stars[:, FLUX + frame.placement.band])
        cost += np.minimum((2 * radii + 1) ** 2, len(frame.plain.counts)).sum()
    if scene.flexible:
        cost = _PSF_COST * cost + scene.packed.slopes.size // 10
    cost += _MOVER_COST * len(movers)
    for chain in chains:
        chain.tuning = False
    progress.stage("Sampling counts")
    rounds: list[list[Draws]] = []
    wanted = -(-least_draws // (CHAINS * _ROUND))
    while wanted > len(rounds):
        rounds += [run_all(chains, plan, _ROUND) for _ in range(wanted - len(rounds))]
        draws = join_rounds(rounds)
        wanted = _rounds_wanted(scene, draws, len(rounds), cost)
    return draws, [frames for chain in chains for frames in chain.trail]


def _burn_in(chains: list[Chain], plan: Plan) -> None:
    """Let chains from different rungs meet. Any left far behind restart from the best."""
    for _ in range(4):
        levels = [np.mean(part.log_likelihood[-10:]) for part in run_all(chains, plan, _BURN_IN)]
        lost = np.flatnonzero(np.array(levels) < max(levels) - _HOPELESS)
        if len(lost) == 0:
            break
        for index in lost:
            chains[index].follow(chains[int(np.argmax(levels))])
    run_all(chains, plan, _BURN_IN)


def _rounds_wanted(scene: Scene, draws: Draws, done: int, cost: float) -> int:
    chosen = at_count(draws, most_probable(draws))
    stars = align(
        chosen.stars.reshape(len(chosen), -1, draws.stars.shape[1]), chosen[0].stars, scene.fwhm
    )
    values = np.hstack([stars[..., :KNOWN].reshape(len(chosen), -1), chosen.shared])
    r_hat, ess = r_hat_and_ess(chosen.by_chain(values))
    error, wanted = shares(draws)[1].max(), done
    for target in _TARGETS:
        noise = (error / target.probability_error) ** 2
        shortfall = max(target.ess / ess.min(), r_hat.max() / target.r_hat, noise)
        if shortfall > 1:
            affordable = int(np.clip(target.budget / cost, 2, target.most_rounds))
            wanted = max(wanted, min(affordable, int(done * min(shortfall, 2.0)) + 1))
    return wanted
