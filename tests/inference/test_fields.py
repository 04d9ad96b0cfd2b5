"""Crowded fields, against the truth that was simulated."""

from functools import partial

import numpy as np
import pytest
from initialising import initialised, spaced_stars
from scenes import quick_fit, rows
from scipy.spatial import KDTree

import bayestars
from bayestars.inference.catalogue.matching import Gate, Rows
from bayestars.inference.catalogue.rows import of_every_count
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.sample.driver import sample
from bayestars.inference.sample.starts import allowed_start, with_and_without_faint
from bayestars.kernels.source import free_stars
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.result import record_of
from bayestars.support.progress import Progress

PSF = "gaussian:2.2"


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(1)
    stars = np.column_stack([rng.uniform(0, 63, (160, 2)), 300 * rng.random(160) ** -1.0])
    return stars, bayestars.simulate(stars, PSF, 64, background=50, seed=1)


def test_a_crowded_field(field):
    stars, counts = field
    result = quick_fit(counts, PSF, sampler="auto", prior=bayestars.Prior(flux_min=300))
    assert result.crowded
    assert record_of(result).first.noise_floor == 0
    assert result.count == pytest.approx(len(stars), abs=10)
    law = result.idata.posterior
    slope_at_600 = law["flux_slope"] - law["flux_bend"] * (law["flux_knee"] > 600)
    assert float(slope_at_600.median()) == pytest.approx(2, abs=0.25)
    assert len(result.draws) == record_of(result).draws.counts.sum()

    secure = result.catalog[result.catalog["p_exists"] > 0.9]
    gaps, nearest = KDTree(stars[:, :2]).query(rows(secure)[:, :2])
    assert len(secure) > 125
    assert np.mean(gaps < 0.6) > 0.95
    for axis, name in enumerate(("x", "y", "flux")):
        true = stars[nearest, axis]
        assert 0.8 < np.mean((secure[f"{name}_lo"] < true) & (true < secure[f"{name}_hi"])) < 0.98


@pytest.mark.parametrize("side", [1.0, 4.0, 30.0])
def test_matching_pairs_off_the_closest_first(side, rng):
    reference, points = rng.uniform(0, side, (60, 3)), rng.uniform(0, side, (50, 3))
    gaps, expected = np.linalg.norm(reference[:, None] - points, axis=2), np.full(60, -1)
    while gaps.min() < 1:
        row, point = np.unravel_index(gaps.argmin(), gaps.shape)
        expected[row], gaps[row], gaps[:, point] = point, np.inf, np.inf
    rows = Rows(free_stars(reference), np.ones((60, 3)))
    stars = free_stars(np.column_stack([points[:, :2], np.exp(points[:, 2])]))
    np.testing.assert_array_equal(rows.match(stars, np.array([50]), Gate(1, 1, 1))[0], expected)


@pytest.mark.slow
def test_a_confused_field_keeps_its_bright_stars_whole_and_their_wings(rng):
    stars = np.column_stack([rng.uniform(-2, 61, (700, 2)), 400 * rng.random(700) ** -1.2])
    stars = stars[np.argsort(-stars[:, 2])]
    stars[:, 2] = np.minimum(stars[:, 2], 3e5)
    result = quick_fit(bayestars.simulate(stars, "moffat:2.2,3", 60, background=300, seed=1), None)
    close = np.linalg.norm(stars[:, None, :2] - stars[:, :2], axis=2) < 1
    alone = close @ stars[:, 2] < 1.1 * stars[:, 2]  # an unresolved pair is rightly one row
    bright = stars[alone & np.all(np.abs(stars[:, :2] - 29.5) < 27, axis=1)][:10]
    gaps, nearest = KDTree(rows(result.catalog[:40])[:, :2]).query(bright[:, :2])
    ratio = result.catalog["flux"][nearest] / bright[:, 2]
    assert gaps.max() < 0.15
    assert np.median(ratio) == pytest.approx(1, abs=0.05)
    assert ratio.min() > 0.8


def test_a_fixed_count_beyond_the_ladder(field):
    result = quick_fit(field[1], PSF, stars=60, draws=100)
    assert (result.count_probabilities, len(result.catalog)) == ({60: 1.0}, 60)


def test_thinned_draws_keep_their_own_frames(rng):
    sky = 50 + 3.0 * np.indices((32, 32))[1]
    counts = bayestars.simulate(spaced_stars(32, 2, 2e3, 9e3), PSF, background=sky, seed=1)
    found = initialised(counts, PSF)
    scene = Scene.of([found.frame])
    origins = with_and_without_faint(scene, allowed_start(scene, found.config, rng), rng)
    draws, trail = sample(origins, 40, partial(of_every_count, scene), rng, Progress())
    assert (len(trail), np.bincount(draws.chain).tolist()) == (40, [20, 20])
    afresh = [
        Workspace(Scene.of(frames, scene.prior), draws[k]).log_likelihood()
        for k, frames in enumerate(trail)
    ]
    assert len({id(frames[0].background) for frames in trail}) > 10, "the sky must have moved"
    np.testing.assert_allclose(draws.log_likelihood, afresh, rtol=0, atol=1e-3)


def test_stars_of_nearly_equal_flux_are_not_carved_up(rng):
    stars = np.column_stack([rng.uniform(0, 39, (70, 2)), rng.normal(2000, 100, 70)])
    result = quick_fit(
        bayestars.simulate(stars, "gaussian:3", 40, background=10, seed=1), "gaussian:3"
    )
    assert result.count == pytest.approx(70, abs=3)
    assert float(result.idata.posterior["flux_knee"].median()) == pytest.approx(2000, rel=0.15)


@pytest.mark.parametrize("count", [None, "geometric", "scale-free"])
def test_the_flux_limit_is_four_sigma_whatever_the_count_prior(camera, count):
    observation = bayestars.read(camera.expected(camera.apart), error=3.0)
    scene = Scene.of([Frame.of(observation, bayestars.Gaussian(4))], bayestars.Prior(count=count))
    flux_error = 3.0 / np.linalg.norm(camera.expected([[12, 11, 1]], background=0))
    assert scene.prior.flux_min == pytest.approx(4 * flux_error, rel=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_a_star_whose_draws_wander_has_one_row_with_all_of_them(seed):
    rng, scene = (
        np.random.default_rng(seed),
        Scene.of([initialised(np.full((64, 64), 50), PSF).frame]),
    )
    counts = (rng.random(400) < 0.85).astype(int)
    offsets = rng.normal(0, 0.4 * scene.fwhm, (counts.sum(), 2))
    stars = free_stars(np.column_stack([30 + offsets, np.full(len(offsets), 200.0)]))
    zeros = np.zeros((400, 3))
    draws = Draws(stars, counts, np.arange(400) // 200, zeros[:, :1], zeros, *zeros.T[:2])
    within = np.sum(np.hypot(*offsets.T) < scene.fwhm) / 400
    assert of_every_count(scene, draws).p_exists.tolist() == pytest.approx([within], abs=0.03)


@pytest.mark.parametrize(("share", "rows"), [(0.45, 0), (0.55, 1)])
def test_among_sparse_stars_one_is_listed_if_it_is_likelier_than_not(share, rows):
    scene = Scene.of([initialised(np.full((64, 64), 50), PSF).frame])
    counts = np.diff(np.floor(share * np.arange(401))).astype(int)
    stars, zeros = free_stars(np.tile([30, 30, 200.0], (counts.sum(), 1))), np.zeros((400, 3))
    draws = Draws(stars, counts, np.arange(400) // 200, zeros[:, :1], zeros, *zeros.T[:2])
    assert len(of_every_count(scene, draws).p_exists) == rows
