"""What the studies measure against, held to closed forms."""

import numpy as np
import pytest
from astropy.table import Table
from scipy import stats
from scipy.spatial.distance import pdist

from bayestars import Airy, Gaussian
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.studies import calibration, joint, scenes
from bayestars.studies.bounds import location_bound
from bayestars.studies.psf_flaws import Elliptical, with_coma


def test_the_bound_of_a_lone_gaussian_star_is_its_width_over_root_photons():
    star, psf, pixels = np.array([[9.3, 10.1, 1e4]]), Gaussian(4), Grid((20, 20))
    expected, rng = starlight(star, psf, pixels) + 1e-4, np.random.default_rng(0)
    bound, ideal = np.transpose(
        [location_bound(star, psf, pixels, 1e-4, rng.poisson(expected)) for _ in range(100)]
    )
    assert bound[0] == pytest.approx(np.sqrt(2 * (16 / np.log(256) + 1 / 12) / 1e4), rel=2e-3)
    assert np.sqrt(np.mean(ideal**2)) == pytest.approx(bound[0], rel=0.12)


def test_arrangements():
    rng = np.random.default_rng(0)
    square, crowd = scenes.ring(4, 0.5, rng), scenes.scattered(10, 5, rng)
    assert sorted(pdist(square[:, :2])) == pytest.approx([2] * 4 + [8**0.5] * 2)
    assert len(crowd) == 10
    assert pdist(crowd[:, :2]).min() >= 2
    assert crowd[:, 2].sum() == pytest.approx(1e4)


def test_a_perfect_pupil_gives_airy_and_coma_follows_marechal():
    dx, dy = np.meshgrid(*[np.linspace(-8, 8, 81)] * 2)
    airy, comatic = Airy(4).density(dx, dy), with_coma(4, 0.05).density(dx, dy)
    np.testing.assert_allclose(with_coma(4, 0).density(dx, dy), airy, atol=1e-3 * airy.max())
    assert comatic.max() / airy.max() == pytest.approx(np.exp(-((0.1 * np.pi) ** 2)), abs=0.01)
    assert np.abs(comatic - comatic[:, ::-1]).max() > 0.02 * airy.max()


def test_the_ellipse_has_its_axis_ratio_and_all_the_light():
    dx, dy = np.meshgrid(*[np.arange(-15.0, 16)] * 2)
    light = Elliptical(Gaussian(4), 1.05).density(dx, dy)
    assert light.sum() == pytest.approx(1)
    assert np.sum(light * dx**2) / np.sum(light * dy**2) == pytest.approx(1.05**2)


def test_ranks_of_a_discrete_quantity_are_uniform():
    rng = np.random.default_rng(0)
    values = rng.poisson(1, (20, 5000))
    assert stats.kstest(calibration.ranks(values[0], values[1:], rng), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("width", "passes"), [(1.0, True), (0.5, False)])
def test_the_uniformity_test_catches_an_overconfident_posterior(width, passes):
    rng = np.random.default_rng(0)
    ranks = calibration.ranks(rng.normal(size=200), rng.normal(0, width, (99, 200)), rng)
    labels = {"check": "rank", "sampler": "jump", "quantity": "size"}
    trials = Table([labels | {"value": rank, "happened": 0.05 < rank < 0.95} for rank in ranks])
    assert calibration.summarise(trials).meta["ranks_uniform"] is passes


def test_a_joint_trial_checks_each_quantity_and_the_summary_counts_them():
    rng = np.random.default_rng(1)
    rows = [{"align": "fit"} | row for _ in range(2) for row in joint.trial(rng, "fit")]
    table = joint.summarise(Table(rows))
    assert set(table["quantity"]) == {"count", "x", "y", "flux_a", "flux_b", "colour", "offset"}
    assert 0.7 < np.average(table["observed"], weights=table["cases"]) <= 1
    joint.draw(Table(rows), table).draw_without_rendering()


def test_joint_scenes_have_log_uniform_brightness_and_no_favoured_band():
    rng = np.random.default_rng(0)
    fluxes = np.vstack([joint.draw_from_prior(rng) for _ in range(500)])[:, 2:]
    assert stats.kstest(np.hypot(*fluxes.T), stats.loguniform(200, 5000).cdf).pvalue > 0.01
    assert np.mean(fluxes[:, 0] > fluxes[:, 1]) == pytest.approx(0.5, abs=0.05)
