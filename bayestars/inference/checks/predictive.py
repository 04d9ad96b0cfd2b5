"""A posterior predictive check. It compares the data with simulations, so it holds at any count."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayestars.inference.jump.draws import Draws
from bayestars.kernels.likelihood import load, pixel_deviance, replicate
from bayestars.kernels.state import new_state
from bayestars.model.defaults import block_labels
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


class PredictiveCheck(NamedTuple):
    """Deviances as ``[draw, scale]``, on two scales: single pixels, and blocks a FWHM wide.

    Pixels show wrong noise; blocks show missing stars and a wrong PSF or background.
    """

    observed: Array
    replicated: Array

    @property
    def sigmas(self) -> Array:
        """How far the data lie above their replicas, on each scale."""
        excess = self.observed - self.replicated
        # Near-empty frames give replicas that hardly vary, but one photon changes a deviance by 2.
        return excess.mean(axis=0) / np.hypot(excess.std(axis=0), 2.0)

    @property
    def p_values(self) -> Array:
        return np.mean(self.replicated >= self.observed, axis=0)


def expected_counts(scene: Scene, draws: Draws) -> Iterator[Array]:
    """For each draw, the expected counts of the frame's pixels. The array is reused."""
    state = new_state(scene)
    for draw in range(len(draws)):
        load(scene.model, state, draws[draw])
        yield state.expected


def check_fit(
    scene: Scene, draws: Draws, rng: np.random.Generator
) -> tuple[Array, PredictiveCheck]:
    """The posterior mean of the expected counts, in the observation's shape, and the check."""
    frame = scene.model.frame
    draws = draws.thinned(int(np.clip(2e5 / len(frame.counts), 24, 100)))
    labels = block_labels(frame, max(scene.fwhm, 2 * scene.model.optics.step))
    mean, deviances = np.zeros(len(frame.counts)), []
    for expected in expected_counts(scene, draws):
        mean += expected / len(draws)
        both = frame.counts, replicate(frame, expected, rng)
        deviances.append([_deviances(frame, labels, counts, expected) for counts in both])
    return scene.as_observed(mean), PredictiveCheck(*np.swapaxes(deviances, 0, 1))


def _deviances(frame: Frame, labels: Array, counts: Array, expected: Array) -> tuple[float, float]:
    in_pixels = float(pixel_deviance(frame, counts, expected).sum())
    return in_pixels, _in_blocks(frame, labels, counts, expected)


def _in_blocks(frame: Frame, labels: Array, counts: Array, expected: Array) -> float:
    seen, mean = (np.bincount(labels, frame.weight * (v + frame.shift)) for v in (counts, expected))
    if frame.gaussian:
        return float(
            np.sum((seen - mean) ** 2 / np.maximum(np.bincount(labels, frame.weight), 1e-300))
        )
    blocks = frame._replace(weight=np.ones(len(seen)), shift=0.0)
    return float(pixel_deviance(blocks, seen, mean).sum())
