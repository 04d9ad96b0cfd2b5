"""Saving, loading and exporting."""

import errno
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scenes import PAIR, quick_fit

import bayestars
from bayestars import InputError, Prior
from bayestars.storage import containers


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def galactic():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["GLON-TAN", "GLAT-TAN"], [30, 10]
    wcs.wcs.cdelt = [-2 / 3600, 2 / 3600]
    return wcs


@pytest.fixture(scope="module")
def sky_fit(pair_counts, galactic):
    prior = Prior(count={1: 1, 2: 1, 3: 1}, density=lambda x, y: 40 + x)
    return quick_fit(fits.PrimaryHDU(pair_counts, galactic.to_header()), prior=prior)


@pytest.fixture(scope="module")
def saved(sky_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "result"
    sky_fit.save(folder)
    return folder


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copytree(saved, tmp_path / "copy")


def test_sky_places_and_errors(sky_fit, galactic):
    catalog = sky_fit.catalog
    true = galactic.pixel_to_world(PAIR[:, 0], PAIR[:, 1])
    assert np.all(SkyCoord(catalog["ra"], catalog["dec"]).separation(true).arcsec < 0.25)
    np.testing.assert_allclose(
        np.hypot(catalog["ra_err"].value, catalog["dec_err"].value),
        2 * np.hypot(catalog["x_err"], catalog["y_err"]),
        rtol=1e-3,
    )


def test_a_result_comes_back_whole(sky_fit, saved):
    loaded = bayestars.load(saved)
    assert str(loaded) == str(sky_fit)
    for name in ("count", "count_probabilities", "warnings", "settings", "diagnostics", "versions"):
        assert getattr(loaded, name) == getattr(sky_fit, name)
    for table in ("catalog", "ladder", "draws"):
        for name, column in getattr(sky_fit, table).columns.items():
            np.testing.assert_equal(list(getattr(loaded, table)[name]), list(column))
    assert loaded.idata.posterior["x"].equals(sky_fit.idata.posterior["x"])
    np.testing.assert_allclose(
        loaded._scene.model.beliefs.density, sky_fit._scene.model.beliefs.density
    )
    assert containers.arviz().from_netcdf(saved / "posterior.nc").posterior.sizes["star"] == 2


def test_the_summary_is_strict_json(saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["count"], summary["seed"]) == (1, 2, 1)


def test_a_result_in_format_1_still_opens():
    result = bayestars.load(Path(__file__).parent / "format-1")
    assert result.count == len(result.catalog) == result.idata.posterior.sizes["star"] == 2
    assert result.pair().loc["separation"]["value"] == pytest.approx(np.hypot(3, 1), abs=0.3)
    assert result.membership([4], [5])[0].argmax() == 0


def test_a_result_with_no_stars_comes_back(tmp_path):
    quick_fit(np.zeros((8, 8), int)).save(tmp_path / "none")
    loaded = bayestars.load(tmp_path / "none")
    assert (loaded.count, len(loaded.catalog)) == (0, 0)
    assert "flags" in loaded.catalog.colnames


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_result(pair_fit, copy, monkeypatch, failure):
    def fail(*_, **__):
        raise failure

    before = contents(copy)
    monkeypatch.setattr(np, "savez_compressed", fail)
    for folder in (copy, copy.parent / "new"):
        with pytest.raises(type(failure)):
            pair_fit.save(folder)
    assert contents(copy) == before
    assert list(copy.parent.iterdir()) == [copy]


def test_other_files_are_never_destroyed(pair_fit, copy, tmp_path):
    (copy / "notes.txt").write_text("mine")
    pair_fit.save(copy)
    assert (copy / "notes.txt").read_text() == "mine"
    assert "ra" not in bayestars.load(copy).catalog.colnames
    (tmp_path / "report.html").write_text("my thesis")
    with pytest.raises(InputError, match="not part of a saved result"):
        pair_fit.save(tmp_path)
    assert (tmp_path / "report.html").read_text() == "my thesis"


def test_damage_and_later_formats_are_named(copy):
    (copy / "arrays.npz").write_bytes((copy / "arrays.npz").read_bytes()[:-9])
    with pytest.raises(InputError, match="damaged"):
        bayestars.load(copy)
    (copy / "summary.json").write_text('{"format": "bayestars", "format_version": 99}')
    with pytest.raises(InputError, match="upgrade"):
        bayestars.load(copy)


@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits", "vot"])
def test_exports_read_back(sky_fit, tmp_path, suffix):
    path = tmp_path / f"stars.{suffix}"
    sky_fit.export(path)
    np.testing.assert_allclose(Table.read(path)["ra"], sky_fit.catalog["ra"], rtol=1e-12)
    with pytest.raises(InputError, match="exists"):
        sky_fit.export(path)


def test_ds9_regions_count_from_one(pair_fit, tmp_path):
    pair_fit.export(tmp_path / "stars.reg")
    _, system, first, _ = (tmp_path / "stars.reg").read_text().splitlines()
    place = [float(value) for value in first[first.index("(") + 1 : first.index(")")].split(",")]
    assert system == "image"
    assert place == pytest.approx(PAIR[0, :2] + 1, abs=0.1)
