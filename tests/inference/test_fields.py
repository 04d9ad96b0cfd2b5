"""Crowded fields and tiles, against the truth that was simulated."""

import numpy as np
import pytest
from bayestars.inference.fields.noise_floor import measure_floor
from scenes import quick_fit, rows
from scipy.spatial import KDTree

import bayestars
from bayestars.inference.tiles import run as tiles
from bayestars.inference.tiles.stitch import owned_rows
from bayestars.result import record_of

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
    assert float(result.idata.posterior["flux_slope"].mean()) == pytest.approx(2, abs=0.25)
    assert len(result.draws) == record_of(result).draws.counts.sum()

    secure = result.catalog[result.catalog["p_exists"] > 0.9]
    gaps, nearest = KDTree(stars[:, :2]).query(rows(secure)[:, :2])
    assert len(secure) > 125
    assert np.mean(gaps < 0.6) > 0.95
    for axis, name in enumerate(("x", "y", "flux")):
        true = stars[nearest, axis]
        assert 0.8 < np.mean((secure[f"{name}_lo"] < true) & (true < secure[f"{name}_hi"])) < 0.98


def test_a_fixed_count_beyond_the_ladder(field):
    result = quick_fit(field[1], PSF, stars=60, draws=100)
    assert (result.count_probabilities, len(result.catalog)) == ({60: 1.0}, 60)


def test_no_star_is_lost_or_doubled_at_a_seam(monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "MOST_PIXELS", 100 * 100)
    monkeypatch.setattr(tiles, "TILE", 80)
    along = np.arange(7.5, 160, 12)  # it includes 79.5, where four tiles meet
    places = np.unique([*[(79.5, v) for v in along], *[(v, 79.5) for v in along]], axis=0)
    stars = np.column_stack([places, np.full(len(places), 600)])
    counts = bayestars.simulate(stars, PSF, 160, background=10, seed=1)
    result = quick_fit(counts, PSF, draws=100)
    assert "4 overlapping tiles" in " ".join(result.notes)
    assert min(result.count_probabilities) == len(result.catalog) == len(stars)
    assert KDTree(rows(result.catalog)[:, :2]).query(places)[0].max() < 0.4
    assert np.mean((counts - result.expected) ** 2 / result.expected) == pytest.approx(1, abs=0.05)
    result.save(tmp_path / "out")
    assert len(bayestars.load(tmp_path / "out").catalog) == len(stars)


@pytest.mark.parametrize(
    "x", [(9.9, 10.1), (10.1, 9.9), (9.8, 9.9)], ids=["both", "neither", "one"]
)
def test_one_tile_owns_a_star_that_two_place_differently(x):
    cores = [(-np.inf, 10, -np.inf, np.inf), (10, np.inf, -np.inf, np.inf)]
    kept = owned_rows(cores, [np.array([[place, 5, 100, -1]]) for place in x], 2.0)
    assert np.sum(kept) == 1


@pytest.mark.parametrize("floor", [0.0, 0.03])
def test_the_noise_floor_is_measured(floor):
    rng = np.random.default_rng(0)
    light = 10 ** rng.uniform(1, 5, (50, 50))
    counts = rng.poisson(100 + light * rng.normal(1, floor, light.shape))
    found = measure_floor(flatten(bayestars.read(counts)), 100 + light.ravel(), 100)
    assert found == pytest.approx(floor, rel=0.12)
