"""Plots and words for the richer model's parts."""

from dataclasses import replace

import numpy as np
import pytest
import richer
from matplotlib.figure import Figure

import bayestars
from bayestars.result import record_of
from bayestars.views.rasters import rasterise
from bayestars.views.report import render


def new_axes(*shape):
    return Figure().subplots(*shape)


def test_the_galaxy_is_drawn_as_its_half_light_ellipse():
    shapes = richer.messy().plot.stars(new_axes()).collections[-1]
    assert np.ravel(shapes.get_offsets()) == pytest.approx([28, 28], abs=0.2)
    sides = shapes.get_heights()[0], shapes.get_widths()[0]
    assert sides == pytest.approx((7, 3.5), rel=0.12)
    assert (shapes.get_angles()[0] + 90) % 180 == pytest.approx(35, abs=4)


def test_outliers_are_marked_and_do_not_set_the_stretch():
    fit = record_of(richer.messy())
    struck = replace(fit.observation, counts=fit.observation.counts + 1e6 * fit.first.outliers)
    result = bayestars.Result(replace(fit, frames=(replace(fit.first, observation=struck),)))
    data, _, residual = result.plot.residuals(new_axes(1, 3))
    assert data.images[0].norm.vmax < 1200
    richer.assert_marks_the_hits(~residual.images[1].get_array().mask)
    assert residual.images[0].get_array().std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("gaussian", [True, False])
def test_residuals_use_the_noise_as_fitted(blank, rng, gaussian):
    """Each photon is counted three times, and the weights were halved for shared noise."""
    observation = bayestars.read(3 * rng.poisson(50, (60, 60)))
    weight = np.full((60, 60), (1 / 450 if gaussian else 1 / 3) / 2)
    noise = {"weight": weight, "gaussian": gaussian, "correlation": 2.0}
    frame = replace(blank.first, observation=observation, expected=np.full((60, 60), 150), **noise)
    assert rasterise(frame).residual.std() == pytest.approx(1, abs=0.04)


def test_the_background_is_the_sky_alone(blank):
    drawn = richer.messy().plot.background(new_axes()).images[0].get_array()
    assert np.abs(drawn - richer.SKY).max() < 10
    bayestars.Result(blank).plot.background(new_axes()).figure.draw_without_rendering()


def test_a_changing_psf_is_shown_at_a_place_and_across_the_frame(refused):
    plot = richer.widening().plot
    radii, profile = plot.psf(new_axes(), at=(30, 18)).lines[0].get_data()
    assert np.interp(1.4, radii, profile) == pytest.approx(profile[0] / 2, rel=0.03)
    for label in (labels := plot.psf_changes(new_axes()).texts):
        true = 2.3 + label.get_position()[0] / 60
        assert float(label.get_text().split()[1]) == pytest.approx(true, abs=0.06)
    assert len(labels) == 9
    with refused("Cannot read at"):
        plot.psf(new_axes(), at=3)


def test_the_words_name_each_part_that_was_used_and_no_other(pair_fit):
    parts = ["smooth random field", "1 extended source", "pixels as cosmic rays", "Markov"]
    assert [words for words in parts if words not in richer.messy().methods()] == []
    assert [words for words in parts if words in pair_fit.methods()] == []
    assert "flat background" not in richer.messy().methods()
    assert "across which it changed" in richer.widening().methods()
    assert "taken as exact" not in richer.widening().methods()


def test_measured_noise_is_not_called_poisson():
    values = (
        0.37 * bayestars.simulate(richer.STARS, "gaussian:2.5", 40, background=200, seed=1) - 60
    )
    paragraph = bayestars.fit(values, "gaussian:2.5", **richer.QUIET).methods()
    assert "variance was measured from the data" in paragraph
    assert "background prior was normal" in paragraph
    assert "Poisson" not in paragraph


def test_the_galaxy_is_in_every_table():
    result = richer.messy()
    page = render(record_of(result))
    for words in (str(result), result._repr_html_(), result.to_latex(), page):
        assert "E0" in words
        assert f"{result.extended['axis_ratio'][0]:.2f}" in words
    assert '"background":{' in page
