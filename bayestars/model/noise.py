"""How far each pixel may stray from its expected counts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayestars.kernels.packed import Readout
from bayestars.support.arrays import Array

_LEAST_PHOTONS = 0.1  # in a pixel; where fewer are expected, an error must not take all its weight


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(ABC):
    """A kind of noise gives `own`. What depends on the light takes it from an earlier fit."""

    correlation: float = 1.0  # by how much shared noise multiplies the variance of a star's flux
    growth: float = 0.0  # variance that each count of light adds, beyond the kind's own
    floor: float = 0.0  # model error, as a fraction of the sources' light
    halo: Array | float = 0.0  # the variance of the model's error, where it fails
    known: Array | float = 0.0  # further variance, from a rim, a resampled edge or a noisy PSF star
    sky: Array | float = 0.0
    light: Array | float = 0.0

    @abstractmethod
    def own(self, plain: Readout) -> Readout:
        """The pixels, weighted by their own noise alone."""

    def without_model_error(self) -> Self:
        return replace(self, floor=0.0, halo=0.0)

    def weigh(self, plain: Readout) -> Readout:
        pixels = self.own(plain)
        weight, light = pixels.weight / self.correlation, np.maximum(self.light, 0)
        if self.floor or self.growth or np.any(self.halo) or np.any(self.known):
            mean = np.maximum(self.sky + light + pixels.shift, _LEAST_PHOTONS / pixels.weight.max())
            mean = np.where(pixels.gaussian, 1.0, mean)
            added = self.correlation * self.growth * light + (self.floor * light) ** 2
            added = added + self.halo + self.known
            weight = weight / (1 + weight / mean * added)
        return pixels._replace(weight=weight)


@dataclass(frozen=True, eq=False, kw_only=True)
class Stated(Noise):
    """Photon and read noise, or an error map, with its variance multiplied by `factor`."""

    factor: float = 1.0

    def own(self, plain: Readout) -> Readout:
        return plain._replace(weight=plain.weight / self.factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Noise):
    """Gaussian, with this variance on a sky at `level`. It grows where the sky is brighter."""

    variance: float
    level: float = 0.0

    def own(self, plain: Readout) -> Readout:
        excess = np.maximum(self.sky - self.level, 0)
        weight = (plain.weight > 0) / (self.variance + self.growth * excess)
        gaussian = np.ones(len(weight), bool)
        return plain._replace(weight=weight, gaussian=gaussian, shift=np.zeros(len(weight)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighed(Noise):
    """The weights that an earlier fit ended with."""

    weight: Array
    gaussian: bool

    def own(self, plain: Readout) -> Readout:
        gaussian, shift = (
            np.full(len(self.weight), self.gaussian),
            plain.shift * (not self.gaussian),
        )
        return plain._replace(weight=self.weight, gaussian=gaussian, shift=shift)
