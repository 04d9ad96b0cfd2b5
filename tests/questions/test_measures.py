"""What people publish, against least squares and injected truth."""

import re

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from initialising import spaced_stars
from matplotlib.figure import Figure
from scenes import quick_fit

import bayestars
from bayestars import InputError
from bayestars.cli import main
from bayestars.inference.partition import run as tiles
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid

PSF, SIDE, SKY = "gaussian:2.5", 48, 100
STARS = spaced_stars(SIDE, 3, 2e3, 6e4)
STARS = STARS[np.argsort(-STARS[:, 2])]
COUNTS = bayestars.simulate(STARS, PSF, SIDE, background=SKY, seed=1)
CARDS = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 50.0, "CRVAL2": 20.0}
CARDS |= {"CDELT1": -1e-4, "CDELT2": 1e-4, "DATE-OBS": "2026-01-01T00:00:00"}


def unit_star(x, y):
    return starlight(np.array([[x, y, 1.0]]), bayestars.Gaussian(2.5), Grid((SIDE, SIDE))).ravel()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measures") / "fit"
    quick_fit(fits.PrimaryHDU(COUNTS, fits.Header(CARDS)), PSF).save(folder)
    return folder


@pytest.fixture(scope="module")
def result(saved):
    return bayestars.load(saved)


@pytest.fixture(scope="module")
def gaia():
    """At 2016, with motions of over a pixel since, a colour term of 0.2 and one variable."""
    now = WCS(fits.Header(CARDS)).pixel_to_world(*STARS[:, :2].T)
    pmra, pmdec = np.linspace([-50, 40], [50, -30], 9).T * units.mas / units.yr
    then, colour = (
        now.spherical_offsets_by(-10 * units.yr * pmra, -10 * units.yr * pmdec),
        np.arange(9) % 3 - 1.0,
    )
    mag = 25 - 2.5 * np.log10(STARS[:, 2]) + 0.2 * colour + (np.arange(9) == 2)
    columns = {"source_id": 2**60 + np.arange(9), "ra": then.ra.deg, "dec": then.dec.deg}
    columns |= {"ra_error": [0.1] * 9, "pmra": pmra, "pmdec": pmdec, "ref_epoch": [2016.0] * 9}
    return Table(columns | {"phot_g_mean_mag": mag, "bp_rp": colour})


def test_counts_by_flux(result):
    assert result.count_above(1e4)[int(np.sum(STARS[:, 2] > 1e4))] > 0.95
    visited = {count: p for count, p in result.count_probabilities.items() if p > 0.001}
    assert result.count_above(0) == pytest.approx(visited, abs=0.01)
    edges = [1e3, 5.5e3, 2e4, np.inf]
    np.testing.assert_allclose(
        result.luminosity_function(edges)["count"], np.histogram(STARS[:, 2], edges)[0], atol=0.1
    )
    with pytest.raises(InputError, match="rising"):
        result.luminosity_function([5, 2])


def test_the_answer_leads_with_what_is_secure():
    stars = [[14.6, 15.0, 9000], [16.5, 15.6, 6000], [15.2, 17.3, 4000]]
    blend = quick_fit(
        bayestars.simulate(stars, "airy:4", seed=1),
        prior=bayestars.Prior(flux_min=5, count=4, density="uniform"),
    )
    lead, further = str(blend).splitlines()[:2]
    assert lead.startswith("There are 3 stars brighter than")
    assert ("fainter" in further, str(blend).count("There are")) == (True, 1)


def test_forced_fluxes_are_those_of_least_squares(result):
    targets = np.vstack([STARS[:3, :2] + [2.8, 0.4], STARS[4, :2], [16, 16], [500, 3]])
    table = result.forced(targets)
    columns, others = [unit_star(*at) for at in targets[:5]], np.delete(STARS, 4, axis=0)
    for x, y, _ in others:
        columns += [
            unit_star(x, y),
            *(unit_star(x + dx, y + dy) - unit_star(x - dx, y - dy) for dx, dy in np.eye(2) / 100),
        ]
    design = np.array([*columns, np.ones(SIDE**2)])
    weighted = design / result.expected.ravel()
    covariance = np.linalg.inv(weighted @ design.T)
    errors = np.sqrt(np.diag(covariance))[:5]
    assert np.all(
        np.abs(table["flux"][:5] - (covariance @ weighted @ COUNTS.ravel())[:5]) < 0.25 * errors
    )
    np.testing.assert_allclose(table["flux_err"][:5], errors, rtol=0.07)
    assert np.isnan(table["flux"][5])


def test_completeness_is_that_of_fits_with_a_star_added(result):
    limit = result.prior.flux_min
    table = result.completeness([0.3 * limit, 1.25 * limit, 20 * limit])
    assert table["recovered"][0] < 0.1
    assert 0.3 < table["recovered"][1] < 0.85  # of 5 sigma, less what the bright stars hide
    assert table["recovered"][2] > 0.85
    assert abs(table["bias"][2]) < 0.02
    assert table["injected"][1] > 1.3 * max(table["injected"][[0, 2]])
    assert len(result.plot.completeness(table, Figure().subplots()).lines[0].get_xdata()) == 3


def test_a_lower_flux_limit_lets_in_more_stars(result):
    table = result.prior_sensitivity().group_by("prior")
    means = {rows["prior"][0]: rows["count"] @ rows["probability"] for rows in table.groups}
    assert means["flux_min / 2"] > means["flux_min x 2"] == pytest.approx(9, abs=0.1)


def test_a_zero_point_and_colour_term_ignore_a_variable(result, gaia):
    table = result.calibrate(gaia, colour="bp_rp")
    assert (table.meta["zero_point"], table.meta["colour_term"]) == pytest.approx(
        (25, 0.2), abs=0.02
    )
    assert table.meta["zero_point_err"] < 0.02
    assert list(table["source_id"][:9]) == list(gaia["source_id"])
    assert np.hypot(*table.meta["offset"]) < 0.05
    assert table["mag_residual"][2] == pytest.approx(-1, abs=0.05)
    drawn = result.plot.calibration(table, Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, table["mag_residual"])


def test_gaia_stars_as_known_keep_their_names(gaia):
    hdu = fits.PrimaryHDU(COUNTS, fits.Header(CARDS))
    known = quick_fit(hdu, PSF, prior=bayestars.Prior(known=gaia[:4]))
    np.testing.assert_allclose(known.prior.known[:, :2], STARS[:4, :2], atol=0.01)
    assert known.catalog["source_id"][:5].tolist() == [*gaia["source_id"][:4], None]


def test_a_pair_for_an_orbit(result):
    (row,), gap = result.astrometry(0, 1), STARS[1, :2] - STARS[0, :2]
    assert (row["epoch"], row["object"]) == (61041, 1)
    assert abs(row["sep"] - 360 * np.hypot(*gap)) < 4 * row["sep_err"]
    assert abs(row["pa"] - np.degrees(np.arctan2(-gap[0], gap[1])) % 360) < 4 * row["pa_err"]


def test_the_pymc_model_of_a_result_starts_at_its_stars(result):
    model = bayestars.build_model(result)
    np.testing.assert_allclose(model.start["x"], result.catalog["x"])
    with pytest.raises(InputError, match="no other argument"):
        bayestars.build_model(result, stars=2)


def test_the_commands_write_their_tables(saved, tmp_path):
    Table({"x": STARS[:2, 0], "y": STARS[:2, 1]}).write(tmp_path / "at.csv")
    assert (
        main(["forced", str(saved), str(tmp_path / "at.csv"), "--out", str(tmp_path / "f.ecsv")])
        == 0
    )
    np.testing.assert_allclose(Table.read(tmp_path / "f.ecsv")["flux"], STARS[:2, 2], rtol=0.03)


def test_measurements_reach_the_report(result, saved, gaia, tmp_path):
    tables = [
        result.forced(STARS[:2, :2]),
        result.calibrate(gaia, colour="bp_rp"),
        result.luminosity_function([1e3, np.inf]),
        result.astrometry(0, 1),
        result.companion_limits(0, [3]),
        Table({"prior": ["mine"] * 2, "count": [9, 10], "probability": [0.75, 0.25]}),
        Table(
            {"flux": [300.0], "recovered": [0.5], "recovered_err": [0.08], "injected": [40]}
            | {"bias": [0.125], "scatter": [np.nan]}
        ),
    ]
    result.report(tmp_path / "mine.html", *tables)
    page = (tmp_path / "mine.html").read_text()
    section = page.partition('id="measurements"')[2].partition("<h2")[0]
    assert (section.count("<h3>"), section.count("<img"), section.count("<table")) == (7, 5, 7)
    zero_point = float(re.search(r"zero point is ([\d.]+)", section)[1])
    flux = float(re.search(r"<td>(\d+) ± \d+</td>", section)[1])
    assert (zero_point, flux / STARS[0, 2]) == pytest.approx((25, 1), abs=0.02)
    assert "<td>0.500 ± 0.080</td><td>+12.5%</td><td>none</td>" in section

    files = [str(tmp_path / f"{index}.ecsv") for index in range(len(tables))]
    for table, file in zip(tables, files, strict=True):
        table.write(file)
    assert main(["report", str(saved), *files]) == 0
    assert (saved / "report.html").read_text() == page
    with pytest.raises(InputError, match="no section"):
        result.report(tmp_path / "mine.html", result.catalog)
    with pytest.raises(InputError, match="html"):
        result.report(saved / "catalog.ecsv")


@pytest.mark.slow
def test_a_fit_in_tiles_is_asked_about_in_patches(monkeypatch):
    monkeypatch.setattr(tiles, "MOST_PIXELS", 30 * 30)
    monkeypatch.setattr(tiles, "TILE", 24)
    monkeypatch.setattr("bayestars.questions.patches._WIDEST", 36)
    tiled = quick_fit(COUNTS, PSF, draws=100)
    table = tiled.forced(STARS[:, :2])
    assert np.all(np.abs(table["flux"] - STARS[:, 2]) < 4 * table["flux_err"])
    assert tiled.completeness([5000])["recovered"][0] > 0.8
