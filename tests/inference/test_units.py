"""A catalogue's units, against Astropy's, through every way out."""

import re
from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.table import Table
from scenes import quick_fit

import bayestars

PSF, ENDS = "gaussian:2", ("", "_err", "_lo", "_hi")
COUNTS = bayestars.simulate([[5, 4, 900]], PSF, 10, background=5, seed=1)


def observed(unit, jansky=None):
    return replace(bayestars.read(COUNTS), unit=unit, jansky=jansky)


@pytest.fixture(scope="module")
def electrons():
    return quick_fit(observed("electron", 2e-6), PSF)


def test_janskys_and_magnitudes(electrons):
    star, draws = electrons.catalog[0], electrons.idata.posterior["flux"].values * 2e-6 * units.Jy
    assert star["flux"] == quick_fit(COUNTS, PSF).catalog["flux"][0]
    for end, values in (("flux_jy", draws.value), ("mag_ab", draws.to_value(units.ABmag))):
        true = np.median(values), values.std(), *np.quantile(values, [0.05, 0.95])
        # A magnitude's error is the flux's, to first order.
        assert [star[end + tail] for tail in ENDS] == pytest.approx(
            true, rel=1e-5, abs=1e-4 * (end == "mag_ab")
        )


@pytest.mark.parametrize("suffix", ["ecsv", "fits", "vot", "csv", "saved"])
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")  # of reading back
def test_units_survive(electrons, tmp_path, suffix):
    path = tmp_path / f"stars.{suffix}"
    (electrons.save if suffix == "saved" else electrons.export)(path)
    table = bayestars.load(path).catalog if suffix == "saved" else Table.read(path)
    for name, unit in (("flux", "electron"), ("flux_jy", "Jy"), ("mag_ab", "mag")):
        for column in (name + end for end in ENDS):
            assert table[column][0] == pytest.approx(electrons.catalog[column][0])
            assert str(table[column].unit) == ("None" if suffix == "csv" else unit)


def test_a_batch_keeps_one_unit_and_names_several(tmp_path):
    options = {"workers": 1, "sampler": "jump", "seed": 1, "progress": False, "out": tmp_path}
    for _ in range(2):  # the second time from the kept parts
        same = bayestars.fit_many([observed("adu", 1e-6)] * 2, PSF, **options).catalog
        assert (same["flux_hi"].unit, same["flux_jy"].unit) == (units.adu, units.Jy)
    mixed = bayestars.fit_many(
        [observed("adu", 1e-6), observed("mJy", 1e-3)], PSF, **options
    ).catalog
    assert (mixed["flux"].unit, list(mixed["flux_unit"])) == (None, ["adu", "mJy"])
    assert list(mixed["flux_jy"] / mixed["flux"]) == pytest.approx([1e-6, 1e-3])


def test_a_solver_and_an_empty_catalogue_have_units_too():
    catalog = bayestars.solve(observed("mJy", 1e-3), PSF, seed=1).catalog
    assert catalog["flux"].quantity.to_value("Jy") == pytest.approx(catalog["flux_jy"].value)
    empty = replace(observed("mJy", 1e-3), counts=0.0 * COUNTS)
    assert "mag_ab_err" in quick_fit(empty, PSF).catalog.colnames


@pytest.mark.parametrize(
    ("unit", "options", "words"),
    [
        ("", {}, "photons"),
        ("", {"error": 3.0}, "data units"),
        ("", {"error": 3.0, "gain": 2.0}, "electrons"),
        ("mJy", {"error": 3.0}, "mJy"),
    ],
)
def test_every_view_names_the_same_unit(unit, options, words, tmp_path):
    data = replace(bayestars.read(COUNTS, **options), unit=unit) if unit else COUNTS
    result = quick_fit(data, PSF, **({} if unit else options))
    result.save(tmp_path)
    assert re.search(rf"Fluxes are in ({words})\.", (tmp_path / "report.html").read_text())
    assert re.search(rf"fluxes in ({words})\.", result.to_latex())
    assert re.search(rf"brighter than [\d.]+ ({words}),", str(result))
    in_a_column = {"electrons": "electron"}.get(words, words)  # as Astropy spells it
    assert result.catalog["flux"].description.endswith(f"in {in_a_column}")
