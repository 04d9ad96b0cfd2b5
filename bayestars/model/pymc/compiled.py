"""The model behind `fit`: one frame's counts from the kernels, in a graph that serves many fits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayestars.model.pymc.op import ExpectedCounts, Renderer
from bayestars.model.pymc.statement import Statement, noise_of
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


def structure(scene: Scene, stars: int) -> tuple[Any, ...]:
    """Scenes that agree in this have the same graph."""
    prior, pixels = scene.packed.prior, int(np.count_nonzero(scene.packed.pixels.weight))
    sizes = stars, scene.known, scene.sky_levels, pixels
    return noise_of(scene), prior.slope_min < prior.slope_max, tuple(scene.psf_terms), *sizes


class CompiledModel(Statement):
    """It holds the frame's smooth sky, extended sources and PSF corrections as they stand."""

    def __init__(self, scene: Scene, stars: int) -> None:
        if len(scene.frames) > 1 or scene.packed.pixels.limit.any():
            raise ValueError("the compiled model takes one frame with no lower limits")
        self.renderer = Renderer(scene, stars)
        super().__init__(scene, stars)

    def use(self, scene: Scene) -> None:
        """Turn to another scene of the same `structure`."""
        self.scene = scene
        self.renderer.use(scene)
        for name, value in self._numbers().items():
            self.numbers[name].set_value(value)

    def _tensor(self, name: str, value: Array) -> Any:
        return pytensor.shared(value, name=f"{name}_")

    def _expected(self) -> Any:
        named = self.model.named_vars
        values = [named[name] for name in ("background", "psf") if name in named]
        if self.stars:
            stars = pt.stack([named["x"], named["y"], pt.exp(named["log_flux"])], axis=1)
            values.insert(0, stars.ravel())
        return ExpectedCounts(self.renderer)(pt.concatenate(values))
