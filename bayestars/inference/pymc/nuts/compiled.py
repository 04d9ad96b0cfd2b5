"""The model behind `fit`: one frame's likelihood from the kernels, in a reusable graph."""

from __future__ import annotations

from typing import Any

import pytensor
import pytensor.tensor as pt

from bayestars.inference.pymc.statement import Statement
from bayestars.kernels.luminosity import new_law
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


def structure(scene: Scene, stars: int) -> tuple[Any, ...]:
    """Scenes that agree in this have the same graph."""
    prior, sizes = scene.packed.prior, (stars, scene.known, scene.sky_levels)
    return (
        tuple(prior.logarithmic),
        prior.slope_min < prior.slope_max,
        prior.learnt,
        tuple(scene.psf_terms),
        *sizes,
    )


class CompiledModel(Statement):
    """It holds the frame's smooth sky, extended sources and PSF corrections as they stand."""

    def __init__(self, scene: Scene, stars: int) -> None:
        if len(scene.frames) > 1 or scene.packed.pixels.limit.any():
            raise ValueError("the compiled model takes one frame with no lower limits")
        super().__init__(scene, stars)

    def use(self, scene: Scene) -> None:
        """Turn to another scene of the same `structure`."""
        self.scene = scene
        self.log_likelihood.use(scene)
        for name, value in self._numbers().items():
            self.numbers[name].set_value(value)

    def _tensor(self, name: str, value: Array) -> Any:
        return pytensor.shared(value, name=f"{name}_")

    def _numbers(self) -> dict[str, Array]:
        return super()._numbers() | {"law": new_law(self.scene.packed.prior, 1.0)}

    def _laws(self) -> Any:
        """A learnt luminosity function is a number here, to be drawn between the steps of NUTS."""
        return self.numbers["law"][None]

    def _likelihood(self) -> None:
        fluxes = [pt.exp(self.model["log_flux"])] if self.stars else []
        self.log_likelihood = self._compiled_likelihood(fluxes)
