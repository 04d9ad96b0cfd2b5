"""Arguments in the forms that people have them, and results as people handle them."""

import bz2

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

import bayestars
from bayestars import InputError, Prior
from bayestars.cli.flags import default_folder
from bayestars.readers.catalogs import read_table, sky_places

PSF = "gaussian:2"
QUICK = {"sampler": "jump", "seed": 1, "progress": False}
STARS = [[4, 6, 3000], [9, 5, 1000]]
IMAGE = bayestars.simulate(STARS, PSF, 14, seed=1)


def test_data_frames_are_read_by_name():
    frame = pd.DataFrame(STARS, columns=["x", "y", "flux"])[["flux", "y", "x"]]
    assert_array_equal(bayestars.simulate(frame, PSF, 14, seed=1), IMAGE)
    with pytest.raises(InputError, match="no WCS"):
        known = pd.DataFrame({"ra": [5.0], "dec": [5.0], "error": [0.1]})
        bayestars.fit(IMAGE, PSF, prior=Prior(known=known), **QUICK)


def test_sexagesimal_places_between_semicolons(tmp_path):
    (tmp_path / "places.csv").write_text("RA;Dec\n01:30:00;-00:30:00\n")
    places = sky_places(read_table(tmp_path / "places.csv"))
    assert_allclose([places.ra.deg, places.dec.deg], [[22.5], [-0.5]])


def test_errors_are_converted_to_the_unit_of_the_data():
    for error in (100 * units.mJy, np.full(IMAGE.shape, 100) * units.mJy):
        assert_allclose(bayestars.read(IMAGE * units.Jy, error=error).error, 0.1)
    with pytest.raises(InputError, match="one unit"):
        bayestars.read(IMAGE * units.Jy, error=1 * units.m)


def test_whole_numbers_of_an_unknown_unit_keep_the_headers_gain(tmp_path):
    header = fits.Header({"BUNIT": "Data Value", "GAIN": 2.0, "BIAS": 100})
    fits.writeto(tmp_path / "a.fits", IMAGE + 100, header)
    (tmp_path / "a.fits.bz2").write_bytes(bz2.compress((tmp_path / "a.fits").read_bytes()))
    observation = bayestars.read(tmp_path / "a.fits.bz2")
    assert_array_equal(observation.counts, 2 * IMAGE)
    assert "Data Value" in observation.warnings[0]


def test_events_with_a_signal_column_are_photons(tmp_path):
    columns = dict(zip("xy", np.random.default_rng(0).normal(50, 1, (2, 300)), strict=True))
    events = columns | {"energy": np.ones(300), "signal": np.full(300, 7)}
    assert bayestars.read(events).counts.sum() == 300
    assert bayestars.solve(events, PSF, seed=1).catalog.meta["coordinates"] == "photon list"


def test_sorting_the_catalogue_does_not_mix_up_the_draws(tmp_path):
    prior = Prior(count=np.int64(2), region=np.array([0, 13, 0, 13]), flux_min=np.float32(50))
    result = bayestars.fit(IMAGE, PSF, prior=prior, **QUICK)
    result.catalog.sort("flux")
    result.save(tmp_path)
    for table in (result.magnitudes(25), bayestars.load(tmp_path).magnitudes(25)):
        assert np.all((table["mag_lo"] < table["mag"]) & (table["mag"] < table["mag_hi"]))


def test_a_bad_frame_does_not_lose_the_stack():
    done = bayestars.fit_many(np.array([IMAGE * np.nan, IMAGE]), PSF, workers=1, **QUICK)
    assert list(done.inputs["count"]) == [-1, 2]


def test_places_in_an_image_too_large_to_read_whole(tmp_path):
    large = np.zeros((4200, 4200), np.int16)
    large[4100:4114, 4000:4014] = IMAGE
    np.save(tmp_path / "large.npy", large)
    places = {"positions": [[4006.5, 4106.5]], "size": 14}
    done = bayestars.fit_many(tmp_path.glob("*.npy"), PSF, workers=1, **places, **QUICK)
    assert_allclose(done.catalog["x"], [4004, 4009], atol=0.15)


def test_bands_of_one_object_get_folders_of_their_own():
    names = [default_folder(name).name for name in ("m31.g.fits", "raw/m31.r.fits.gz")]
    assert names == ["bayestars-m31.g", "bayestars-m31.r"]


class Unscaled(bayestars.PSF):
    fwhm = 2.355

    def density(self, dx, dy):
        return np.exp(-(dx**2 + dy**2) / 2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bayestars.fit(IMAGE, Unscaled()), "integrates to 6.28"),
        (lambda: bayestars.fit(IMAGE, PSF, stars=3, prior=Prior(count={1: 1})), "rules out"),
        (lambda: bayestars.simulate(STARS, PSF, background=IMAGE), "background"),
        (
            lambda: bayestars.fit_many(IMAGE, PSF, positions=np.empty((0, 2)), size=5),
            "no positions",
        ),
        (lambda: bayestars.Gaussian("2"), "FWHM"),
        (lambda: Prior(known=5), "known"),
        (lambda: Prior(density=IMAGE), "function"),
    ],
)
def test_nonsense_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.parametrize("name", ["fit", "build_model", "solve", "Sheaf", "compare", "fit_many"])
def test_a_mistyped_keyword_names_the_call_and_the_nearest_keyword(name):
    with pytest.raises(TypeError, match=rf"^{name}\(\) .*'cutuot'. Did you mean 'cutout'"):
        getattr(bayestars, name)(IMAGE, PSF, cutuot=(4, 4, 5))


def test_requests_that_the_data_cannot_support_are_refused_at_once():
    counts = bayestars.simulate([[9, 9, 5000]], "gaussian:3", 20, seed=1)
    with pytest.raises(bayestars.InputError, match="more parameters than there are data"):
        bayestars.fit(counts, "gaussian:3", stars=10**6)
    result = bayestars.fit(counts, "gaussian:3", sampler="jump", seed=1, progress=False)
    with pytest.raises(bayestars.InputError, match="too close"):
        result.forced(np.random.default_rng(1).uniform(0, 19, (20_000, 2)))
