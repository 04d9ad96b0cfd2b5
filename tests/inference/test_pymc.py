"""PyMC and the compiled sampler state one model."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scenes import PAIR, PSF, config_of, quick_fit, rows

import bayestars
from bayestars import Moffat, Observation, Prior
from bayestars.inference.nuts import sampler, unblend
from bayestars.inference.nuts import target as nuts_target
from bayestars.kernels.likelihood import load
from bayestars.kernels.pointwise import perfect_log_likelihood
from bayestars.kernels.prior import log_prior
from bayestars.kernels.state import new_state
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.pymc.statement import StarModel
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid
from bayestars.support.containers import arviz

pytestmark = pytest.mark.xdist_group("pymc")  # they share compiled graphs


@pytest.fixture(scope="module")
def nuts_fit(pair_counts):
    return quick_fit(pair_counts, sampler="auto", log_likelihood=True, posterior_predictive=True)


@pytest.mark.parametrize(
    "noise", [{}, {"read_noise": 1.5}, {"error": np.full((32, 32), 3.0)}], ids=list
)
def test_the_same_log_density(pair_counts, noise):
    mask = np.random.default_rng(0).random((32, 32)) < 0.1
    observation = Observation(
        pair_counts * 1.0, Grid((32, 32)), mask, background_form="sloped", **noise
    )
    slope = (1, 3) if noise else 1.6
    prior = Prior(flux_slope=slope, known=[(14, 15, 0.3)], density=lambda x, y: 50 + x + y**2)
    scene = Scene.plain(observation, FlexiblePSF.around(Moffat(3, 3), 0.1), prior, flexible=True)
    config = config_of([*PAIR, (3.3, 20.1, 90)], 0.2, 0.3, 0.4, 0.5, *np.linspace(-0.02, 0.02, 24))
    config.stars[0, 3] = 0

    ours = (
        load(scene.packed, new_state(scene.packed), config)
        + perfect_log_likelihood(scene.packed.pixels).sum()
    )
    ours += log_prior(scene.packed.prior, *config, (1.6, 0, 0)) - scene.packed.prior.log_count[2]
    ours += np.log(config.stars[:, 2]).sum() - bool(noise) * np.log(2)  # log flux, and the slope
    built = StarModel(scene, 3)
    plain = pm.model.transform.conditioning.remove_value_transforms(built.model)
    theirs = plain.compile_logp(mode="FAST_COMPILE")(built.point(config, 1.6))
    assert theirs == pytest.approx(ours, abs=1e-6)


def test_unblending_is_invertible_with_the_stated_jacobian():
    together = np.array([[1, 1, 0, 1], [1, 1, 0, 1], [0, 0, 1, 0], [1, 1, 0, 1]], float)
    limits, model = (np.full(4, 2.0), 12.0), np.random.default_rng(0).normal(0, 0.3, (3, 4))
    moved = np.array(unblend.from_model(together, *limits, *model))

    def forward(point):
        *values, log_jacobian = unblend.to_model(np, together, *limits, *point.reshape(3, 4))
        return np.ravel(values), log_jacobian

    np.testing.assert_allclose(forward(moved)[0], model.ravel(), atol=1e-12)
    slopes = [
        forward(moved.ravel() + step)[0] - forward(moved.ravel() - step)[0]
        for step in 1e-6 * np.eye(12)
    ]
    assert np.linalg.slogdet(np.array(slopes) / 2e-6)[1] == pytest.approx(
        forward(moved)[1] - 3 * np.log(10.0) - np.log(4), abs=1e-5
    )


@pytest.mark.parametrize("gap", [2.8, 1.0])
def test_the_two_samplers_agree(gap):
    counts = bayestars.simulate([[15, 15, 6000], [15 + gap, 15, 4000]], PSF, seed=2)
    nuts, jump = quick_fit(counts, sampler="pymc", draws=1200), quick_fit(counts, draws=6000)
    assert (nuts.sampler, jump.sampler, nuts.warnings) == ("pymc", "jump", [])
    for name in ("x", "y", "flux"):
        error = jump.catalog[f"{name}_err"]
        assert np.all(np.abs(nuts.catalog[name] - jump.catalog[name]) < 0.2 * error)
        np.testing.assert_allclose(nuts.catalog[f"{name}_err"], error, rtol=0.15)


def test_a_second_fit_is_not_compiled_again_and_repeats(nuts_fit, pair_counts, monkeypatch):
    monkeypatch.setattr(nuts_target, "Target", None)
    other = quick_fit(pair_counts[::-1], sampler="pymc", draws=200)
    assert other.catalog["y"][0] == pytest.approx(31 - PAIR[0, 1], abs=0.15)
    np.testing.assert_array_equal(
        rows(quick_fit(pair_counts, sampler="auto").catalog), rows(nuts_fit.catalog)
    )


@pytest.mark.filterwarnings("ignore::UserWarning")  # one star fits badly, and LOO says so
def test_arviz_reads_the_draws(nuts_fit, pair_counts):
    az, idata = arviz(), nuts_fit.idata
    assert nuts_fit.sampler == "pymc"
    assert idata.posterior["flux"].dims == ("chain", "draw", "star")
    assert not idata.sample_stats["diverging"].any()
    assert float(az.summary(idata).loc["x[0]", "mean"]) == pytest.approx(PAIR[0, 0], abs=0.1)
    totals = idata.posterior_predictive["counts"].sum("pixel")
    assert float(totals.mean()) == pytest.approx(pair_counts.sum(), abs=50)
    single = quick_fit(pair_counts, stars=1, log_likelihood=True)
    assert az.compare({"one": single.idata, "two": idata}).index[0] == "two"


def test_a_user_can_extend_and_sample_the_model(pair_counts, pair_fit):
    with bayestars.build_model(pair_counts, PSF, stars=2) as model:
        pm.Normal("total_seen_elsewhere", model["flux"].sum(), 10, observed=9000)
        trace = pm.sample(
            150,
            tune=150,
            initvals=model.start,
            init="adapt_diag",
            max_treedepth=6,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert float(trace.posterior["flux"].sum("star").mean()) == pytest.approx(9010, abs=15)
    assert sorted(trace.posterior["x"].mean(("chain", "draw"))) == pytest.approx(
        PAIR[:, 0], abs=0.15
    )


@pytest.mark.filterwarnings("ignore:.*Potentials")
def test_smc_evidence_gives_the_same_bayes_factor():
    counts = bayestars.simulate([[5.4, 6, 250], [6.6, 6, 250]], PSF, 12, seed=5)
    prior = Prior(
        count={1: 1, 2: 1}, flux_min=50, flux_max=1000, region=(3, 9, 3, 9), flux_slope=1.3
    )
    ladder = quick_fit(counts, prior=prior, draws=12_000).ladder
    one, two = (ladder[ladder["count"] == n][0] for n in (1, 2))
    assert 0.1 < two["probability"] < 0.9, "the pair must be in doubt"

    def log_evidence(stars):
        with bayestars.build_model(counts, PSF, stars=stars, prior=prior):
            trace = pm.sample_smc(
                1000,
                chains=1,
                cores=1,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
        stages = np.hstack(list(trace.sample_stats["log_marginal_likelihood"].values.ravel()))
        return stages.astype(float)[np.isfinite(stages.astype(float))][-1]

    ours = two["log_bayes_factor"] - one["log_bayes_factor"]
    assert log_evidence(2) - log_evidence(1) == pytest.approx(ours, abs=0.35)


def test_nuts_chains_start_apart_and_step_as_we_assume(pair_counts, monkeypatch):
    starts, walk = [], sampler._walk

    def spy(step, point, draws, progress):
        starts.append(np.hstack(list(point.values())))
        walked = walk(step, point, draws, progress)
        assert list(walked[0][0]) == list(point)
        assert sampler._STATS.keys() <= walked[0][1].keys()
        return walked

    monkeypatch.setattr(sampler, "_walk", spy)
    steps = quick_fit(pair_counts, sampler="pymc", draws=200).idata.sample_stats["step_size"]
    assert len(np.unique(starts[1:], axis=0)) == 4
    assert np.ptp(steps.values) == 0, "tuning has stopped"


def test_loading_nuts_is_quiet(tmp_path):
    # ArviZ announces its next version once a day, by a stamp in the user's cache.
    command = [sys.executable, "-c", "import bayestars.inference.nuts.sampler"]
    done = subprocess.run(
        command, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, check=True
    )
    assert b"FutureWarning" not in done.stderr
