"""Numbers for a paper, against closed forms and injected truth."""

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from initialising import spaced_stars
from scenes import quick_fit
from scipy import stats

import bayestars
from bayestars.inference.results.tables import summarise
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid

PSF = "gaussian:2.5"
STARS = spaced_stars(48, 3, 2e3, 6e4)


@pytest.fixture(scope="module")
def field():
    return quick_fit(bayestars.simulate(STARS, PSF, 48, background=100, seed=1), PSF)


def test_limits_on_a_few_photons_are_those_of_the_gamma_distribution():
    counts = np.zeros((64, 64), int)
    counts[3, 3] = counts[60, 5] = 1
    counts[20, 40] = counts[21, 40] = 1
    table = quick_fit(counts, PSF, prior=bayestars.Prior(flux_min=50)).forced([[20, 45], [40, 20]])
    np.testing.assert_allclose(table["flux_hi"], stats.gamma.ppf(0.95, [1, 3]), rtol=0.05)
    np.testing.assert_allclose(table["flux_err"], np.sqrt([1, 3]), rtol=0.07)


def test_an_error_ignores_stray_draws_and_is_never_rounding_noise():
    draws = np.random.default_rng(1).normal(100, 1, (1000, 2))
    draws[:5, 0], draws[:, 1] = 1e4, 0.1
    np.testing.assert_allclose(summarise(draws, 0.9)[1], [1.05, np.nan], rtol=0.1)


def test_a_deeper_reference_is_matched_by_brightness_too(field):
    rng = np.random.default_rng(1)
    faint = np.c_[rng.uniform(0, 48, (6000, 2)), 100 * rng.random(6000) + 1]
    rows = np.vstack([STARS + np.c_[rng.normal(0, 0.3, (9, 2)), np.zeros(9)], faint])
    reference = Table({"x": rows[:, 0] + 2, "y": rows[:, 1], "r": 30 - 2.5 * np.log10(rows[:, 2])})
    meta = field.calibrate(reference, "r").meta
    assert (meta["zero_point"], meta["matched"]) == (pytest.approx(30, abs=0.02), 9)
    assert "warning" not in meta
    unrelated = Table({"x": faint[:60, 0], "y": faint[:60, 1], "r": rng.uniform(15, 22, 60)})
    assert "agree with the reference" in field.calibrate(unrelated, "r").meta["warning"]


def test_the_latex_table_takes_calibrated_magnitudes(field):
    reference = Table({"x": STARS[:, 0], "y": STARS[:, 1], "r": 30 - 2.5 * np.log10(STARS[:, 2])})
    lines = field.to_latex(calibrated := field.calibrate(reference, "r")).splitlines()
    heading = next(k for k, line in enumerate(lines) if line.startswith("Star &"))
    cell = lines[heading + 2].split(" & ")[lines[heading].split(" & ").index("Mag")]
    assert float(cell[1:].split()[0]) == pytest.approx(reference["r"].min(), abs=0.02)
    assert "mag" not in field.catalog.colnames
    with pytest.raises(bayestars.InputError, match="unsorted"):
        field.to_latex(calibrated[::-1])


def test_a_known_companion_does_not_hide_one_in_its_own_direction():
    counts = bayestars.simulate([[10, 10, 1e5], [12.3, 10.9, 2e4]], PSF, 20, background=100, seed=1)
    assert quick_fit(counts, PSF).companion_limits(0, [2.5])["flux_limit"][0] < 1.1e4


def test_one_or_two_singles_out_a_star_among_others():
    stars = [[8, 8, 6e4], [24, 9, 2e4], [25.2, 9, 1.5e4], [12, 24, 1e4], [16.5, 24, 5e3]]
    result = quick_fit(bayestars.simulate(stars, PSF, background=50, seed=1), PSF)
    assert result.count == 5
    assert result.one_or_two(1).log_bayes_factor > 10
    single = result.one_or_two(3)
    assert single.log_bayes_factor < 0
    assert "holds the other stars" in single.verdict


def test_each_row_says_how_well_it_is_fitted(field):
    assert np.mean(field.catalog["chi2"]) == pytest.approx(0.9, abs=0.25)  # 3 of 20 are fitted
    wide = starlight(np.array([[22, 22, 2e4]]), bayestars.Gaussian(3.2), Grid((32, 32)))
    counts = bayestars.simulate([[8, 8, 5e4]], PSF, background=100 + wide, seed=1)
    good, bad = quick_fit(counts, PSF, stars=2, extended=False, smooth=False, psf_error=0).catalog[
        "chi2"
    ]
    assert good < 2 < 10 < bad


def test_photons_have_a_hardness_ratio_and_a_photon_flux(tmp_path):
    rng = np.random.default_rng(1)
    x, y = np.hstack([rng.normal(12, 1.06, (2, 1000)), rng.uniform(0, 24, (2, 100))])
    energy = np.where(np.arange(1100) % 4, 1.0, 4.0) * units.keV
    exposure = fits.PrimaryHDU(
        np.full((26, 26), 2e6), fits.Header({"BUNIT": "cm**2 s count/photon"})
    )
    options = {
        "split": {"energy": "0.5,2,7keV"},
        "exposure": exposure,
        "seed": 1,
        "progress": False,
    }
    bayestars.fit_joint(Table({"x": x, "y": y, "energy": energy}), PSF, **options).save(tmp_path)
    result = bayestars.load(tmp_path)
    (ratio,) = result.hardness()
    assert ratio["hardness"] == pytest.approx(-0.5, abs=0.02)
    assert ratio["hardness_err"] == pytest.approx(np.sqrt(0.75 / 1000), rel=0.2)  # binomial
    for flux in (result.catalog["photon_flux_0.5-2keV"], result.forced([[12, 12]])["photon_flux"]):
        assert flux.quantity[0].to_value("ph / (cm2 s)") == pytest.approx(750 / 2e6, rel=0.03)
