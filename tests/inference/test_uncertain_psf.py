"""A PSF that is wrong, uncertain or unknown must not make stars."""

import numpy as np
import pytest
from scenes import assert_recovers, quick_fit, rows

import bayestars
from bayestars import Gaussian, Moffat
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.studies.psf_flaws import with_coma


def flawed(base, **terms):
    return FlexiblePSF(base, np.zeros(len(TERMS)), np.array([terms.get(t, 0.0) for t in TERMS]))


def test_the_psf_is_learnt_with_the_stars():
    stars = np.array([[9.3, 12.1, 9000], [22.6, 19.4, 5000], [24.8, 20.5, 3000]])
    counts = bayestars.simulate(stars, flawed(Moffat(3, 2.5), stretch_plus=0.12), seed=1)
    result = quick_fit(counts, None)
    assert_recovers(result, stars)
    assert result.warnings == []
    dx, dy = np.array([0, 1.5, 0, 4.0]), np.array([0, 0, 1.5, 0.0])
    true = flawed(Moffat(3, 2.5), stretch_plus=0.12).density(dx, dy)
    np.testing.assert_allclose(result.psf.density(dx, dy), true, rtol=0.1)
    exact = quick_fit(counts, result.psf)
    # A PSF held fixed would give a ratio near 1.
    spreads = [fit.idata.posterior["background"].std() for fit in (result, exact)]
    assert spreads[0] / spreads[1] > 1.25


def test_an_elongated_star_is_split_unless_the_psf_may_be_wrong():
    counts = bayestars.simulate(
        [[15.2, 15.6, 3e4]], flawed(Gaussian(3), stretch_cross=0.06), seed=1
    )
    assert quick_fit(counts, "gaussian:3").count > 1
    tolerant = quick_fit(counts, "gaussian:3", psf_error=0.05)
    assert tolerant.count == 1
    assert any("cannot tell an elongated PSF from a close pair" in w for w in tolerant.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_strong_coma_is_fitted_in_full(seed):
    counts = bayestars.simulate([[15.3, 15.8, 1e4]], with_coma(4.0, 0.05), seed=seed)
    result = quick_fit(counts, "airy:4", psf_error=0.05, stars=1)
    assert abs(result.psf.values[TERMS.index("coma_x")]) == pytest.approx(0.05, abs=0.006)
    assert len(result.extended) == 0


def test_a_galaxy_beside_a_lone_star_is_no_flaw_of_an_uncertain_psf():
    star = [[10.3, 11.6, 3e4]]
    galaxy = [22, 21, 6000, 3]
    counts = bayestars.simulate(star, "gaussian:2.5", background=10, extended=[galaxy], seed=1)
    result = quick_fit(counts, "gaussian:2.5", psf_error=0.05)
    assert_recovers(result, star)
    assert list(result.extended["flux"]) == pytest.approx([6000], rel=0.1)


def test_a_bump_in_the_psf_is_flagged_and_a_real_companion_is_not():
    stars = [[15, 15, 2e5], [15, 25, 4000]]
    counts = bayestars.simulate(
        stars, flawed(Moffat(3, 3), ring1_cos1=0.06, ring1_cos2=0.06), seed=1
    )
    catalog = quick_fit(counts, "moffat:3,3").catalog
    real = np.abs(rows(catalog)[:, 1] - 25) < 0.5
    flagged = np.array(["psf_artifact" in words for words in catalog["flags"]])
    assert real.sum() == 1
    assert flagged.any()
    assert not flagged[real | (catalog["flux"] > 1e5)].any()


@pytest.mark.parametrize("sky", [0.0, 2.0])
def test_no_psf_and_no_stars(sky):
    result = quick_fit(bayestars.simulate([], "airy:4", 20, background=sky, seed=1), None)
    assert result.count == 0
    assert any("could not be learnt" in warning for warning in result.warnings)


def test_uv_ceti_is_a_binary(real_data):
    catalog = quick_fit(real_data / "chandra/uv_cet.csv", None).catalog
    bright = rows(catalog[catalog["flux"] > 0.01 * catalog["flux"].sum()])
    assert len(bright) == 2
    assert np.hypot(*(bright[0] - bright[1])[:2]) == pytest.approx(11.9, abs=0.3)


@pytest.mark.parametrize("flux", [600, 5000])
def test_a_learnt_psf_that_could_be_a_hot_pixel_is_warned_of_first(flux):
    stars = np.column_stack([np.random.default_rng(0).uniform(3, 37, (8, 2)), np.full(8, flux)])
    result = quick_fit(bayestars.simulate(stars, "gaussian:0.75", 40, background=200, seed=1), None)
    assert result.warnings[0].code == "psf_too_narrow"
