"""Large images in tiles, against the truth that was simulated."""

import numpy as np
import pytest
from initialising import assert_finds
from scenes import quick_fit, rows
from scipy.spatial import KDTree

import bayestars
from bayestars.inference.options.request import Shot
from bayestars.inference.partition import run as tiles
from bayestars.inference.partition.stitch import owned_rows
from bayestars.support.notes import find

PSF = "gaussian:2.2"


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


def test_the_richest_tile_of_a_sparse_image_is_the_one_with_the_stars(monkeypatch):
    monkeypatch.setattr(tiles, "TILE", 50)
    stars = [[70.2, 66.1, 30], [85.5, 80.3, 25], [61.0, 90.4, 40]]
    counts = bayestars.simulate(stars, PSF, 100, background=0.05, seed=1)
    assert tiles._richest(bayestars.read(counts)) == (49.5, 99.5, 49.5, 99.5)


def test_a_small_list_is_fitted_whole_though_the_first_width_was_too_narrow(monkeypatch, rng):
    monkeypatch.setattr(tiles, "rough_width", lambda observation: 0.3)
    stars = np.array([[8.2, 9.1, 900], [33.4, 12.6, 600], [20.7, 34.3, 400]])
    photons = [rng.normal((x, y), 1.0, (int(n), 2)) for x, y, n in stars]
    x, y = np.vstack([*photons, rng.uniform(0, 44, (400, 2))]).T
    result = quick_fit({"x": x, "y": y}, None)
    assert not find(result.notes, "tiles")
    assert_finds(rows(result.catalog), stars)


@pytest.mark.parametrize(
    "x", [(9.9, 10.1), (10.1, 9.9), (9.8, 9.9)], ids=["both", "neither", "one"]
)
def test_one_tile_owns_a_star_that_two_place_differently(x):
    cores = [(-np.inf, 10, -np.inf, np.inf), (10, np.inf, -np.inf, np.inf)]
    kept = owned_rows(cores, [np.array([[place, 5, 100, -1]]) for place in x], 2.0)
    assert np.sum(kept) == 1


def test_a_nebula_a_galaxy_and_a_hit_come_through_the_seams(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_PIXELS", 60 * 60)
    monkeypatch.setattr(tiles, "TILE", 56)
    y, x = np.indices((56, 112))  # the seam is at x = 55.5
    sky = 40 + 100 * np.exp(-((x - 62) ** 2 + (y - 20) ** 2) / 700)
    stars = np.column_stack([np.linspace(7, 104, 9), [9.3, 23.6, 14.2] * 3, np.full(9, 4000)])
    galaxy = [55.4, 41.2, 2e4, 3.0]
    counts = bayestars.simulate(stars, PSF, sky.shape, background=sky, extended=[galaxy], seed=1)
    counts[4, 59] += 700  # both tiles see it
    result = quick_fit(counts, PSF, draws=100)
    assert find(result.notes, "tiles").figures == {"tiles": 2}
    assert_finds(rows(result.catalog), stars)
    assert_finds(rows(result.extended), [galaxy])
    (frame,) = result.frames.values()
    assert frame.outliers[4, 59]
    assert frame.outliers.sum() == frame.outliers[3:6, 58:61].sum()
    misses = (frame.background - sky) / np.sqrt(sky)  # in a pixel's noise
    assert np.sqrt(np.mean(misses**2, axis=0)).max() < 0.4


@pytest.mark.parametrize("centre", [(25, 95), (95, 25), (60, 60)])
def test_the_pilot_of_a_sparse_photon_list_is_the_tile_with_the_sources(monkeypatch, centre, rng):
    monkeypatch.setattr(tiles, "TILE", 64)
    sources = np.add(centre, [[-3, 2], [3, -2], [2, 4]])
    places = [rng.normal(source, 0.85, (8, 2)) for source in sources]
    x, y = np.vstack([*places, rng.uniform(0, 120, (300, 2))]).T
    shot = Shot("", bayestars.read({"x": x, "y": y}), bayestars.Gaussian(2))
    left, right, bottom, top = tiles._richest(tiles.roughly_binned(shot))
    assert max(right - left, top - bottom) < 45
    assert np.all((sources > [left, bottom]) & (sources < [right, top]))
