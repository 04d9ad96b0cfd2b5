"""The sheaf solver on frames too rich for one ladder, against the stars that were put in."""

import numpy as np
import pytest
from astropy.table import Table
from initialising import assert_finds, spaced_stars
from scenes import rows

import bayestars

PSF = "moffat:3,3"
STARS = spaced_stars(120, 7, 2000, 2e5)


def test_lone_stars_and_close_pairs_are_all_found_on_an_uneven_sky(rng):
    stars = np.vstack([STARS, STARS[STARS[:, 2] > 3e4] * [1, 1, 0.6] + [1.8, 0.9, 0]])
    glow = rng.poisson(np.linspace(0, 15, 120), (120, 120))
    counts = bayestars.simulate(stars, PSF, 120, background=100, seed=1) + glow
    solution = bayestars.solve(counts, PSF, seed=1)
    assert_finds(rows(solution.catalog), stars, 0.5, 0.2)
    assert solution.ladder is None
    assert not solution.warnings


def test_single_photons_of_a_sparse_list_are_no_stars(rng):
    places = np.repeat(STARS[:, :2], 40, axis=0) + rng.normal(0, 1, (40 * len(STARS), 2))
    photons = Table(np.vstack([places, rng.uniform(0, 120, (150, 2))]), names=["x", "y"])
    found = rows(bayestars.solve(photons, "gaussian:2.355", seed=1).catalog)
    assert_finds(found, STARS * [1, 1, 0] + [0, 0, 40], 0.8, 0.4)


@pytest.mark.parametrize("option", ["stars", "max_stars"])
def test_a_count_above_thirty_keeps_the_brightest(option):
    counts = bayestars.simulate(STARS, PSF, 120, background=100, seed=1)
    solution = bayestars.solve(counts, PSF, seed=1, **{option: 35})
    assert_finds(rows(solution.catalog), STARS[np.argsort(-STARS[:, 2])[:35]])
    assert bool(solution.warnings) == (option == "max_stars")


def test_photons_too_widely_spread_for_their_psf_are_refused(rng):
    photons = Table(rng.uniform(0, 1e6, (500, 2)), names=["x", "y"])
    for method in (bayestars.fit, bayestars.solve):
        with pytest.raises(bayestars.InputError, match="too much to bin"):
            method(photons, PSF)


def test_a_large_empty_frame_has_no_stars():
    assert bayestars.solve(bayestars.simulate([], PSF, 300, background=50, seed=1), PSF).count == 0


def test_compare_counts_above_a_limit_that_both_methods_reach():
    stars = np.vstack([STARS, [[60.0, 9.0, 330.0]]])
    counts = bayestars.simulate(stars, PSF, 120, background=100, seed=1)
    table = bayestars.compare(counts, PSF, truth=stars, seed=1, progress=False).table
    above = np.sum(stars[:, 2] > table.meta["flux_limit"])
    assert list(table["count_above"][:2]) == [above, above]
    assert table["matched"][1] >= len(STARS)


def test_clean_takes_no_noise_in_a_bright_stars_wings_for_a_star():
    counts = bayestars.simulate(STARS, PSF, 120, background=100, seed=1)
    found = rows(bayestars.solve(counts, PSF, method="clean", seed=1).catalog)
    assert len(STARS) <= len(found) <= 1.05 * len(STARS)


def test_a_best_fit_that_undercounts_a_star_cluster_says_so(rng):
    stars = np.c_[rng.normal(40, 9, (150, 2)), 800 * 20 ** rng.random(150)]
    solution = bayestars.solve(
        bayestars.simulate(stars, PSF, 80, background=100, seed=1), PSF, seed=1
    )
    assert solution.count < 120
    assert solution.catalog["flux"].sum() == pytest.approx(stars[:, 2].sum(), rel=0.03)
    assert "crowded" in solution.warnings[0]
