"""The chains' steps suit the data, and a warning is kept for what spoils the answer."""

from functools import partial

import numpy as np
import pytest
from initialising import PSF, initialised
from rich_scenes import with_galaxy

import bayestars
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.rows import of_one_count
from bayestars.inference.checks.diagnostics import misfit_warnings, mixing
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.sample import driver
from bayestars.inference.sample.plan import birth_map, make_plan
from bayestars.inference.sample.starts import Origin
from bayestars.kernels.jump.sweep import STEP
from bayestars.model.scene import Scene
from bayestars.support.progress import Progress

STARS = [[8.2, 9.1, 3000], [22.6, 11.3, 5000], [14.4, 23.8, 2000]]


@pytest.mark.parametrize("unit", [1.0, 1e-4])
def test_steps_are_accepted_alike_whatever_a_photon_is_worth(unit, rng):
    found = initialised(bayestars.simulate(STARS, PSF, 32, background=2, seed=1) * unit)
    (chain,) = driver.init([Origin(Scene.of([found.frame]), found.config)], rng, [])
    chain.run(driver.plan_of(chain), 300)
    tried, accepted = chain.tally[STEP]
    assert 0.2 < accepted / tried < 0.5


@pytest.mark.parametrize(("stuck", "poor"), [("sky", False), ("stars", True)])
def test_a_fit_is_judged_by_its_stars(stuck, poor, rng):
    draws = {"stars": rng.normal(size=(4, 200, 3, 3)), "sky": rng.normal(size=(4, 200, 8))}
    draws[stuck][0] += 5
    figures = mixing(Labelled(draws["stars"], draws["sky"], np.ones(3), np.full(3, -1), {}))
    assert figures["r_hat"] > 1.3
    assert (figures["most_r_hat"] > 1.1) == poor


def test_a_steady_star_in_many_bands_is_one_star():
    frames = {
        f"b{k}": bayestars.simulate([[5, 6, 800]], "gaussian:2", 12, background=10, seed=k)
        for k in range(20)
    }
    options = {"align": "exact", "sampler": "jump", "seed": 1, "progress": False, "draws": 200}
    assert bayestars.fit_joint(frames, "gaussian:2", **options).count_probabilities[1] > 0.9


def test_only_the_part_that_takes_short_steps_moves_more_often(rng):
    found = initialised(bayestars.simulate(STARS, PSF, seed=1))
    frame = with_galaxy(found.frame, np.array([25, 24, 7.0, 1.0, 0, 0, 0]))
    origin = Origin(Scene.of([frame]), found.config)
    (mover,) = movers_for(Workspace(*origin))
    (chain,) = driver.init([origin], rng, [mover, mover])
    chain.angles[:] = 2.0, np.pi / 3
    assert chain.periods(make_plan({}, period=6)) == [6, 3]

    chain.put(0, found.frame)  # a galaxy that has become stars has no steps to shorten
    chain.run(make_plan({}), 10, tune=True)
    assert chain.angles.tolist() == [2.0, np.pi / 3]


@pytest.mark.parametrize("stated", [True, False])
def test_only_a_stated_noise_is_held_to_its_law_in_single_pixels(stated, rng):
    counts = bayestars.simulate(STARS, PSF, 32, background=50, seed=1)
    scene = Scene.of([initialised(counts if stated else rng.normal(counts - 50, 3)).frame])
    figures = {"pixel_misfit_sigmas": 9.0, "block_misfit_sigmas": 0.0}
    assert bool(list(misfit_warnings(figures, scene))) == stated


def test_chains_that_cross_to_a_sharper_psf_have_room_for_its_birth_map(rng):
    observation = bayestars.read(bayestars.simulate(STARS, "gaussian:3", 32, seed=1))
    wide, sharp = (Scene.plain(observation, bayestars.Gaussian(fwhm)) for fwhm in (6, 3))
    config, chains = initialised(observation).config, []

    class Sharpen:
        eager, widest, cost = True, 1.0, 0.0

        def move(self, chain, angle, rng):
            chain.enter(sharp, config)
            chains.append(chain)
            assert chain.walker.cumulative.size == chain.walker.birth_map.size

    catalogue = partial(of_one_count, sharp)
    driver.sample([Origin(wide, config)] * 2, 40, catalogue, rng, Progress(), [Sharpen()])
    assert chains[-1].walker.birth_map.size > birth_map(wide, config).size
