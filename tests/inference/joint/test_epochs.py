"""Epochs: light curves, shared galaxies and motion, against the truth that was simulated."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.time import Time

import bayestars
from bayestars import InputError
from bayestars.support.notes import find

PSF, TIMES = "gaussian:2.6", np.arange(6.0)
QUIET = {"align": "exact", "sampler": "jump", "seed": 1, "progress": False}


def epochs(stars_at, **options):
    return {
        f"t{k}": bayestars.simulate(stars_at(t), PSF, 24, background=50, seed=k, **options)
        for k, t in enumerate(TIMES)
    }


def pulls(result, star, true):
    rows = result.light_curves()
    rows = rows[rows["star"] == star]
    np.testing.assert_array_equal(rows["time"], TIMES)
    return (rows["flux"] - true) / rows["flux_err"]


def test_a_variable_and_a_flare_keep_their_fluxes_through_a_save(tmp_path):
    wave, flare = 8000 * (1 + 0.4 * np.sin(TIMES)), 1500.0 * (TIMES == 4)
    frames = epochs(lambda t: [[8, 9, wave[int(t)]], [16, 15, flare[int(t)]]])
    bayestars.fit_joint(frames, PSF, times=TIMES, **QUIET).save(tmp_path)
    result = bayestars.load(tmp_path)
    assert (result.count, result.warnings) == (2, [])
    assert np.abs([pulls(result, 0, wave), pulls(result, 1, flare)]).max() < 3.5
    assert result.catalog["flux"][1] == pytest.approx(250, abs=60)
    np.testing.assert_allclose(result.forced([[16, 15]])["flux"], flare, atol=150)


def test_epochs_share_the_host_of_a_transient():
    flux, host = np.array([0, 0, 0, 3000, 1500, 500]), [11.3, 11.6, 5e4, 3.0, 0.7, 20]
    frames = epochs(lambda t: [[13.5, 12.4, flux[int(t)]]], extended=[host])
    prior = bayestars.Prior(known=[(13.5, 12.4, 0.02)])
    result = bayestars.fit_joint(frames, PSF, times=TIMES, prior=prior, **QUIET)
    assert np.abs(pulls(result, 0, flux)).max() < 3.5
    assert result.light_curves()["flux_err"].max() < 250
    (galaxy,) = result.extended
    assert abs(galaxy["flux"] - 5e4) < 4 * galaxy["flux_err"] < 4000


def test_a_moving_binary_stays_two_stars_and_is_named_if_held_still():
    frames = epochs(lambda t: [[9, 9, 3e4], [10.5 + 0.5 * t, 10 - 0.1 * t, 1e4]])
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600}
    dated = {
        name: fits.PrimaryHDU(v, fits.Header(cards | {"MJD-OBS": 6e4 + 365.25 * k}))
        for k, (name, v) in enumerate(frames.items())
    }
    result = bayestars.fit_joint(dated, PSF, times="header", motion=True, **QUIET)
    assert result.count == 2
    np.testing.assert_allclose(result.catalog["x"], [9, 11.75], atol=0.05)
    for name, true in (("pmra", [0, -500]), ("pmdec", [0, -100])):
        assert np.all(np.abs(result.catalog[name] - true) < 4 * result.catalog[f"{name}_err"])
        assert result.catalog[f"{name}_err"].max() < 15
    slow = epochs(lambda t: [[9 + 0.03 * t, 9, 3e4]])
    assert find(
        bayestars.fit_joint(slow, PSF, times=Time(6e4 + TIMES, format="mjd"), **QUIET).warnings,
        "moving",
    )


def test_the_epochs_offsets_are_measured_with_their_errors():
    frames = epochs(lambda t: [[8 + t / 10, 9, 1e4], [16 + t / 10, 15, 1e4]])
    result = bayestars.fit_joint(frames, PSF, times=TIMES, **QUIET | {"align": "fit"})
    offsets, errors = np.array([(f.offset, f.offset_err) for f in result.frames.values()])[1:].T[0]
    # Two frames, each with two stars whose centroids are good to the PSF's sigma over 100.
    np.testing.assert_allclose(errors, 1.15 / 100, rtol=0.25)
    assert np.all(np.abs(offsets - TIMES[1:] / 10) < 3.5 * errors)


@pytest.mark.parametrize("options", [{"times": [1, 2]}, {"times": "header"}, {"motion": True}])
def test_bad_times_are_named(options):
    with pytest.raises(InputError, match="times"):
        bayestars.fit_joint(epochs(lambda t: []), PSF, **QUIET, **options)


def test_the_draws_keep_what_cancels_between_two_stars():
    """With free offsets, each star's velocity is unknown, but their difference is not."""
    frames = epochs(lambda t: [[8, 9, 1e4], [16 + t / 10, 15, 1e4]])
    result = bayestars.fit_joint(frames, PSF, times=TIMES, motion=True, **QUIET | {"align": "fit"})
    velocity = result.idata["posterior"]["velocity"].sel(axis="x").values
    centroid = np.sqrt(2) * 1.2 / 100  # of a difference, in one frame
    assert velocity.std(axis=(0, 1)).min() > 0.03
    assert np.diff(velocity).std() == pytest.approx(centroid / np.sqrt(17.5), rel=0.2)
    assert result.pair().loc["separation"]["err"] == pytest.approx(centroid / np.sqrt(6), rel=0.2)


def test_a_catalogues_motions_go_to_the_mean_date_and_to_each_frames_own():
    frames = epochs(lambda t: [[8, 6 + 2 * t, 1e4]])
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CDELT1": -1 / 3600, "CDELT2": 1 / 3600}
    cards |= {"CRVAL1": 50.0, "CRPIX1": 9, "CRPIX2": 7}
    frames = {name: fits.PrimaryHDU(v, fits.Header(cards)) for name, v in frames.items()}
    gaia = {"ra": [50.0], "dec": [0.0], "ra_error": [0.1], "pmra": [0.0], "pmdec": [2000.0]}
    gaia |= {"ref_epoch": [2016.0]}
    options = {"times": Time(2016 + TIMES, format="jyear"), "motion": True}
    result = bayestars.fit_joint(frames, PSF, prior=bayestars.Prior(known=gaia), **options, **QUIET)
    assert (list(result.catalog["known"]), result.catalog["y"][0]) == (
        [0],
        pytest.approx(11, abs=0.03),
    )
    np.testing.assert_allclose(result.forced(gaia)["flux"], 1e4, rtol=0.04)
