"""Högbom's (1974) CLEAN, with its components merged into stars."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.solvers import grouping
from bayestars.solvers.dirty_map import DirtyMap
from bayestars.solvers.problem import Problem
from bayestars.support.arrays import Array

LOOP_GAIN = 0.1
THRESHOLD = 4.0  # sigmas
_DEEP_SHARE = 0.5  # of the threshold, down to which a star's window is cleaned
_SAME_CYCLE = 0.5  # of the highest peak; distant peaks this high cannot be its sidelobes
RESTORING_BEAM = 0.2  # sigma, in FWHM; a narrower one leaves a false star between close ones
DEPTH = 150  # cycles times loop gain, far more than any real range of brightness needs
_LAST_GAIN = 0.3  # of the cycles at fixed positions; a blend would oscillate with more
_LAST_CYCLES = 30  # by which even a blend's fluxes have settled
UNFINISHED = "CLEAN stopped before it reached the noise; raise the threshold."


def clean(
    problem: Problem, loop_gain: float, threshold: float, stars: int | None, max_stars: int | None
) -> tuple[Array, list[str]]:
    """The stars, and any warnings."""
    dirty, fwhm = DirtyMap(problem), problem.scene.fwhm
    variance = problem.variance(dirty.local_mean(problem.pixels.counts))
    noise = dirty.noise(variance)

    def leftover(light: Array) -> Array:
        return dirty.of(problem.residual(light + problem.sky(light, 1 / variance)))

    def completed(rows: Array) -> Array:
        """The light below the threshold is the stars' too, so clean on at their positions alone."""
        for _ in range(_LAST_CYCLES):
            missing = dirty.at(leftover(problem.starlight(rows)), rows[:, :2])
            rows[:, 2] = np.maximum(rows[:, 2] + _LAST_GAIN * missing, 0)
        return rows

    found, light = [np.empty((0, 3))], np.zeros(len(variance))
    windows, warnings = np.zeros(dirty.shape, bool), []
    for _ in range(math.ceil(DEPTH / loop_gain)):
        image = leftover(light)
        windows |= ndimage.binary_dilation(image > threshold * noise)
        peaks = dirty.peaks(image, windows & (image > _DEEP_SHARE * threshold * noise))
        if len(peaks) == 0:
            break
        found.append(peaks[peaks[:, 2] >= _SAME_CYCLE * peaks[:, 2].max()] * [1, 1, loop_gain])
        light += problem.starlight(found[-1])
    else:
        warnings.append(UNFINISHED)

    components = np.vstack(found)
    if len(components) == 0 or 0 in (stars, max_stars):
        return components[:0], warnings
    merged = grouping.by_peak(components, RESTORING_BEAM * fwhm)
    merged = merged[merged[:, 2] > _DEEP_SHARE * threshold * dirty.at(noise, merged[:, :2])]
    if stars is None:
        # A bright star's window covers its wings, where peaks of noise are cleaned too.
        merged = completed(merged)
        merged = merged[merged[:, 2] > threshold * dirty.at(noise, merged[:, :2])]
    wanted = min(len(merged), max_stars or len(merged)) if stars is None else stars
    if wanted != len(merged):
        merged = grouping.into(components, merged if len(merged) else components[:1], wanted, fwhm)
    merged = completed(merged)
    return merged[merged[:, 2] > 0] if stars is None else merged, warnings
