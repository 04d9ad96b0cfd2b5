"""Galaxies are listed apart from the stars, and groups of stars are not taken for them."""

from dataclasses import replace

import numpy as np
import pytest
from initialising import PSF, assert_finds, initialised
from rich_scenes import with_galaxy
from scenes import assert_recovers, config_of, quick_fit

import bayestars
from bayestars.inference.extended_table import extended_table
from bayestars.inference.initialise.draft import Draft
from bayestars.inference.initialise.galaxies import sort_out_galaxies
from bayestars.inference.replay import extended_draws

STARS = np.array([[9.3, 10.4, 8000], [46.6, 12.2, 5000], [11.4, 45.7, 3000]])
_Y, _X = np.indices((56, 56))
NEBULA = 40 + 120 * np.exp(-((_X - 18) ** 2 + (_Y - 24) ** 2) / 500)


@pytest.mark.parametrize(
    ("flux", "sky"),
    [(1e4, 40), (1e6, 40), (3e4, NEBULA), (3e5, NEBULA)],
    ids=["faint", "bright", "on a nebula", "bright on a nebula"],
)
def test_a_galaxy_is_listed_and_not_counted(flux, sky):
    true = {"x": 32.3, "y": 30.6, "flux": flux, "size": 3.5, "axis_ratio": 0.5, "angle": 35}
    galaxies = [list(true.values())]
    counts = bayestars.simulate(STARS, PSF, 56, background=sky, extended=galaxies, seed=1)
    result = quick_fit(counts, PSF)
    assert_recovers(result, STARS)
    (galaxy,) = result.extended
    assert galaxy["p_extended"] > 0.99
    for name, value in true.items():
        assert abs(galaxy[name] - value) < 4 * galaxy[f"{name}_err"] < 0.4 * value, name


def test_a_tight_square_of_stars_is_no_galaxy():
    side = 0.3 * 4
    stars = [[15.2 + side * i, 15.4 + side * j, 2.5e5] for i in (0, 1) for j in (0, 1)]
    result = quick_fit(bayestars.simulate(stars, "airy:4", seed=1), "airy:4")
    assert (len(result.extended), result.count) == (0, 4)


@pytest.mark.parametrize("gap", [1.3, 1.9])
def test_a_faint_blend_is_no_galaxy(gap):
    stars = [[14.3, 15.2, 500], [14.3 + gap, 15.5, 400]]
    for seed in range(8):
        found = initialised(bayestars.simulate(stars, PSF, background=10, seed=seed))
        assert found.frame.extended == ()
        assert found.config.stars[:, 2].sum() == pytest.approx(900, rel=0.25)


def test_a_galaxy_that_loses_to_a_star_leaves_that_star():
    draft = Draft(initialised(bayestars.simulate(STARS, PSF, 56, background=40, seed=1)).frame)
    x, y, flux = STARS[0]
    mistaken = with_galaxy(draft.frame, np.array([x, y, np.log(flux), np.log(0.3), 0, 0, 0]))
    draft.rebuild(mistaken, config_of(STARS[1:], 40.0))
    sort_out_galaxies(draft, {}, False)
    assert draft.frame.extended == ()
    assert_finds(draft.stars, STARS)


def test_a_galaxy_that_no_move_could_remove_keeps_the_odds_of_its_contest():
    frame = initialised(bayestars.simulate(STARS, PSF, 56, background=40, seed=1)).frame
    (source,) = with_galaxy(frame, np.array([30, 30, 7.0, 1.0, 0, 0, 0])).extended
    trail = [(replace(frame, extended=(replace(source, log_odds=np.log(3)),)),)] * 200
    table = extended_table(extended_draws(trail), [frame.observation], 0.9)
    assert table["p_extended"][0] == pytest.approx(0.75)


def test_stars_that_make_up_for_a_lopsided_source_are_flagged_and_warned_of(rng):
    """Its light is a fan with a blunt head, which no ellipse fits."""
    stars = np.array([[10.2, 9.6, 2e4], [52.4, 12.1, 3e4], [9.5, 50.3, 1.5e4], [53.0, 54.2, 8e3]])
    y, x = np.indices((64, 64)) - np.array([32, 22])[:, None, None]
    width = 1.5 + 0.15 * x.clip(0)
    fan = ndimage.gaussian_filter((x > 0) * np.exp(-x / 10 - (y / width) ** 2 / 2) / width, 1.3)
    counts = bayestars.simulate(stars, "gaussian:3", 64, background=20, seed=1)
    result = quick_fit(counts + rng.poisson(6e4 * fan / fan.sum()), "gaussian:3")
    sure = result.catalog[result.catalog["p_exists"] >= 0.9]
    true = np.hypot(sure["x"][:, None] - stars[:, 0], sure["y"][:, None] - stars[:, 1]).min(1) < 1
    assert true.sum() == len(stars) < len(sure)
    assert ["on_extended" in words for words in sure["flags"]] == list(~true)
    assert result.warnings[0].code == "knots"
