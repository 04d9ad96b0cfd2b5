"""Photon lists on a grid: bins, footprints and maps."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from bayestars.observations import limits
from bayestars.observations.binning import binned
from bayestars.readers.read import read


def photons(x, y, **options):
    return read({"x": x, "y": y}, **options)


def test_counts_match_numpy_and_edge_bins_are_full(rng):
    x, y = rng.uniform(100, 120, 200_000), rng.uniform(-5, 8.3, 200_000)
    observation = binned(photons(x, y), 0.9)
    grid = observation.layout
    left, right, bottom, top = grid.bounds
    expected = np.histogram2d(y, x, grid.shape, [(bottom, top), (left, right)])[0]
    assert_array_equal(observation.counts, expected)
    assert grid.step == pytest.approx(0.9, rel=0.05)
    for edge in (expected[0], expected[-1], expected[:, 0], expected[:, -1]):
        assert edge.mean() == pytest.approx(200_000 / (20 * 13.3) * grid.step**2, rel=0.04)
    assert binned(observation, 5) is observation


@pytest.mark.parametrize(("step", "cells"), [(0.1, 1), (1.2, 2), (1.5, 3)])
def test_rounded_photons_make_no_stripes(step, cells):
    y, x = np.repeat(np.indices((25, 31)).reshape(2, -1), 5, axis=1) / 2 + 7
    observation = binned(photons(x, y), step)
    assert observation.layout.step == cells / 2
    assert_array_equal(observation.counts, 5 * cells**2)


def test_bins_never_exceed_the_limit(rng, monkeypatch):
    monkeypatch.setattr(limits, "MAX_IMAGE_PIXELS", 1000)
    for x, y in (rng.uniform(0, 500, (2, 300)), rng.integers(0, 500, (2, 300))):
        observation = binned(photons(x, y), 1e-3)
        assert 800 < observation.counts.size <= 1000
        assert "cutout" in observation.warnings[0]


@pytest.mark.parametrize("count", [1, 2, 3, 8])
def test_a_few_photons_are_all_kept(count, rng):
    for _ in range(20):
        assert binned(photons(*rng.normal(size=(2, count))), 0.7).counts.sum() == count


def test_a_cutout_without_photons_is_an_empty_image(rng):
    x, y = np.hstack([rng.normal(0, 1, (2, 50)), rng.normal(60, 1, (2, 50))])
    observation = binned(photons(x, y, cutout=(30, 30, 10)), 1)
    assert_array_equal(observation.counts, np.zeros((10, 10)))


REGIONS = {"circle": lambda x, y: np.hypot(x, y), "diamond": lambda x, y: abs(x) + abs(y)}


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("rounded", [False, True])
def test_bins_outside_a_filled_region_are_masked(region, rounded, rng):
    places = np.hstack([rng.uniform(-20, 20, (2, 6000)), rng.normal(3, 1, (2, 20_000))])
    x, y = np.round(places) if rounded else places
    inside = REGIONS[region](x, y) < 20
    observation = binned(photons(x[inside], y[inside]), 1)
    reach = REGIONS[region](observation.layout.x, observation.layout.y)
    assert observation.mask[reach > 20].all()
    assert not observation.mask[reach < 17].any()


@pytest.mark.parametrize("count", [300, 3000, 30_000])
def test_fading_wings_and_full_rectangles_are_not_masked(count, rng):
    for _ in range(8):
        core = rng.normal(0, 2, (2, count))
        wings = core / np.sqrt(rng.chisquare(5, count) / 5)
        for x, y in (core, np.round(core), wings, rng.uniform(0, 30, (2, count))):
            assert binned(photons(x, y), 1).mask is None


def test_maps_in_the_lists_coordinates(rng, refused):
    x, y = rng.integers(0, 16, 4000), rng.integers(0, 8, 4000)
    ramp, mask = rng.uniform(1, 2, (8, 16)), np.zeros((8, 16))
    mask[2, 5] = 1
    observation = binned(photons(x, y, exposure=ramp, background=ramp, mask=mask), 2)
    assert np.argwhere(observation.mask).tolist() == [[1, 2]]
    sums = np.where(observation.mask, 0, ramp.reshape(4, 2, 8, 2).sum(axis=(1, 3)))
    assert_allclose(observation.background, sums)
    assert_allclose(observation.exposure, sums / 4 / ramp[ramp > 0].mean())
    assert_allclose(binned(photons(x, y, background=0.5), 2).background, 2)
    with refused("give a map in their coordinates"):
        photons(x + 100, y, exposure=ramp)


@pytest.mark.parametrize("rotation", [0.0, 30.0])
def test_maps_are_matched_through_the_sky(events, rotation):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 83.8, "CRVAL2": -5.4}
    cards |= {"CRPIX1": 21, "CRPIX2": 21, "CDELT1": -2e-4, "CDELT2": 2e-4, "CROTA2": rotation}
    radius = np.hypot(*np.indices((41, 41)) - 20)
    background = fits.PrimaryHDU(40 + radius, fits.Header(cards))
    observation = binned(read(events, background=background), 2)
    grid = observation.layout
    expected = (40 + np.hypot(grid.x - 4096.5, grid.y - 4000.5) / 2) * grid.step**2 / 4
    assert_allclose(observation.background, expected, atol=0.6)
    assert np.std(observation.background - expected) < 0.15
