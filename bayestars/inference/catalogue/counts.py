"""P(count) and Bayes factors, from how often the jump chains visit each count."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.inference.ladder.rungs import Rung
from bayestars.inference.posterior.convergence import ess_of_mean, share_error
from bayestars.inference.posterior.draws import Draws
from bayestars.kernels.source import FLUX
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_UNSEEN_BOUND = 3.0  # an outcome missed in n independent tries has p below 3 / n, 95% of the time


class CountOdds(NamedTuple):
    log_probability: float
    error: float  # Monte Carlo error of the probability; NaN unless sampled
    log_bayes_factor: float  # against the most probable count
    log_bayes_factor_error: float
    method: str  # "sampled", "laplace", "bound" or "excluded"
    limit: float = math.nan  # on the probability, where the method is "bound"

    @property
    def probability(self) -> float:
        """Never rounded to zero, unless the count was ruled out or has only a limit."""
        ruled_out = self.log_probability == -math.inf
        return 0.0 if ruled_out else max(math.exp(self.log_probability), 1e-300)


def most_probable(draws: Draws) -> int:
    return int(np.bincount(draws.counts).argmax())


def shares(draws: Draws) -> tuple[Array, Array]:
    """The share of draws at each count from 0, and its Monte Carlo error."""
    share = np.bincount(draws.counts) / len(draws)
    visited, error = np.flatnonzero(share), np.zeros(len(share))
    error[visited] = share_error(draws.by_chain(draws.counts[:, None] == visited))
    return share, error


def count_odds(scene: Scene, draws: Draws, ladder: list[Rung], fixed: bool) -> dict[int, CountOdds]:
    """The odds of every count that was visited or has a rung.

    A count that no chain visited gets the Laplace approximation, unless that is so large that a
    draw should have fallen there: then it gets an upper limit, and no share of the probability.
    With a `fixed` count, the others have no probability, and only an approximate Bayes factor.
    """
    share, error = shares(draws)
    best, rungs = most_probable(draws), {rung.count: rung for rung in ladder}
    limit = min(_UNSEEN_BOUND / float(ess_of_mean(draws.by_chain(draws.counts))), share[best] / 2)

    def prior_odds(count: int) -> float:
        return scene.log_count_prior(count) - scene.log_count_prior(best)

    def odds_of(count: int) -> CountOdds:
        def factor(log_p: float) -> float:
            return log_p - math.log(share[best]) - prior_odds(count)

        if prior_odds(count) == -math.inf:
            return CountOdds(-math.inf, 0.0, math.nan, math.nan, "excluded")
        if count < len(share) and share[count] > 0:
            # The two shares move in opposite ways, so their relative errors add.
            spread = (count != best) * sum(error[n] / share[n] for n in (count, best))
            log_p = math.log(share[count])
            return CountOdds(log_p, error[count], factor(log_p), float(spread), "sampled")
        if count in rungs and best in rungs:
            log_p = math.log(share[best]) + rungs[count].log_laplace - rungs[best].log_laplace
            if fixed:
                return CountOdds(-math.inf, 0.0, factor(log_p), math.nan, "laplace")
            if log_p < -math.log(len(draws)):
                return CountOdds(log_p, math.nan, factor(log_p), math.nan, "laplace")
        return CountOdds(-math.inf, math.nan, factor(math.log(limit)), math.nan, "bound", limit)

    error *= not fixed
    odds = {n: odds_of(n) for n in sorted({*rungs, *range(draws.counts.min(), len(share))})}
    total = math.log(sum(math.exp(entry.log_probability) for entry in odds.values()))
    return {
        n: entry._replace(log_probability=entry.log_probability - total)
        for n, entry in odds.items()
    }


def counts_above(draws: Draws, flux: float) -> Array:
    """The number of stars in each draw that are brighter than this, in the first band."""
    return np.bincount(draws.owner[draws.stars[:, FLUX] > flux], minlength=len(draws))


def counts_between(draws: Draws, edges: Array) -> Array:
    """The number of stars between each flux and the next, as ``[bin, draw]``."""
    return -np.diff([counts_above(draws, edge) for edge in edges], axis=0)
