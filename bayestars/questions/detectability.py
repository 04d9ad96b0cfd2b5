"""How much would an extra star show? The answer from noise-free data.

The gain in log likelihood of the true stars over the best fit with one fewer is, in noisy data,
half a non-central chi-square, whose non-centrality is twice the gain in noise-free data.
Cowan et al. (2011), "Asymptotic formulae for likelihood-based tests of new physics".
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayestars.inference.fitting.dense import maximise
from bayestars.inference.ladder.rungs import as_rung, ground, next_peak, reductions
from bayestars.kernels.likelihood import load
from bayestars.kernels.pointwise import pixel_deviance
from bayestars.kernels.state import Config, new_state
from bayestars.model.scene import Scene


def noise_free(scene: Scene, truth: Config) -> Scene:
    """The scene whose counts are exactly those that `truth` predicts."""
    state = new_state(scene.packed)
    load(scene.packed, state, truth)
    return scene.with_pixels(scene.packed.pixels._replace(counts=state.expected.copy()))


def chance_and_gain(
    scene: Scene, truth: Config, starts: list[Config] | None = None
) -> tuple[float, float]:
    """The chance that the true count beats one fewer, and its noise-free gain over it.

    `starts` are guesses at the fit with one fewer; by default, the gentlest merges.
    """
    scene, state = noise_free(scene, truth), new_state(scene.packed)
    if not (starts or scene.imaging):  # a mirror image may stand in for a star, far from any merge
        climbed = ground(scene, state).config
        while len(climbed.stars) < len(truth.stars) - 1:
            climbed = next_peak(scene, state, climbed).config
        starts = [*reductions(truth), climbed]
    tries = [maximise(scene, state, start, steps=40) for start in starts or reductions(truth)]
    fewer = as_rung(scene, state, max(tries, key=lambda peak: peak.score))
    whole = as_rung(scene, state, maximise(scene, state, truth, steps=0))
    new = 2 + scene.bands  # parameters
    gain = max(whole.score - fewer.score, 0.0)
    threshold = max(gain - (whole.log_laplace - fewer.log_laplace), new)
    sure = min(gain, 5e5)  # beyond this the chi-square is slow, and the answer the same
    mean = sure + new / 2  # the new star fits some noise too
    threshold = mean + (threshold - mean) / _extra_scatter(scene, fewer.config)
    return float(1 - special.chndtr(2 * max(threshold, 0), new, 2 * sure)), gain


def _extra_scatter(scene: Scene, fewer: Config) -> float:
    """How much more the gain varies than a chi-square would, as a star of few photons makes it."""
    pixels, state = scene.packed.pixels, new_state(scene.packed)
    load(scene.packed, state, fewer)
    true, fitted = (np.maximum(v + pixels.shift, 1e-300) for v in (pixels.counts, state.expected))
    deviance = pixel_deviance(pixels, pixels.counts, state.expected)
    poisson = pixels.weight * true * (np.log(true) - np.log(fitted)) ** 2
    variance, asymptotic = np.where(pixels.gaussian, deviance, poisson).sum(), deviance.sum()
    return math.sqrt(variance / asymptotic) if asymptotic > 1e-3 else 1.0


def least_that(succeeds: Callable[[float], bool], low: float, high: float) -> float:
    """The least value in a range from which on all succeed, to 2%. Infinite if none does."""
    if not succeeds(high):
        return math.inf
    while high / low > 1.02:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if succeeds(middle) else (middle, high)
    return high
