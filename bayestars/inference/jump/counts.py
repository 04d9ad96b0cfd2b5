"""P(count) and Bayes factors, from how often the jump chains visit each count."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.inference.checks.convergence import r_hat_and_ess
from bayestars.inference.jump.draws import Draws
from bayestars.inference.ladder.rungs import Rung
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_UNSEEN_BOUND = (
    3.0  # an outcome missed in n independent tries has p below 3 / n, with 95% confidence
)


class CountOdds(NamedTuple):
    log_probability: float
    error: float  # Monte Carlo error of the probability; NaN unless sampled
    log_bayes_factor: float  # against the most probable count
    log_bayes_factor_error: float
    method: str  # "sampled", "laplace", "bound" or "excluded"

    @property
    def probability(self) -> float:
        """Never rounded to zero, unless the count was ruled out beforehand."""
        ruled_out = self.log_probability == -math.inf
        return 0.0 if ruled_out else max(math.exp(self.log_probability), 1e-300)


def most_probable(draws: Draws) -> int:
    return int(np.bincount(draws.counts).argmax())


def shares(draws: Draws) -> tuple[Array, Array]:
    """The share of draws at each count from 0, and its Monte Carlo error."""
    share = np.bincount(draws.counts) / len(draws)
    visited, error = np.flatnonzero(share), np.zeros(len(share))
    ess = r_hat_and_ess(draws.by_chain(draws.counts[:, None] == visited))[1]
    error[visited] = np.sqrt(share[visited] * (1 - share[visited]) / ess)
    return share, error


def count_odds(scene: Scene, draws: Draws, ladder: list[Rung], fixed: bool) -> dict[int, CountOdds]:
    """The odds of every count that was visited or has a rung.

    A count that no chain visited gets the Laplace approximation, unless that is so large that the
    chains should have seen it: then it gets their upper bound. With a `fixed` count, the
    others have no probability, and only an approximate Bayes factor.
    """
    share, error = shares(draws)
    best, rungs = most_probable(draws), {rung.count: rung for rung in ladder}
    ess = float(r_hat_and_ess(draws.by_chain(draws.counts))[1])
    bound = math.log(min(_UNSEEN_BOUND / ess, share[best] / 2))

    def prior_odds(count: int) -> float:
        return scene.log_count_prior(count) - scene.log_count_prior(best)

    odds = {}
    for count in sorted({*rungs, *range(draws.counts.min(), len(share))}):
        sampled = count < len(share) and share[count] > 0
        log_p, method, spread = bound, "bound", math.nan
        if prior_odds(count) == -math.inf:
            odds[count] = CountOdds(-math.inf, 0.0, math.nan, math.nan, "excluded")
            continue
        if fixed and not sampled:
            factor = rungs[count].log_laplace - rungs[best].log_laplace - prior_odds(count)
            odds[count] = CountOdds(-math.inf, 0.0, factor, math.nan, "laplace")
            continue
        if sampled:
            log_p, method = math.log(share[count]), "sampled"
            # The two shares move in opposite ways, so their relative errors add.
            spread = (count != best) * float(
                error[count] / share[count] + error[best] / share[best]
            )
        elif count in rungs and best in rungs:
            laplace = math.log(share[best]) + rungs[count].log_laplace - rungs[best].log_laplace
            log_p, method = (laplace, "laplace") if laplace < bound else (bound, "bound")
        factor = log_p - math.log(share[best]) - prior_odds(count)
        odds[count] = CountOdds(
            log_p, error[count] if sampled else math.nan, factor, spread, method
        )
    total = math.log(sum(math.exp(entry.log_probability) for entry in odds.values()))
    return {
        n: entry._replace(log_probability=entry.log_probability - total)
        for n, entry in odds.items()
    }
