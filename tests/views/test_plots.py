from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

import bayestars
from bayestars.views.plots import Plots
from bayestars.views.plots.regions import credible_ellipses
from bayestars.views.rasters import poisson_sigmas, rasterise


def drawn_ellipses(ax):
    """Each ellipse on the axes, as a patch in data coordinates."""
    return [
        Ellipse(centre, width, height, angle=angle)
        for shapes in ax.collections
        for centre, width, height, angle in zip(
            shapes.get_offsets(),
            shapes.get_widths(),
            shapes.get_heights(),
            shapes.get_angles(),
            strict=True,
        )
    ]


def line_named(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def test_each_drawn_ellipse_holds_the_interval_of_its_draws(pair, truth):
    ellipses = drawn_ellipses(Plots(pair).stars(Figure().subplots()))
    assert len(ellipses) == 2
    for row, ellipse in enumerate(ellipses):
        assert ellipse.center == pytest.approx(truth[row, :2], abs=0.2)
        inside = ellipse.contains_points(pair.labelled.pooled[:, row, :2], radius=0)
        assert inside.mean() == pytest.approx(0.8, abs=0.04)


def test_an_ellipse_follows_the_core_of_heavy_tailed_draws_with_gaps():
    rng = np.random.default_rng(0)
    turn = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])
    draws = rng.normal(0, (1, 4), (8000, 2)) @ turn + (30, 50)
    draws[:80] = rng.uniform(-500, 500, (80, 2))
    draws[-2000:] = np.nan
    (centre,), (radii,), (angle,) = credible_ellipses(draws[:, None], 0.9)
    assert centre == pytest.approx((30, 50), abs=0.2)
    assert angle % np.pi == pytest.approx(0.5, abs=0.03)
    assert radii == pytest.approx(np.array([1, 4]) * np.sqrt(-2 * np.log(0.1)), rel=0.08)


def test_truth_and_solutions_are_marked_in_view_under_their_literal_names(pair, truth):
    name, far = r"_$\nonsense{$", SimpleNamespace(catalog=Table({"x": [14.0], "y": [1.0]}))
    ax = Plots(pair).stars(Figure().subplots(), truth=truth, solutions={name: far})
    ax.figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().texts] == ["80% region", "truth", name]
    assert line_named(ax, "truth").get_xydata() == pytest.approx(truth[:, :2])
    assert ax.viewLim.contains(14, 1)


def test_new_axes_show_the_sky_and_keep_pixel_coordinates(pair):
    ax = Plots(pair).stars()
    star, pixel = pair.catalog[0], ax.transData.transform([list(pair.catalog[0]["x", "y"])])
    on_sky = ax.get_transform("icrs").transform([(star["ra"], star["dec"])])
    assert on_sky == pytest.approx(pixel, abs=0.01)
    assert ax.coords[0].get_axislabel() == "Galactic longitude"


def test_the_panels_show_data_model_and_residual_with_the_mask_left_out(pair):
    axes = Plots(pair).residuals(Figure().subplots(1, 3))
    data, model, residual = (ax.images[0].get_array() for ax in axes)
    assert np.argwhere(residual.mask).tolist() == [[15, 2]]
    assert np.ma.allclose(data, pair.observation.counts)
    assert np.ma.allclose(model, pair.first.expected)
    assert residual.std() == pytest.approx(1, abs=0.15)
    assert np.corrcoef(residual.compressed(), (data - model).compressed())[0, 1] > 0.5


def test_a_photon_list_is_drawn_in_its_own_coordinates(photons):
    image = Plots(photons).residuals(Figure().subplots(1, 3))[0].images[0]
    assert image.get_extent() == pytest.approx([4091, 4101] * 2, abs=1)


def test_scattered_pixels_are_painted_where_they_lie(calibrated):
    raster = rasterise(calibrated.first)
    row, column = np.unravel_index(np.nanargmax(raster.model), raster.model.shape)
    x = np.interp(column, (0, raster.model.shape[1]), raster.bounds[:2])
    y = np.interp(row, (0, raster.model.shape[0]), raster.bounds[2:])
    assert (x, y) == pytest.approx((6, 8), abs=1)


def test_blocks_of_a_large_image_keep_its_level_and_unit_noise(field):
    raster = rasterise(field.first)
    assert max(raster.data.shape) <= 512
    assert raster.data.mean() == pytest.approx(1, abs=0.01)
    assert raster.residual.std() == pytest.approx(1, abs=0.02)


def test_what_was_set_aside_is_outlined_where_it_lies_at_the_size_of_a_cell(field):
    aside = np.zeros((1100, 1500), bool)
    aside[300:600, 900:] = True  # to the right edge
    fit = replace(field, frames=(replace(field.first, set_aside=aside),))
    residual = Plots(fit).residuals(Figure().subplots(1, 3))[2]
    line = residual.collections[0].get_paths()[0].vertices
    assert line.min(axis=0) == pytest.approx((899.5, 299.5))
    assert line.max(axis=0) == pytest.approx((1499.5, 599.5))
    assert len(line) < 700  # cells of 3 pixels give 600 points, and single pixels 1,800


def test_a_stray_photon_is_no_discovery_but_a_real_excess_is():
    stray, excess, hole = poisson_sigmas(np.array([1, 10_400, 9_600]), np.array([0.01, 1e4, 1e4]))
    assert stray < 3
    assert (excess, hole) == pytest.approx((4, -4), abs=0.05)


def test_the_density_sums_to_the_count_and_peaks_on_the_bright_star(pair, truth):
    image = Plots(pair).density(Figure().subplots()).images[0]
    density, (left, right, bottom, top) = image.get_array(), image.get_extent()
    assert density.mean() * (right - left) * (top - bottom) == pytest.approx(2, abs=0.1)
    row, column = np.divide(np.unravel_index(density.argmax(), density.shape), density.shape)
    peak = left + column * (right - left), bottom + row * (top - bottom)
    assert peak == pytest.approx(truth[0, :2], abs=0.2)


def test_counts_show_the_probabilities_and_the_knee(pair):
    bars, ladder = Plots(pair).counts(Figure().subplots(1, 2))
    heights = {round(bar.get_center()[0]): bar.get_height() for bar in bars.patches}
    assert heights[2] == pair.count_probabilities[2]
    knee = line_named(ladder, "knee").get_xydata()
    assert knee.tolist() == [[2, pair.ladder["consistency_radius"][2]]]


def test_a_misfit_lands_outside_the_predictive_band(pair):
    def diamonds(result):
        lines = Plots(result).predictive(Figure().subplots()).lines
        return np.ravel([line.get_xdata() for line in lines if line.get_marker() == "D"])

    worse = pair.check._replace(observed=pair.check.observed + 500)
    assert np.abs(diamonds(pair)).max() < 3.5 < diamonds(replace(pair, check=worse)).min()


def test_the_psf_halves_at_half_its_width_and_has_a_band_only_if_fitted(pair, photons):
    exact, fitted = (Plots(result).psf(Figure().subplots()) for result in (pair, photons))
    radii, profile = exact.lines[0].get_data()
    assert np.interp(1.5, radii, profile) == pytest.approx(profile[0] / 2, rel=0.01)
    assert (len(exact.collections), len(fitted.collections)) == (0, 1)


def test_the_corner_plot_shows_the_chosen_star_of_a_field(field):
    axes = Plots(field).corner([700])
    assert axes.shape == (3, 3)
    dots = np.asarray(axes[1, 0].collections[0].get_offsets())
    assert dots.mean(axis=0) == pytest.approx(list(field.catalog[700]["x", "y"]))


def test_a_trace_has_a_row_a_parameter_even_with_gaps_or_no_stars(field, blank):
    assert Plots(field).trace([700]).shape == (4, 2)
    assert Plots(blank).trace().shape == (1, 2)


def test_mistakes_are_explained(pair, blank):
    with pytest.raises(bayestars.InputError, match="no stars"):
        Plots(blank).corner()
    with pytest.raises(bayestars.InputError, match="2 rows"):
        Plots(pair).trace([2])
    with pytest.raises(bayestars.InputError, match="takes 3 axes"):
        Plots(pair).residuals(Figure().subplots(1, 2))
    with pytest.raises(bayestars.InputError, match="rows of x and y"):
        Plots(pair).stars(Figure().subplots(), truth=[1.0])


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", ["pair", "blank", "photons"])
def test_every_plot_lays_itself_out(kind, request):
    plots = Plots(request.getfixturevalue(kind))
    for name in ("stars", "density", "counts", "residuals", "predictive", "psf", "trace"):
        np.ravel(getattr(plots, name)())[0].figure.draw_without_rendering()


def test_very_many_stars_are_dots_without_regions(field, monkeypatch):
    monkeypatch.setattr("bayestars.views.plots.regions._MOST_REGIONS", 1000)
    ax = Plots(field).stars()
    assert (len(ax.collections), sum(len(line.get_xdata()) for line in ax.lines)) == (0, 3000)


def test_a_field_whose_stars_are_all_in_one_corner_is_shown_close_up(field):
    rows = np.flatnonzero((field.catalog["x"] < 200) & (field.catalog["y"] < 200))
    old = field.labelled
    kept = replace(old, stars=old.stars[:, :, rows], p_exists=old.p_exists[rows])
    corner = replace(field, catalog=field.catalog[rows], labelled=kept)
    assert Plots(corner).stars().get_xlim()[1] < 300
    assert Plots(field).stars().get_xlim() == (-0.5, 1499.5)


def test_a_psf_that_rings_is_shown_as_pixels_see_it(blank):
    class Ringing(bayestars.Gaussian):
        def density(self, x, y):
            return super().density(x, y) + 0.02 * np.cos(2 * np.pi * x)

    ringing = replace(blank, frames=(replace(blank.first, psf=Ringing(3)),))
    shown, plain = (Plots(fit).psf().lines[0].get_ydata() for fit in (ringing, blank))
    assert shown == pytest.approx(plain, abs=0.006)
