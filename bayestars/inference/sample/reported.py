"""The chains' draws as they are reported, which is how their mixing is judged too."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.inference.posterior.draws import Draws
from bayestars.inference.sample.chain import Trail
from bayestars.kernels.source import FLUX
from bayestars.model.psf.corrections import SIZE_MODES
from bayestars.model.scene import Scene


def in_own_units(scene: Scene, draws: Draws, trail: Trail) -> Draws:
    """The draws with each flux as that of the whole star, in the unit of its band's frames.

    A lone frame's corrections to the PSF's size are added to the shared parameters.
    """
    stars, done = draws.stars.copy(), set()
    for index, frame in enumerate(scene.frames):
        if (column := FLUX + frame.placement.band) in done:
            continue
        done.add(column)
        stars[:, column] *= frame.placement.flux_unit
        x, y = frame.placement.onto(stars[:, 0], stars[:, 1])
        for draw, frames in enumerate(trail if frame.corrections else ()):
            rows, corrections = slice(*draws.starts[draw : draw + 2]), frames[index].corrections
            assert corrections is not None
            stars[rows, column] *= corrections.totals(x[rows], y[rows])
    shared = draws.shared
    if len(scene.frames) == 1 and scene.frames[0].corrections:
        modes = [one.corrections.values[: len(SIZE_MODES)] for (one,) in trail if one.corrections]
        shared = np.hstack([shared, modes])
    return replace(draws, stars=stars, shared=shared)
