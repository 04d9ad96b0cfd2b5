"""The compiled likelihood against SciPy, and its derivatives against finite differences."""

import numpy as np
import pytest
from scenes import PAIR, PSF, config_of, scene_of
from scipy import stats

import bayestars
from bayestars import Moffat, Observation, Prior
from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import load
from bayestars.kernels.pointwise import perfect_log_likelihood
from bayestars.kernels.prior import log_prior
from bayestars.kernels.state import new_state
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


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_gradient_and_fisher_matrix(name):
    psf = FlexiblePSF.around(Moffat(3, 2), 0.1)
    scene = Scene.plain(OBSERVATIONS[name], psf, flexible=True)
    shared = np.append([2.5] * scene.sky_levels, RNG.normal(0, 0.02, len(psf.free)))
    values, state, frame = np.append(PAIR, shared), new_state(scene.packed), scene.packed.pixels

    def at(values):
        return load(scene.packed, state, config_of(values[:6], *values[6:])), state.expected.copy()

    steps = 1e-5 * np.maximum(np.abs(values), 1) * np.eye(len(values))
    changes = [(at(values + step), at(values - step), 2 * step.sum()) for step in steps]
    gradient = [(up[0] - down[0]) / size for up, down, size in changes]
    jacobian = np.array([(up[1] - down[1]) / size for up, down, size in changes])
    precision = frame.weight / (1 if frame.gaussian else at(values)[1] + frame.shift + 1e-300)
    fisher = jacobian * precision @ jacobian.T

    at(values)
    vague = scene.with_prior(width=np.full(len(shared), 1e9)).model
    measure(vague, state, np.arange(2), len(shared), True, False)
    scale, size = np.sqrt(np.diag(fisher)), len(values)
    np.testing.assert_allclose(state.gradient[:size] / scale, gradient / scale, atol=1e-3)
    error = np.tril(state.fisher[:size, :size] - fisher) / scale / scale[:, None]
    assert np.abs(error).max() < 1e-4


@pytest.mark.parametrize("law", [(1.7, 0, 0), (2.2, 2.5, np.log(90))], ids=["straight", "bent"])
def test_the_prior_of_one_star_integrates_to_its_count_probability(law):
    prior = Prior(count={0: 1, 1: 3}, flux_min=10, flux_max=1000, flux_slope=1.7, background=(1, 1))
    beliefs = scene_of(np.ones((8, 10), int), "gaussian:2", prior).packed.prior
    left, right, bottom, top = beliefs.region
    points = stats.qmc.Sobol(3, rng=0).random(4096) * [right - left, top - bottom, np.log(100)]
    stars = np.column_stack([points[:, :2] + [left, bottom], 10 * np.exp(points[:, 2])])
    density = [np.exp(log_prior(beliefs, *config_of(star, 1.0), law)) * star[2] for star in stars]
    total = np.mean(density) * (right - left) * (top - bottom) * np.log(100)
    assert total == pytest.approx(0.75 * stats.lognorm(1).pdf(1), rel=5e-3)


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
