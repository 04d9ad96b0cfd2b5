"""The PyMC model at a fixed count, from data or from a finished fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm

from bayestars.inference.joint import lookup
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.inference.options.request import Shot
from bayestars.inference.pymc.plain import KernelModel, PlainModel
from bayestars.inference.pymc.starting import start_at
from bayestars.inference.results.record import Fit
from bayestars.kernels.source import KNOWN, free_stars
from bayestars.kernels.state import Config
from bayestars.model.density import fitted_density
from bayestars.model.priors import LEARNT
from bayestars.model.scene import Scene
from bayestars.support.errors import InputError


def model_of_scene(
    scene: Scene, best: Config, shots: Sequence[Shot], compiled: bool | None
) -> pm.Model:
    scene = scene.with_density(fitted_density(scene.packed, [best.stars]).nodes)
    return _built(scene, best, {shot.name: shot.band for shot in shots if shot.band}, compiled)


def model_of_fit(fit: Fit, compiled: bool | None) -> pm.Model:
    if lookup.in_tiles(fit):
        raise InputError("This fit was made in tiles, which have no one model; fit a cutout.")
    scene, stars = fit.scene(), free_stars(fit.in_scene(fit.labelled.centres))
    stars[:, KNOWN] = fit.labelled.known
    if fit.prior.density == LEARNT:
        scene = scene.with_density(fit.density.nodes)
    names = {frame.name: fit.bands[frame.band] for frame in fit.frames if fit.bands}
    return _built(scene, Config(stars, np.median(fit.shared_draws, axis=0)), names, compiled)


def _built(scene: Scene, best: Config, names: Mapping[str, str], compiled: bool | None) -> pm.Model:
    compiled = len(best.stars) > TOP_RUNG if compiled is None else compiled
    built = (KernelModel if compiled else PlainModel)(scene, len(best.stars), names)
    prior = scene.packed.prior
    start = built.point(best, (prior.slope_min + prior.slope_max) / 2)
    start_at(built.model, start, built.errors(best, start))
    return built.model
