"""NUTS behind `fit`."""

import os
import subprocess
import sys

import numpy as np
import pytensor
import pytest
from pytensor.compile import Mode
from scenes import PAIR, PSF, quick_fit, rows

import bayestars
from bayestars.inference.pymc.nuts import sampler, unblend
from bayestars.inference.pymc.nuts import target as nuts_target
from bayestars.inference.pymc.op import LogLikelihood
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.scene import Scene
from bayestars.support.containers import arviz
from bayestars.support.notes import note

pytestmark = pytest.mark.xdist_group("pymc")  # they share compiled graphs


@pytest.fixture(scope="module")
def nuts_fit(pair_counts):
    return quick_fit(pair_counts, sampler="auto", log_likelihood=True, posterior_predictive=True)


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


@pytest.mark.parametrize(
    ("beliefs", "noise"),
    [
        ({}, {}),
        ({"flux_slope": (1, 3), "known": [(15, 15, 0.5)], "density": lambda x, y: 9 + x * x}, {}),
        ({"flux_slope": 2.0}, {"error": 3.0}),
    ],
)
def test_the_unrolled_density_is_pytensors_own(pair_counts, rng, beliefs, noise):
    psf = FlexiblePSF.around(bayestars.Airy(4), 0.05)
    observation, prior = bayestars.read(pair_counts, **noise), bayestars.Prior(**beliefs)
    scene = Scene.plain(observation, psf, prior, flexible=bool(noise))
    target = nuts_target.target_for(scene, 3)
    target.together.set_value(np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]))
    stars = free_stars(np.vstack([PAIR, [3, 4, 90]]))
    point = target.point(Config(stars, first_shared(scene.packed)), 1.5)
    density = nuts_target.Density(target, point)
    with pytensor.config.change_flags(cxx=""):
        own = pytensor.function(
            target.arguments, target.graph.outputs, Mode("py", None), on_unused_input="ignore"
        )
    for spread in (0.0, 0.05, 0.3):  # the last crosses the nodes of the positions' prior
        moved = [value + rng.normal(0, spread, value.shape) for value in point.values()]
        found = density._pytensor_function(np.hstack(moved))
        for ours, theirs in zip(found, own(*moved, density.law), strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-7)
    assert not density.is_finite(np.hstack(moved) + 1e4)


def test_nothing_is_compiled_to_c(tmp_path):
    fit = (
        "import bayestars as b; counts = b.simulate([[8, 8, 900]], 'airy:4', 16, seed=1);"
        "assert b.fit(counts, 'airy:4', sampler='pymc', seed=1, progress=False).sampler == 'pymc'"
    )
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    command = [sys.executable, "-c", fit]
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, check=True)
    assert b"BLAS" not in done.stderr
    assert not [*tmp_path.rglob("*.cpp")]


@pytest.mark.parametrize("gap", [2.8, 1.0])
def test_the_two_samplers_agree(gap):
    counts = bayestars.simulate([[15, 15, 6000], [15 + gap, 15, 4000]], PSF, seed=2)
    nuts, jump = quick_fit(counts, sampler="pymc", draws=1200), quick_fit(counts, draws=6000)
    assert (nuts.sampler, jump.sampler, nuts.warnings) == ("pymc", "jump", [])
    for name in ("x", "y", "flux"):
        error = jump.catalog[f"{name}_err"]
        assert np.all(np.abs(nuts.catalog[name] - jump.catalog[name]) < 0.2 * error)
        # A standard deviation would hang on the few draws in which the fainter star wanders off.
        widths = (one.catalog[f"{name}_hi"] - one.catalog[f"{name}_lo"] for one in (nuts, jump))
        np.testing.assert_allclose(*widths, rtol=0.15)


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


def test_a_constant_negative_image_is_fitted():
    assert quick_fit(np.full((12, 12), -5.0), sampler="auto").count == 0


def test_the_jump_draws_are_kept_if_nuts_cannot_start(pair_counts, pair_fit, monkeypatch):
    monkeypatch.setattr(LogLikelihood, "evaluate", lambda _, values: (np.nan, values))
    result = quick_fit(pair_counts, sampler="pymc")
    assert result.sampler == "jump"
    assert note("jump_draws", why="no_start") in result.notes
    np.testing.assert_array_equal(rows(result.catalog), rows(pair_fit.catalog))


def test_nuts_chains_start_apart_and_step_as_we_assume(pair_counts, monkeypatch):
    starts, walk = [], sampler._walk

    def spy(step, point, *rest):
        starts.append(point.data)
        walked = walk(step, point, *rest)
        assert walked[0][0].point_map_info == point.point_map_info
        assert sampler._STATS.keys() <= walked[0][1].keys()
        return walked

    monkeypatch.setattr(sampler, "_walk", spy)
    steps = quick_fit(pair_counts, sampler="pymc", draws=200).idata.sample_stats["step_size"]
    assert len(np.unique(starts[1:], axis=0)) == 4
    assert np.ptp(steps.values) == 0, "tuning has stopped"


def test_loading_nuts_is_quiet(tmp_path):
    # ArviZ announces its next version once a day, by a stamp in the user's cache.
    command = [sys.executable, "-c", "import bayestars.inference.pymc.nuts.sampler"]
    done = subprocess.run(
        command, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, capture_output=True, check=True
    )
    assert b"FutureWarning" not in done.stderr
