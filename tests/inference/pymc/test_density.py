"""The plain model, the compiled one and the kernels state one density, and draws follow it."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from rich_scenes import (
    colours_of,
    in_bands,
    two_frames,
    with_corrections,
    with_galaxy,
    with_smooth_sky,
)
from scenes import config_of, scene_of
from scipy import stats

import bayestars
from bayestars import Moffat, Observation, Prior
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.pymc import distributions
from bayestars.inference.pymc.nuts.compiled import CompiledModel
from bayestars.inference.pymc.plain import KernelModel, PlainModel
from bayestars.kernels.luminosity import new_law
from bayestars.kernels.pointwise import perfect_log_likelihood
from bayestars.kernels.prior import log_prior
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config, new_state
from bayestars.model.extended import SHAPE_RANGE, shape_prior
from bayestars.model.frame import Frame
from bayestars.model.noise import Measured, Stated
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid, Scattered
from bayestars.readers.channels import read_channels

pytestmark = pytest.mark.usefixtures("uncompiled")

STARS = np.array([[7.3, 8.1, 6000.0], [11.4, 9.7, 2500.0], [-1.2, 14.6, 190.0]])
GRID, SLOPE, NAMES = Grid((17, 20)), 1.6, {"a": "r", "b": "i"}
COUNTS = bayestars.simulate(STARS, "moffat:2.8,3", GRID, background=5, seed=0) * 1.0


def kernel_density(scene, config):
    """In the PyMC model's variables: logs of the brightness, of colours and of some levels."""
    prior, fluxes = scene.packed.prior, config.stars[:, 2:-1]
    total = Workspace(scene, config).log_likelihood()
    total += perfect_log_likelihood(scene.packed.pixels).sum()
    total += log_prior(prior, new_state(scene.packed)._replace(law=new_law(prior, SLOPE)), *config)
    total -= prior.log_count[len(fluxes) - scene.known] - np.log(fluxes).sum()
    total -= np.log(prior.slope_max - prior.slope_min or 1)
    for *centre, error in prior.known:  # the kernels leave out what the region cuts off
        inside = np.diff(stats.norm.cdf(np.reshape(prior.region, (2, 2)), np.c_[centre], error))
        total -= np.log(inside).sum()
    if len(set(prior.logarithmic[: scene.sky_levels])) > 1:
        total += np.log(config.shared[prior.logarithmic]).sum()
    return total + sum(map(density_of_parts, scene.frames))


def density_of_parts(frame):
    total = 0.0
    if hasattr(frame.background, "spectrum"):
        spectrum, values = frame.background.spectrum, frame.background.values
        total += 0.5 * (spectrum.log_determinant() - values @ spectrum.times(values))
        total -= 0.5 * (len(values) - 1) * np.log(2 * np.pi)
    if frame.corrections:
        on = frame.corrections.widths > 0
        total += stats.norm.logpdf(
            frame.corrections.values[on], 0, frame.corrections.widths[on]
        ).sum()
    for source in frame.extended:
        density, _, precisions = shape_prior(source.values, frame.optics.fwhm)
        kept = np.ptp(stats.norm.cdf(SHAPE_RANGE, 0, precisions[-1] ** -0.5))
        total += density - np.log(6**3 * frame.optics.fwhm**2 * kept)
    return total


def density_and_slopes(built, config, mode=None):
    model, point = remove_value_transforms(built.model), built.point(config, SLOPE)
    density = model.logp()
    outputs = [density, *pytensor.grad(density, model.value_vars)]
    run = model.compile_fn(outputs, inputs=model.value_vars, mode=mode)
    return run, point, [variable.name for variable in model.value_vars]


def assert_plain_model_agrees(scene, config, names=None):
    run, point, order = density_and_slopes(PlainModel(scene, len(config.stars), names), config)
    (density, *slopes), rng = run(point), np.random.default_rng(0)
    assert density == pytest.approx(kernel_density(scene, config), abs=1e-4)
    # Each variable has a like share in the step, so that none can hide behind another.
    steps = {
        name: 1e-5 * rng.random(slope.shape) * np.sign(slope) / (1 + np.abs(slope).sum())
        for name, slope in zip(order, slopes, strict=True)
    }
    rise = run({name: point[name] + step for name, step in steps.items()})[0] - density
    assert rise == pytest.approx(sum(map(np.vdot, slopes, steps.values())), rel=2e-3)
    return density, dict(zip(order, slopes, strict=True))


@pytest.mark.parametrize("kind", ["photons", "read noise", "errors", "scattered"])
def test_one_frame_has_the_same_density_and_gradient_three_ways(kind, rng):
    noise = {"read noise": {"read_noise": 1.5}, "errors": {"error": np.full(GRID.shape, 3.0)}}
    mask, exposure = rng.random(GRID.shape) < 0.1, rng.uniform(0.8, 1.2, GRID.shape)
    observation = Observation(
        COUNTS, GRID, mask, exposure, background_form="sloped", **noise.get(kind, {})
    )
    if kind == "scattered":
        x, y = (v.ravel() + rng.normal(0, 0.2, v.size) for v in (GRID.x, GRID.y))
        layout = Scattered(x, y, rng.uniform(0.8, 1.2, len(x)))
        observation = Observation(COUNTS.ravel(), layout, mask.ravel(), background_form="sloped")
    prior = Prior(
        flux_min=100,
        flux_slope=(1, 3) if kind in noise else SLOPE,
        known=[(11, 10, 4.0)],
        density=lambda x, y: 90 + x * y + y**2,
    )
    psf = FlexiblePSF.around(Moffat(2.8, 3), 0.1)
    scene = Scene.plain(observation, psf.with_terms(np.full(24, 0.01)), prior, flexible=True)
    config = config_of(STARS, 4, 5, 6, 5.5, *np.linspace(-0.02, 0.02, 24))
    config.stars[1, -1] = 0
    density, slopes = assert_plain_model_agrees(scene, config)

    run, point, order = density_and_slopes(CompiledModel(scene, 3), config)
    compiled, *others = run(point)
    assert compiled == pytest.approx(density, abs=1e-6)
    for name, slope in zip(order, others, strict=True):
        np.testing.assert_allclose(slope, slopes[name], rtol=1e-6, atol=1e-6)


def test_two_turned_frames_with_offsets_limits_and_a_varying_psf():
    scene, config = two_frames(True, Prior(flux_slope=SLOPE))[:2]
    density = assert_plain_model_agrees(scene, config, NAMES)[0]
    run, point, _ = density_and_slopes(KernelModel(scene, len(config.stars), NAMES), config)
    fixed = sum(map(density_of_parts, scene.frames))
    assert run(point)[0] + fixed == pytest.approx(density, abs=1e-4)


@pytest.mark.parametrize("with_camera", [False, True])
def test_a_sorter_of_uncertain_centre(with_camera):
    sorter = bayestars.ModeSorter(6, centre=(9, 9), centre_error=0.3, region=(0, 19, 0, 16))
    counts = bayestars.simulate(STARS, sorter, seed=1)
    frames = [Frame.of(read_channels(counts, sorter.layout, {}), sorter)]
    frames += [scene_of(COUNTS, "moffat:2.8,3").frames[0]] * with_camera
    scene = Scene.of(frames, Prior(flux_min=100, flux_slope=SLOPE))
    shared = np.array([0.4, *[5.0] * with_camera, 0.1, -0.2])
    config = Config(free_stars(STARS[: 2 + with_camera]), shared)  # the third is off the region
    density, _ = assert_plain_model_agrees(
        scene, config, {"a": "v", "b": "v"} if with_camera else None
    )
    if not with_camera:
        run, point, _ = density_and_slopes(CompiledModel(scene, 2), config)
        assert run(point)[0] == pytest.approx(density, abs=1e-4)


def test_three_bands():
    scene = in_bands(scene_of(COUNTS, "moffat:2.8,3").frames[0], 3, Prior(flux_slope=SLOPE))
    stars = free_stars(np.column_stack([STARS, [5000, 3000, 100], [7000, 900, 350]]))
    assert_plain_model_agrees(scene, Config(stars, np.array([4.0, 5, 6])), {k: k for k in "gri"})


def rich_frame(rng, noise, pedestal=0.0):
    observation = Observation(COUNTS, GRID, flat=rng.uniform(0.9, 1.1, GRID.shape))
    frame = Frame.of(observation, Moffat(2.8, 3), noise=noise)
    frame = with_corrections(with_smooth_sky(frame, rng, 0.1, pedestal), rng, strength=0.002)
    frame = with_galaxy(frame, np.array([9.3, 7.6, 5.0, 0.7, 0.3, -0.2, 0.1]))
    frame = with_galaxy(frame, np.array([17.3, 2.6, 4.0, 0.2, -0.1, 0.5, -0.4]), radius=7)
    return replace(frame, outliers=rng.random(COUNTS.size) < 0.05)


@pytest.mark.parametrize(("stars", "measured"), [(2, False), (0, True)])
def test_every_part_at_once(stars, measured, rng):
    noise = Stated(factor=1.3, floor=0.02, light=COUNTS.ravel())
    if measured:
        noise = Measured(variance=6.0, growth=1.0, light=COUNTS.ravel())
    scene = Scene.of([rich_frame(rng, noise, 20.0 * measured)], Prior(flux_slope=SLOPE))
    assert_plain_model_agrees(scene, config_of(STARS[:stars], 5.0))


def test_jax_gives_the_same_density_of_every_part(rng):
    pytest.importorskip("jax")
    scene, config, _ = two_frames(True)
    first = with_galaxy(with_smooth_sky(with_corrections(scene.frames[0], rng, strength=1e-3), rng))
    scene = Scene.of([first, scene.frames[1]], Prior(flux_slope=(1, 3), known=[(7, 8, 1.0)]))
    config.stars[0, -1] = 0
    run, point, _ = density_and_slopes(PlainModel(scene, 2, NAMES), config, mode="JAX")
    density, *slopes = run(point)
    assert float(density) == pytest.approx(kernel_density(scene, config), abs=1e-3)
    assert all(np.isfinite(slope).all() for slope in slopes)


def test_fluxes_are_those_of_whole_stars_in_each_frames_unit(rng):
    scene, config, _ = two_frames()
    first = with_corrections(scene.frames[0], rng, strength=0.1)
    built = PlainModel(Scene.of([first, scene.frames[1]]), 2, NAMES)
    held = pm.do(built.model, built.point(config, SLOPE))
    whole = config.stars[:, 2] * first.corrections.totals(*config.stars[:, :2].T)
    flux, a, b = pm.draw([held["flux"], held["flux_a"], held["flux_b"]])
    np.testing.assert_allclose([flux, a, b], [whole, whole, 1.7 * config.stars[:, 3]], rtol=1e-6)


def assert_follows(draws, cdf):
    assert stats.kstest(np.ravel(draws), cdf).pvalue > 1e-3


def test_draws_of_places_and_fluxes_follow_the_prior():
    prior = Prior(
        flux_min=20,
        flux_max=400,
        flux_slope=1.5,
        region=(0, 6, 0, 6),
        density=lambda x, y: 0.1 + x * (6 - y) + y / 6,
        known=[(5.5, 3.0, 0.8)] * 1000,
    )
    frame = scene_of(np.ones((3, 3)), "gaussian:9").frames[0]  # so that the nodes are far apart
    model = PlainModel(in_bands(frame, 3, prior), 5000, {k: k for k in "gri"}).model
    x, y, *fluxes = pm.draw([model[k] for k in ("x", "y", "flux_g", "flux_r", "flux_i")], 1, 1)
    rng, brightness = np.random.default_rng(0), np.linalg.norm(fluxes, axis=0)
    assert_follows(x[:1000], stats.truncnorm(-5.5 / 0.8, 0.5 / 0.8, 5.5, 0.8).cdf)
    known, below = brightness[:1000], 20**-1.5 * 19.98  # uniform below the limit
    chance = below / (below + 2 * (20**-0.5 - 400**-0.5))
    assert stats.binomtest(int(np.sum(known < 20)), 1000, chance).pvalue > 1e-3
    assert_follows(known[known < 20], stats.uniform(0.02, 19.98).cdf)
    assert_follows(known[known > 20], stats.truncpareto(0.5, 20, scale=20).cdf)
    assert_follows(brightness[1000:], stats.truncpareto(0.5, 20, scale=20).cdf)
    tried = rng.uniform(0, 6, (2, 200_000))
    kept = tried[:, rng.uniform(0, 36.1, 200_000) < prior.density(*tried)]
    for ours, theirs in zip((x, y, x * y), (*kept, kept[0] * kept[1]), strict=True):
        assert_follows(ours[1000:], theirs)
    law, shares = colours_of(3), np.log(rng.dirichlet(np.ones(3), 12_000))
    usual = rng.multivariate_normal(law.centre, law.covariance, 28_000)
    theirs, ours = np.vstack([usual, shares[:, 1:] - shares[:, :1]]), np.log(fluxes[1:] / fluxes[0])
    for way in ((1, 0), (0, 1), (1, -1)):
        assert_follows(np.tensordot(way, ours, 1), theirs @ way)


def test_draws_of_pixels_have_the_stated_noise_and_saturate():
    # Read noise, excess noise, a variance below the photons' own, and an error on a negative mean.
    kinds = [[30.0, 30, 30, -5], [4.0, 0, 0, 0], [1, 0.5, 1.25, 0.1], [False, False, False, True]]
    mean, shift, weight, gaussian = np.repeat(kinds, 5000, axis=1)
    with pm.Model(coords={"pixel": range(20_000), "saturated_pixel": range(6000)}):
        counts = distributions.readings("counts", mean, shift, weight, gaussian > 0, mean)
        light = np.repeat([80.0, 95, 101], 2000)
        saturated = distributions.saturations("saturated", light, np.full(6000, 100.0))
    counts, saturated = pm.draw([counts, saturated], random_seed=1)
    np.testing.assert_allclose(counts.reshape(4, -1).mean(axis=1), kinds[0], atol=0.4)
    np.testing.assert_allclose(counts.reshape(4, -1).var(axis=1), [34, 60, 24, 10], rtol=0.08)
    np.testing.assert_allclose(saturated.reshape(3, -1).mean(axis=1), [0, 0.607, 1], atol=0.04)


def test_every_part_can_be_drawn_from(rng):
    scene = Scene.of([rich_frame(rng, Stated(factor=0.8))])
    built, smooth = PlainModel(scene, 1), scene.frames[0].background
    assert not built.model.potentials
    assert np.isfinite(pm.draw(built.model["counts"], 2, 1)).all()
    modes = pm.draw(built.model["sky_modes"], 200, 1)
    assert modes.std() == pytest.approx(smooth.spectrum.strength, rel=0.15)


@pytest.mark.slow
def test_every_part_has_second_derivatives(rng):
    built = PlainModel(Scene.of([rich_frame(rng, Stated(factor=0.8))]), 1)
    run, point, order = density_and_slopes(built, config_of(STARS[:1], 5.0))
    model = remove_value_transforms(built.model)
    steps = [1e-6 * rng.normal(size=point[name].shape) for name in order]
    product = pytensor.gradient.hessian_vector_product(model.logp(), model.value_vars, steps)
    up, down = (
        run({name: point[name] + sign * step for name, step in zip(order, steps, strict=True)})
        for sign in (1, -1)
    )
    ours = model.compile_fn(product, inputs=model.value_vars)(point)
    for one, high, low in zip(ours, up[1:], down[1:], strict=True):
        np.testing.assert_allclose(one, (high - low) / 2, atol=1e-4 * np.abs(one).max())
