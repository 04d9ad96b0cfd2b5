"""`StarField` against quadrature, against its own prior, and against `fit`."""

import numpy as np
import pymc as pm
import pytest
from initialising import assert_finds, spaced_stars
from scenes import quick_fit, rows
from scipy import stats

import bayestars
from bayestars import InputError, Prior, StarField
from bayestars.support.containers import arviz
from bayestars.support.notes import find

PSF = "gaussian:2.5"
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
STARS = spaced_stars(40, 4, 2000, 30_000)
IMAGE = bayestars.simulate(STARS, PSF, 40, background=10, seed=1)
LIMITS = Prior(flux_min=1500, flux_max=1e5, region=(-0.5, 39.5, -0.5, 39.5))


def field_of(data=IMAGE, psf=PSF, **options):
    return StarField("stars", data, psf, progress=False, **options)


def assert_follows(draws, grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    deviation = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    error = deviation / float(arviz().ess(np.asarray(draws))) ** 0.5
    assert float(draws.mean()) == pytest.approx(mean, abs=3.5 * error)
    assert float(draws.std()) == pytest.approx(deviation, rel=0.15)


@pytest.mark.slow
def test_with_clear_stars_the_parameters_have_the_posterior_of_their_catalogue(tmp_path):
    with pm.Model():
        tilt, slope = pm.Normal("tilt", 0, 0.05), pm.Uniform("slope", 0, 3)
        field = field_of(
            prior=LIMITS,
            density=lambda x, y: pm.math.exp(tilt * x),
            luminosity=lambda flux: flux**-slope,
        )
        idata = pm.sample(500, tune=200, chains=1, **QUIET)
    assert set(idata.posterior.data_vars) == {"tilt", "slope", "stars_count"}
    tilts, slopes, count = np.linspace(-0.2, 0.2, 400), np.linspace(0, 3, 400), len(STARS)
    along_x = (np.exp(39.5 * tilts) - np.exp(-0.5 * tilts)) / tilts
    log_density = tilts * STARS[:, 0].sum() - count * np.log(along_x) - (tilts / 0.05) ** 2 / 2
    assert_follows(idata.posterior["tilt"], tilts, log_density)
    fluxes = np.geomspace(1500, 1e5, 3000)
    total = np.trapezoid(fluxes ** -slopes[:, None], fluxes)
    log_density = -slopes * np.log(STARS[:, 2]).sum() - count * np.log(total)
    assert_follows(idata.posterior["slope"], slopes, log_density)

    result = field.result(idata)
    assert_finds(rows(result.catalog), STARS)
    assert not result.warnings
    assert "sampled in PyMC" in result.methods()
    result.save(tmp_path / "saved")
    assert str(bayestars.load(tmp_path / "saved")) == str(result)
    idata.to_netcdf(tmp_path / "draws.nc")
    assert str(field.result(arviz().from_netcdf(tmp_path / "draws.nc"))) == str(result)


@pytest.mark.slow
def test_data_that_show_nothing_give_back_the_prior():
    """Only if the kernels and PyMC read one density: a wrong normalisation would tilt it."""
    prior = Prior(count=6.0, flux_min=1e-6, flux_max=1e-4, region=(0, 11, 0, 11))
    with pm.Model():
        width, slope = pm.LogNormal("width", 1, 0.4), pm.Normal("slope", 1.5, 0.5)
        field_of(
            bayestars.simulate([], PSF, 12, background=100, seed=1),
            prior=prior,
            density=lambda x, y: pm.math.exp(-((x - 4) ** 2 + (y - 7) ** 2) / (2 * width**2)),
            luminosity=lambda flux: flux**-slope,
        )
        posterior = pm.sample(1500, tune=200, chains=1, **QUIET).posterior
    grid, counts = np.linspace(-1, 4, 500), np.arange(40)
    assert_follows(np.log(posterior["width"]), grid, stats.norm.logpdf(grid, 1, 0.4))
    assert_follows(posterior["slope"], grid, stats.norm.logpdf(grid, 1.5, 0.5))
    assert_follows(posterior["stars_count"], counts, stats.poisson.logpmf(counts, 6))


def test_with_no_functions_it_is_fit(uncompiled):
    pair = bayestars.simulate([[7, 7, 400], [8.1, 7, 300]], PSF, 15, background=2, seed=2)
    theirs = quick_fit(pair, PSF, psf_error=0, draws=8000).count_probabilities
    with pm.Model():
        field_of(pair, psf_error=0)
        counts = pm.sample(1500, tune=50, chains=1, **QUIET).posterior["stars_count"]
    assert 0.1 < theirs[2] < 0.9
    assert float((counts == 2).mean()) == pytest.approx(theirs[2], abs=0.07)


@pytest.mark.parametrize("start_method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:.*fork")
def test_processes_give_the_same_draws_of_several_bands_with_a_smooth_sky(start_method, uncompiled):
    frames = {"g": IMAGE, "r": bayestars.simulate(STARS * [1, 1, 2], PSF, 40, background=9, seed=2)}
    with pm.Model():
        slope = pm.Uniform("slope", 0, 3)
        field = field_of(frames, smooth=True, luminosity=lambda flux: flux**-slope)
        here, apart = (
            pm.sample(20, tune=20, chains=2, cores=cores, mp_ctx=start_method, **QUIET)
            for cores in (1, 2)
        )
    np.testing.assert_allclose(here.posterior["slope"], apart.posterior["slope"], rtol=1e-6)
    table = field.result(apart).catalog
    assert np.median(table["flux_r"] / table["flux_g"]) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"density": lambda x, y: x - 10}, "density is negative"),
        ({"density": lambda x, y: np.where(x > 30, np.nan, 1.0)}, "density is not finite"),
        ({"luminosity": lambda flux: 0 * flux}, "luminosity is zero everywhere"),
        ({"density": "king"}, "give a function"),
        ({"luminosity": lambda flux: flux, "prior": Prior(flux_slope=2)}, "drop one"),
    ],
)
def test_a_function_that_is_no_density_is_refused(options, words, uncompiled):
    with pm.Model(), pytest.raises(InputError, match=words):
        field_of(**options)


def test_a_density_that_turns_negative_while_sampling_is_refused(uncompiled):
    with pm.Model():
        tilt = pm.Normal("tilt", 0, 1)
        field_of(density=lambda x, y: 1 + tilt * (x < 1))
        with pytest.raises(InputError, match="density is negative"):
            pm.sample(200, tune=100, chains=1, init="adapt_diag", **QUIET)


def test_samplers_that_cannot_move_the_stars_are_refused(uncompiled):
    with pytest.raises(InputError, match="inside `with pm"):
        field_of()
    with pm.Model():
        field = field_of()
        with pytest.raises(ValueError, match=r"NUTS alone|nuts_sampler"):
            pm.sample(nuts_sampler="nutpie")
        with pytest.raises(InputError, match="no step"):
            field.result(pm.sample(5, tune=0, chains=1, step=pm.Metropolis(), **QUIET))


def test_a_cusp_that_the_table_cannot_follow_is_warned_of(uncompiled):
    with pm.Model():
        field = field_of(density=lambda x, y: (0.3 + (x - 20.2) ** 2 + (y - 20.2) ** 2) ** -2)
        result = field.result(pm.sample(20, tune=5, chains=2, cores=1, **QUIET))
    assert find(result.warnings, "coarse_table")
