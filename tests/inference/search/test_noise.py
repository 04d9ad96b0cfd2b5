"""Measured noise, against the noise that was added."""

from dataclasses import replace

import numpy as np
import pytest
from initialising import PSF, assert_finds, draft_of, initialised, spaced_stars
from scenes import quick_fit, rows
from scipy import ndimage, signal

from bayestars import Gaussian
from bayestars.inference.search.noise.growth import with_growth
from bayestars.model.noise import Measured
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.notes import find

STARS, SIGMA = spaced_stars(96, 4, 5000, 2e5), 7.0


@pytest.fixture(scope="module")
def light():
    return starlight(STARS, Gaussian(2.5), Grid((96, 96)))


@pytest.mark.parametrize("growth", [0.0, 0.4, 3.0])
def test_the_variance_and_its_growth_with_light(light, growth, rng):
    found = initialised(rng.normal(light, np.sqrt(SIGMA**2 + growth * light)))
    noise = found.frame.noise
    assert isinstance(noise, Measured)
    assert noise.variance == pytest.approx(SIGMA**2, rel=0.08)
    assert noise.growth == pytest.approx(growth, rel=0.4, abs=0.01)
    assert (noise.correlation, noise.floor) == (1, 0)
    assert_finds(found.config.stars, STARS)


def test_errors_that_were_raised_do_not_hide_the_growth(light, rng):
    found = initialised(image := rng.normal(light, np.sqrt(SIGMA**2 + 3 * light)))
    raised = replace(found.frame.noise, halo=2 * light.ravel())
    draft = draft_of(image).with_frame(replace(found.frame, noise=raised), found.config)
    assert with_growth(draft, raised).growth == pytest.approx(3, rel=0.25)


def test_an_image_rounded_to_a_few_levels_is_not_taken_for_photons(light, rng):
    step = 8
    found = initialised(np.round(rng.poisson(light + 30) / step))
    assert found.frame.noise.variance == pytest.approx(30 / step**2 + 1 / 12, rel=0.15)


def test_a_gain_that_is_a_little_off_is_mended_without_a_warning(rng):
    stars = np.array([[12.2, 15.1, 6e3], [50.6, 16.3, 9e3], [28.4, 49.8, 4e3]])
    counts = rng.poisson((starlight(stars, Gaussian(2.5), Grid((64, 64))) + 300) / 1.35)
    result = quick_fit(np.round(1.35 * counts), PSF)
    assert result.count == len(stars)
    assert not find(result.warnings, "misfit")


@pytest.mark.parametrize("fwhm", [2.5, 3, 4])
def test_white_noise_is_not_called_correlated(fwhm, rng):
    found = initialised(rng.normal(0, SIGMA, (64, 64)), Gaussian(fwhm))
    assert found.frame.noise.correlation == 1


@pytest.mark.parametrize("seed", range(6))
def test_lightly_smoothed_noise_is_not_taken_for_a_crowd(seed):
    stars = [[8.2, 9.1, 4e4], [30.6, 11.3, 2e4], [14.4, 31.8, 1e4]]
    white = np.random.default_rng(seed).normal(0, SIGMA, (44, 44))
    image = starlight(np.array(stars), Gaussian(2.5), Grid((44, 44)))
    found = initialised(image + ndimage.gaussian_filter(white, 0.5), Gaussian(2.5))
    noise, impulse = found.frame.noise, np.pad([[1.0]], 3)
    own = SIGMA**2 * np.sum(ndimage.gaussian_filter(impulse, 0.5) ** 2)
    assert noise.variance == pytest.approx(own, rel=0.25)
    assert len(found.config.stars) == len(stars)


@pytest.mark.parametrize("seed", range(3))
def test_taking_out_a_trail_does_not_make_smoothed_noise_white(seed, light):
    y, x = np.indices(light.shape)
    trail = 300 * np.exp(-0.5 * ((y - 0.4 * x - 30) / 1.2) ** 2)
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(0, 30, light.shape), 1.0)
    found = initialised(light + trail + smooth)
    assert np.any(found.frame.stray)
    assert found.frame.noise.variance == pytest.approx(smooth.var(), rel=0.3)
    assert_finds(found.config.stars, STARS, rel=0.15)


def test_errors_that_are_too_small_are_scaled(light, rng):
    result = quick_fit(rng.normal(light, SIGMA), PSF, error=SIGMA / 2)
    assert find(result.notes, "errors_scaled").figures["factor"] == pytest.approx(2, rel=0.04)
    assert_finds(rows(result.catalog), STARS)


def test_shared_noise_raises_the_variance_of_a_flux(light, rng):
    kernel = np.outer([1, 4, 1], [1, 4, 1]) / 18  # its squares sum to 1
    result = quick_fit(light + ndimage.convolve(rng.normal(0, SIGMA, light.shape), kernel), PSF)
    star = starlight(np.array([[7, 7, 1.0]]), Gaussian(2.5), Grid((15, 15)))
    flux_error = SIGMA * np.linalg.norm(signal.convolve(star, kernel)) / np.sum(star**2)
    assert find(result.notes, "noise_measured").figures["sigma"] == pytest.approx(SIGMA, rel=0.05)
    faintest = result.catalog["flux_err"][-4:]  # which owe nothing to any growth with light
    assert np.mean(faintest) == pytest.approx(flux_error, rel=0.1)
    assert_finds(rows(result.catalog), STARS)


@pytest.mark.parametrize("floor", [0.0, 0.03])
def test_the_noise_floor_is_measured(floor, rng):
    """Each star is flawed in its own way, so that no correction of the PSF can help."""
    stars, floors = spaced_stars(96, 4, 1e5, 1e6), []
    light = starlight(stars, Gaussian(4), Grid((96, 96)))
    for _ in range(4):  # one frame's floor scatters by 5%
        found = initialised(
            rng.poisson(100 + light * rng.normal(1, floor, light.shape)), Gaussian(4)
        )
        assert_finds(found.config.stars, stars)
        floors.append(found.frame.noise.floor)
    assert np.mean(floors) == pytest.approx(floor, rel=0.12)


@pytest.mark.parametrize("sigmas", [(1.0, 0.3), (1.05, 1.05)], ids=["unequal", "as wide as stars"])
def test_smoothed_noise_makes_no_stars_and_gives_the_right_errors(sigmas, light, rng):
    smooth = ndimage.gaussian_filter(rng.normal(0, SIGMA, light.shape), sigmas)
    found = initialised(light + 4 * smooth)
    assert_finds(found.config.stars, STARS)
    star, noise = (
        starlight(np.array([[12, 12, 1.0]]), Gaussian(2.5), Grid((25, 25))),
        found.frame.noise,
    )
    seen = 4 * SIGMA * np.linalg.norm(ndimage.gaussian_filter(star, sigmas)) / np.linalg.norm(star)
    assert np.sqrt(noise.variance * noise.correlation) == pytest.approx(seen, rel=0.2)


@pytest.mark.parametrize("sky", [0.3, 200])
def test_photons_over_an_exposure_are_photons_again(sky, light, rng):
    counts = rng.poisson(light / 10 + sky)
    rates, plain = (initialised(one) for one in ((counts / 740).astype("f4"), counts))
    assert rates.frame.noise.factor == pytest.approx(1 / 740, rel=1e-3)
    np.testing.assert_allclose(rates.config.stars[:, 2] * 740, plain.config.stars[:, 2], rtol=0.01)


def test_stated_noise_that_would_give_negative_stars_is_raised(light, rng):
    """From pixel to pixel the errors are right, but the sky is mottled at the stars' scale."""
    mottle = ndimage.gaussian_filter(rng.normal(0, 3 * SIGMA, light.shape), 1.3)
    found = initialised(rng.normal(light + mottle, SIGMA), error=SIGMA)
    assert found.frame.noise.correlation > 2
