"""The learnt density, against stars that are drawn from its prior as the manual states it."""

import numpy as np
import pytest
from scenes import config_of, scene_of
from scipy import stats
from scipy.spatial.distance import pdist

from bayestars import Prior
from bayestars.inference.posterior.convergence import ess_of_mean
from bayestars.inference.sample.chain import Chain
from bayestars.inference.sample.plan import make_plan
from bayestars.kernels.marginal_prior import log_marginal_prior
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import new_state

SIDE, MEAN = 14, 4.0
CHANCES = {"first": (0.5, 0.25, 0.25), 12: (0.4, 0.45, 0.15), 1: (0.2, 0.25, 0.55)}


def blind_scene(**prior):
    """Its region lies well inside the frame, and has a node at each whole x and y."""
    region = (10, 10 + SIDE, 10, 10 + SIDE)
    prior = Prior(count=MEAN, flux_min=20, flux_max=400, region=region, **prior)
    scene = scene_of(np.ones((35, 35)), "gaussian:2.2", prior)
    assert scene.packed.prior.density.shape == (SIDE + 1, SIDE + 1)
    assert scene.packed.prior.leaf == 2
    return scene.with_pixels(scene.packed.pixels._replace(weight=np.zeros(35**2)))


def cut(shares, above, rng):
    kind = rng.choice([0, 12, 1], p=CHANCES[above])
    if len(shares) == 2 or not kind:
        return
    half = len(shares) // 2
    quarters = [shares[j : j + half, i : i + half] for j in (0, half) for i in (0, half)]
    quarters = [one for one in quarters if one.any()]
    masses = np.array([one.sum() for one in quarters])
    weights = rng.dirichlet(kind * masses / masses.sum())
    for quarter, factor in zip(quarters, weights * masses.sum() / masses, strict=True):
        cut(quarter, kind, rng)
        quarter *= factor


def prior_positions(count, rng):
    edges = np.r_[0.5, np.ones(SIDE - 1), 0.5]
    up, across = rng.integers(16, size=2)
    root = np.zeros((32, 32))
    shares = root[up : up + SIDE + 1, across : across + SIDE + 1]
    shares[:] = np.outer(edges, edges) / SIDE**2
    cut(root, "first", rng)
    nodes = rng.choice(shares.size, count, p=shares.ravel() / shares.sum())
    places = np.column_stack(np.divmod(nodes, SIDE + 1)) + rng.triangular(-1, 0, 1, (count, 2))
    return 10 + SIDE - np.abs(SIDE - np.abs(places))


def close_pairs(places, reach):
    """The log of one more than their number, which has a long tail."""
    return np.log1p(np.sum(pdist(places) < reach))


@pytest.fixture(scope="module")
def prior_draws():
    rng = np.random.default_rng(0)
    return [prior_positions(rng.poisson(MEAN), rng) for _ in range(12_000)]


def error_of(series):
    return series.std() / np.sqrt(ess_of_mean(series[None]))


@pytest.mark.parametrize(
    "rates", [{"birth_death": 12}, {"split_merge": 20, "birth_death": 2, "step": 8}], ids=str
)
def test_the_moves_give_back_the_clustering_of_the_prior(rates, prior_draws):
    start = config_of([[12, 12, 50], [20, 15, 90]], 1.0)
    chain = Chain(blind_scene(), start, np.ones((1, 1)), np.random.default_rng(1))
    draws = chain.run(make_plan(rates), 20_000, 6)[0]
    assert abs(draws.counts.mean() - MEAN) < 4 * error_of(draws.counts * 1.0) < 0.3
    for reach in (1.5, 5.0):
        ours = np.array([close_pairs(draws[k].stars[:, :2], reach) for k in range(len(draws))])
        theirs = np.array([close_pairs(places, reach) for places in prior_draws])
        error = np.hypot(error_of(ours), stats.sem(theirs))
        assert abs(ours.mean() - theirs.mean()) < 4 * error
        assert error < 0.05 * theirs.mean()
        rng = np.random.default_rng(0)
        uniform = [close_pairs(rng.uniform(0, SIDE, one.shape), reach) for one in prior_draws]
        assert ours.mean() > np.mean(uniform) + 4 * error


def test_the_marginal_prior_of_a_pair_matches_the_pairs_that_the_prior_draws():
    rng, scene = np.random.default_rng(2), blind_scene(flux_slope=1.0)
    state, edges = new_state(scene.packed), [0, 2, 5, 20]
    drawn = [np.linalg.norm(np.subtract(*prior_positions(2, rng))) for _ in range(10_000)]
    pairs = stats.qmc.Sobol(4, rng=0).random(8192).reshape(-1, 2, 2) * SIDE + 10
    logs = [
        log_marginal_prior(scene.packed, state, free_stars(np.c_[one, [50, 50]])) for one in pairs
    ]
    fluxes_and_count = stats.poisson.pmf(2, MEAN) * 2 / (50 * np.log(20)) ** 2
    weights = np.exp(logs) * SIDE**4 / fluxes_and_count / len(pairs)
    ours = np.histogram(np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1), edges, weights=weights)[
        0
    ]
    assert ours == pytest.approx(np.histogram(drawn, edges)[0] / len(drawn), rel=0.08)


def test_a_uniform_field_loses_at_most_a_factor_of_two(rng):
    stars = free_stars(np.c_[rng.uniform(10, 10 + SIDE, (30, 2)), np.full(30, 50)])
    learnt, uniform = (
        log_marginal_prior(one.packed, new_state(one.packed), stars)
        for one in (blind_scene(), blind_scene(density="uniform"))
    )
    assert -np.log(2) <= learnt - uniform < 1
