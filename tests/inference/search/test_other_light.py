"""Light that is neither star, galaxy nor sky makes no stars, and hides none that it need not."""

import numpy as np
import pytest
from initialising import PSF, assert_finds, initialised, spaced_stars
from scenes import assert_recovers, quick_fit
from scipy import ndimage

import bayestars
from bayestars.inference.checks.parts import set_aside
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.support.notes import find

STARS = np.array([[9.3, 40.4, 9000], [44.6, 10.2, 6000], [27.5, 27.8, 4000]])
Y, X = np.indices((56, 56))


def light(stars):
    return starlight(np.array(stars, float), bayestars.Gaussian(2.5), Grid((56, 56)))


def trail(degrees):
    """Through the faintest star."""
    across = ((X - 27.5 + 1j * (Y - 27.8)) * np.exp(-1j * np.radians(degrees))).imag
    return 200 * np.exp(-0.5 * (across / 1.1) ** 2)


@pytest.mark.parametrize("degrees", [0, 33, 78])
def test_a_trail_is_taken_out_and_the_star_on_it_is_kept(degrees, rng):
    found = initialised(rng.poisson(light(STARS) + trail(degrees) + 100))
    assert_finds(found.config.stars, STARS)
    assert found.frame.stray.sum() == pytest.approx(trail(degrees).sum(), rel=0.1)


@pytest.mark.parametrize("degrees", [0, 33])
def test_a_bright_star_alone_on_a_faint_trail_is_kept(degrees, rng):
    stars = STARS * [[1, 1, 1], [1, 1, 1], [1, 1, 100]]
    found = initialised(rng.poisson(light(stars) + trail(degrees) / 4 + 100))
    assert_finds(found.config.stars[found.config.stars[:, 2] > 1000], stars)
    assert np.any(found.frame.stray)


def test_most_short_tails_are_streaks_or_else_in_doubt(rng):
    """Each has the light of four stars of 10 sigmas."""
    stars, along = STARS * [[1, 1, 1], [1, 1, 1], [1, 1, 5]], np.arange(0.25, 14, 0.5)
    told = []
    for degrees in range(0, 360, 45):
        points = 27.5 + 27.8j + along * np.exp(1j * np.radians(degrees))
        tail = light(np.c_[points.real, points.imag, 110 * np.exp(-along / 15)])
        fit = initialised(rng.poisson(light(stars) + tail + 100))
        found = fit.config.stars
        assert_finds(found[found[:, 2] > 2000], stars, rel=0.06)
        told.append(bool(fit.frame.artefacts) or any(doubt.linear for doubt in fit.doubts))
    assert sum(told) >= 5


def test_most_trails_that_only_just_make_stars_are_found(rng):
    shares = []
    for degrees in range(10, 180, 22):
        faint = trail(degrees) / 15  # 1.3 sigmas a pixel
        found = initialised(rng.poisson(light(STARS) + faint + 100))
        shares.append(np.sum(found.frame.stray * faint.ravel()) / np.sum(faint**2))
    assert np.sum(np.abs(np.subtract(shares, 1)) < 0.35) >= 6


@pytest.mark.parametrize("gap", [1.3, 2.0])
def test_three_faint_stars_in_a_line_are_no_streak(gap, rng):
    row = [[20 + 2.5 * gap * k, 12.3, 700] for k in range(3)]
    found = initialised(rng.poisson(light([*STARS, *row]) + 100))
    assert not np.any(found.frame.stray)
    assert_finds(found.config.stars, [*STARS, *row], reach=0.6, rel=0.3)


@pytest.mark.parametrize("axis", [0, 1])
def test_stripes_are_taken_out(axis, rng):
    stripes = np.expand_dims(rng.normal(0, 12, 56), axis) + np.zeros((56, 56))
    found = initialised(rng.normal(light(STARS) + stripes, 10))
    assert_finds(found.config.stars[found.config.stars[:, 2] > 200], STARS)  # 5 sigmas
    # The mean of a row is known to 10 over the root of 56.
    assert np.std(found.frame.noise.sky - stripes.ravel()) < 2
    assert found.frame.noise.variance == pytest.approx(10**2, rel=0.12)


def test_noise_that_is_smoothed_along_rows_has_no_stripes(rng):
    noise = ndimage.gaussian_filter1d(rng.normal(0, 20, (56, 56)), 2, axis=1)
    assert not np.any(initialised(light(STARS) + noise).frame.stray)


def test_a_row_of_stars_is_no_trail(rng):
    row = [[8 + 5.5 * k + rng.uniform(-1, 1), 20 + 2 * k, rng.uniform(2e3, 9e3)] for k in range(8)]
    found = initialised(rng.poisson(light(row) + 100))
    assert not np.any(found.frame.stray)
    assert_finds(found.config.stars, row)


def test_a_trail_is_told_of_and_saved(rng, tmp_path):
    result = quick_fit(rng.poisson(light(STARS) + trail(33) + 100), PSF)
    assert_recovers(result, STARS)
    assert find(result.notes, "trails")
    result.save(tmp_path)
    loaded = bayestars.load(tmp_path)
    (frame,) = loaded.frames.values()
    assert np.std(frame.background - 100 - trail(33)) < 4


def test_a_hole_in_a_difference_image_makes_no_stars(rng):
    values = rng.normal(light(STARS) - 12 * light(STARS[2:]), 10)
    assert_finds(initialised(values, error=10.0).config.stars, STARS[:2])


def test_beads_around_a_lone_star_are_its_psf_and_a_companion_is_not(rng):
    ring = 27.3 + 27.6j + 9 * np.exp(2j * np.pi * np.arange(10) / 10)
    beads = np.column_stack([ring.real, ring.imag, np.full(10, 1000)])
    stars = [[27.3, 27.6, 3e5], [45.2, 38.4, 1000]]
    assert_finds(
        initialised(rng.poisson(light([*stars, *beads]) + 50)).config.stars, stars, rel=0.15
    )


def along(positions, flux):
    """The light of stars so close together that they merge."""
    return light(np.column_stack([positions.real, positions.imag, np.full(len(positions), flux)]))


@pytest.mark.parametrize(
    "other",
    [
        along(42 + 40j + 8 * np.exp(1j * np.linspace(0, 2 * np.pi, 60, endpoint=False)), 600),
        along(16 + 18j + 11 * np.exp(1j * np.linspace(-2.6, -0.8, 25)), 500),
        along(36 + 36j + np.linspace(0, 15, 20) * np.exp(0.8j), 700),
    ],
    ids=["ring", "arc", "short trail"],
)
def test_a_string_of_any_shape_is_set_aside(other, rng):
    found = initialised(rng.poisson(light(STARS) + other + 100))
    assert_finds(found.config.stars, STARS)
    light_found = found.frame.stray + found.frame.extended_light()
    assert light_found.sum() == pytest.approx(other.sum(), rel=0.15)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_string_is_set_aside_in_a_frame_with_a_saturated_star(rng):
    arc, stars = along(16 + 18j + 11 * np.exp(1j * np.linspace(-2.6, -0.8, 25)), 500), STARS.copy()
    stars[0, 2] = 3e5
    found = initialised(np.minimum(rng.poisson(light(stars) + arc + 100), 5000), saturation=5000)
    assert_finds(found.config.stars, stars)
    assert found.frame.stray.sum() == pytest.approx(arc.sum(), rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_group_of_stars_is_no_string(seed):
    rng = np.random.default_rng(seed)
    group = np.column_stack([rng.uniform(34, 47, (14, 2)), rng.uniform(1500, 6000, 14)])
    assert not np.any(initialised(rng.poisson(light([*STARS, *group]) + 100)).frame.stray)


def test_errors_grow_only_at_the_edges_of_resampled_data(rng):
    counts = rng.poisson(light(STARS) + 100)
    smoothed = ndimage.gaussian_filter(counts - 100.0, 1.2)
    edges = initialised(smoothed, None).frame.noise.known.reshape(56, 56)
    assert edges[[0, -1]].min() > 0
    assert edges[8:-8, 8:-8].max() < 1e-6 * edges[0].min()
    assert not np.any(initialised(counts).frame.noise.known)


def test_a_trail_across_a_bright_glow_leaves_the_psf_and_the_stars_alone(rng):
    glow = 2500 * np.exp(-((X - 40) ** 2 + (Y - 45) ** 2) / 500)
    stars = STARS * [1, 1, 3]
    found = initialised(rng.poisson(light(stars) + 3 * trail(120) + glow + 300), None)
    assert found.frame.psf.fwhm == pytest.approx(2.5, rel=0.1)
    assert_finds(found.config.stars[found.config.stars[:, 2] > 2000], stars, rel=0.15)


def test_a_trail_is_found_though_its_beads_make_the_frame_look_crowded():
    stars, (y, x) = spaced_stars(44, 4, 3000, 3e4), np.indices((44, 44))
    across = ((x - 22 + 1j * (y - 21)) * np.exp(-0.12j)).imag
    sky = 200 + 900 * np.exp(-0.5 * (across / 0.8) ** 2)
    counts = bayestars.simulate(stars, "moffat:1.6,3", 44, background=sky, seed=1)
    found = initialised(counts, "moffat:1.6,3").config.stars
    found = found[np.all(np.abs(found[:, :2] - 21.5) < 22, axis=1)]
    assert_finds(found[found[:, 2] > 2000], stars, rel=0.15)
    assert len(found) <= len(stars) + 2


def test_a_crowd_along_a_fibre_stays_stars(rng):
    along = rng.uniform(2, 54, 40)
    fibre = np.column_stack([along, 10 + 0.6 * along, rng.uniform(2500, 3500, 40)])
    others = np.column_stack([rng.uniform(2, 54, (45, 2)), rng.uniform(2000, 4000, 45)])
    found = initialised(rng.poisson(light([*fibre, *others]) + 30))
    assert not np.any(found.frame.stray)
    assert found.config.stars[:, 2].sum() == pytest.approx(255_000, rel=0.1)


def test_rows_of_stars_in_a_confused_frame_are_no_bad_lines(rng):
    psf = bayestars.Moffat(3, 2.5)
    for seed in range(4):
        stars = spaced_stars(60, 6, 2e4, 1e5) + np.append(rng.uniform(-0.5, 0.5, 2), 0)
        found = initialised(bayestars.simulate(stars, psf, 60, background=200, seed=seed), psf)
        assert found.frame.outliers is None


def crowd_about_a_bright_star(rng, clear):
    crowd = np.c_[rng.uniform(0, 79, (130, 2)), 400 * rng.random(130) ** -0.6]
    return np.vstack([crowd[np.hypot(*(crowd[:, :2] - 40).T) > clear], [40, 40, 2e6]])


def test_a_crowd_is_not_taken_for_a_bright_stars_spikes(rng):
    stars = crowd_about_a_bright_star(rng, 5)
    found = initialised(bayestars.simulate(stars, PSF, 80, background=40, seed=1))
    assert set_aside(found.frame).mean() < 0.1
    assert len(found.config.stars) > 0.8 * len(stars)
