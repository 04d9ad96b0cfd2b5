"""A tight group alone in its frame, counted with no PSF."""

import numpy as np
import pytest
from scenes import assert_recovers, quick_fit

import bayestars
from bayestars.inference.ladder.rival import Rival
from bayestars.inference.sample import driver
from bayestars.inference.sample.crossing import Crossing
from bayestars.inference.sample.plan import make_plan
from bayestars.inference.sample.starts import from_rungs
from bayestars.model.scene import Scene

PSF = "moffat:4,3.5"


def polygon(count, side):
    """Equal stars but for a slight order of brightness, with this side in FWHM."""
    corners = np.exp(2j * np.pi * (np.arange(count) / count + 0.07))
    corners *= 4 * side / abs(corners[1] - corners[0]) if count > 1 else 0
    return np.column_stack(
        [15.3 + corners.real, 15.8 + corners.imag, 3e4 * 0.8 ** np.arange(count)]
    )


@pytest.mark.parametrize("count", [1, 2, pytest.param(4, marks=pytest.mark.slow)])
def test_a_lone_group_is_not_taken_for_the_psf(count):
    stars = polygon(count, 0.9)
    result = quick_fit(bayestars.simulate(stars, PSF, background=10, seed=1), None)
    assert_recovers(result, stars)
    assert result.psf.fwhm == pytest.approx(4, rel=0.05)


def test_one_steady_star_in_many_frames_is_one_star():
    star = [[7.2, 7.6, 400.0]]
    frames = [bayestars.simulate(star, "gaussian:2.5", 16, background=5, seed=k) for k in range(12)]
    result = bayestars.fit_joint(
        dict(zip("abcdefghijkl", frames, strict=True)),
        "gaussian:2.5",
        align="exact",
        seed=1,
        progress=False,
    )
    assert result.count_probabilities[1] > 0.85


def test_a_chain_that_starts_on_a_hopeless_rung_is_let_out():
    """A lumpy PSF fits this pair as one star, at a cost in its prior that no small move sheds."""
    stars = [[15.6, 15.2, 20_000], [16.7, 17.5, 24_000]]
    image = bayestars.simulate(stars, "moffat:3,3", background=200, seed=3)
    result = bayestars.fit(image, sampler="jump", seed=1, progress=False)
    assert result.count_probabilities[2] > 0.85
    assert result.diagnostics["count_r_hat"] < 1.1


def test_jumps_between_rungs_give_the_odds_of_the_small_moves(rng):
    stars = [[7.2, 7.6, 2000.0], [12.1, 9.3, 12.0]]
    observation = bayestars.read(
        bayestars.simulate(stars, "gaussian:2.5", 16, background=5, seed=2)
    )
    prior = bayestars.Prior()
    rival = Rival.climbed(Scene.plain(observation, bayestars.Gaussian(2.5), max_stars=2), prior, 2)
    origins, shares = from_rungs([rival])[:1], []
    for moves, rates in [([], {"birth_death": 20}), ([Crossing([rival])], {})]:
        (chain,) = driver.init(origins, rng, moves)
        plan = make_plan({"step": 6, "sky": 1, **rates})._replace(period=1)
        shares.append(np.mean(chain.run(plan, 30_000)[0].counts == 2))
    assert 0.2 < shares[0] < 0.8
    assert shares[1] == pytest.approx(shares[0], abs=0.06)
