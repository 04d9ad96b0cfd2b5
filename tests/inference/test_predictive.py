"""The predictive check is fair to noise that pixels share."""

import numpy as np
import pytest
from initialising import spaced_stars
from scenes import quick_fit
from scipy import ndimage

import bayestars
from bayestars.inference.checks.predictive import shared_in_block


@pytest.mark.parametrize(("star", "blur"), [(1.3, 0.5), (1.3, 1.2), (2.5, 1.0), (2.5, 2.4)])
def test_a_blocks_variance_is_that_of_simulated_noise(star, blur, rng):
    noise = ndimage.gaussian_filter(rng.normal(size=(900, 900)), blur)
    noise, area, side = noise / noise.std(), 4 * np.pi * star**2, round(2.355 * star)
    of_star = ndimage.gaussian_filter(noise, star).var() * area
    of_block = noise.reshape(900 // side, side, -1, side).sum(axis=(1, 3)).var() / side**2
    assert shared_in_block(of_star, area, side) == pytest.approx(of_block, rel=0.1)


def test_a_good_fit_to_resampled_data_passes_in_blocks():
    stars = spaced_stars(120, 3, 3000, 2e4)
    counts = bayestars.simulate(stars, "gaussian:3", 120, background=200, seed=1)
    result = quick_fit(ndimage.gaussian_filter(counts - 200.0, 1.0), None)
    assert abs(result.diagnostics["block_misfit_sigmas"]) < 3.5
