"""Pixels that were spoilt on purpose are left out, and stars are not."""

import numpy as np
import pytest
from initialising import PSF, assert_finds, draft_of, initialised, spaced_stars
from scenes import assert_recovers, quick_fit
from scipy import ndimage

import bayestars
from bayestars.inference.fitting.robust import median_of_nine
from bayestars.inference.search.noise.outliers import find_outliers, within_model_error

STARS = spaced_stars(64, 3, 3000, 3e4)


@pytest.fixture
def counts():
    return bayestars.simulate(STARS, PSF, 64, background=50, seed=1)


def left_out(counts):
    """The first fit's outliers, once its stars have been checked."""
    found = initialised(counts)
    assert_finds(found.config.stars, STARS)
    assert found.frame.extended == ()
    return found.frame.outliers.reshape(counts.shape)


def test_cosmic_rays_are_masked(counts):
    hits = np.zeros(counts.shape, bool)
    hits[[3, 21, 42, 60], [20, 58, 5, 41]] = True
    hits[np.arange(18, 24), np.arange(17, 23)] = hits[42, 38:43] = True  # two tracks
    masked = left_out(counts + 600 * hits)
    assert masked[hits].all()
    assert not masked[~ndimage.binary_dilation(hits, np.ones((3, 3)))].any()


def test_charge_that_leaks_from_a_hit_goes_with_it(counts, rng):
    hits = np.zeros(counts.shape)
    hits[[20, 42, 21], [21, 20, 43]] = 900, 2e4, 6e4  # the first leaks only 2 sigma
    spread = ndimage.convolve(hits, [[0, 0.015, 0], [0.015, 0.94, 0.015], [0, 0.015, 0]])
    masked = left_out(counts + rng.poisson(spread))
    assert masked[spread > 0].all()
    assert not masked[ndimage.maximum_filter(hits, 5) == 0].any()


@pytest.mark.parametrize("excess", [25, -20])
def test_a_bad_column_is_masked_though_no_one_pixel_stands_out(counts, excess):
    counts[:, 21] += excess
    masked = left_out(counts)
    assert masked[:, 21].all()
    assert masked.sum() == len(counts)


@pytest.mark.parametrize("stretch", [np.s_[:26], np.s_[18:45], np.s_[16:]])
@pytest.mark.parametrize("turned", [False, True])
def test_a_bad_stretch_of_a_column_or_row_is_masked_wherever_it_begins(counts, stretch, turned):
    bad = np.zeros(counts.shape, bool)
    bad[stretch, 21] = True
    bad = bad.T if turned else bad
    masked = left_out(counts + 22 * bad)
    assert masked[bad].mean() > 0.9
    assert masked[~bad].sum() < 12


def test_a_pair_of_bad_columns_at_the_edge_is_masked(counts):
    counts[:, :2] += 100
    assert np.array_equal(left_out(counts).mean(axis=0), np.arange(64) < 2)


@pytest.mark.parametrize("seed", [1, 2])
def test_noise_that_was_smoothed_down_the_columns_makes_none_of_them_bad(seed):
    counts = bayestars.simulate(STARS, PSF, 64, background=50, seed=seed)
    found = initialised(ndimage.gaussian_filter(counts - 50.0, (2.0, 0.4)), None)
    assert found.frame.outliers is None


def test_a_faint_sharp_source_is_doubted_only_among_hits():
    stars = [[6.2, 7.1, 4000], [24.4, 8.3, 3000], [8.3, 25.2, 2500], [16, 16, 75], [25, 25, 75]]
    counts, hits = (
        bayestars.simulate(stars, "gaussian:1.1", background=30, seed=1),
        np.zeros((32, 32)),
    )
    hits[[3, 12, 20, 28, 29], [15, 28, 4, 16, 5]] = 300
    clean, struck = (quick_fit(one, "gaussian:1.1") for one in (counts, counts + hits.astype(int)))
    assert clean.catalog["p_exists"][4] > 0.9
    assert 0.3 < struck.catalog["p_exists"][4] < 0.85
    assert struck.count_probabilities[4] > 0.15


def test_undersampled_stars_are_not_masked():
    stars = spaced_stars(64, 3, 3000, 1e5)
    stars[::2, :2] = stars[::2, :2].round()  # where they are sharpest
    counts = bayestars.simulate(stars, "gaussian:1.1", 64, background=50, seed=1)
    found = initialised(counts, "gaussian:1.1")
    assert found.frame.outliers is None
    assert_finds(found.config.stars, stars)


def test_a_saturated_star_is_weighed_by_its_wings():
    stars, psf = np.array([[22.3, 24.6, 1e6], [39.1, 9.4, 2e4]]), "moffat:3,2.5"
    counts = bayestars.simulate(stars, psf, 48, background=50, saturation=8000, seed=1)
    assert counts.sum() < 0.7 * stars[0, 2], "much of the light must be lost"
    result = quick_fit(counts, psf, saturation=8000)
    assert_recovers(result, stars)
    assert result.catalog["flux"][0] == pytest.approx(1e6, rel=0.01)
    assert ["saturated" in flags for flags in result.catalog["flags"]] == [True, False]


@pytest.mark.parametrize("shape", [(13, 18), (2, 5), (1, 7)])
def test_the_median_of_nine_is_scipys(shape, rng):
    mode = "mirror" if min(shape) > 1 else "nearest"
    for image in (rng.normal(size=shape), rng.poisson(1.0, shape)):  # the second has ties
        expected = ndimage.median_filter(image, 3, mode=mode)
        np.testing.assert_array_equal(median_of_nine(image), expected)


def test_the_steep_flank_of_a_star_on_a_dark_sky_is_no_hit():
    for seed in range(40):
        counts = bayestars.simulate([[3 + seed / 7, 6, 800]], "gaussian:2", 12, seed=seed)
        assert initialised(counts, "gaussian:2").frame.outliers is None


@pytest.mark.parametrize("seed", range(3))
def test_a_psf_learnt_from_a_blend_masks_none_of_its_stars(seed):
    blob = [[14.3, 16.0, 9000], [18.2, 15.0, 5500], [14.3, 13.2, 1000], [18.2, 12.2, 600]]
    counts = bayestars.simulate(blob, "moffat:2.3,2", background=0.05, seed=seed)
    counts[27, 4] += 200
    masked = initialised(counts, None).frame.outliers.reshape(counts.shape)
    assert masked[27, 4]
    assert not masked[:24].any()


def test_an_outlier_within_the_models_own_error_is_forgiven():
    counts = np.full((32, 32), 100.0)
    counts[10, 10], counts[12, 12], counts[25, 25] = 200, 2000, 200
    draft, halo = draft_of(counts), np.zeros((32, 32))
    halo[5:18, 5:18] = 300.0**2
    spoilt = counts.ravel() > 100
    halo, outliers = within_model_error(draft, halo.ravel() * ~spoilt, spoilt)
    assert np.argwhere(draft.image(outliers)).tolist() == [[12, 12], [25, 25]]
    assert draft.image(halo)[10, 10] == 300.0**2


def test_a_residual_that_scatters_beyond_its_noise_has_only_its_true_bad_column(rng):
    """As does that of a crowd which is not yet fitted."""
    counts = rng.poisson(2000, (200, 200)) + rng.integers(-170, 170, (200, 200))
    counts[:, 40] += 400
    bad = find_outliers(draft_of(counts), False).reshape(counts.shape)
    assert bad[:, 40].mean() > 0.9
    assert not np.delete(bad, 40, axis=1).any()
