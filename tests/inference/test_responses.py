"""Fits through a response, alone and beside a camera."""

import numpy as np
import pytest
from instruments import FWHM, MASK, SIGMA, SORTER, fringes, with_camera
from matplotlib import pyplot
from scenes import quick_fit, rows
from scipy import stats

import bayestars
from bayestars import InputError, ModeSorter, Prior
from bayestars.result import record_of
from bayestars.studies import calibration, sorter
from bayestars.support.notes import find

pytestmark = pytest.mark.xdist_group("responses")

STARS = np.array([[4.2, 6.1, 9000.0], [9.4, 9.7, 5000.0]])
COUNTS = bayestars.simulate(STARS, MASK, background=2, seed=1)
LONE = np.array([[8.6, 6.0, 3000.0]])


@pytest.fixture(scope="module")
def masked():
    return quick_fit(COUNTS, MASK, background=2)


@pytest.fixture(scope="module")
def lone():
    return quick_fit(
        bayestars.simulate(LONE, SORTER, seed=1), SORTER, background=0.1, sampler="auto"
    )


def errors(catalog):
    return np.column_stack([catalog[f"{axis}_err"] for axis in ("x", "y", "flux")])


def test_stars_are_found_through_any_response(masked):
    assert (masked.count, masked.warnings) == (2, [])
    assert np.all(np.abs(rows(masked.catalog) - STARS) < 3.5 * errors(masked.catalog))
    np.testing.assert_array_equal(
        rows(quick_fit(COUNTS, MASK, background=2).catalog), rows(masked.catalog)
    )


def test_the_draws_hold_every_mirror_image_and_the_catalogue_one(lone):
    (star,), bright = lone.catalog, lone.draws[lone.draws["flux"] > 2000]
    quadrants = np.bincount(2 * (bright["x"] > 7.5) + (bright["y"] > 7.5)) / len(bright)
    assert quadrants == pytest.approx([0.25] * 4, abs=0.1)
    assert np.abs([star["x"] - 7.5, star["y"] - 7.5]) == pytest.approx([1.1, 1.5], abs=0.1)
    # A sorter's photon tells as much of a position as a camera's.
    assert [star["x_err"], star["y_err"]] == pytest.approx([SIGMA / 3000**0.5] * 2, rel=0.15)
    assert (star["flags"], star["p_exists"], lone.sampler) == ("mirrored", 1, "pymc")
    assert find(lone.warnings, "mirrored").figures["share"] == pytest.approx(0.25, abs=0.1)
    assert find(lone.notes, "mirror_blind")


def test_a_camera_chooses_among_the_images():
    result = with_camera(LONE)
    assert rows(result.catalog)[0, :2] == pytest.approx(LONE[0, :2], abs=0.07)
    assert (result.catalog["flags"][0], result.warnings) == ("", [])


def test_a_pair_too_close_for_the_camera_is_split_and_never_averaged():
    pair = [[7.65, 7.65, 2500], [7.35, 7.35, 2500]]
    # The fainter ranges widely, so its trough at the mirrors shows only in a long run.
    free = with_camera([[7.33, 7.38, 2500], [7.67, 7.62, 2500]], seed=2, draws=4000)
    assert free.count == 2 and "mirrored" in free.catalog["flags"][1]
    assert np.all(np.abs(rows(free.catalog)[1, :2] - 7.5) > 0.2)
    result = with_camera(pair, stars=2, prior=Prior(flux_min=2300, flux_max=2700))
    assert np.abs(rows(result.catalog)[:, :2] - 7.5) == pytest.approx(
        np.full((2, 2), 0.15), abs=0.06
    )
    assert np.mean(rows(result.catalog)[:, :2], axis=0) == pytest.approx([7.5, 7.5], abs=0.06)
    assert not find(result.warnings, "between_modes")


def test_an_uncertain_centre_is_measured_by_the_camera():
    result = with_camera(LONE, ModeSorter(FWHM, centre=(7.8, 7.3), centre_error=0.3))
    frame = result.frames["sorter"]
    assert frame.offset == pytest.approx([0.3, -0.2], abs=0.1)
    assert frame.offset_err == pytest.approx([SIGMA * (2 / 3000) ** 0.5] * 2, rel=0.25)
    assert result.catalog["x_err"][0] == pytest.approx(SIGMA / 3000**0.5, rel=0.25)


def test_medians_between_solutions_are_warned_of():
    # Rings see only the distance from their centre.
    rings = ModeSorter(
        FWHM, 2, crosstalk=[[m + n == k for m in range(3) for n in range(3 - m)] for k in range(3)]
    )
    rings.mirrors = ()
    counts = bayestars.simulate([[1.0, 1.0, 1000]], rings, seed=1)
    assert find(quick_fit(counts, rings, stars=1, background=0.1).warnings, "between_modes")


def test_a_saved_result_needs_none_of_the_users_code(tmp_path):
    calls = []
    response = bayestars.Response(lambda x, y: calls.append(1) or fringes(x, y), MASK.region)
    result = quick_fit(COUNTS, response, background=2)
    result.save(tmp_path / "fit")
    calls.clear()
    loaded = bayestars.load(tmp_path / "fit")
    loaded.save(tmp_path / "again")
    assert str(loaded) == str(result)
    np.testing.assert_allclose(loaded.membership(), result.membership())
    np.testing.assert_allclose(loaded.psf(*STARS.T[:2]), fringes(*STARS.T[:2]), atol=1e-4)
    assert calls == []


def test_a_saved_sorter_is_itself_again(lone, tmp_path):
    lone.save(tmp_path)
    loaded = bayestars.load(tmp_path)
    np.testing.assert_array_equal(loaded.psf(8, 9), SORTER(8, 9))
    assert str(loaded) == str(lone)
    assert "mirror image" in (tmp_path / "report.html").read_text()


def test_the_plots_show_channels_and_every_image(lone):
    data = lone.plot.residuals()[0]
    np.testing.assert_array_equal(data.lines[0].get_ydata(), lone.observation.counts)
    assert [one.get_text() for one in data.get_xticklabels()][:2] == ["0,0", "0,1"]
    for ax in (lone.plot.stars(), lone.plot.density()):
        assert ax.get_xlim()[0] < 6.4 and ax.get_xlim()[1] > 8.6
    for plot in (lone.plot.psf, lone.plot.psf_changes, lone.plot.background):
        plot()
    pyplot.close("all")


@pytest.mark.parametrize("method", ["sheaf", "clean"])
def test_the_solvers_take_a_response(method):
    found = rows(bayestars.solve(COUNTS, MASK, method, seed=1).catalog)
    np.testing.assert_allclose(found[:, :2], STARS[:, :2], atol=0.2)
    np.testing.assert_allclose(found[:, 2], STARS[:, 2], rtol=0.15)


def test_what_needs_an_image_says_so(masked):
    for ask in (
        lambda: bayestars.solve(COUNTS, MASK, "centroids"),
        lambda: bayestars.fit(COUNTS, fringes),
        lambda: bayestars.fit(masked.observation, "airy:4"),
        lambda: bayestars.fit_joint({"a": COUNTS, "b": COUNTS}, MASK, times=[0, 1]),
        lambda: masked.completeness([100]),
        lambda: masked.membership([1], [1]),
    ):
        with pytest.raises(InputError, match=r"[Rr]esponse|channel"):
            ask()


def test_forecast_and_forced_photometry_agree_with_the_posterior(masked):
    table = bayestars.forecast(STARS, MASK, background=2).table
    (bound,) = table["place_error"][table["photons"] == STARS[:, 2].sum()]
    assert bound == pytest.approx(errors(masked.catalog)[:, :2].max(), rel=0.2)
    forced = masked.forced([STARS[1, :2], [7, 5]])
    assert np.all(np.abs(forced["flux"] - [STARS[1, 2], 0]) < 3.5 * forced["flux_err"])


def test_a_sorter_alone_cannot_count_a_pair_that_mirrors_itself():
    assert bayestars.forecast([[7, 7.5, 500], [8, 7.5, 500]], SORTER).photons == np.inf


def test_the_studys_bounds_meet_where_they_should():
    assert sorter.cramer_rao("camera", 2.0) == pytest.approx(sorter.quantum_bound(), rel=0.04)
    half = sorter.cramer_rao("camera and sorter", 0.05) / 2**0.5
    assert half == pytest.approx(sorter.quantum_bound(), rel=0.05)


@pytest.mark.slow
def test_the_truth_has_uniform_ranks_through_a_sorter_of_uncertain_centre():
    rng, placed = np.random.default_rng(1), []
    uncertain = ModeSorter(FWHM, centre=(9.5, 9.5), centre_error=0.3, crosstalk=0.01)
    for seed in range(150):
        (truth, dark), offset = calibration.draw_from_prior(rng), rng.normal(0, 0.3, 2)
        counts = rng.poisson(truth[:, 2] @ uncertain(*(truth[:, :2] + offset).T) + dark)
        draws = record_of(quick_fit(counts, uncertain, prior=calibration.PRIOR, seed=seed)).draws
        kept = (
            draws[k] for k in np.linspace(0, len(draws) - 1, calibration.RANKED_DRAWS, dtype=int)
        )
        values = [[*calibration.quantities(stars, shared[0]), shared[1]] for stars, shared in kept]
        true = [*calibration.quantities(truth, dark), offset[0]]
        placed.append(calibration.ranks(np.array(true), np.array(values), rng))
    p_values = [stats.kstest(column, "uniform").pvalue for column in np.transpose(placed)]
    assert min(p_values) > calibration.LEVEL / len(p_values)
