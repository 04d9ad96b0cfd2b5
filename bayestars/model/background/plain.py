"""Backgrounds with no parameters but their levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayestars.kernels.packed import Readout
from bayestars.model.background import Background
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array


@dataclass(frozen=True)
class Level(Background):
    """One level, times any map."""

    def lay(self, plain: Readout) -> tuple[Array, float]:
        return plain.sky_maps, 0.0


@dataclass(frozen=True)
class Slope(Background):
    """A level at each corner, which unlike a plane's coefficients cannot make the sky negative."""

    bounds: Bounds

    def lay(self, plain: Readout) -> tuple[Array, float]:
        left, right, bottom, top = self.bounds
        u, v = (plain.x - left) / (right - left), (plain.y - bottom) / (top - bottom)
        return plain.sky_maps * np.array([a * b for b in (1 - v, v) for a in (1 - u, u)]), 0.0


@dataclass(frozen=True, eq=False)
class Held(Background):
    """What an earlier fit found."""

    sky_maps: Array
    diffuse: Array

    def lay(self, plain: Readout) -> tuple[Array, Array]:
        return self.sky_maps, self.diffuse
