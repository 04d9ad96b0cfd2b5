"""The share of draws with a galaxy or a hit, against evidence that is integrated directly."""

from dataclasses import replace

import numpy as np
import pytest
from rich_scenes import with_galaxy
from scenes import config_of
from scipy import integrate, special, stats

from bayestars import Gaussian, Observation, Prior
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.kinds import Doubt, KindMove
from bayestars.model.extended import SHAPE_RANGE, shape_prior
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid

GRID, ERROR, PSF = Grid((13, 13)), 10.0, Gaussian(3)
GALAXY = np.array([6.1, 5.8, np.log(900), np.log(0.9), 0, 0, 0])
PRIOR = Prior(
    count=1.0,
    flux_min=100,
    flux_max=1e4,
    flux_slope=1,
    region=(0, 12, 0, 12),
    density=lambda x, y: 1.0,
)


def log_integral(log_density, mean, covariance, draws):
    law = stats.multivariate_t(mean, covariance, df=5, seed=0)
    points = law.rvs(draws)
    return special.logsumexp([log_density(p) for p in points] - law.logpdf(points)) - np.log(draws)


@pytest.mark.parametrize("neighbours", [[], [[7.9, 7.1, 300]]], ids=["alone", "beside a star"])
def test_the_move_between_a_star_and_a_galaxy_gives_their_odds(neighbours, rng):
    def frame_of(counts):
        return Frame.of(Observation(counts, GRID, error=np.full(GRID.shape, ERROR)), PSF)

    counts = with_galaxy(frame_of(np.zeros(GRID.shape)), GALAXY).extended_light().reshape(13, 13)
    beside = sum(starlight(np.array([one]), PSF, GRID) for one in neighbours)
    frame, config = frame_of(counts + beside), config_of([[6.1, 5.8, 760], *neighbours], 0.0)
    (source,), log_abundance = with_galaxy(frame, GALAXY).extended, -7.0
    work = Workspace(Scene.of([frame], PRIOR), config)
    move = KindMove(work, Doubt(config.stars[:1], 0.0, source, log_abundance))

    def as_star(star):
        misfit = np.sum((counts - starlight(star[None], PSF, GRID)) ** 2) / ERROR**2
        return -misfit / 2 - np.log(144 * star[2] * np.log(100)) if star[2] > 100 else -np.inf

    def as_galaxy(values):
        if not SHAPE_RANGE[0] < values[-1] < SHAPE_RANGE[1] or abs(values[3]) > 6:
            return -np.inf
        misfit = np.sum((counts - source.stamp.draw(values)[0]) ** 2) / ERROR**2
        return -misfit / 2 + log_abundance + shape_prior(values, work.scene.fwhm)[0]

    one, other = (
        log_integral(density, law.mean, 1.5 * np.linalg.inv(law.root @ law.root.T), draws)
        for density, law, draws in (
            (as_galaxy, move.other.proposal, 6000),
            (as_star, move.as_stars, 500),
        )
    )
    expected, present = special.expit(one - other), []
    assert 0.15 < expected < 0.85, "both kinds must be in play"
    for _ in range(5000):
        move.move(work, 1.0, rng)
        present.append(len(work.scene.frames[0].extended))
    assert np.mean(present) == pytest.approx(expected, abs=0.07)


def test_the_move_between_a_star_and_a_hit_gives_their_odds(rng):
    psf, star, pixel, log_abundance = Gaussian(1.1), np.array([[6.0, 6.0, 125]]), 6 * 13 + 6, -6.0
    counts = 0.7 * starlight(star, psf, GRID)
    counts.flat[pixel] += 30
    frame = Frame.of(Observation(counts, GRID, error=np.full(GRID.shape, ERROR)), psf)
    work = Workspace(Scene.of([frame], replace(PRIOR, flux_min=10)), config_of(star, 0.0))
    move = KindMove(work, Doubt(work.config.stars, 0.0, None, log_abundance, np.array([pixel])))

    def as_star(star):
        misfit = np.sum((counts - starlight(star[None], psf, GRID)) ** 2) / ERROR**2
        return -misfit / 2 - np.log(144 * star[2] * np.log(1000)) if star[2] > 10 else -np.inf

    charges = np.linspace(20, 200, 500)
    misfits = (np.sum(counts**2) - 2 * charges * counts.flat[pixel] + charges**2) / ERROR**2
    as_hit = np.log(integrate.trapezoid(np.exp(-misfits / 2) / (7 * charges), charges))
    spread = 1.5 * np.linalg.inv(move.as_stars.root @ move.as_stars.root.T)
    expected = special.expit(as_hit + log_abundance - log_integral(as_star, star[0], spread, 800))
    assert 0.15 < expected < 0.85, "both kinds must be in play"
    struck = []
    for _ in range(3000):
        move.move(work, 1.0, rng)
        struck.append(len(work.config.stars) == 0)
        assert struck[-1] == (work.pixels().diffuse[pixel] > 1)
    assert np.mean(struck) == pytest.approx(expected, abs=0.06)
