"""Saving, loading and exporting."""

import errno
import json
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from regions import Regions
from scenes import PAIR, quick_fit

import bayestars
from bayestars import InputError, Prior
from bayestars.inference.results.record import FrameFit
from bayestars.result import Result, record_of
from bayestars.storage import model
from bayestars.storage.export import export
from bayestars.support import containers
from bayestars.support.files import COMMITTED
from bayestars.support.notes import find, note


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
        record_of(loaded).scene().packed.prior.density,
        record_of(sky_fit).scene().packed.prior.density,
    )
    assert containers.arviz().from_netcdf(saved / "posterior.nc").posterior.sizes["star"] == 2


def test_the_summary_is_strict_json(saved):
    summary = json.loads((saved / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["count"], summary["seed"]) == (6, 2, 1)


def test_a_result_in_format_1_still_opens():
    result = bayestars.load(Path(__file__).parent / "format-1")
    assert result.count == len(result.catalog) == result.idata.posterior.sizes["star"] == 2
    assert result.pair().loc["separation"]["value"] == pytest.approx(np.hypot(3, 1), abs=0.3)
    assert result.membership([4], [5])[0].argmax() == 0


def test_format_1_gets_back_the_codes_that_the_methods_need(tmp_path):
    old = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "old")
    summary = json.loads((old / "summary.json").read_text())
    summary["notes"] += [
        "The image was fitted in 12 overlapping tiles.",
        "The distribution of fluxes was fitted as a broken power law.",
    ]
    (old / "summary.json").write_text(json.dumps(summary))
    bayestars.load(old).save(tmp_path / "new")
    for folder in (old, tmp_path / "new"):
        result = bayestars.load(folder)
        assert result.notes == summary["notes"]
        assert find(result.notes, "tiles").figures == {"tiles": 12}
        assert "12 overlapping tiles" in result.methods()
        assert "both indices and the break fitted" in result.methods()


def test_notes_keep_their_codes_and_frames_their_order(pair_fit, tmp_path):
    fit = record_of(pair_fit)
    second = replace(fit.first, name="i", expected=2 * fit.first.expected)
    said = (note("misfit", sigmas=4.25, flexible=True), "In my own words.")
    Result(replace(fit, frames=(fit.first, second), warnings=said)).save(tmp_path)
    loaded = record_of(bayestars.load(tmp_path))
    assert loaded.warnings == said
    assert find(loaded.warnings, "misfit").figures == {"sigmas": 4.25, "flexible": True}
    assert [frame.name for frame in loaded.frames] == [fit.first.name, "i"]
    np.testing.assert_array_equal(loaded.frames[1].expected, second.expected)


def test_a_new_field_of_a_frame_is_saved_and_may_be_absent(pair_fit, monkeypatch):
    @dataclass(frozen=True, eq=False, kw_only=True)
    class Richer(FrameFit):
        extra: np.ndarray | None = None

    monkeypatch.setattr(model, "FrameFit", Richer)
    old = record_of(pair_fit).first
    for frame, extra in ((old, None), (Richer(**vars(old), extra=np.arange(3)), [0, 1, 2])):
        arrays = {}
        plain = json.loads(json.dumps(model.frame_to_plain(frame, arrays)))
        np.testing.assert_equal(model.frame_from_plain(plain, arrays).extra, extra)


def test_sorting_and_trimming_the_catalogue_changes_no_answer(pair_fit):
    result = Result(record_of(pair_fit))
    result.catalog.reverse()
    result.catalog.remove_row(0)
    assert (str(result), result.to_latex()) == (str(pair_fit), pair_fit.to_latex())
    assert len(result.magnitudes(25)) == 2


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


@pytest.mark.parametrize("moved", [0, 2])
def test_a_save_killed_while_its_files_move_opens_as_the_new_result(pair_fit, copy, moved):
    pair_fit.save(copy / COMMITTED)
    for path in sorted((copy / COMMITTED).iterdir())[:moved]:
        path.replace(copy / path.name)
    assert str(bayestars.load(copy)) == str(pair_fit)
    pair_fit.save(copy)
    assert not (copy / COMMITTED).exists()


def test_format_2_gives_a_straight_luminosity_function():
    folder = Path(__file__).parent / "format-2-joint"
    law = record_of(bayestars.load(folder)).draws.law_by_name
    with np.load(folder / "arrays.npz") as arrays:
        np.testing.assert_array_equal(law["flux_slope"], arrays["draws.slope"])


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


def test_ds9_regions_are_where_the_regions_package_finds_them(pair_fit, tmp_path):
    pair_fit.export(tmp_path / "stars.reg")
    points = Regions.read(tmp_path / "stars.reg")
    np.testing.assert_allclose([one.center.xy for one in points], PAIR[:, :2], atol=0.1)
    assert [int(one.meta["text"]) for one in points] == [0, 1]


def test_a_photon_lists_regions_are_physical_which_the_regions_package_lacks(tmp_path):
    path = tmp_path / "stars.reg"
    export(Table({"x": [4096.5], "y": [4000.25]}, meta={"coordinates": "photon list"}), path, False)
    with pytest.warns(Warning) as raised:
        Regions.read(path)
    assert any("physical" in str(one.message) for one in raised)
    (point,) = Regions.parse(path.read_text().replace("physical", "image"), format="ds9")
    assert point.center.xy == (4095.5, 3999.25)  # it counts an image's pixels from 0


def test_format_1_gives_up_its_limits_and_gets_back_an_open_band(tmp_path):
    old = shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "old")
    summary = json.loads((old / "summary.json").read_text())
    for rung, probability in zip(summary["ladder"][2:], (0.72, 0.18, 0.1), strict=True):
        rung["probability"] = probability
    summary["ladder"][4]["method"], summary["settings"]["energy"] = "bound", [2, None]
    (old / "summary.json").write_text(json.dumps(summary))
    result = bayestars.load(old)
    assert result.count_probabilities == pytest.approx({0: 0, 1: 0, 2: 0.8, 3: 0.2})
    assert result.ladder["probability_limit"][4] == pytest.approx(1 / 9)
    assert result.settings["energy"] == [2, np.inf]
