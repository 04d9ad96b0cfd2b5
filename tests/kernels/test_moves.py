"""With the likelihood off, every move family must give back the prior."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rich_scenes import colours_of, in_bands
from scenes import config_of, scene_of
from scipy import stats

import bayestars
from bayestars import Prior
from bayestars.inference.posterior.convergence import ess_of_mean
from bayestars.inference.sample.chain import Chain
from bayestars.inference.sample.plan import make_plan
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.scene import Scene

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


def blind_draws(rates, prior=PRIOR, patch_cells=0, draws=12_000, known=(), bands=1):
    frame = scene_of(np.ones((3, 3)), "gaussian:3").frames[0]
    scene = in_bands(frame, bands, prior)
    scene = scene.with_pixels(scene.packed.pixels._replace(weight=np.zeros(9 * bands)))
    rng = np.random.default_rng(1)
    birth_map = rng.uniform(0.2, 1, (5, 4))
    stars = free_stars(
        np.array([[2, 2, *[50] * bands], [3, 4, *[90] * bands], [5, 1, *[30] * bands]])
    )
    stars[: len(known), -1] = known
    chain = Chain(scene, Config(stars, np.full(bands, 2.0)), birth_map / birth_map.sum(), rng)
    return chain.run(make_plan(rates, patch_cells), draws, 5)[0]


@cache
def prior_colours(bands):
    """Logs of each band's flux over the first's, drawn as the prior is defined."""
    rng, law, size = np.random.default_rng(0), colours_of(bands), 400_000
    shares = np.log(rng.dirichlet(np.ones(bands), size))
    usual = rng.multivariate_normal(law.centre, law.covariance, size)
    return np.where(rng.random((size, 1)) < law.odd, shares[:, 1:] - shares[:, :1], usual)


def assert_mean(series, expected, precision):
    """Within four Monte Carlo errors, which must be small enough for that to mean something."""
    error = series.std() / np.sqrt(ess_of_mean(series[None]))
    assert error < precision
    assert abs(series.mean() - expected) < 4 * error


def assert_stars_follow_prior(draws, mean_count, precision=0.007):
    (x, y), fluxes = draws.stars[:, :2].T, draws.stars[:, 2:-1]
    flux, bands = np.linalg.norm(fluxes, axis=1), fluxes.shape[1]
    uniform = {
        "x": (x + x**2 / 2) / (SIDE + SIDE**2 / 2),
        "y": y / SIDE,
        "flux": (LOW**-0.5 - flux**-0.5) / (LOW**-0.5 - HIGH**-0.5),
    }
    for way in {1: [], 2: [(1,)], 3: [(1, 0), (0, 1), (1, -1)]}[bands]:
        ordered = np.sort(prior_colours(bands) @ way)
        ranks = np.searchsorted(ordered, np.log(fluxes[:, 1:] / fluxes[:, :1]) @ way)
        uniform[way] = ranks / len(ordered)
    for u in uniform.values():
        for moment in (u - 1 / 2, (u - 1 / 2) ** 2 - 1 / 12):
            assert_mean(np.bincount(draws.owner, moment, len(draws)) / mean_count, 0, precision)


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
@pytest.mark.parametrize(
    ("bands", "draws", "precision"),
    [
        (1, 12_000, 0.007),
        (2, 8000, 0.02),
        (3, 3000, 0.03),
        pytest.param(3, 25_000, 0.012, marks=pytest.mark.slow),  # colours wander slowly
    ],
)
def test_moves_at_a_fixed_count(rates, bands, draws, precision):
    assert_stars_follow_prior(blind_draws(rates, draws=draws, bands=bands), 3, precision)


@pytest.mark.parametrize(("patch_cells", "bands"), [(0, 1), (3, 1), (3, 2), (0, 3)])
@pytest.mark.parametrize(
    "rates",
    [{"birth_death": 20}, {"split_merge": 60, "birth_death": 1, "step": 5}],
    ids=lambda rates: next(iter(rates)),
)
def test_moves_that_change_the_count(rates, patch_cells, bands):
    draws = blind_draws(
        rates, patch_cells=patch_cells, draws=25_000 if bands == 1 else 12_000, bands=bands
    )
    assert_mean(draws.counts * 1.0, MEAN, 0.04)
    for count in range(5):
        assert_mean((draws.counts == count) * 1.0, stats.poisson.pmf(count, MEAN), 0.01)
    assert_stars_follow_prior(draws, MEAN)


@pytest.mark.parametrize("bands", [1, 2, 3])
def test_splits_and_merges_alone_give_the_prior_odds(bands):
    prior = replace(PRIOR, count={1: 1, 2: 2, 3: 1})
    draws = blind_draws({"split_merge": 30, "step": 10}, prior, bands=bands)
    for count, chance in ((1, 0.25), (2, 0.5), (3, 0.25)):
        assert_mean((draws.counts == count) * 1.0, chance, 0.012)


def test_judging_the_cores_first_keeps_the_posterior(rng):
    """This PSF has most of its light beyond the core, so the two verdicts differ widely."""
    psf, true = "moffat:2,1.3", np.array([15.2, 15.6, 3e4])
    shares = bayestars.simulate([[*true[:2], 1e13]], psf, background=0, seed=1) / 1e13
    counts = rng.poisson(true[2] * shares + 1)
    scene = scene_of(counts, psf, Prior(flux_min=100))
    chain = Chain(scene, config_of([true], 1.0), np.ones((1, 1)), rng)
    flux = chain.run(make_plan({"step": 20}), 3000)[0].stars[:, 2]

    grid = true[2] + np.linspace(-1500, 1500, 301)
    means = grid[:, None] * shares.ravel() + 1
    log_density = np.log(means) @ counts.ravel() - means.sum(axis=1) - np.log(grid)
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    assert_mean(flux, mean, 8)
    assert flux.var() == pytest.approx(np.average((grid - mean) ** 2, weights=weights), rel=0.12)


def test_sky_move():
    log_sky = np.log(blind_draws({"sky": 5}).shared[:, 0] / 2.0)
    assert_mean(log_sky, 0, 0.02)
    assert_mean(log_sky**2, 0.25, 0.02)


def test_a_slope_within_bounds_is_uniform():
    draws = blind_draws({"birth_death": 20}, replace(PRIOR, flux_slope=(1, 3)))
    assert_mean(draws.counts * 1.0, MEAN, 0.04)
    slope = draws.law_by_name["flux_slope"]
    assert_mean(slope, 2, 0.02)
    assert_mean((slope - 2) ** 2, 1 / 3, 0.01)


def test_a_learnt_luminosity_function_follows_its_prior():
    draws = blind_draws({"birth_death": 20}, replace(PRIOR, flux_slope=None))
    assert_mean(draws.counts * 1.0, MEAN, 0.04)
    slope, bend, knee = draws.law.T
    odds = np.array([slope - 1, bend / 2])
    for quantile in (*(1.05 * odds / (1 + odds)), np.log(knee / LOW) / np.log(HIGH / LOW)):
        assert_mean(quantile, 1 / 2, 0.01)
        assert_mean((quantile - 1 / 2) ** 2, 1 / 12, 0.003)


def test_the_luminosity_function_of_many_stars_mixes_and_matches_quadrature(rng):
    """So many stars are walked on in groups."""
    fluxes = np.exp(rng.triangular(np.log(LOW), np.log(50), np.log(HIGH), 150))
    scene = scene_of(np.ones((3, 3)), "gaussian:3", replace(PRIOR, flux_slope=None), max_stars=150)
    start = config_of(np.column_stack([np.full((150, 2), 3.0), fluxes]), 2.0)
    slope, bend, knee = Chain(scene, start, np.ones((1, 1)), rng).run(make_plan({}), 3000)[0].law.T

    nodes, logs = (np.arange(60) + 0.5) / 60, np.linspace(np.log(LOW), np.log(HIGH), 200)
    odds, knees = nodes / (1.05 - nodes), LOW * (HIGH / LOW) ** nodes
    slopes, bends = np.meshgrid(1 + odds, 2 * odds, indexing="ij")
    posterior = []
    for at in knees:
        above = np.append(logs, np.log(fluxes)) - np.log(at)
        shape = np.exp((1 - slopes[..., None]) * above + bends[..., None] * np.minimum(above, 0))
        density = shape[..., 200:] / np.trapezoid(shape[..., :200], logs)[..., None]
        posterior.append(np.log(0.97 * density + 0.03 / np.ptp(logs)).sum(axis=-1))
    weights = np.exp(posterior - np.max(posterior))
    grids = np.broadcast_arrays(slopes, bends, np.log(knees)[:, None, None])
    for drawn, grid in zip((slope, bend, np.log(knee)), grids, strict=True):
        mean = np.average(grid, weights=weights)
        spread = np.average((grid - mean) ** 2, weights=weights) ** 0.5
        assert_mean(drawn, mean, spread / 20)  # which takes 400 effective draws


def test_the_knee_leaves_the_end_of_the_fluxes_that_needs_it_less():
    """A power law breaks off at both ends. Far more stars are missing below than above."""
    fluxes = 500 / np.linspace(0.05, 1, 300) ** 2
    prior = replace(PRIOR, flux_slope=None, flux_min=340, flux_max=1e8)
    scene = scene_of(np.ones((3, 3)), "gaussian:3", prior, max_stars=300)
    start = config_of(np.column_stack([np.full((300, 2), 3.0), fluxes]), 2.0)
    for seed in range(10):
        chain = Chain(scene, start, np.ones((1, 1)), np.random.default_rng(seed))
        chain.state.quantiles[:] = 0.8, 0.7, 0.47  # slope 4.2, bend 4, and the knee at 130,000
        assert chain.run(make_plan({}), 20)[0].law[-1, 2] < 1000


def test_a_split_that_reshapes_the_psf_gives_the_prior():
    prior = replace(PRIOR, count={1: 1, 2: 2, 3: 1})
    psf = FlexiblePSF.smooth(bayestars.Moffat(3, 3), 0.05)
    scene = Scene.plain(bayestars.read(np.ones((3, 3))), psf, prior, flexible=True)
    scene = scene.with_pixels(scene.packed.pixels._replace(weight=np.zeros(9)))
    start = config_of([[2, 2, 50], [3, 4, 90]], *first_shared(scene.packed))
    chain = Chain(scene, start, np.ones((1, 1)), np.random.default_rng(1))
    draws = chain.run(make_plan({"reshape": 2, "step": 10}), 9000)[0]
    for count, chance in ((1, 0.25), (2, 0.5), (3, 0.25)):
        assert_mean((draws.counts == count) * 1.0, chance, 0.03)
    packed = scene.packed.prior
    normal = ((draws.shared - packed.centre) / packed.width)[:, 1:]
    assert_mean(np.mean(normal**2, axis=1), 1, 0.05)


def test_a_known_star_stays_and_follows_its_own_prior():
    rates = {"step": 20, "trade": 5, "birth_death": 10, "split_merge": 20}
    draws = blind_draws(rates, replace(PRIOR, known=[(2.5, 3.0, 0.6)]), known=[0], draws=25_000)
    known = draws.stars[draws.stars[:, 3] == 0]
    assert len(known) == len(draws)
    assert_mean(known[:, 0], 2.5, 0.02)
    assert_mean((known[:, 1] - 3) ** 2, 0.36, 0.02)
    assert_mean(draws.counts - 1.0, MEAN, 0.04)
    # Uniform below the limit, and of the prior's slope above it.
    masses = np.array([LOW**-0.5, 2 * (LOW**-0.5 - 80**-0.5), 2 * (80**-0.5 - HIGH**-0.5)])
    for part, chance in enumerate(masses / masses.sum()):
        assert_mean((np.digitize(known[:, 2], [LOW, 80]) == part) * 1.0, chance, 0.01)
