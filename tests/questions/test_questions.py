"""The follow-up questions, against geometry and against simulation."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scenes import PSF, quick_fit, rows

import bayestars
from bayestars import Airy, InputError
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid

STAR = [15.3, 15.6, 1e4]


@pytest.fixture(scope="module")
def single_fit():
    return quick_fit(bayestars.simulate([STAR], PSF, seed=1))


def assert_within_errors(table, **true):
    """Each quantity is given as its true value and the largest error that would be sensible."""
    for name, (value, most) in true.items():
        row = table.loc[name]
        assert abs(row["value"] - value) < 3 * row["err"] < 3 * most


def assert_mostly_found(found, dimmed):
    """Of 10 tries, a chance of 0.9 finds 7 or more 99% of the time. The benchmarks try 50."""
    assert sum(map(found, range(10))) >= 7
    assert sum(found(seed, dimmed) for seed in range(6)) <= 2


def test_a_pair(pair_fit):
    assert_within_errors(
        pair_fit.pair(),
        separation=(np.hypot(2.8, 1.2), 0.06),
        position_angle=(360 - np.degrees(np.arctan2(2.8, 1.2)), 1.2),
        flux_ratio=(2 / 3, 0.04),
        magnitude_difference=(0.4402, 0.06),
    )


def test_a_position_angle_on_the_sky_can_straddle_north():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [10, 60]
    wcs.wcs.cd = np.array([[0, 1], [1, 0]]) * 0.5 / 3600  # north is along +x
    counts = bayestars.simulate([[14, 15, 6000], [18, 15, 4000]], PSF, seed=1)
    table = quick_fit(fits.PrimaryHDU(counts, wcs.to_header())).pair()
    assert_within_errors(table, sky_separation=(2.0, 0.03))
    angle = table.loc["position_angle"]
    assert min(angle["value"] % 360, -angle["value"] % 360) < 2
    assert angle["hi"] - angle["lo"] < 4


def test_a_blend_has_a_better_total_than_parts():
    result = quick_fit(bayestars.simulate([[15, 15, 5000], [16.2, 15, 5000]], PSF, seed=1))
    total = result.total_flux()
    assert_within_errors(total, total_flux=(1e4, 120))
    assert total["err"][0] == pytest.approx(103, rel=0.15)  # the root of the photons in the frame
    assert total["err"][0] < result.catalog["flux_err"].min() / 2


def test_magnitudes(pair_fit):
    table = pair_fit.magnitudes(25)
    np.testing.assert_allclose(table["mag"], [15.555, 15.995], atol=0.08)
    np.testing.assert_allclose(
        table["mag_err"], 1.0857 * table["flux_err"] / table["flux"], rtol=0.02
    )
    assert np.all((table["mag_lo"] < table["mag"]) & (table["mag"] < table["mag_hi"]))


def test_membership_is_each_stars_share_of_the_light(pair_fit):
    alone = [starlight(star[None], Airy(4), Grid((32, 32))) for star in rows(pair_fit.catalog)]
    light = np.stack(alone, axis=-1)
    shares = pair_fit.membership()
    np.testing.assert_allclose(shares.sum(axis=-1), 1)
    true = light / (light.sum(axis=-1, keepdims=True) + 0.1)
    np.testing.assert_allclose(shares[13:19, 12:19, :2], true[13:19, 12:19], atol=0.02)
    photons = pair_fit.membership([14.2, 500], [15.3, 0])
    np.testing.assert_allclose(photons[0], shares[15, 14])
    assert np.isnan(photons[1]).all()


def test_one_or_two(single_fit, pair_fit):
    assert "for one star" in single_fit.one_or_two().verdict
    assert "very strong evidence for two stars" in pair_fit.one_or_two().verdict


def test_one_or_two_agrees_with_the_fit_and_follows_the_prior():
    result = quick_fit(
        bayestars.simulate([[15, 15, 5000], [15.5, 15, 5000]], PSF, seed=3), draws=6000
    )
    ladder, answer = result.ladder, result.one_or_two()
    assert list(ladder["method"][1:3]) == ["sampled"] * 2
    assert answer.log_bayes_factor == pytest.approx(np.diff(ladder["log_bayes_factor"])[1], abs=0.6)
    factors = dict(answer.table.iterrows("prior", "log_bayes_factor"))
    assert factors["stars lie near the blob"] > factors["as fitted"] + 0.7


@pytest.mark.parametrize("gap", [1.5, 6.0])
def test_injected_companions_are_found_at_the_limit_and_missed_well_below(single_fit, gap):
    limit = single_fit.companion_limits(0, [gap])["flux_limit"][0]

    def found(seed, flux=limit):
        companion = [STAR[0] + gap * np.cos(seed), STAR[1] + gap * np.sin(seed), flux]
        counts = bayestars.simulate([STAR, companion], PSF, seed=seed)
        return quick_fit(counts, max_stars=2).count == 2

    assert_mostly_found(found, limit / 2.5)


def test_the_forecast_matches_simulation():
    stars = np.array([[5.0, 5.2, 500], [6.5, 5.2, 500]])
    outlook = bayestars.forecast(stars, PSF, 12)

    def found(seed, factor=outlook.exposure_factor):
        scene = stars * [1, 1, factor], PSF, 12
        counts = bayestars.simulate(*scene, background=0.1 * factor, seed=seed)
        return quick_fit(counts, max_stars=2).count == 2

    assert_mostly_found(found, outlook.exposure_factor / 4)


def test_the_forecast_gives_a_gaussians_known_precision():
    table = bayestars.forecast([[15, 15, 1e4]], "gaussian:4", background=0).table
    sigma = np.sqrt((4 / 2.35482) ** 2 + 1 / 12)
    assert table["place_error"][-1] == pytest.approx(sigma / 100, rel=0.01)


def test_questions_that_do_not_apply_say_why(single_fit):
    with pytest.raises(InputError, match="stars=2"):
        single_fit.pair()
    with pytest.raises(InputError, match="separation"):
        single_fit.companion_limits(0, [-1])
    with pytest.raises(InputError, match="outside the frame"):
        bayestars.forecast([[99, 5, 100]], PSF)
