"""The compiled likelihood against SciPy, and its derivatives against finite differences."""

import numba
import numpy as np
import pytest
from rich_scenes import in_bands, two_frames
from scenes import PAIR, PSF, config_of, scene_of
from scipy import stats

import bayestars
from bayestars import Moffat, Observation, Prior
from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import apply_exchange, load, try_exchange
from bayestars.kernels.luminosity import new_law
from bayestars.kernels.noise_law import LIMIT_ERROR
from bayestars.kernels.pointwise import perfect_log_likelihood
from bayestars.kernels.prior import log_prior
from bayestars.kernels.references import by_address
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config, new_state
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid, Scattered

RNG = np.random.default_rng(0)
COUNTS = bayestars.simulate(PAIR, PSF, (40, 36), background=3, seed=0) * 1.0
GRID = Grid(COUNTS.shape)
OBSERVATIONS = {
    "plain": Observation(COUNTS, GRID),
    "maps": Observation(
        COUNTS,
        GRID,
        mask=RNG.random(COUNTS.shape) < 0.2,
        exposure=RNG.uniform(0.5, 1.5, COUNTS.shape),
        background=RNG.uniform(0.5, 1.5, COUNTS.shape),
        background_form="sloped",
    ),
    "read noise": Observation(COUNTS + RNG.normal(0, 2, COUNTS.shape), GRID, read_noise=2.0),
    "gaussian": Observation(COUNTS - 3, GRID, error=RNG.uniform(1, 3, COUNTS.shape)),
    "scattered": Observation(
        COUNTS.ravel(),
        Scattered(
            *[v.ravel() + RNG.normal(0, 0.2, v.size) for v in (GRID.x, GRID.y)], np.ones(1440)
        ),
    ),
}


@pytest.mark.parametrize("name", ["plain", "maps", "gaussian"])
def test_log_likelihood(name):
    observation = OBSERVATIONS[name]
    scene = Scene.plain(observation, Moffat(3, 2))
    state = new_state(scene.packed)
    ours = load(scene.packed, state, config_of(PAIR, *[2.5] * scene.sky_levels))
    ours += perfect_log_likelihood(scene.packed.pixels).sum()
    expected, usable = scene.as_observed(state.expected), observation.usable
    law = stats.poisson(expected[usable]).logpmf
    if name == "gaussian":
        law = stats.norm(expected[usable], observation.error[usable]).logpdf
    assert ours == pytest.approx(law(observation.counts[usable]).sum(), rel=1e-10)


@pytest.mark.parametrize("varying", [False, True], ids=["one PSF", "varying PSF"])
def test_light_and_likelihood_of_two_frames(varying):
    scene, config, light = two_frames(varying)
    state = new_state(scene.packed)
    ours = load(scene.packed, state, config) + perfect_log_likelihood(scene.packed.pixels).sum()
    (a, b), limits = (frame.observation for frame in scene.frames), scene.frames[0].plain.limit
    first, second = (scene.as_observed(state.expected, index) for index in range(2))
    assert np.abs(first - light[0])[a.usable].max() < 1e-3 * light[0].max()
    assert np.abs(second - light[1]).max() < 1e-3 * light[1].max()

    seen, mean = ((values + a.read_noise**2)[a.usable] for values in (a.counts, first))
    theirs = stats.gamma(seen + 1).logpdf(mean).sum()  # Poisson's law, at fractional counts
    theirs += stats.norm(second, b.error).logpdf(b.counts).sum()
    lacking = 1 - first.ravel()[limits > 0] / limits[limits > 0]
    assert lacking.min() < 0 < lacking.max(), "one limit must be met, and one not"
    theirs -= 0.5 * np.sum((np.maximum(lacking, 0) / LIMIT_ERROR) ** 2)
    assert ours == pytest.approx(theirs, rel=1e-10)


def test_the_sky_falls_on_saturated_pixels_too():
    scene, config, light = two_frames()
    state, limited = new_state(scene.packed), scene.frames[0].plain.limit > 0
    load(scene.packed, state, config)
    ours = state.expected[scene.span(0)]
    np.testing.assert_allclose(ours[limited], light[0].ravel()[limited], rtol=1e-3)


@pytest.mark.parametrize("varying", [False, True], ids=["one PSF", "varying PSF"])
def test_an_exchange_gains_what_a_fresh_painting_would(varying):
    scene, config, _ = two_frames(varying)
    packed, state = scene.packed, new_state(scene.packed)
    arriving = free_stars(np.array([[7.0, 8.4, 4000, 900], [8.1, 7.2, 1500, 800]]))
    after = load(packed, state, config._replace(stars=np.vstack([config.stars[1:], arriving])))
    expected, before = state.expected.copy(), load(packed, state, config)
    assert exchange(packed, state, np.array([0]), arriving) == pytest.approx(after - before)
    np.testing.assert_allclose(state.expected, expected, atol=1e-9)


@numba.njit(_nrt=False)
def exchange(packed, state, leaving, arriving):
    packed, state = by_address(packed), by_address(state)
    gain = try_exchange(packed, state, leaving, arriving, False)
    apply_exchange(packed, state, 1.0)
    return gain


def derivative_errors(scene, config):
    """Of the gradient and the Fisher matrix, in standard deviations of the parameters."""
    values, own = np.append(config.stars[:, :-1], config.shared), config.stars[:, :-1].size
    state, pixels = new_state(scene.packed), scene.packed.pixels

    def at(values):
        stars = free_stars(values[:own].reshape(len(config.stars), -1))
        return load(scene.packed, state, Config(stars, values[own:])), state.expected.copy()

    steps = 1e-5 * np.maximum(np.abs(values), 1) * np.eye(len(values))
    changes = [(at(values + step), at(values - step), 2 * step.sum()) for step in steps]
    gradient = [(up[0] - down[0]) / size for up, down, size in changes]
    jacobian = np.array([(up[1] - down[1]) / size for up, down, size in changes])
    expected = at(values)[1]
    precision = pixels.weight / np.where(pixels.gaussian, 1, expected + pixels.shift + 1e-300)
    short = (pixels.limit > 0) & (expected < pixels.limit)
    precision[short] = (LIMIT_ERROR * pixels.limit[short]) ** -2
    fisher = jacobian * precision @ jacobian.T

    vague = scene.with_prior(width=np.full(len(config.shared), 1e9)).packed
    measure(vague, state, np.arange(len(config.stars)), len(config.shared), True, False)
    scale, size = np.sqrt(np.diag(fisher)), len(values)
    return (
        np.abs((state.gradient[:size] - gradient) / scale).max(),
        np.abs(np.tril(state.fisher[:size, :size] - fisher) / scale / scale[:, None]).max(),
    )


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_gradient_and_fisher_matrix(name):
    psf = FlexiblePSF.around(Moffat(3, 2), 0.1)
    scene = Scene.plain(OBSERVATIONS[name], psf, flexible=True)
    terms = np.random.default_rng(1).normal(0, 0.02, len(psf.free))
    gradient, fisher = derivative_errors(scene, config_of(PAIR, *[2.5] * scene.sky_levels, *terms))
    assert gradient < 1e-3
    assert fisher < 1e-4


def test_gradient_and_fisher_matrix_of_two_frames():
    assert max(derivative_errors(*two_frames()[:2])) < 1e-4


def test_derivatives_are_close_where_the_psf_varies():
    # They take a star's PSF to stay as it is over a step, which is good enough for a proposal.
    gradient, fisher = derivative_errors(*two_frames(varying=True)[:2])
    assert gradient < 0.05
    assert fisher < 0.03


@pytest.mark.parametrize(
    ("bands", "law"),
    [(1, (1.7, 0, 0)), (1, (2.2, 2.5, 90)), (2, (1.7, 0, 0)), (3, (1.7, 0, 0))],
    ids=["straight", "bent", "two bands", "three bands"],
)
def test_the_prior_of_one_star_integrates_to_its_count_probability(bands, law):
    prior = Prior(count={0: 1, 1: 3}, flux_min=10, flux_max=1000, flux_slope=1.7, background=(1, 1))
    frame = scene_of(np.ones((8, 10), int), "gaussian:2").frames[0]
    whole = in_bands(frame, bands, prior).packed
    packed, (left, right, bottom, top) = whole.prior, whole.prior.region
    state = new_state(whole)._replace(law=new_law(packed, *law))
    # The fluxes are integrated in polar coordinates, over the part of a sphere that is positive.
    points = stats.qmc.Sobol(3 + bands, rng=0).random(8192)
    ways = stats.halfnorm.ppf(points[:, 3:])
    radius, sphere = 10 * 100 ** points[:, 2], (1, np.pi / 2, np.pi / 2)[bands - 1]
    fluxes = ways * (radius / np.linalg.norm(ways, axis=1))[:, None]
    places = points[:, :2] * [right - left, top - bottom] + [left, bottom]
    stars, levels = free_stars(np.hstack([places, fluxes])), np.ones(bands)
    density = np.exp([log_prior(packed, state, star[None], levels) for star in stars])
    total = np.mean(density * radius**bands) * (right - left) * (top - bottom) * np.log(100)
    sky = stats.norm(packed.centre, packed.width).pdf(0).prod()
    assert total * sphere == pytest.approx(0.75 * sky, rel=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        {"flux_min": 0},
        {"flux_min": 9, "flux_max": 3},
        {"count": "flat"},
        {"count": {1: -1}},
        {"flux_slope": (3, 1)},
        {"region": (0, 0, 0, 1)},
        {"known": [(1, 2)]},
        {"known": [(1, 2, 0)]},
        {"background": (1, 0)},
    ],
    ids=str,
)
def test_improper_priors_are_refused(options):
    with pytest.raises(bayestars.InputError):
        Prior(**options)
