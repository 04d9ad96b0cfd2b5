"""CLEAN for a response's channels, whose beam changes with position: matching pursuit.

Mallat and Zhang (1993), "Matching pursuits with time-frequency dictionaries".
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize

from bayestars.model.psf.response.optics import ChannelOptics
from bayestars.solvers import grouping
from bayestars.solvers.clean import DEPTH, RESTORING_BEAM, UNFINISHED
from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

_TRIALS_A_FWHM = 8  # so that a component is never more than a sixteenth of one from its star
_MOST_SHARES = 2**23


class BackProjection:
    """The flux of the lone star that would best explain some counts, at each trial position."""

    def __init__(self, problem: Problem) -> None:
        optics, pixels = problem.scene.frames[0].optics, problem.pixels
        assert isinstance(optics, ChannelOptics)
        left, right, bottom, top = optics.span
        area = (right - left) * (top - bottom)
        self.spacing = max(
            optics.fwhm / _TRIALS_A_FWHM, math.sqrt(area * len(pixels.counts) / _MOST_SHARES)
        )
        x, y = np.meshgrid(
            np.arange(left + self.spacing / 2, right, self.spacing),
            np.arange(bottom + self.spacing / 2, top, self.spacing),
        )
        seen = optics.caught(x, y, pixels) > 0.5
        self.positions, self.problem = np.column_stack([x[seen], y[seen]]), problem
        self.weight = problem.usable / problem.variance(pixels.counts)
        self.shares = optics.table(*self.positions.T) * pixels.collecting
        # What the dark counts' level could also explain is no evidence of a star.
        maps = pixels.sky_maps
        weighted = maps * self.weight
        self.shares -= np.linalg.solve(weighted @ maps.T, weighted @ self.shares.T).T @ maps
        self.noise = (self.shares**2 @ self.weight + 1e-300) ** -0.5

    def fluxes(self, light: Array) -> Array:
        """Of what this starlight leaves."""
        return self.shares @ (self.weight * (self.problem.pixels.counts - light)) * self.noise**2


def pursue(
    problem: Problem, loop_gain: float, threshold: float, stars: int | None, max_stars: int | None
) -> tuple[Array, list[str]]:
    """As `clean`: the stars, and any warnings."""
    dirty, found, warnings = BackProjection(problem), [np.empty((0, 3))], []
    light, fwhm = np.zeros(len(problem.usable)), problem.scene.fwhm
    for _ in range(math.ceil(DEPTH / loop_gain)):
        fluxes = dirty.fluxes(light)
        best = np.argmax(fluxes / dirty.noise)
        if fluxes[best] < threshold * dirty.noise[best]:
            break
        found.append(np.append(dirty.positions[best], loop_gain * fluxes[best])[None])
        light += problem.starlight(found[-1])
    else:
        warnings.append(UNFINISHED)
    components = np.vstack(found)
    if len(components) == 0 or 0 in (stars, max_stars):
        return components[:0], warnings
    merged = grouping.by_peak(components, RESTORING_BEAM * fwhm)
    wanted = min(len(merged), max_stars or len(merged)) if stars is None else stars
    if wanted != len(merged):
        merged = grouping.into(components, merged, wanted, fwhm)
    # The light below the threshold belongs to the stars too, so their fluxes are solved for.
    units = [problem.starlight(np.array([[x, y, 1.0]])) for x, y, _ in merged]
    root = np.sqrt(dirty.weight)
    columns = np.vstack([units, problem.pixels.sky_maps]) * root
    merged[:, 2] = optimize.nnls(columns.T, root * problem.pixels.counts)[0][: len(merged)]
    return merged[merged[:, 2] > 0] if stars is None else merged, warnings
