"""With the likelihood off, every move family must give back the prior."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import config_of, scene_of
from scipy import stats

from bayestars import Prior
from bayestars.inference.convergence import ess_of_mean
from bayestars.inference.jump.chains import Chain, make_plan

SIDE, LOW, HIGH, MEAN = 6.0, 20.0, 400.0, 2.5
PRIOR = Prior(
    count=MEAN,
    flux_min=LOW,
    flux_max=HIGH,
    flux_slope=1.5,
    region=(0, SIDE, 0, SIDE),
    density=lambda x, y: 1 + x,
    background=(2.0, 0.5),
)


def blind_draws(rates, prior=PRIOR, patch_cells=0, draws=12_000, known=(), bends=False):
    scene = scene_of(np.ones((7, 7)), "gaussian:3", prior)
    scene = scene.with_prior(bends=bends)
    frame = scene.packed.pixels._replace(weight=np.zeros(49))
    scene = replace(scene, model=scene.packed._replace(frame=frame))
    rng = np.random.default_rng(1)
    nursery = rng.uniform(0.2, 1, (5, 4))
    start = config_of([[2, 2, 50], [3, 4, 90], [5, 1, 30]], 2.0)
    start.stars[: len(known), 3] = known
    return Chain(scene, start, nursery / nursery.sum(), rng).run(
        make_plan(rates, patch_cells), draws, 5
    )


def assert_mean(series, expected, precision):
    """Within four Monte Carlo errors, which must be small enough for that to mean something."""
    error = series.std() / np.sqrt(ess_of_mean(series[None]))
    assert error < precision
    assert abs(series.mean() - expected) < 4 * error


def assert_stars_follow_prior(draws, mean_count):
    x, y, flux, _ = draws.stars.T
    uniform = {
        "x": (x + x**2 / 2) / (SIDE + SIDE**2 / 2),
        "y": y / SIDE,
        "flux": (LOW**-0.5 - flux**-0.5) / (LOW**-0.5 - HIGH**-0.5),
    }
    for u in uniform.values():
        for moment in (u - 1 / 2, (u - 1 / 2) ** 2 - 1 / 12):
            assert_mean(np.bincount(draws.owner, moment, len(draws)) / mean_count, 0, 0.007)


@pytest.mark.parametrize(
    "rates",
    [
        {"step": 20},
        {"neighbours": 20},
        {"all_stars": 20},
        {"trade": 30, "step": 5},  # a trade alone keeps the total flux
    ],
    ids=lambda rates: next(iter(rates)),
)
def test_moves_at_a_fixed_count(rates):
    assert_stars_follow_prior(blind_draws(rates), 3)


@pytest.mark.parametrize("patch_cells", [0, 3])
@pytest.mark.parametrize(
    "rates",
    [{"birth_death": 20}, {"split_merge": 60, "birth_death": 1, "step": 5}],
    ids=lambda rates: next(iter(rates)),
)
def test_moves_that_change_the_count(rates, patch_cells):
    draws = blind_draws(rates, patch_cells=patch_cells, draws=25_000)
    assert_mean(draws.counts * 1.0, MEAN, 0.04)
    for count in range(5):
        assert_mean((draws.counts == count) * 1.0, stats.poisson.pmf(count, MEAN), 0.01)
    assert_stars_follow_prior(draws, MEAN)


def test_splits_and_merges_alone_give_the_prior_odds():
    draws = blind_draws({"split_merge": 30, "step": 10}, replace(PRIOR, count={1: 1, 2: 2, 3: 1}))
    for count, chance in ((1, 0.25), (2, 0.5), (3, 0.25)):
        assert_mean((draws.counts == count) * 1.0, chance, 0.012)


def test_sky_move():
    log_sky = np.log(blind_draws({"sky": 5}).shared[:, 0] / 2.0)
    assert_mean(log_sky, 0, 0.02)
    assert_mean(log_sky**2, 0.25, 0.02)


@pytest.mark.parametrize("bends", [False, True])
def test_flux_law_move(bends):
    draws = blind_draws({"birth_death": 20}, replace(PRIOR, flux_slope=(1, 3)), bends=bends)
    assert_mean(draws.counts * 1.0, MEAN, 0.04)
    slope = draws.slope
    assert_mean(slope, 2, 0.02)
    assert_mean((slope - 2) ** 2, 1 / 3, 0.01)


def test_a_known_star_stays_and_follows_its_own_prior():
    rates = {"step": 20, "trade": 5, "birth_death": 10, "split_merge": 20}
    draws = blind_draws(rates, replace(PRIOR, known=[(2.5, 3.0, 0.6)]), known=[0], draws=25_000)
    known = draws.stars[draws.stars[:, 3] == 0]
    assert len(known) == len(draws)
    assert_mean(known[:, 0], 2.5, 0.02)
    assert_mean((known[:, 1] - 3) ** 2, 0.36, 0.02)
    assert_mean(draws.counts - 1.0, MEAN, 0.04)
