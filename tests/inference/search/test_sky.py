"""The sky is as rich as the one that was simulated, and no richer."""

import numpy as np
import pytest
from initialising import PSF, assert_finds, initialised, spaced_stars
from scenes import assert_recovers, quick_fit
from scipy import ndimage
from scipy.spatial import KDTree

import bayestars
from bayestars.model.background.plain import Level
from bayestars.model.noise import Stated

STARS = np.array([[12.3, 30.4, 6000], [38.6, 9.2, 4000], [22.4, 19.7, 2500]])


def test_a_nebula_makes_no_stars_and_is_recovered():
    y, x = np.indices((48, 56))
    sky = 50 + 200 * np.exp(-((x - 20) ** 2 + (y - 22) ** 2) / 160)
    sky += 80 * np.exp(-((x - y - 15) ** 2) / 90)
    result = quick_fit(bayestars.simulate(STARS, PSF, sky.shape, background=sky, seed=1), PSF)
    assert_recovers(result, STARS)
    assert (len(result.extended), result.warnings) == (0, [])
    (frame,) = result.frames.values()
    assert np.sqrt(np.mean((frame.background - sky) ** 2 / sky)) < 0.3  # of a pixel's noise


@pytest.mark.parametrize("sky", [0.3, 30, 3000])
def test_a_clean_frame_turns_on_no_part(sky):
    stars = spaced_stars(64, 3, 5000, 1e5)
    found = initialised(bayestars.simulate(stars, PSF, 64, background=sky, seed=1))
    frame, noise = found.frame, found.frame.noise
    assert (type(frame.background), type(noise)) == (Level, Stated)
    assert (noise.factor, noise.correlation, noise.growth, noise.floor) == (1, 1, 0, 0)
    assert not np.any(noise.halo)
    assert (frame.corrections, frame.outliers, frame.extended, found.doubts) == (None, None, (), ())
    assert_finds(found.config.stars, stars)


def test_a_clean_frame_has_nothing_to_say():
    result = quick_fit(bayestars.simulate(STARS, PSF, 48, background=30, seed=1), PSF)
    assert_recovers(result, STARS)
    assert (result.notes, result.warnings, list(result.catalog["flags"])) == ([], [], [""] * 3)


@pytest.mark.slow
def test_a_nebula_does_not_take_the_wings_of_a_learnt_psf():
    stars, (y, x) = spaced_stars(120, 6, 1500, 1e5), np.indices((120, 120))
    sky = 200 + 500 * np.exp(-((x - 50) ** 2 + (y - 65) ** 2) / 700) + 60 * np.sin(x / 9 + y / 14)
    counts = bayestars.simulate(stars, "moffat:3,2.5", 120, background=sky, seed=1)
    found, true = quick_fit(counts, None).catalog[:8], np.sort(stars[:, 2])[::-1][:8]
    assert np.median(found["flux"] / true) == pytest.approx(1, abs=0.025)
    assert np.all(np.abs(found["flux"] - true) < 3.5 * found["flux_err"])


def clouds(side, width, seed):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), width)
    return np.exp((field - field.mean()) / field.std())


def assert_lists(found, stars, most_false):
    """On so bright a glow, a first fit's fluxes and faintest rows are left to the sampler."""
    gaps = KDTree(found.config.stars[:, :2]).query(stars[:, :2])[0]
    assert gaps.max() < found.frame.psf.fwhm / 3
    assert len(found.config.stars) <= len(stars) + most_false


@pytest.mark.parametrize("seed", [1, 4])
def test_a_glow_beside_a_saturated_star_does_not_become_its_wings(seed):
    stars = spaced_stars(64, 3, 6000, 3e4)
    stars[4, 2], sky = 3e7, 300 + 400 * clouds(64, 12, seed)
    counts = bayestars.simulate(stars, "moffat:3,4", 64, background=sky, saturation=60000, seed=1)
    found = initialised(counts, None, saturation=60000)
    assert found.frame.psf.fwhm == pytest.approx(3, rel=0.15)
    assert_lists(found, stars, 3)


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_glow_far_above_an_unstated_noise_neither_makes_stars_nor_hides_them(seed):
    stars, sky = spaced_stars(72, 3, 2e4, 1e5), 1600 + 3000 * clouds(72, 11, seed)
    counts = bayestars.simulate(stars, "moffat:4,4", 72, background=sky, seed=1)
    found = initialised((counts - 1600) * 0.003 + clouds(72, 0, 9) * 1e-3, None)
    assert found.frame.psf.fwhm == pytest.approx(4, rel=0.1)
    assert_lists(found, stars, 3)


@pytest.mark.parametrize("glow", [0, 60])
def test_a_large_frames_sky_is_level_unless_it_has_a_glow(glow):
    stars, (y, x) = spaced_stars(110, 6, 1500, 1e5), np.indices((110, 110))
    sky = 50 + glow * np.exp(-((x - 30) ** 2 + (y - 72) ** 2) / 500)
    sky += glow / 3 * (1 + np.sin(x / 9 + y / 14))
    counts = bayestars.simulate(stars, PSF, 110, background=sky, seed=1)
    found = initialised(counts)
    assert isinstance(found.frame.background, Level) == (glow == 0)
    assert_finds(found.config.stars, stars)


@pytest.mark.parametrize("seed", range(2))
def test_a_dark_sky_does_not_hold_the_fainter_of_a_pair(seed):
    rng, pair = np.random.default_rng(seed), np.array([[14.0, 16.0, 8000], [16.4, 15.2, 5000]])
    photons = [rng.uniform(0, 30, (50, 2))]
    for *centre, flux in pair:  # a Moffat of beta 2, and a knot beside it
        count = int(flux)
        spread = rng.normal(size=(count, 2)) * 1.1 / np.sqrt(rng.chisquare(2, (count, 1)))
        spread[: count // 9] = rng.normal((0.3, -1.7), 0.5, (count // 9, 2))
        photons.append(centre + spread)
    photons = np.vstack(photons)
    x, y = photons[np.all((photons > 0) & (photons < 30), axis=1)].T
    found = initialised({"x": x, "y": y}, None).config.stars
    owners = KDTree(pair[:, :2]).query(found[:, :2])[1]  # a knot may be listed as a star
    np.testing.assert_allclose(np.bincount(owners, found[:, 2]), pair[:, 2], rtol=0.3)
