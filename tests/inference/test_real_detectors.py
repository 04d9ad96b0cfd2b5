"""Noise and PSFs as real instruments give them, against the stars that were put in."""

import numpy as np
import pytest
from astropy.io import fits
from initialising import PSF, assert_finds, draft_of, initialised
from scenes import quick_fit, rows
from scipy import ndimage

import bayestars
from bayestars.inference.sample import driver
from bayestars.inference.search import run
from bayestars.inference.search.parts.artefacts import with_doubted_rows
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.notes import find

STARS = np.array([[20.3, 22.4, 9000], [42.6, 25.2, 6000], [30.4, 43.7, 4000]])
Y, X = np.indices((64, 64))


def light(stars, fwhm=2.5, side=64):
    return starlight(np.array(stars, float), bayestars.Gaussian(fwhm), Grid((side, side)))


def smooth_noise(rng, width):
    noise = ndimage.gaussian_filter(rng.normal(size=X.shape), width)
    return noise / noise.std()


def shared_photons(rng, stars, side):
    """Each photon is split among the four nearest pixels, and the sums are rounded to 0.01."""
    sky = rng.uniform(-1, side, (rng.poisson(0.08 * (side + 1) ** 2), 2))
    photons = np.vstack([sky, *(rng.normal([x, y], 1, (int(n), 2)) for x, y, n in stars)])
    by_x, by_y = (1 - np.abs(photons.T[..., None] - np.arange(side))).clip(0)
    return np.round(by_y.T @ by_x, 2)


@pytest.mark.parametrize("white", [0.25, 0.5])
def test_noise_that_is_partly_shared_is_no_carpet_of_stars(white, rng):
    noise = 20 * (smooth_noise(rng, 1.0) + white * rng.normal(size=X.shape))
    assert_finds(initialised(light(STARS) + 500 + noise, None).config.stars, STARS, 0.4, 0.2)


def test_noise_that_rises_to_the_rim_makes_no_stars(rng):
    gain = np.exp(1.4 * ((X - 31.5) ** 2 + (Y - 31.5) ** 2) / 31**2)
    found = initialised(
        np.where(gain < 4, light(STARS) + 5 * gain * smooth_noise(rng, 0.9), np.nan)
    )
    assert_finds(found.config.stars, STARS)
    weight = found.frame.weighed().weight.reshape(X.shape)
    assert weight[31, 10] / weight[31, 2] == pytest.approx(
        (gain[31, 2] / gain[31, 10]) ** 2, rel=0.4
    )


@pytest.mark.parametrize("unit", [1.0, 0.02])
def test_photons_that_were_shared_among_pixels_are_counted_whole(unit, rng):
    stars = STARS / [1, 1, 40]
    found = initialised(unit * shared_photons(rng, stars, 64))
    assert found.frame.noise.factor == pytest.approx(unit, rel=0.35)
    assert_finds(found.config.stars, stars * [1, 1, unit], 0.4, 0.2)


def test_chance_lanes_between_shared_photons_are_no_gaps(rng):
    assert bayestars.read(shared_photons(rng, [], 200)).mask is None


def test_cores_that_overflowed_are_restored_and_a_flagged_column_is_not(rng):
    counts = rng.poisson(light([*STARS, [50.2, 50.4, 4e5]]) + 300).astype("u2")
    observation = bayestars.read(counts.view("i2"))
    np.testing.assert_array_equal(observation.counts, counts)
    assert find(observation.warnings, "wrapped").figures["pixels"] == np.sum(counts >= 2**15)
    flagged = np.where(X == 50, -9999, counts // 2)
    assert not find(bayestars.read(flagged).warnings, "wrapped")


@pytest.mark.parametrize("angle", [0, 30])
def test_a_radio_maps_psf_is_its_beam(angle, rng, tmp_path):
    # East is to the left, so the major axis leans from +y towards -x.
    turned = (X - 30.3 + 1j * (Y - 33.6)) * np.exp(-1j * np.radians(angle))
    source = 0.02 * 16 ** -((turned.real / 4) ** 2 + (turned.imag / 9) ** 2)
    cards = {"CTYPE1": "RA---SIN", "CTYPE2": "DEC--SIN", "CDELT1": -1e-3, "CDELT2": 1e-3}
    cards |= {"CRPIX1": 32, "CRPIX2": 32, "CRVAL1": 50.0, "CRVAL2": 20.0, "BUNIT": "Jy/beam"}
    cards |= {"BMAJ": 9e-3, "BMIN": 4e-3, "BPA": angle}
    image = fits.PrimaryHDU(source + 2e-4 * smooth_noise(rng, 1.5), fits.Header(cards))
    quick_fit(image, None).save(tmp_path)
    result = bayestars.load(tmp_path)
    assert (result.count, len(result.extended)) == (1, 0)
    assert float(result.catalog["flux_jy"][0]) == pytest.approx(0.02, rel=0.03)
    assert "taken as exact" in result.methods()


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_psf_star_does_not_shatter_a_binary(seed):
    rng, pair = np.random.default_rng(seed), np.array([[13.2, 12.9, 1e5], [15.3, 14.3, 3e4]])
    star = rng.poisson(light([[13, 13, 3e4]], 3.5, 27) + 200) - 200.0
    result = quick_fit(rng.poisson(light(pair, 3.5, 27) + 200), star)
    assert result.count == 2
    assert np.sum(result.catalog["flux"]) == pytest.approx(pair[:, 2].sum(), rel=0.03)
    assert not find(result.warnings, "too_little_scatter")


@pytest.mark.parametrize("psf", [PSF, None])
def test_noise_of_less_than_one_step_hides_no_stars(psf, rng):
    stars = STARS * [1, 1, 0.01]
    found = initialised(np.rint(rng.normal(light(stars) + 10, 0.15)).astype("u1"), psf)
    assert_finds(found.config.stars, stars, rel=0.2)


@pytest.mark.parametrize("seed", [2, 8, 13])
def test_a_few_photons_that_happen_to_pile_up_are_no_cosmic_ray(seed):
    counts = bayestars.simulate([[20, 20, 30]], "gaussian:2.6", 40, background=0.003, seed=seed)
    assert_finds(initialised(counts, "gaussian:2.6").config.stars, [[20, 20, 30]], 0.8, 0.4)


def test_bright_stars_that_fill_a_small_resampled_frame_are_not_its_noise(rng):
    stars = np.array([[4.2, 28.3, 7e4], [6.4, 15.6, 6.5e4], [15.7, 34.1, 7e4], [21.1, 10.4, 3e3]])
    counts = ndimage.gaussian_filter(rng.poisson(light(stars, 2.0, 40) + 100) - 100.0, 0.8)
    assert_finds(initialised(counts, None).config.stars, stars)


def test_more_draws_lengthen_the_run(monkeypatch):
    steps, own = [], driver._run

    def counted(chains, plan, each, thin, progress):
        steps.append(each * thin)
        return own(chains, plan, each, thin, progress)

    monkeypatch.setattr(driver, "_run", counted)
    monkeypatch.setattr(driver, "second_run", lambda *_: 0)
    counts = bayestars.simulate([[15, 15, 900], [16, 15, 600]], PSF, seed=1)
    for draws in (1000, 4000):
        assert len(rows(quick_fit(counts, PSF, draws=draws).catalog))
    assert steps[1] > 2.5 * steps[0]


def test_a_streak_that_loses_to_a_row_of_stars_leaves_them_in_doubt(rng):
    along = np.linspace(0, 63, 200)
    streak = light(np.c_[along, 5 + 0.1 * along, np.full(200, 150)])
    counts = rng.poisson(light(STARS) + streak + 100)
    rival = run.search(draft_of(counts))
    alone = run.settle(draft_of(counts), run.OTHER_LIGHT)
    (doubt,) = with_doubted_rows(alone, rival, -5.0).doubts
    assert len(doubt.stars) == len(alone.stars) - len(STARS)
    assert not with_doubted_rows(alone, rival, -1e6).doubts
