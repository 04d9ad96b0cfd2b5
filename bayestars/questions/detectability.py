"""How much would an extra star show? The answer from noise-free data.

The gain in log likelihood of the true stars over the best fit with one fewer is, in noisy data,
half a non-central chi-square, whose non-centrality is twice the gain in noise-free data.
Cowan et al. (2011), "Asymptotic formulae for likelihood-based tests of new physics".
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from scipy import special

from bayestars.inference.ladder.optimise import maximise
from bayestars.inference.ladder.rungs import as_rung, reductions
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import Config, new_state
from bayestars.model.scene import Scene

_NEW_PARAMETERS = 3


def noise_free(scene: Scene, truth: Config) -> Scene:
    """The scene whose counts are exactly those that `truth` predicts."""
    state = new_state(scene)
    load(scene.model, state, truth)
    frame = scene.model.frame._replace(counts=state.expected.copy())
    return replace(scene, model=scene.model._replace(frame=frame))


def gain_and_threshold(
    scene: Scene, truth: Config, starts: list[Config] | None = None
) -> tuple[float, float]:
    """The noise-free gain of the true count over one fewer, and the gain at which it wins.

    `starts` are guesses at the fit with one fewer; by default, the gentlest merges.
    """
    scene, state = noise_free(scene, truth), new_state(scene)
    tries = [maximise(scene, state, start, steps=40) for start in starts or reductions(truth)]
    fewer = as_rung(scene, state, max(tries, key=lambda peak: peak.score))
    whole = as_rung(scene, state, maximise(scene, state, truth, steps=0))
    gain = max(whole.score - fewer.score, 0.0)
    return gain, max(gain - (whole.log_laplace - fewer.log_laplace), _NEW_PARAMETERS)


def chance_to_win(gain: float, threshold: float) -> float:
    """The chance that a noisy gain beats the threshold. The new star fits some noise too."""
    return float(1 - special.chndtr(2 * threshold, _NEW_PARAMETERS, min(2 * gain, 1e6)))


def least_that(succeeds: Callable[[float], bool], low: float, high: float) -> float:
    """The least value in a range from which on all succeed, to 2%. Infinite if none does."""
    if not succeeds(high):
        return math.inf
    while high / low > 1.02:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if succeeds(middle) else (middle, high)
    return high
