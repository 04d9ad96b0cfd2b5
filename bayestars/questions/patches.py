"""A finished fit, or a patch of a large one, made ready to be fitted again with its parts held."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.rows import of_every_count
from bayestars.inference.fitting import stars as finding
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint import lookup
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.sample.chain import run_all
from bayestars.inference.sample.driver import init, plan_of
from bayestars.inference.sample.starts import allowed_start, with_and_without_faint
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_WIDEST = 200  # pixels; a larger fit is asked about in patches of this side
_SEARCHES = 3  # rounds of adding stars; a blend gives up about one in each
_WARM_STEPS = 20  # at least; the chains start at a best fit, and so need few


def cut(fit: Fit, frame: FrameFit, bounds: Bounds | None) -> Frame | None:
    """The frame within the scene's `bounds`, at its fitted offset; None if it is blank there."""
    placement, psf = lookup.placement_of(fit, frame), lookup.psf_of(fit, frame)
    part: FrameFit | None = frame
    if bounds is not None and frame.imaging:
        x, y = placement.onto(np.tile(bounds[:2], 2), np.repeat(bounds[2:], 2))
        part = frame.within((x.min(), x.max(), y.min(), y.max()))
    if part is None:
        return None
    return replace(part, matrix=placement.matrix, offset_error=0.0, psf=psf, flexible=False).frame()


def some_patch(fit: Fit, rng: np.random.Generator | None = None) -> Bounds | None:
    """A square at random, or in the middle; or None if the whole will do."""
    bounds, side = (
        np.reshape(fit.observation.pixels.bounds, (2, 2)),
        _WIDEST * fit.observation.pixels.step,
    )
    spare = np.maximum(np.diff(bounds)[:, 0] - side, 0)
    if not lookup.in_tiles(fit):
        return None
    left, bottom = bounds[:, 0] + spare * (0.5 if rng is None else rng.random(2))
    return left, left + side, bottom, bottom + side


def scene_of(fit: Fit, bounds: Bounds | None, **changes: Any) -> Scene:
    """With some changes to the prior."""
    frames = [one for frame in fit.frames if (one := cut(fit, frame, bounds))]
    prior = fit.prior
    if bounds is not None:
        known = prior._known_rows[within(prior._known_rows, bounds)]
        density = None if callable(prior.density) else prior.density
        prior = replace(prior, count=None, region=None, density=density, background=None)
        prior = replace(prior, known=known)
    return Scene.of(frames, replace(prior, **changes), colours=fit.colours)


def within(rows: Array, bounds: Bounds, margin: float = 0.0) -> Array:
    low, high = np.reshape(bounds, (2, 2)).T
    return np.all((rows[:, :FLUX] >= low - margin) & (rows[:, :FLUX] < high + margin), axis=1)


def sampled_again(
    fit: Fit, scene: Scene, draws: int, rng: np.random.Generator
) -> tuple[Draws, Labelled]:
    """A short run, from the fit's own stars and whatever else the residual shows."""
    stars = free_stars(fit.in_scene(fit.labelled.centres))
    work = Workspace(scene, allowed_start(scene, Config(stars, first_shared(scene.packed)), rng))
    for _ in range(_SEARCHES):
        finding.polish(work)
        finding.add_stars(work, companions=True)
    finding.polish(work)
    chains = init(
        with_and_without_faint(scene, allowed_start(scene, work.config, rng), rng), rng, ()
    )
    run_all(chains, plan := plan_of(chains[0]), max(_WARM_STEPS, draws // 8))
    found = run_all(chains, plan, draws // len(chains))[0]
    return found, of_every_count(scene, found)
