import numpy as np
import pytest
from astropy.nddata import NDData
from astropy.table import Table
from astropy.wcs import WCS

from bayestars import InputError, solve
from bayestars.solvers import METHODS
from bayestars.solvers.knee import knee

every_method = pytest.mark.parametrize("method", METHODS)


def assert_finds(camera, solution, stars, place=0.12, flux=0.06):
    found = camera.rows(solution.catalog)
    assert solution.count == len(stars)
    np.testing.assert_allclose(found[:, :2], stars[:, :2], atol=place)
    np.testing.assert_allclose(found[:, 2], stars[:, 2], rtol=flux)


@every_method
def test_finds_stars_at_sub_pixel_places(camera, method):
    solution = solve(camera.counts(camera.apart), camera.psf, method, seed=1)
    assert_finds(camera, solution, camera.apart)
    assert solution.warnings == []
    assert "2 stars" in str(solution)


@every_method
def test_separates_a_blend(camera, method):
    stars = np.array([[10.2, 10.4, 5500.0], [13.9, 11.9, 4500.0]])
    solution = solve(camera.counts(stars), camera.psf, method, seed=1)
    assert_finds(camera, solution, stars, place=0.3, flux=0.1)


@every_method
@pytest.mark.parametrize("background", [0, 0.1, 300])
def test_an_empty_frame_has_no_stars(camera, method, background):
    counts = camera.counts([], background=background)
    counts[3, 4] += 1
    solution = solve(counts, camera.psf, method, seed=1)
    assert solution.count == 0
    assert "no stars" in str(solution)


@every_method
def test_hexagonal_pixels(camera, method):
    row, column = np.indices((36, 38)).reshape(2, -1)
    x, y, area = 0.7 * (column + row % 2 / 2), 0.7 * row * 3**0.5 / 2, 0.49 * 3**0.5 / 2
    variance = camera.sigma**2 + area / 12
    density = sum(
        flux * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * variance)) / (2 * np.pi * variance)
        for a, b, flux in camera.apart
    )
    counts = np.random.default_rng(2).poisson(area * (density + 0.5))
    solution = solve(Table({"x": x, "y": y, "counts": counts}), camera.psf, method, seed=1)
    assert_finds(camera, solution, camera.apart)


@every_method
def test_a_photon_list(camera, method):
    rng = np.random.default_rng(3)
    places = [rng.normal(star[:2], camera.sigma, (int(star[2]), 2)) for star in camera.apart]
    photons = Table(np.vstack([*places, rng.uniform(0, 25, (300, 2))]), names=["x", "y"])
    assert_finds(camera, solve(photons, camera.psf, method, seed=1), camera.apart)


@every_method
def test_calibrated_data_in_tiny_units_with_a_masked_hot_pixel(camera, method):
    image = np.random.default_rng(4).normal(camera.expected(camera.apart, -3), 3) * 1e-9
    image[18, 4] = 1e-3
    solution = solve(image, camera.psf, method, seed=1, error=3e-9, mask=image == 1e-3)
    assert_finds(camera, solution, camera.apart * [1, 1, 1e-9])


@every_method
def test_the_count_can_be_fixed_or_limited(camera, method):
    counts = camera.counts(camera.apart)
    for stars in (0, 1, 3):
        assert solve(counts, camera.psf, method, seed=1, stars=stars).count == stars
    limited = solve(counts, camera.psf, method, seed=1, max_stars=1)
    assert limited.count == 1
    assert "max_stars" in limited.warnings[0]


@every_method
def test_the_recorded_seed_repeats_the_answer(camera, method):
    counts = camera.counts(camera.trio)
    first = solve(counts, camera.psf, method)
    again = solve(counts, camera.psf, method, seed=first.seed)
    np.testing.assert_array_equal(camera.rows(first.catalog), camera.rows(again.catalog))


def test_sky_coordinates(camera):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 60]
    wcs.wcs.crpix, wcs.wcs.cdelt = camera.apart[0, :2] + 1, [-1e-4, 1e-4]
    catalog = solve(NDData(camera.counts(camera.apart), wcs=wcs), camera.psf, seed=1).catalog
    np.testing.assert_allclose([catalog["ra"][0], catalog["dec"][0]], [150, 60], atol=2e-5)


def test_the_smallest_residual_overcounts_and_says_so(camera):
    counts = camera.counts(camera.trio)
    assert_finds(camera, solve(counts, camera.psf, seed=1), camera.trio, place=0.2, flux=0.1)
    literal = solve(counts, camera.psf, seed=1, choose="smallest", max_stars=6)
    assert literal.count > 3
    assert "knee" in literal.warnings[0]
    assert np.all(np.diff(literal.ladder["consistency_radius"]) < 1e-9)


@pytest.mark.parametrize(
    ("radii", "count"),
    [
        ([1000, 150, 100, 99.9, 99.9], 2),  # the sharpest bend is at 1
        ([1000, 150, 149.9, 100, 99.9], 3),  # a ring gains little until it is whole
        ([100, 99.9, 99.8], 0),
        ([1000, 15, 0.01, 0.001], 2),  # noise-free, though too small a drop to trust in noise
    ],
)
def test_knee(radii, count):
    assert knee(np.array(radii), np.full(len(radii), 100.0), noise_radius=100) == count


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "method"),
        ({"choose": "best"}, "choose"),
        ({"loop_gain": 2}, "loop_gain"),
        ({"threshold": -1}, "threshold"),
        ({"restarts": 0}, "restarts"),
        ({"stars": 31, "method": "centroids"}, "stars"),
        ({"stars": 3, "max_stars": 2}, "max_stars"),
        ({"psf": "moffat"}, "in full"),
    ],
)
def test_bad_options_are_named(camera, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(camera.counts(camera.apart), **{"psf": camera.psf} | options)
