"""The PyMC model of a finished fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayestars.inference.joint import lookup
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.kernels.source import KNOWN, free_stars
from bayestars.kernels.state import Config
from bayestars.model.priors import LEARNT
from bayestars.model.pymc.plain import PlainModel
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    import pymc as pm

    from bayestars.inference.results.record import Fit


def model_of(fit: Fit) -> pm.Model:
    if len(fit.catalog) > TOP_RUNG or lookup.in_tiles(fit):
        raise InputError(
            f"A PyMC model holds at most {TOP_RUNG} stars of one untiled image, and this fit has "
            f"{len(fit.catalog):,}; fit a cutout."
        )
    scene, stars = fit.scene(), free_stars(fit.in_scene(fit.labelled.centres))
    stars[:, KNOWN] = fit.labelled.known
    if fit.prior.density == LEARNT:
        scene = scene.with_density(fit.density.nodes)
    names = {frame.name: fit.bands[frame.band] for frame in fit.frames if fit.bands}
    built, prior = PlainModel(scene, len(stars), names), scene.packed.prior
    start = Config(stars, np.median(fit.shared_draws, axis=0))
    built.model.start = built.point(start, (prior.slope_min + prior.slope_max) / 2)
    return built.model
