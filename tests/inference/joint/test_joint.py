"""Joint fits of frames with no WCS, against the truth that was simulated."""

import numpy as np
import pytest
from initialising import PSF, assert_finds
from richer import QUIET
from scenes import quick_fit

import bayestars
from bayestars.inference.fitting.scan import gain_as_rare
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.starting.start import find_start
from bayestars.model.psf.spec import as_psf
from bayestars.support.progress import Progress

PLACES = np.array([11.2 + 13.5j, 33.4 + 10.1j, 24.7 + 22.3j, 12.6 + 31.8j, 36.3 + 29.2j, 27 + 37j])
FLUXES = np.array([2e4, 1.4e4, 1e4, 7000, 5000, 3500])


def exposure(places, fluxes, seed, side=48):
    stars = np.column_stack([places.real, places.imag, fluxes])
    return bayestars.simulate(stars, PSF, side, background=20, seed=seed)


def assert_finds_in_band(result, band, places, fluxes):
    found = np.column_stack([result.catalog[name] for name in ("x", "y", f"flux_{band}")])
    assert_finds(found, np.column_stack([places.real, places.imag, fluxes]), reach=0.1)


@pytest.mark.parametrize("degrees", [0, 37], ids=["shifted", "turned"])
def test_frames_are_aligned_by_their_stars(degrees):
    middle = 24 + 24j
    moved = (PLACES - middle) * np.exp(1j * np.radians(degrees)) + middle + (4.3 - 2.6j)
    frames = {"a": exposure(PLACES, FLUXES, 1), "b": exposure(moved, FLUXES[::-1], 2)}
    result = bayestars.fit_joint(frames, PSF, **QUIET)
    assert_finds_in_band(result, "a", PLACES, FLUXES)
    assert_finds_in_band(result, "b", PLACES, FLUXES[::-1])
    x, y = result.frames["b"].place(PLACES.real, PLACES.imag)
    assert np.abs(x + 1j * y - moved).max() < 0.1


def test_a_hit_as_wide_as_a_star_in_one_exposure_of_two_is_no_star():
    struck = exposure(np.append(PLACES, 40 + 41j), np.append(FLUXES, 3000), 2)
    assert quick_fit(struck, PSF).count == len(PLACES) + 1
    frames = {"a": exposure(PLACES, FLUXES, 1), "b": struck}
    result = bayestars.fit_joint(frames, PSF, bands={"a": "r", "b": "r"}, **QUIET)
    assert_finds_in_band(result, "r", PLACES, FLUXES)
    masked = result.frames["b"].outliers
    assert masked[41, 40]
    assert masked.sum() == masked[36:47, 35:46].sum()
    assert not result.frames["a"].outliers.any()


def test_colour_splits_a_blend_that_neither_band_can():
    places = np.array([11.7 + 12j, 12.3 + 12j])
    frames = {"b": exposure(places, [2700, 300], 1, 24), "r": exposure(places, [300, 2700], 2, 24)}
    assert [quick_fit(counts, PSF).count for counts in frames.values()] == [1, 1]
    result = bayestars.fit_joint(frames, PSF, align="exact", **QUIET)
    assert result.count == 2
    left, right = result.catalog[np.argsort(result.catalog["x"])]
    for star, x in zip((left, right), places.real, strict=True):
        assert abs(star["x"] - x) < 3 * star["x_err"]
    assert left["flux_b"] > left["flux_r"]
    assert right["flux_r"] > right["flux_b"]


@pytest.mark.parametrize("bands", [1, 4, 30])
def test_noise_gains_as_seldom_in_many_bands_as_in_one(bands):
    sigmas = np.random.default_rng(1).standard_normal((200_000, bands))
    gains = np.sum(sigmas.clip(0) ** 2, axis=1) / 2
    assert np.mean(gains > gain_as_rare(2.5**2 / 2, bands)) == pytest.approx(0.00621, rel=0.1)


def test_noise_in_thirty_bands_gives_no_first_stars_and_no_colours():
    psf, images = as_psf(PSF), [exposure(np.array([5 + 6j]), [2000], k, 12) for k in range(30)]
    shots = [Shot(str(k), bayestars.read(one), psf, str(k)) for k, one in enumerate(images)]
    start = find_start(shots, Request(psf, fits_offsets=False), Progress())
    assert len(start.config.stars) == 1
    assert np.abs(start.colours.centre).max() < 0.15  # 4 sigma of two frames' photon noise
