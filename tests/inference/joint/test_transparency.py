"""Cloud, a night that lost its stars, and the epochs' posterior, against truth and quadrature."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayestars
from bayestars.inference.epochs import run
from bayestars.inference.epochs.transparency import references
from bayestars.model.artefacts import STREAK, Artefact
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.notes import find

PSF, TIMES = bayestars.Gaussian(2.6), np.arange(7.0)
QUIET = {"times": TIMES, "align": "exact", "sampler": "jump", "seed": 1, "progress": False}
CLEAR = np.array([1.0, 0.7, 1.1, 0.9, 1.2, 0.5, 1.05])  # their median is 1
STEADY = [[5, 5, 6e4], [26, 5, 5e4], [5, 26, 4e4]]
WAVE = 1e4 * (1 + 0.3 * np.sin(TIMES))


def cloudy(steady, galaxy=()):
    return [
        bayestars.simulate(
            np.array([*steady, [21, 20, flux]]) * [1, 1, clear],
            PSF,
            background=80,
            extended=[np.multiply(galaxy, [1, 1, clear, 1, 1, 1])] if galaxy else (),
            seed=k,
        )
        for k, (flux, clear) in enumerate(zip(WAVE, CLEAR, strict=True))
    ]


def pulls(result, star, true):
    rows = result.light_curves()
    rows = rows[rows["star"] == star]
    return np.array((rows["flux"] - true) / rows["flux_err"])


def test_cloud_dims_stars_and_galaxies_alike_and_the_light_curves_allow_for_it(tmp_path):
    frames = cloudy(STEADY, [18.5, 19, 8e4, 3.0, 0.7, 20])
    bayestars.fit_joint(frames, PSF, **QUIET).save(tmp_path)
    result = bayestars.load(tmp_path)
    assert (result.count, len(result.extended), result.warnings) == (4, 1, [])
    found, errors = np.transpose(
        [(f.transparency, f.transparency_err) for f in result.frames.values()]
    )
    np.testing.assert_allclose(found, CLEAR, rtol=0.012)
    assert np.all((errors > 0.001) & (errors < 0.006))  # 150,000 photons give 0.003
    assert np.abs(pulls(result, 3, WAVE)).max() < 3.5
    forced = result.forced([[21, 20]])
    assert np.all(np.abs(forced["flux"] - WAVE) < np.minimum(3.5 * forced["flux_err"], 1000))
    assert find(result.notes, "transparency").figures["stars"] == 3
    assert result.idata["posterior"]["transparency"].dims == ("chain", "draw", "frame")
    assert "ensemble of steady stars" in result.methods()


@pytest.mark.parametrize(
    ("steady", "options"), [(STEADY[:1], {}), (STEADY, {"transparency": False})]
)
def test_without_reference_stars_the_headers_scale_is_held(steady, options):
    result = bayestars.fit_joint(cloudy(steady), PSF, **QUIET, **options)
    assert {(f.transparency, f.transparency_err) for f in result.frames.values()} == {(1, 0)}
    assert np.abs(pulls(result, len(steady), WAVE * CLEAR)).max() < 3.5
    assert bool(find(result.notes, "transparency_held")) == (not options)


def test_a_lensed_quasars_images_are_not_taken_for_the_reference_stars():
    quad = np.array([[17, 20, 9e4], [23, 21, 8e4], [20, 17, 7e4], [19, 24, 6e4]])
    frames = [
        bayestars.simulate(
            np.vstack([quad * [1, 1, wave / 1e4], STEADY[:2]]) * [1, 1, clear],
            PSF,
            background=80,
            seed=k,
        )
        for k, (wave, clear) in enumerate(zip(WAVE, CLEAR, strict=True))
    ]
    result = bayestars.fit_joint(frames, PSF, **QUIET)
    np.testing.assert_allclose([f.transparency for f in result.frames.values()], CLEAR, rtol=0.02)


def test_a_few_steady_stars_outweigh_many_brighter_variables():
    rng = np.random.default_rng(1)
    clear = rng.uniform(0.6, 1, 30)
    scatter = np.array([0.1] * 7 + [0.0] * 3)
    true = np.geomspace(1e6, 1e5, 10) * clear[:, None] * rng.lognormal(0, scatter, (30, 10))
    fluxes = rng.normal(true, true**0.5)
    ties, steady = references(fluxes, true**0.5, np.ones(30), 9.0 * np.arange(20).reshape(10, 2))
    found = np.array([one.levers @ own + one.header for one, own in zip(ties, fluxes, strict=True)])
    assert steady == 3
    assert np.std(found / clear) / np.mean(found / clear) < 0.003  # those three allow 0.0018


@pytest.mark.parametrize("real", [False, True])
def test_a_streak_is_kept_only_if_the_other_nights_stars_cannot_explain_it(real, monkeypatch):
    row = np.array([[x, 16, 3000] for x in (10, 13, 16, 19, 22)])
    ridge = starlight(np.array([[x, 16, 1000] for x in range(9, 24)]), PSF, Grid((32, 32)))
    frames = [
        bayestars.simulate(row, PSF, background=80 + ridge * (real and k == 2), seed=k)
        for k in range(len(TIMES))
    ]
    search = run.first_fits_of

    def with_a_streak(*arguments):
        firsts = search(*arguments)
        streak = Artefact(kind=STREAK, light=ridge.ravel(), values=np.array([16.0, 16]), cost=15.0)
        frame = replace(firsts[0].frame, observation=firsts[2].frame.observation)
        frame = replace(frame, plain=firsts[2].frame.plain, artefacts=(streak,))
        config = firsts[0].config._replace(stars=firsts[0].config.stars[:0])
        firsts[2] = replace(firsts[0], frame=frame, config=config)
        return firsts

    monkeypatch.setattr(run, "first_fits_of", with_a_streak)
    result = bayestars.fit_joint(frames, PSF, **QUIET, outliers=False)
    assert result.count == 5
    assert np.abs([pulls(result, star, 3000) for star in range(5)]).max() < 4
    assert any(one.figures.get("inner") == "trails" for one in result.notes) == real


def test_the_draws_of_a_few_photons_follow_the_poisson_posterior():
    star = starlight(np.array([[6, 6, 1.0]]), PSF, Grid((12, 12)))
    frames = np.random.default_rng(1).poisson(25 * star + 0.5, (3, 12, 12))
    prior = bayestars.Prior(known=[(6, 6, 1e-3)])
    options = QUIET | {"times": [0, 1, 2], "stars": 1, "prior": prior, "draws": 6000}
    result = bayestars.fit_joint(list(frames), PSF, **options, psf_error=0, measure_noise=False)
    draws = result.idata["posterior"]["epoch_flux"].values.reshape(-1, 3)
    flux, sky, shifts = np.linspace(0, 70, 141), np.linspace(0.2, 0.9, 36), []
    for counts, drawn in zip(frames, draws.T, strict=True):
        expected = flux[:, None, None, None] * star + sky[:, None, None]
        density = np.exp(stats.poisson.logpmf(counts, expected).sum(axis=(2, 3))).sum(axis=1)
        shifts.append(drawn.mean() - np.average(flux, weights=density))
    assert abs(np.mean(shifts)) < 0.45  # a normal distribution about the best fit is a photon low


def test_a_known_star_with_no_light_keeps_its_error(tmp_path):
    prior = bayestars.Prior(known=[(12, 12, 0.05)])
    hole = 80 - starlight(np.array([[12, 12, 60.0]]), PSF, Grid((32, 32)))
    frames = [bayestars.simulate(STEADY, PSF, background=hole, seed=k) for k in range(len(TIMES))]
    result = bayestars.fit_joint(frames, PSF, prior=prior, **QUIET)
    blank = result.catalog[-1]
    assert blank["flux"] < 0
    assert blank["flux_err"] == pytest.approx(np.sqrt(80 * 16.4 / len(TIMES)), rel=0.15)
    assert np.isnan(result.magnitudes(25)["mag"][-1])
    result.save(tmp_path)


def test_an_epoch_with_no_photons_has_the_limit_of_the_gamma_distribution():
    frames = np.zeros((3, 40, 40), int)
    frames[[0, 1, 2], [2, 37, 3], [3, 4, 36]] = 1
    frames[[0, 2], 19:22, 19:22] = [[2, 4, 2], [4, 7, 4], [2, 4, 2]]
    result = bayestars.fit_joint(list(frames), PSF, **QUIET | {"times": [0, 1, 2]})
    limits = result.light_curves()["flux_hi"]
    np.testing.assert_allclose(limits, stats.gamma.ppf(0.95, [32, 1, 32]), rtol=0.04, atol=0.3)
