"""With Gaussian noise and the stars held, each part's posterior is known by linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from rich_scenes import GALAXY, with_corrections, with_galaxy, with_smooth_sky
from scenes import config_of
from scipy import optimize
from threadpoolctl import threadpool_limits

from bayestars import Moffat, Observation, Prior
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.posterior.convergence import ess_of_mean
from bayestars.model.extended import shape_prior
from bayestars.model.frame import Frame
from bayestars.model.psf.corrections import FIRST_RING
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid

GRID, ERROR, SKY = Grid((16, 19)), 10.0, 2000.0
CONFIG = config_of([[5.2, 6.1, 9000], [13.4, 9.7, 6000]], SKY)
PRIOR = Prior(background=(SKY, SKY))


@pytest.fixture
def uncarried(monkeypatch):
    monkeypatch.setattr("bayestars.inference.parts.carrying._MOST_CARRIED", 0)


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):  # as in a fit, since the matrices are small
        yield


def frame_of(counts):
    observation = Observation(counts, GRID, error=np.full(GRID.shape, ERROR))
    return Frame.of(observation, Moffat(2.5, 3))


def light(frame):
    return Workspace(Scene.of([frame], PRIOR), CONFIG).expected().copy()


def observed(add_parts, rng):
    """A frame with these parts, whose counts are drawn from them."""
    truth = add_parts(frame_of(np.full(GRID.shape, SKY)))
    noisy = frame_of(rng.normal(light(truth), ERROR).reshape(GRID.shape))
    return replace(truth, observation=noisy.observation, plain=noisy.plain)


def walk(frame, watch, rng, steps=1200, prior=PRIOR):
    work = Workspace(Scene.of([frame], prior), CONFIG)
    movers, seen = movers_for(work), []
    for _ in range(steps + 50):
        for mover in movers:
            mover.move(work, rng.uniform(0.6, 1), rng)
        seen.append(np.array(watch(work)))
    afresh = Workspace(Scene.of(work.scene.frames, prior), work.config)
    np.testing.assert_allclose(work.expected(), afresh.expected(), rtol=1e-9)
    return np.array(seen[50:])


def assert_normal(draws, mean, covariance):
    """Along the principal axes, the draws have the mean and the variance that they should."""
    variances, axes = np.linalg.eigh(covariance)
    normal = (draws - mean) @ axes / np.sqrt(variances)
    for moment, variance in ((normal, 1), (normal**2 - 1, 2)):
        sizes = np.array([ess_of_mean(series[None]) for series in moment.T])
        assert sizes.min() > 80
        assert np.abs(moment.mean(axis=0) * np.sqrt(sizes / variance)).max() < 4.5
    assert np.mean(normal**2) == pytest.approx(1, abs=0.08)


def linear_posterior(design, residual, precision):
    covariance = np.linalg.inv(design.T @ design / ERROR**2 + precision)
    return covariance @ design.T @ residual / ERROR**2, covariance


def sky_design(frame):
    """The change of the counts with each knot of a field so weak as to be linear, and its prior."""
    smooth, units = frame.background, np.eye(frame.background.lattice.size)
    design = (SKY + smooth.pedestal) * np.array([smooth.lattice.spread(unit) for unit in units]).T
    return design, smooth.spectrum.times(units)


def psf_design(frame):
    """The change of the counts with each correction, in units of its prior's width."""
    corrections, bare = frame.corrections, frame_of(frame.observation.counts)
    units = np.diag(corrections.widths)[corrections.widths > 0]
    changed = [replace(bare, corrections=replace(corrections, values=unit)) for unit in units]
    return (np.array([light(one) for one in changed]) - light(bare)).T


def scaled_corrections(work):
    corrections = work.scene.frames[0].corrections
    return corrections.values[corrections.widths > 0] / corrections.widths[corrections.widths > 0]


@pytest.mark.parametrize("pedestal", [0.0, 1500.0])
def test_the_smooth_sky(pedestal, rng):
    frame = observed(lambda bare: with_smooth_sky(bare, rng, 0.002, pedestal), rng)
    design, precision = sky_design(frame)
    residual = frame.plain.counts - light(frame_of(frame.observation.counts))
    mean, covariance = linear_posterior(design, residual, precision)
    some = rng.choice(len(design), 10, replace=False)
    draws = walk(frame, lambda work: work.sky()[some] - SKY, rng)
    assert_normal(draws, design[some] @ mean, design[some] @ covariance @ design[some].T)


def test_corrections_to_the_psf(rng, uncarried):
    frame = observed(lambda bare: with_corrections(bare, rng, [0, 2, FIRST_RING]), rng)
    design = psf_design(frame)
    residual = frame.plain.counts - light(frame_of(frame.observation.counts))
    posterior = linear_posterior(design, residual, np.eye(design.shape[1]))
    assert_normal(walk(frame, scaled_corrections, rng), *posterior)


def test_corrections_that_carry_a_smooth_sky_along(rng, uncarried):
    frame = observed(
        lambda bare: with_smooth_sky(with_corrections(bare, rng, [0], 0.2), rng, 0.004), rng
    )
    (sky, precision), psf = sky_design(frame), psf_design(frame)
    residual = frame.plain.counts - light(frame_of(frame.observation.counts))
    terms = psf.shape[1]
    prior = np.pad(precision, (terms, 0)) + np.diag(np.arange(terms + len(precision)) < terms)
    mean, covariance = linear_posterior(np.hstack([psf, sky]), residual, prior)
    assert_normal(walk(frame, scaled_corrections, rng), mean[:terms], covariance[:terms, :terms])


def test_an_extended_source(rng):
    bright = GALAXY + np.log(30) * np.eye(7)[2]  # so that its posterior is close to normal
    frame = observed(lambda bare: with_galaxy(bare, bright), rng)
    stamp, image = frame.extended[0].stamp, np.zeros(GRID.shape)
    residual = frame.plain.counts - light(frame_of(frame.observation.counts))

    def misfits(values):
        image[stamp.window] = stamp.draw(values)[0]
        _, pull, precisions = shape_prior(values, frame.optics.fwhm)
        return np.append((residual - image.ravel()) / ERROR, pull[3:] / np.sqrt(precisions[3:]))

    best = optimize.least_squares(misfits, bright, "3-point")
    draws = walk(frame, lambda work: work.scene.frames[0].extended[0].values, rng)
    assert_normal(draws, best.x, np.linalg.inv(best.jac.T @ best.jac))


@pytest.mark.filterwarnings("error")
def test_a_wild_step_of_the_sky_leaves_the_state_as_it_was(rng):
    work = Workspace(Scene.of([observed(lambda f: with_smooth_sky(f, rng, 0.1), rng)]), CONFIG)
    (mover,), before = movers_for(work), work.expected().copy()
    mover.factor = mover.factor / 1e3  # a curvature from a far darker sky
    assert not any(mover.move(work, 1.5, rng) for _ in range(5))
    np.testing.assert_allclose(work.expected(), before, rtol=1e-9)


def test_the_smooth_sky_keeps_a_tight_prior_on_its_level(rng):
    frame = observed(lambda bare: with_smooth_sky(bare, rng, 0.002), rng)
    centre, width = SKY + 3, 0.2  # the data alone give the level to 0.6
    draws = walk(
        frame, lambda work: work.levels()[:1], rng, prior=Prior(background=(centre, width))
    )
    seen = SKY + np.mean(frame.plain.counts - light(frame_of(frame.observation.counts)))
    precisions = np.array([width**-2, frame.plain.counts.size / ERROR**2])
    mean = np.average([centre, seen], weights=precisions)
    assert_normal(draws, mean, np.array([[1 / precisions.sum()]]))


def test_corrections_that_the_data_cannot_see_keep_their_prior(rng):
    frame = observed(lambda bare: with_corrections(bare, rng, [0, 2], 1e-5), rng)
    draws = walk(frame, scaled_corrections, rng)
    assert_normal(draws, 0, np.eye(draws.shape[1]))


def test_a_galaxy_that_the_data_cannot_see_keeps_the_prior_on_its_shape(rng):
    faint = GALAXY - np.log(1e5) * np.eye(7)[2]
    frame = observed(lambda bare: with_galaxy(bare, faint), rng)
    draws = walk(frame, lambda work: work.scene.frames[0].extended[0].values[4:6], rng, 3000)
    assert_normal(draws, 0, np.diag(1 / shape_prior(faint, frame.optics.fwhm)[2][4:6]))


def test_corrections_that_carry_the_level_and_the_fluxes_along(rng):
    frame = observed(lambda bare: with_corrections(bare, rng, [0, 6], 0.02), rng)
    work = Workspace(Scene.of([frame], PRIOR), CONFIG)
    (mover,), zero = movers_for(work), np.zeros(np.count_nonzero(frame.corrections.widths))
    work.put(0, *mover.proposed(work, zero))
    design = psf_design(frame) + mover.carried.free.slopes @ mover.by_clump + mover.by_sky
    posterior = linear_posterior(design, work.residual(), np.eye(len(zero)))
    seen = []
    for _ in range(1200):
        mover.move(work, rng.uniform(0.8, 1.4), rng)
        seen.append(scaled_corrections(work))
    assert_normal(np.array(seen), *posterior)


def test_corrections_never_take_a_star_s_light_below_nothing(rng):
    frame = observed(lambda bare: with_corrections(bare, rng, [6], 0.02), rng)
    (mover,) = movers_for(Workspace(Scene.of([frame], PRIOR), CONFIG))
    outcomes = [mover.at(frame, np.full(len(mover.widths), -size)) for size in (1.0, 1e4)]
    assert outcomes[0].corrections.totals(np.array([9.0]), np.array([8.0])) > 0.4
    assert outcomes[1] is None
