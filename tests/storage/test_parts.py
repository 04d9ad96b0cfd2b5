"""Saving and exporting the richer model and joint fits."""

from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import richer
from astropy.table import Table
from regions import Regions

import bayestars
from bayestars.result import record_of
from bayestars.storage.model import psf_from_plain, psf_to_plain

HERE = Path(__file__).parent


@pytest.mark.parametrize("fitted", [richer.messy, richer.joint, richer.widening])
def test_every_part_comes_back(fitted, tmp_path):
    result = fitted()
    result.save(tmp_path)
    loaded = bayestars.load(tmp_path)
    assert (str(loaded), loaded.methods()) == (str(result), result.methods())
    before, after = record_of(result), record_of(loaded)
    for old, new in zip(before.frames, after.frames, strict=True):
        for name in {field.name for field in fields(old)} - {"observation", "psf"}:
            np.testing.assert_array_equal(getattr(new, name), getattr(old, name), name)
        assert new.psf.at(3, 30).fwhm == old.psf.at(3, 30).fwhm
    np.testing.assert_equal(after.scene().packed.prior, before.scene().packed.prior)
    assert list(Table.read(tmp_path / "extended.ecsv")["x"]) == list(result.extended["x"])
    assert loaded.idata["posterior"]["flux"].equals(result.idata["posterior"]["flux"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["ecsv", "csv", "fits", "vot"])
def test_extended_sources_are_exported_beside_the_stars(suffix, tmp_path, pair_fit):
    richer.messy().export(tmp_path / f"field.{suffix}")
    assert len(Table.read(tmp_path / f"field.{suffix}")) == 3
    (galaxy,) = Table.read(tmp_path / f"field-extended.{suffix}")
    assert list(galaxy["x", "y", "flux"]) == pytest.approx(richer.GALAXY[:3], rel=0.12)
    pair_fit.export(tmp_path / f"pair.{suffix}")
    assert len(list(tmp_path.iterdir())) == 3


def test_a_file_in_the_way_of_the_second_stops_both(tmp_path, refused):
    (tmp_path / "field-extended.csv").write_text("mine")
    with refused("field-extended.csv exists"):
        richer.messy().export(tmp_path / "field.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_galaxy_is_an_ellipse_to_the_regions_package(tmp_path):
    richer.messy().export(tmp_path / "field.reg")
    *stars, galaxy = Regions.read(tmp_path / "field.reg")
    assert len(stars) == 3
    assert galaxy.center.xy == pytest.approx((28, 28), abs=0.2)
    assert (galaxy.width, galaxy.height) == pytest.approx((7, 3.5), rel=0.12)
    assert galaxy.angle.to_value("deg") == pytest.approx(35, abs=4)


def test_a_messy_field_in_format_2_still_opens():
    result = bayestars.load(HERE / "format-2-messy")
    (frame,) = result.frames.values()
    assert (result.count, result.idata["posterior"].sizes["star"]) == (3, 3)
    assert list(result.extended[0]["x", "y", "size"]) == pytest.approx([28, 28, 3.5], abs=0.4)
    assert np.argwhere(frame.outliers).tolist() == [[4, 20], [36, 17], [36, 18]]
    assert frame.background[20, 10] == pytest.approx(80, abs=5)
    assert result.membership([9, 28], [10, 28]).argmax(axis=1).tolist() == [0, 3]
    assert "smooth random field" in result.methods()


def test_a_joint_fit_in_format_2_still_opens():
    result = bayestars.load(HERE / "format-2-joint")
    assert result.colours("r", "i")["colour"][0] == pytest.approx(0.31, abs=0.1)
    assert result.frames["i"].offset == pytest.approx([0.4, -0.3], abs=0.1)
    assert result.membership([9], [19], frame="i").argmax() == 0
    assert 50 < result.companion_limits(0, [6])["flux_limit"][0] < 200


def test_moving_epochs_in_format_3_still_open():
    result = bayestars.load(HERE / "format-3")
    assert list(result.light_curves()["flux"]) == pytest.approx([2000, 3000, 4000], abs=200)
    assert list(result.forced([[5.3, 6]])["time"]) == [0, 1, 2]
    assert result.catalog["vx"][0] == pytest.approx(0.3, abs=0.05)
    assert result.count_above(1000)[1] > 0.95


def test_a_sorter_and_a_function_in_format_4_still_open():
    result = bayestars.load(HERE / "format-4")
    assert list(result.catalog["x", "y"][0]) == pytest.approx([1.0, 1.4], abs=0.15)
    assert result.frames["sorter"].psf.centre_error == 0.05
    assert result.frames["quadrants"].psf(0.5, 1.0) == pytest.approx(
        [0.25, 0.5, 0.75, 0.5], abs=1e-6
    )
    assert result.membership(frame="quadrants")[:, 0] == pytest.approx(1, abs=0.01)


def test_a_clusters_density_in_format_5_still_opens():
    result = bayestars.load(HERE / "format-5")
    assert result.count == 6
    assert result.density(6, 6) > 5 * result.density(18, 18)


def test_a_psf_saved_with_25_terms_is_the_same_psf():
    base, terms = bayestars.Moffat(3, 2), {"errors": [0.1] * 25, "values": [0.2] + [0.0] * 24}
    psf = psf_from_plain({"kind": "flexible", "base": psf_to_plain(base, {}), **terms}, {})
    radii = np.array([0.0, 2.0, 30.0])
    wider = bayestars.Moffat(3 * np.exp(0.2), 2)
    np.testing.assert_allclose(psf.density(radii, radii), wider.density(radii, radii))
    assert len(psf.derivatives(radii[None], radii[None])) == 25


@pytest.mark.parametrize("name", ["format-1", "format-2-messy", "format-3"])
def test_a_result_from_before_the_learnt_density_has_a_uniform_one(name):
    result = bayestars.load(HERE / name)
    left, right, bottom, top = result.prior.region
    assert result.prior.density == "uniform"
    assert result.density(5, 5) == pytest.approx(1 / ((right - left) * (top - bottom)))
    assert "Pólya" not in result.methods()
