"""Nothing takes the light of true stars for free, and whatever takes light is named."""

import logging

import numpy as np
import pytest
from benchmarks import skies
from initialising import PSF, assert_finds, draft_of, initialised
from scenes import quick_fit, rows
from scipy import ndimage, special

import bayestars
from bayestars.inference.search.draft import Name
from bayestars.inference.search.plan import plan_for
from bayestars.inference.search.run import reset, search
from bayestars.inference.search.score import log_odds
from bayestars.support.notes import find

FIELD = np.array([[8.3, 9.4, 8000], [40.6, 8.2, 5000], [9.4, 40.7, 3000]])
Y, X = np.indices((48, 48))
STREAK = ndimage.gaussian_filter(400.0 * ((Y == 30) & (X > 18) & (X < 42)), 2.5 / 2.355)


def counts_of(stars, sky=40.0, seed=1, **options):
    return bayestars.simulate(stars, PSF, 48, background=sky, seed=seed, **options)


def row(gap, count=4):
    return np.array([[20.2 + gap * i, 24.3 + 0.3 * gap * i, 4000] for i in range(count)])


@pytest.mark.parametrize("seed", range(3))
def test_a_row_of_stars_is_no_streak(seed):
    stars = np.vstack([FIELD, row(2.6)])
    found = initialised(counts_of(stars, seed=seed))
    assert found.frame.artefacts == found.frame.extended == ()
    assert_finds(found.config.stars, stars, reach=0.5, rel=0.2)


def test_a_faint_row_is_never_erased_in_silence():
    stars = np.vstack([FIELD, row(2.3) * [1, 1, 0.09]])
    for seed in range(5):
        result = quick_fit(counts_of(stars, seed=seed), PSF)
        assert not find(result.notes, "trails") or find(result.warnings, "streak_or_stars")


def test_known_stars_keep_their_light_though_a_streak_would_fit():
    stars = row(1.6)
    known = bayestars.Prior(known=[[x, y, 0.02] for x, y, _ in stars])
    result = quick_fit(counts_of(np.vstack([FIELD, stars])), PSF, prior=known)
    assert not find(result.notes, "trails")
    assert_finds(rows(result.catalog), np.vstack([FIELD, stars]))


def test_companions_on_opposite_sides_of_a_bright_star_are_found():
    stars = np.vstack([FIELD, [[27.3, 27.4, 1e5], [24.5, 26.6, 1e4], [30.1, 28.2, 1e4]]])
    assert_finds(initialised(counts_of(stars)).config.stars, stars)


@pytest.mark.parametrize("seed", range(3))
def test_a_compact_cluster_keeps_its_light(seed):
    rng = np.random.default_rng(seed)
    stars = np.column_stack([rng.normal(24, 3.5, (25, 2)), np.geomspace(600, 6000, 25)])
    found = initialised(counts_of(stars, seed=seed))
    assert found.frame.artefacts == found.frame.extended == ()
    assert found.config.stars[:, 2].sum() == pytest.approx(stars[:, 2].sum(), rel=0.03)


def test_a_streak_is_named_with_its_light_and_its_odds_in_each_frame(caplog):
    frames = {"a": counts_of(FIELD), "b": counts_of(FIELD, 40 + STREAK, seed=2)}
    with caplog.at_level(logging.DEBUG, "bayestars.search"):
        result = bayestars.fit_joint(frames, PSF, sampler="jump", seed=1, progress=False)
    (said,) = [one.figures["words"] for one in result.notes if "streak" in one]
    assert said.figures["light"] == pytest.approx(STREAK.sum(), rel=0.1)
    assert said.figures["log_odds"] > 0
    assert any("streak at" in line and "log odds +" in line for line in caplog.messages)
    assert result.count == len(FIELD)


def test_a_sharp_edge_in_the_sky_is_warned_of():
    lane = special.expit((np.abs(Y - 20 - X / 5) - 6) / 1.2)
    assert find(quick_fit(counts_of(FIELD, 50 + 1500 * lane), PSF).warnings, "rough_sky")


@pytest.fixture(scope="module")
def searched():
    galaxy = [[30.3, 14.6, 3e4, 3.5, 0.6, 35]]
    return search(draft_of(counts_of(FIELD, 40 + STREAK, extended=galaxy)))


@pytest.mark.parametrize("name", [Name.ARTEFACTS, Name.GALAXIES])
def test_a_part_costs_nothing_once_reset_and_the_old_draft_stays_whole(searched, name):
    (part,) = [one for one in plan_for(searched).parts if one.name is name]
    before, plainer = searched.expected().copy(), reset(searched, {name})
    assert part.cost(searched) > 0 == part.cost(plainer)
    assert log_odds(searched, plainer) == pytest.approx(-log_odds(plainer, searched))
    assert log_odds(searched, plainer) > 100
    np.testing.assert_array_equal(searched.expected(), before)


def test_a_bright_nebula_is_no_wide_star_whose_rings_hide_the_true_ones():
    rng = np.random.default_rng(93)
    # In the third field, the clouds overlap in one blob that outshines every star.
    counts, stars = [skies.field(rng, troubles=one) for one in ((), (), ["nebula"])][-1]
    clear, right, _, false = skies.tally(stars, initialised(counts, None).config.stars)
    assert right >= 0.75 * clear
    assert false <= 2
