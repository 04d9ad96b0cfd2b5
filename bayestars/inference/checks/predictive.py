"""A posterior predictive check. It compares the data with simulations, so it holds at any count."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayestars.kernels.packed import Readout
from bayestars.kernels.pointwise import pixel_deviance, replicate
from bayestars.model.frame import Frame
from bayestars.model.sky import block_labels
from bayestars.support.arrays import Array

# In a large frame a variance that is off by a few percent is plain to see, and harmless.
TOLERATED_SHARE = 0.03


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
        allowed = np.hypot(2.0, TOLERATED_SHARE * self.replicated.mean(axis=0))
        return excess.mean(axis=0) / np.hypot(excess.std(axis=0), allowed)

    @property
    def p_values(self) -> Array:
        return np.mean(self.replicated >= self.observed, axis=0)


def shared_in_block(shared: float, noise_area: float, side: float) -> float:
    """The factor on the variance of a square's sum, where a star's flux has the factor `shared`.

    The noise is taken to be smoothed by a Gaussian, which resampling leaves no wider than a star.
    """
    if shared <= 1:
        return 1.0
    of_star = max(1 - (shared - 1) / noise_area, 1 / 2)  # of all that pixels have in common
    ratio = side / math.sqrt((1 / of_star - 1) * noise_area / math.pi)
    of_side = math.erf(ratio) + math.expm1(-(ratio**2)) / (ratio * math.sqrt(math.pi))
    return 1 + (shared - 1) * of_side**2 / of_star


class Checker:
    """Compares one frame's counts with their replicas."""

    def __init__(self, frame: Frame, pixels: Readout) -> None:
        self.pixels, self.photon = pixels, frame.photon or 1.0
        side, shared = max(frame.optics.fwhm, 2 * frame.optics.step), frame.noise.correlation
        self.labels = block_labels(pixels, side)
        # The weights allow for all that a star shares. A pixel shares none, and a block some.
        in_block = shared_in_block(shared, frame.noise_area, side / frame.optics.step)
        self.rescaling = np.array([shared, shared / in_block])
        self.weights = np.maximum(np.bincount(self.labels, pixels.weight), 1e-300)
        # The weighted mean of a block follows the law of one pixel with all their weight.
        gaussian = np.full(len(self.weights), pixels.gaussian[0])
        self.blocks = pixels._replace(
            gaussian=gaussian, weight=self.weights, shift=0 * self.weights
        )

    def deviances(self, expected: Array, rng: np.random.Generator) -> Array:
        """As ``[(observed, replicated), scale]``."""
        scaled = self.pixels._replace(
            weight=self.pixels.weight * self.photon, shift=self.pixels.shift / self.photon
        )
        both = self.pixels.counts, self.photon * replicate(scaled, expected / self.photon, rng)
        found = np.array([self._deviances(counts, expected) for counts in both])
        found[0] *= self.rescaling
        return found

    def _deviances(self, counts: Array, expected: Array) -> tuple[float, float]:
        pixels = self.pixels
        seen, mean = (
            np.bincount(self.labels, pixels.weight * (v + pixels.shift)) / self.weights
            for v in (counts, expected)
        )
        blocks = pixel_deviance(self.blocks, seen, mean)
        return float(pixel_deviance(pixels, counts, expected).sum()), float(blocks.sum())
