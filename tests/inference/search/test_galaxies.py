"""Galaxies are listed apart from the stars, and groups of stars are not taken for them."""

from dataclasses import replace

import numpy as np
import pytest
from initialising import PSF, assert_finds, draft_of, initialised
from rich_scenes import with_galaxy
from scenes import assert_recovers, config_of, quick_fit, scene_of

import bayestars
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.diagnostics import star_warnings
from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.results.extended_table import extended_table
from bayestars.inference.results.replay import extended_draws, listed_galaxies
from bayestars.inference.search.draft import Name
from bayestars.inference.search.run import settle
from bayestars.model.scene import Scene
from bayestars.support.notes import find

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


@pytest.mark.parametrize("seed", range(3))
def test_a_galaxy_that_outshines_the_stars_is_not_learnt_as_their_wings(seed):
    stars = np.vstack([STARS * [1, 1, 8], [38.4, 33.1, 9e4]])
    galaxies = [[40.3, 38.6, 9e5, 4.5, 0.7, 35]]
    counts = bayestars.simulate(stars, "moffat:4,6", 56, background=5, extended=galaxies, seed=seed)
    found = initialised(counts, None)
    bright = found.config.stars[found.config.stars[:, 2] > 1e4]
    if found.frame.corrections:
        bright[:, 2] *= found.frame.corrections.totals(*bright[:, :2].T)
    assert_finds(bright, stars, rel=0.1)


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
    draft = draft_of(bayestars.simulate(STARS, PSF, 56, background=40, seed=1))
    x, y, flux = STARS[0]
    mistaken = with_galaxy(draft.frame, np.array([x, y, np.log(flux), np.log(0.3), 0, 0, 0]))
    draft = draft.with_frame(mistaken, config_of(STARS[1:], 40.0))
    draft = settle(draft, set(Name) - {Name.GALAXIES}, rounds=1)
    assert draft.frame.extended == ()
    assert_finds(draft.stars, STARS)


def test_a_galaxy_that_no_move_could_remove_keeps_the_odds_of_its_selection():
    frame = initialised(bayestars.simulate(STARS, PSF, 56, background=40, seed=1)).frame
    (source,) = with_galaxy(frame, np.array([30, 30, 7.0, 1.0, 0, 0, 0])).extended
    trail = [(replace(frame, extended=(replace(source, log_odds=np.log(3)),)),)] * 200
    table = extended_table(
        extended_draws(trail, listed_galaxies(trail, np.ones(len(trail), bool))),
        [frame.observation],
        0.9,
    )
    assert table["p_extended"][0] == pytest.approx(0.75)


def test_stars_that_hardly_outshine_a_galaxy_are_flagged_and_a_clump_of_them_is_warned_of():
    galaxy = np.array([20.0, 20.0, np.log(2e5), np.log(5.0), 0.0, 0.0, 0.0])
    frame = with_galaxy(scene_of(np.full((64, 64), 20), "gaussian:3").frames[0], galaxy, 25)
    scene = Scene.of([frame])

    def judged(*stars):
        rows = np.array(stars, float)
        labelled = Labelled(
            rows[None, None], np.full((1, 1, 1), 20.0), np.ones(len(rows)), np.full(len(rows), -1)
        )
        flags = flag_stars(scene, labelled)
        warnings = list(star_warnings(scene, labelled, flags, False, None))
        return ["on_extended" in words for words in flags], bool(find(warnings, "knots"))

    # At its half-light radius an exponential disc has 670 photons a pixel, or 14,000 under a star.
    knots, in_front, apart = ([25, 20, 1e4], [24, 23, 1e4]), [15, 20, 2e5], [55, 55, 1e4]
    assert judged(in_front, *knots, apart) == ([False, True, True, False], True)
    assert judged(in_front, knots[0], apart) == ([False, True, False], False)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_galaxy_among_few_stars_is_listed_or_flagged_and_leaves_the_psf_alone(seed):
    stars, galaxies = STARS[:2] * [1, 1, 0.5], [[28.3, 36.6, 8000, 2.2, 0.6, 35]]
    counts = bayestars.simulate(
        stars, "moffat:4,4", 56, background=40, extended=galaxies, seed=seed
    )
    result = quick_fit(counts, None)
    there = result.catalog[np.hypot(result.catalog["x"] - 28.3, result.catalog["y"] - 36.6) < 8]
    assert len(result.catalog) - len(there) == 2
    assert len(result.extended) or len(there)
    assert all("maybe_extended" in flags or "doubtful" in flags for flags in there["flags"])
    assert result.psf.fwhm == pytest.approx(4, rel=0.08)


@pytest.mark.parametrize("gap", [1.2, 1.8, 2.4])
def test_a_close_pair_in_a_field_is_no_galaxy(gap):
    stars = np.vstack([STARS, [30.3, 32.2, 2500], [30.3 + gap, 32.5, 1500]])
    for seed in range(4):
        found = initialised(bayestars.simulate(stars, PSF, 56, background=40, seed=seed), None)
        assert found.frame.extended == ()


def test_a_galaxy_is_listed_with_the_count_that_it_goes_with():
    bare = initialised(bayestars.simulate(STARS, PSF, 56, background=40, seed=1)).frame
    galaxy = with_galaxy(bare, np.array([30, 30, 7.0, 1.0, 0, 0, 0]))
    # It has two fifths of the draws, and the stars in its place share the rest between two counts.
    trail, counts = [(galaxy,)] * 40 + [(bare,)] * 60, np.repeat([3, 5, 6], [40, 30, 30])
    assert listed_galaxies(trail, counts == 5) == [[]]
    draws = extended_draws(trail, listed_galaxies(trail, counts == 3))
    table = extended_table(draws, [bare.observation], 0.9)
    assert table["p_extended"][0] == pytest.approx(0.4)
