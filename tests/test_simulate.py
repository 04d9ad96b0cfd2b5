"""Simulated images, against closed forms."""

import numpy as np
import pytest
from astropy.table import Table

import bayestars
from bayestars.model.psf.varying import VaryingPSF
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid

Y, X = np.mgrid[:64, :72]


def moments(image):
    places, weights = [X.ravel(), Y.ravel()], image.ravel()
    return np.average(places, 1, weights), np.cov(places, aweights=weights, ddof=0)


def test_an_exponential_disc_has_its_flux_place_and_second_moments():
    table = Table({"x": [35.3], "y": [30.6], "flux": [1e9], "size": [4], "axis_ratio": [0.5]})
    table["angle"] = 30
    image = bayestars.simulate([], "gaussian:2", X.shape, background=0, extended=table, seed=1)
    centre, spread = moments(image)
    along = np.array([[np.cos(np.pi / 6), -0.5], [0.5, np.cos(np.pi / 6)]])
    disc = 3 * (4 / 1.67835) ** 2 * along @ np.diag([1, 0.25]) @ along.T
    assert image.sum() == pytest.approx(1e9, rel=1e-3)
    assert centre == pytest.approx([35.3, 30.6], abs=0.005)
    assert spread == pytest.approx(disc + ((2 / 2.35482) ** 2 + 1 / 12) * np.eye(2), rel=0.005)


def test_a_cuspy_galaxy_has_half_its_light_within_its_size():
    galaxy = [[36, 32, 1e9, 12, 1, 0, -0.6], [900, 0, 1e9, 2, 1, 0, 0.5]]
    image = bayestars.simulate([], "gaussian:1.5", X.shape, background=0, extended=galaxy, seed=1)
    assert image[np.hypot(X - 36, Y - 32) < 12].sum() == pytest.approx(5e8, rel=0.02)


def test_a_varying_psf_is_taken_at_each_star():
    narrow, wide = (bayestars.Gaussian(w).density(*np.mgrid[-12:13, -12:13]) for w in (3, 5))
    psf = VaryingPSF.polynomial([narrow, wide - narrow], [(0, 0), (1, 0)], (15, 0), (40, 1))
    for x, fwhm in ((15, 3), (55, 5)):
        image = bayestars.simulate([[x, 30, 1e9]], psf, X.shape, background=0, seed=1)
        assert moments(image)[1][1, 1] == pytest.approx((fwhm / 2.35482) ** 2, rel=0.01)


def test_a_flat_scales_the_sky_and_the_stars_and_saturation_cuts_them():
    scene = [[50, 30, 1e9]], "gaussian:3", X.shape
    options = {"background": 1e6 * (1 + Y), "seed": 1}
    plain = bayestars.simulate(*scene, **options)
    flat = bayestars.simulate(*scene, flat=np.where(X < 36, 2, 6), **options)
    np.testing.assert_allclose(plain[:, 0], 1e6 * (1 + Y[:, 0]), rtol=0.01)
    np.testing.assert_allclose(flat / plain, np.where(X < 36, 0.5, 1.5), rtol=0.01)
    cut = bayestars.simulate(*scene, saturation=70_000_000, **options)
    np.testing.assert_array_equal(cut, np.minimum(plain, 7e7))
    assert (cut < plain).any()


@pytest.mark.parametrize(
    "bad",
    [
        {"background": np.ones((3, 3))},
        {"background": -1},
        {"flat": 0},
        {"saturation": 0},
        {"extended": [[1, 2, 3]]},
        {"extended": [[1, 2, 3, 4, 1.5]]},
    ],
)
def test_bad_options_are_named(bad, refused):
    with refused(next(iter(bad))):
        bayestars.simulate([], "gaussian:2", 8, **bad)


def test_stamps_leave_out_only_light_that_the_noise_hides():
    star, psf, noise = np.array([[150.3, 99.6, 1e5]]), bayestars.Moffat(3, 2.5), 5.0
    whole, stamp = (starlight(star, psf, Grid((200, 300)), level) for level in (0.0, noise))
    assert whole.all() and np.count_nonzero(stamp) < whole.size / 2
    assert np.sum(((stamp - whole) / noise) ** 2) < 1e-3
    assert stamp.sum() == pytest.approx(1e5, rel=1e-4)
