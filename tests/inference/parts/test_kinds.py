"""The share of draws with a galaxy, against evidence that is integrated by importance sampling."""

import numpy as np
import pytest
from rich_scenes import with_galaxy
from scenes import config_of
from scipy import special, stats

from bayestars import Gaussian, Observation, Prior
from bayestars.inference.parts.kinds import Doubt, KindMove
from bayestars.inference.workspace import Workspace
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
            (as_galaxy, move.as_galaxy, 6000),
            (as_star, move.as_stars, 500),
        )
    )
    expected, present = special.expit(one - other), []
    assert 0.15 < expected < 0.85, "both kinds must be in play"
    for _ in range(5000):
        move.move(work, 1.0, rng)
        present.append(len(work.scene.frames[0].extended))
    assert np.mean(present) == pytest.approx(expected, abs=0.07)
