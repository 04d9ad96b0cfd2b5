"""What users do with `build_model`, each on a tiny scene."""

import pickle

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from initialising import assert_finds, spaced_stars
from pymc.distributions.shape_utils import change_dist_size
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph import ancestors
from scenes import quick_fit
from scipy import integrate, stats

import bayestars
from bayestars import InputError, Prior, build_model
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.containers import arviz

pytestmark = pytest.mark.xdist_group("plain pymc")  # they share compiled graphs

PSF, STAR, SHAPE = "gaussian:2.5", np.array([[4.3, 3.6, 2000.0]]), (8, 9)
COUNTS = bayestars.simulate(STAR, PSF, SHAPE, background=4, seed=1)
PRIOR = Prior(flux_min=100, flux_max=1e6, flux_slope=2.0, background=(4, 0.5))
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {"chains": 1, "cores": 1, "compute_convergence_checks": False, **QUIET}


def one_star():
    return build_model(COUNTS, PSF, stars=1, prior=PRIOR)


def light_of(stars, sky=4.0):
    return starlight(np.array(stars), bayestars.Gaussian(2.5), Grid(SHAPE)).ravel() + sky


@pytest.fixture(scope="module")
def jump():
    """The other engine's answer."""
    return quick_fit(COUNTS, PSF, stars=1, prior=PRIOR, draws=4000).catalog[0]


@pytest.fixture(scope="module")
def trace():
    with one_star():
        return pm.sample(400, tune=300, nuts_sampler="pymc", **SHORT)


def assert_agrees(posterior, jump):
    for name in ("x", "y", "flux"):
        assert float(posterior[name].mean()) == pytest.approx(
            jump[name], abs=0.3 * jump[f"{name}_err"]
        )
        assert float(posterior[name].std()) == pytest.approx(jump[f"{name}_err"], rel=0.25)


def test_the_released_names_and_nothing_but_pytensor():
    model = build_model(COUNTS, PSF, stars=1, psf_error=0.05)
    assert set(model.named_vars) == {"x", "y", "log_flux", "flux", "background", "psf", "counts"}
    assert set(model.named_vars_to_dims) == set(model.named_vars)
    assert set(model.start) == {variable.name for variable in model.free_RVs}
    assert model.expected.type.shape == (COUNTS.size,)
    nodes = [variable.owner for variable in ancestors([model.logp()]) if variable.owner]
    assert {type(node.op).__module__.split(".")[0] for node in nodes} <= {"pytensor", "pymc"}
    assert "psf" in build_model(COUNTS, stars=1).named_vars


def test_the_switches_put_parts_in():
    stars = [[8, 9, 9000], [20, 17, 6000]]
    counts = bayestars.simulate(stars, PSF, 26, background=30, seed=1)
    counts[3, 21] += 5000
    model = build_model(counts, PSF, stars=2, smooth=True, psf_corrections=True)
    assert {"sky_modes", "psf_corrections"} <= set(model.start)
    assert 3 * 26 + 21 not in model.coords["pixel"]
    plain = build_model(counts, PSF, stars=2, smooth=False, outliers=False, psf_error=0)
    assert set(plain.start) == {"x", "y", "log_flux", "background"}
    assert len(plain.coords["pixel"]) == counts.size


@pytest.mark.parametrize("options", [{"bands": {"a": "r"}}, {"align": "exact"}, {"smooth": "yes"}])
def test_options_that_cannot_apply_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        build_model(COUNTS, PSF, stars=1, **options)


def test_a_dict_of_columns_is_not_taken_for_frames():
    grid = Grid(SHAPE)
    columns = {"x": grid.x.ravel(), "y": grid.y.ravel(), "counts": COUNTS.ravel()}
    assert "frame" not in build_model(columns, PSF, stars=1).coords


def test_prior_predictive_draws(uncompiled):
    drawn = pm.sample_prior_predictive(300, one_star(), random_seed=1)
    prior = {name: drawn.prior[name].values.ravel() for name in ("x", "y", "flux", "background")}
    assert stats.kstest(prior["flux"], stats.pareto(1, scale=100).cdf).pvalue > 1e-3
    means = np.array([light_of([star], sky) for *star, sky in zip(*prior.values(), strict=True)])
    normal = (drawn.prior_predictive["counts"].values[0] - means) / np.sqrt(means)
    assert (normal.mean(), normal.var()) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.slow
def test_the_peak_and_its_curvature(jump):
    model = one_star()
    moved = model.start | {"x": model.start["x"] + 0.3}
    peak = pm.find_MAP(moved, model=model, progressbar=False)
    model = remove_value_transforms(model)
    hessian = model.compile_d2logp([model[name] for name in moved], negate_output=False)
    curvature = hessian({name: peak[name] for name in moved})
    errors = np.sqrt(np.diag(np.linalg.inv(-curvature)))[:3] * [1, 1, peak["flux"][0]]
    for name, error in zip(("x", "y", "flux"), errors, strict=True):
        assert peak[name][0] == pytest.approx(jump[name], abs=0.2 * error)
        assert error == pytest.approx(jump[f"{name}_err"], rel=0.1)


def test_do_and_observe(uncompiled):
    values = {"x": [2.2], "y": [5.1], "flux": [700.0], "background": [3.0]}
    held, light = pm.do(one_star(), values), light_of([[2.2, 5.1, 700]], 3.0)
    drawn = pm.draw(change_dist_size(held["counts"], 100, expand=True), random_seed=1)
    assert np.abs((drawn.mean(axis=0) - light) / np.sqrt(light / 100)).max() < 4.5
    again = pm.observe(held, {"counts": drawn[0]})
    density = again.compile_logp(again["counts"])(again.initial_point())
    assert density == pytest.approx(stats.poisson(light).logpmf(drawn[0]).sum(), abs=0.05)


def test_motion_moves_a_star_in_one_frame_of_several(uncompiled):
    frames = {"first": COUNTS, "second": COUNTS, "red": 2 * COUNTS}
    model = build_model(frames, PSF, stars=1, bands={"first": "g", "second": "g"}, align="exact")
    assert model.coords["other_band"] == ("red",)
    with model:
        speed = pm.Normal("speed")
    moving = pm.do(model, {"motion": speed * pt.as_tensor([[[0, 0]], [[1, -0.5]], [[0, 0]]])})
    values = {"x": [4.0], "y": [4.0], "flux": [900.0], "flux_red": [500.0], "speed": 2.0}
    held = pm.do(moving, values | {"background": [4.0] * 3})
    light = np.hstack([light_of([star]) for star in ([4, 4, 900], [6, 3, 900], [4, 4, 500])])
    light = light[list(model.coords["pixel"])]
    drawn = pm.draw(change_dist_size(held["counts"], 100, expand=True), random_seed=1)
    assert np.abs((drawn.mean(axis=0) - light) / drawn.std(axis=0) * 10).max() < 5


def test_nuts_agrees_with_the_jump_chains(trace, jump):
    assert_agrees(trace.posterior, jump)


@pytest.mark.filterwarnings("ignore::UserWarning")  # a star's brightest pixels sway the fit
def test_posterior_predictive_draws_and_loo(trace, uncompiled):
    with one_star():
        drawn = pm.sample_posterior_predictive(trace, **QUIET).posterior_predictive["counts"]
        pointwise = pm.compute_log_likelihood(trace.copy(), progressbar=False)
    totals = drawn.sum("pixel")
    assert float(totals.mean()) == pytest.approx(COUNTS.sum(), abs=20)
    assert float(totals.var()) == pytest.approx(2 * COUNTS.sum(), rel=0.3)
    loo = arviz().loo(pointwise)
    truth = stats.poisson(light_of(STAR)).logpmf(COUNTS.ravel()).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(truth, abs=6)


@pytest.mark.parametrize("sampler", [pytest.param("nutpie", marks=pytest.mark.slow), "numpyro"])
def test_other_samplers(sampler, jump):
    pytest.importorskip(sampler)
    with one_star():
        trace = pm.sample(500, tune=400, nuts_sampler=sampler, **SHORT)
    assert_agrees(trace.posterior, jump)


def test_a_jittered_start_stays_on_the_stars(uncompiled):
    stars = np.array([[6.2, 40.3, 9e3], [41.7, 8.4, 3e3]])
    model = build_model(bayestars.simulate(stars, PSF, 48, background=4, seed=1), PSF, stars=2)
    jittered = make_initial_point_fn(
        model=model, jitter_rvs=set(model.free_RVs), return_transformed=False
    )(1)
    np.testing.assert_allclose(np.c_[jittered["x"], jittered["y"]], stars[:, :2], atol=0.1)
    assert jittered["background"] == pytest.approx(4, rel=0.05)


def test_the_learnt_law_is_drawn_from_its_own_density(uncompiled):
    model = build_model(COUNTS, PSF, stars=1, prior=Prior(flux_min=100, flux_max=1e5))
    logs = np.linspace(np.log(100), np.log(1e5), 400)
    density = pm.logp(model["log_flux"], value := pt.dvector()).eval
    cdf = integrate.cumulative_trapezoid([np.exp(density({value: [one]})) for one in logs], logs)
    assert cdf[-1] == pytest.approx(1, abs=0.01)
    drawn = pm.draw(change_dist_size(model["log_flux"], 1000, expand=True), random_seed=1)
    assert stats.kstest(drawn.ravel(), lambda one: np.interp(one, logs[1:], cdf)).pvalue > 0.01


@pytest.mark.slow
def test_the_posterior_is_that_of_fit_under_default_settings():
    """The stars are so faint that the luminosity function sways their fluxes."""
    stars = [[4.3, 3.6, 110], [12.1, 4.4, 100], [8.2, 11.5, 90]]
    counts = bayestars.simulate(stars, PSF, 16, background=10, seed=2)
    theirs = quick_fit(counts, PSF, stars=3, draws=8000).idata.posterior["flux"].sum("star")
    with build_model(counts, PSF, stars=3, compiled=True):
        ours = pm.sample(3000, tune=500, nuts_sampler="pymc", **SHORT).posterior["flux"].sum("star")
    assert float(ours.mean()) == pytest.approx(float(theirs.mean()), abs=0.15 * float(theirs.std()))
    assert float(ours.std()) == pytest.approx(float(theirs.std()), rel=0.1)


def test_more_than_thirty_stars_get_the_compiled_likelihood(uncompiled):
    stars = spaced_stars(64, 6, 1000, 9000)
    model = build_model(bayestars.simulate(stars, PSF, 64, background=4, seed=1), PSF, stars=36)
    assert [one.name for one in model.potentials] == ["counts"]
    assert_finds(np.c_[model.start["x"], model.start["y"], np.exp(model.start["log_flux"])], stars)
    assert np.isfinite(pickle.loads(cloudpickle.dumps(model)).point_logps()["counts"])


@pytest.mark.slow
def test_smc_evidence_gives_the_same_bayes_factor():
    counts = bayestars.simulate([[5.4, 6, 250], [6.6, 6, 250]], "airy:4", 12, seed=5)
    prior = Prior(
        count={1: 1, 2: 1}, flux_min=50, flux_max=1000, region=(3, 9, 3, 9), flux_slope=1.3
    )
    ladder = quick_fit(counts, prior=prior, draws=60_000).ladder
    one, two = (ladder[ladder["count"] == n][0] for n in (1, 2))
    assert 0.1 < two["probability"] < 0.9, "the pair must be in doubt"

    def log_evidence(stars):
        with build_model(counts, "airy:4", stars=stars, prior=prior):
            trace = pm.sample_smc(5000, **SHORT)  # fewer particles are too noisy
        stages = np.hstack(list(trace.sample_stats["log_marginal_likelihood"].values.ravel()))
        return stages.astype(float)[np.isfinite(stages.astype(float))][-1]

    ours = two["log_bayes_factor"] - one["log_bayes_factor"]
    assert log_evidence(2) - log_evidence(1) == pytest.approx(ours, abs=0.35)
