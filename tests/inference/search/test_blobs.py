"""The first width of an unknown PSF is the stars', whatever else is brighter or sharper."""

import numpy as np
import pytest
from initialising import assert_finds, initialised, spaced_stars

import bayestars
from bayestars.inference.search.width.blobs import rough_width


@pytest.mark.parametrize("fwhm", [1.2, 2.5, 6.0])
@pytest.mark.parametrize("sky", [0.2, 900])
def test_neither_a_galaxy_nor_hits_decide(fwhm, sky, rng):
    side = int(max(44, 15 * fwhm))
    stars = spaced_stars(side, 2, 1, 4) * [1, 1, 500 + 70 * fwhm * sky**0.5]
    galaxy = [[side / 2, side / 2, 20 * stars[:, 2].max(), 1.5 * fwhm]]
    counts = bayestars.simulate(
        stars, f"gaussian:{fwhm}", side, background=sky, extended=galaxy, seed=1
    )
    counts.flat[rng.choice(counts.size, 12)] += int(40 * (sky + 4) ** 0.5)
    assert rough_width(bayestars.read(counts)) == pytest.approx(fwhm, rel=0.2)
    assert rough_width(bayestars.read(counts.T)) == pytest.approx(fwhm, rel=0.2)


def test_a_bright_cluster_of_photons_is_not_the_psf(rng):
    sources = [(40, 40, 8000, 5.0), (14, 20, 200, 0.8), (66, 15, 120, 0.8), (60, 68, 90, 0.8)]
    photons = [rng.normal((x, y), sigma, (n, 2)) for x, y, n, sigma in sources]
    x, y = np.vstack([*photons, rng.uniform(0, 80, (1000, 2))]).T
    assert rough_width(bayestars.read({"x": x, "y": y})) == pytest.approx(0.8 * 2.355, rel=0.3)


@pytest.mark.parametrize("seed", range(10))
def test_chance_clumps_in_a_sources_wide_wings_are_not_the_psf(seed):
    rng = np.random.default_rng(seed)
    sigmas = np.repeat([0.15, 0.6, 1.3], [600, 1500, 3000])
    x, y = np.hstack([rng.normal(0, sigmas, (2, len(sigmas))), rng.uniform(-4, 4, (2, 2000))])
    seen = np.maximum(np.abs(x), np.abs(y)) < 4
    width = rough_width(bayestars.read({"x": x[seen], "y": y[seen]}))
    assert width == pytest.approx(0.15 * 2.355, rel=0.5)


def test_warm_pixels_beside_undersampled_stars_are_left_out(rng):
    stars = spaced_stars(56, 2, 3000, 6000)
    counts = bayestars.simulate(stars, "gaussian:1.4", 56, background=300, seed=1)
    warm = np.ix_([4, 22, 33, 51], [5, 25, 32, 50])
    counts[warm] += rng.integers(130, 200, (4, 4))
    found = initialised(counts, None)
    assert_finds(found.config.stars, stars)
    assert found.frame.outliers.reshape(counts.shape)[warm].all()
