"""PSFs that are odd or slightly wrong, and saturated stars, against the stars that were put in."""

import numpy as np
import pytest
from initialising import assert_finds, initialised
from scenes import quick_fit, rows
from scipy import signal

import bayestars
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.notes import find

FOUR = np.array([[11.3, 12.6, 3e4], [37.2, 9.4, 2e4], [14.7, 36.1, 9e3], [35.5, 33.8, 1.4e4]])
RADII = np.hypot(*np.indices((15, 15)) - 7)
SHAPES = {
    "dash": np.eye(7)[::-1],
    "ring": np.exp(-((RADII - 4.5) ** 2) / 2),
    "double": np.array([[1.0, 0, 0, 0, 1]]),
}


def light(stars, psf, side=48):
    return starlight(np.array(stars, float), psf, Grid((side, side)))


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_that_every_star_has_is_the_psf(shape, rng, tmp_path):
    kernel = SHAPES[shape] / SHAPES[shape].sum()
    mean = signal.convolve2d(light(FOUR, bayestars.Gaussian(2.2)), kernel, "same")
    result = quick_fit(rng.poisson(mean + 100), None)
    assert_finds(rows(result.catalog[result.catalog["p_exists"] > 0.9]), FOUR)
    assert find(result.notes, "psf_stacked")
    result.save(tmp_path / "saved")
    assert bayestars.load(tmp_path / "saved").methods() == result.methods()


def test_doubles_that_differ_stay_doubles(rng):
    turns = 3.2 * np.exp(1j * np.array([0.0, 0.8, 1.6, 2.4]))
    stars = np.vstack([FOUR, FOUR * [1, 1, 0.7] + np.c_[turns.real, turns.imag, 0 * FOUR[:, 2]]])
    found = initialised(rng.poisson(light(stars, bayestars.Gaussian(2.2)) + 100), None)
    assert_finds(found.config.stars, stars)


@pytest.mark.parametrize(("fwhm", "beta"), [(3.12, 3.5), (2.9, 3.5), (3.0, 2.8)])
def test_a_psf_of_slightly_the_wrong_size_splits_no_star(fwhm, beta, rng):
    star = [[15.3, 15.6, 2e5]]
    counts = rng.poisson(light(star, bayestars.Moffat(fwhm, beta), 32) + 100)
    result = quick_fit(counts, "moffat:3,3.5")
    assert_finds(rows(result.catalog), star, 0.05, 0.03)
    assert not result.warnings
    assert not len(result.extended)


def test_an_exact_psf_is_not_resized(rng):
    counts = rng.poisson(light([[15.3, 15.6, 2e5]], bayestars.Moffat(3.12, 3.5), 32) + 100)
    assert quick_fit(counts, "moffat:3,3.5", psf_error=0).count > 1


def test_the_allowance_for_size_leaves_a_close_pair_resolved(rng):
    pair = [[15.0, 15.3, 1e5], [15.9, 15.3, 1e5]]
    counts = rng.poisson(light(pair, bayestars.Moffat(3, 3.5), 32) + 100)
    assert quick_fit(counts, "moffat:3,3.5").count_probabilities.get(1, 0) < 0.01


@pytest.mark.parametrize("sharpness", [8, 200])
def test_saturation_that_nothing_marks_is_found(sharpness, rng):
    psf, well = bayestars.Moffat(3, 3.5), 4e4
    stars = np.array([*FOUR[:3], [33.4, 32.7, 1.1e6]])
    raw = rng.poisson(light(stars, psf) + 300) / well
    counts = well * raw / (1 + raw**sharpness) ** (1 / sharpness) * rng.normal(1, 0.005, raw.shape)
    found = initialised(counts, None)
    assert_finds(found.config.stars, stars)
    assert np.nanmin(found.frame.observation.lower_limit) > well / 2


def test_a_flat_top_far_below_zero_is_fitted_without_limits(rng):
    counts = np.minimum(rng.poisson(light(FOUR * [1, 1, 20], bayestars.Moffat(3, 3.5)) + 300), 4e4)
    found = initialised(counts * rng.normal(1, 0.005, counts.shape) - 1e5, "moffat:3,3.5")
    assert len(found.config.stars) >= len(FOUR)


def test_a_bright_tight_group_is_not_taken_for_saturation(rng):
    group = [[22, 22, 2e5], [24, 22.2, 2e5], [23.1, 23.9, 2e5]]
    found = initialised(rng.poisson(light([*FOUR, *group], bayestars.Moffat(3, 3.5)) + 100), None)
    assert found.frame.observation.lower_limit is None


def test_a_blends_colours_are_right_when_its_psfs_are_learnt(rng):
    fluxes = {"soft": (1400, 250), "hard": (150, 380)}
    frames = {
        band: rng.poisson(light([[11, 12, a], [14.3, 12, b]], bayestars.Moffat(4, 3), 26) + 0.1)
        for band, (a, b) in fluxes.items()
    }
    result = bayestars.fit_joint(frames, align="exact", seed=1, progress=False)
    row = result.catalog[np.abs(result.catalog["x"] - 14.3).argmin()]
    for band, (_, flux) in fluxes.items():
        assert abs(row[f"flux_{band}"] - flux) < 3 * min(row[f"flux_{band}_err"], 0.3 * flux)
