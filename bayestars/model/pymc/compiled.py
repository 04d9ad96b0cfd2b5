"""The model behind `fit`: one frame's likelihood from the kernels, in a reusable graph."""

from __future__ import annotations

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayestars.kernels.luminosity import BEND, FLOOR, LOG_KNEE, LOG_SCALE, SLOPE, new_law
from bayestars.model.pymc.op import LogLikelihood
from bayestars.model.pymc.statement import Statement
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

SHARED = ("background", "offset", "psf")  # in the kernels' order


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
        self.log_likelihood: Any = LogLikelihood(scene, stars)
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

    def _fluxes(self) -> None:
        """A learnt luminosity function is a number here, to be drawn between the steps of NUTS."""
        super()._fluxes()
        if self.scene.packed.prior.learnt:
            law, limit, high = (self.numbers[name] for name in ("law", "limit", "high"))
            above = pt.maximum(self.model["log_flux"], limit) - law[LOG_KNEE]
            shape = law[LOG_SCALE] + (1 - law[SLOPE]) * above + law[BEND] * pt.minimum(above, 0)
            over_uniform = (pt.exp(shape) + law[FLOOR]) * (high - limit)
            pm.Potential("luminosity_function", pt.log(over_uniform).sum())

    def _likelihood(self) -> None:
        named = self.model.named_vars
        values = [named[name].ravel() for name in SHARED if name in named]
        if self.stars:
            stars = pt.stack([named["x"], named["y"], pt.exp(named["log_flux"])], axis=1)
            values.insert(0, stars.ravel())
        pm.Potential("counts", self.log_likelihood(pt.concatenate(values))[0])
