"""Plain stars get no richer model than they need, and a wrong PSF is not patched with stars."""

import numpy as np
import pytest
from initialising import assert_finds, initialised

import bayestars
from bayestars.inference.search.width.blobs import rough_width
from bayestars.model.background.plain import Level
from bayestars.studies import scenes
from bayestars.studies.constellations import TESTS

PSF = "moffat:3,3"
APART = [[20.3, 7.5, 6100], [12.9, 3.1, 4800], [9.6, 13.5, 7800], [5.6, 18.8, 6000]]
BLENDED = [[14.3, 6.4, 6600], [13.1, 8.1, 5400], [9.6, 21.8, 4100], [27.5, 27.0, 8700]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stars", [APART, BLENDED], ids=["apart", "blended"])
def test_stars_that_fill_a_small_frame_need_no_sky_galaxy_or_correction(stars, seed):
    found = initialised(bayestars.simulate(stars, PSF, 32, background=30, seed=seed), PSF)
    assert_finds(found.config.stars, stars, rel=0.2)
    assert isinstance(found.frame.background, Level)
    assert not found.frame.extended
    assert found.frame.corrections is None


def test_stars_wider_than_the_given_psf_are_not_split():
    found = initialised(bayestars.simulate(APART, "moffat:3.5,3", 32, background=30, seed=1), PSF)
    assert len(found.config.stars) == len(APART)
    assert found.frame.corrections is not None


@pytest.mark.parametrize("seed", range(1, 6))
def test_a_chance_clump_of_photons_does_not_set_the_width(seed):
    rng = np.random.default_rng(seed)
    x, y = np.hstack([rng.normal(0, 0.05, (2, 700)), rng.uniform(-1, 1, (2, 1800))])
    assert rough_width(bayestars.read({"x": x, "y": y})) == pytest.approx(0.05 * 2.355, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_photons_less_their_sky_are_not_taken_for_hits(seed):
    stars = np.multiply(APART, [1.5, 1.5, 0.1])
    counts = bayestars.simulate(stars, PSF, 48, background=0.1, seed=seed)
    found = initialised((counts - 0.1) * 3e-4, PSF)
    assert len(found.config.stars) == len(stars)
    assert found.frame.outliers is None or found.frame.outliers.sum() < 20


@pytest.mark.parametrize("seed", [*range(7), 19])
def test_a_tight_group_of_ten_is_not_taken_for_a_glow_or_a_ghost(seed):
    stars = scenes.scattered(*TESTS["G"], np.random.default_rng(seed))
    frame = initialised(bayestars.simulate(stars, scenes.AIRY, seed=seed), scenes.AIRY).frame
    assert isinstance(frame.background, Level)
    assert not np.any(frame.stray)
