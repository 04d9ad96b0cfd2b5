"""R-hat and effective sample sizes against ArviZ's, and errors against known ones."""

import numpy as np
import pytest

from bayestars.inference.posterior.convergence import ess_of_mean, r_hat_and_ess, share_error
from bayestars.support.containers import arviz


def chains(flaw):
    noise = np.random.default_rng(0).normal(size=(4, 1019))
    series = np.array([np.convolve(chain, 0.7 ** np.arange(20), "valid") for chain in noise])
    if flaw == "shifted":
        series[0] += 0.4
    if flaw == "spreads":
        series[:2] *= 5
    if flaw == "sticky tail":
        series[:, 300:345] = 9 + noise[:, :45] / 10
    return np.round(series) if flaw == "whole" else series


@pytest.mark.parametrize("flaw", ["none", "shifted", "spreads", "sticky tail", "whole"])
def test_against_arviz(flaw):
    az, series = arviz(), chains(flaw)
    r_hat, ess = r_hat_and_ess(series)
    bulk, tail = az.ess(series, method="bulk"), az.ess(series, method="tail", prob=(0.05, 0.95))
    assert r_hat == pytest.approx(float(az.rhat(series, method="rank")), rel=1e-3)
    assert ess == pytest.approx(float(min(bulk, tail)), rel=0.05)
    assert ess_of_mean(series) == pytest.approx(float(az.ess(series, method="mean")), rel=0.05)
    assert (r_hat > 1.1) == (flaw == "spreads")


def test_a_shares_error_is_that_of_a_two_state_markov_chain():
    flip, length = 0.05, 5000
    states = np.cumsum(np.random.default_rng(0).random((4, length, 30)) < flip, axis=1) % 2 == 0
    true = np.sqrt(0.25 * (1 - flip) / flip / (4 * length))
    assert np.median(share_error(states)) == pytest.approx(true, rel=0.15)


def test_chains_that_disagree_show_in_the_error():
    own = np.array([0.7, 0.75, 0.8, 0.6])
    events = np.random.default_rng(0).random((4, 5000)) < own[:, None]
    assert share_error(events) > 0.95 * own.std(ddof=1) / 2
    assert share_error(np.ones((4, 250), bool)) == pytest.approx(0.001)
