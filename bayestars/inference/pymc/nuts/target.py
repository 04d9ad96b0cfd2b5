"""A PyMC model's log density and gradient, from one graph for every scene of the same structure."""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, graph_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from scipy import special

from bayestars.inference.pymc.nuts import unblend
from bayestars.inference.pymc.nuts.compiled import CompiledModel, structure
from bayestars.inference.pymc.nuts.unrolled import unrolled
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

Point = dict[str, Array]
_STAR_VARIABLES = ("x", "y", "log_flux")
_MOST_KEPT = 16
_kept: OrderedDict[tuple[Any, ...], Target] = OrderedDict()


class Target:
    """The posterior on the unbounded, unblended space where NUTS moves."""

    def __init__(self, scene: Scene, count: int) -> None:
        self.stars = CompiledModel(scene, count)
        self.model = model = self.stars.model
        self.together = pytensor.shared(np.eye(count))
        self.names = {rv.name: model.rvs_to_values[rv].name for rv in model.free_RVs}
        free, law = model.value_vars, pt.dvector("law")
        outputs = [model.logp(), pt.zeros(0)]
        if count:
            stars = [model["x"], model["y"], pt.exp(model["log_flux"])]
            outputs[1:] = model.replace_rvs_by_values([pt.concatenate(stars)])
            raw = [model.rvs_to_values[model[name]] for name in _STAR_VARIABLES]
            moved = [variable.type() for variable in raw]
            limits = self.stars.numbers["low"], self.stars.numbers["high"]
            *values, log_jacobian = unblend.to_model(pt, self.together, *limits, *moved)
            outputs = graph_replace(outputs, dict(zip(raw, values, strict=True)), strict=False)
            outputs[0] += log_jacobian
            outputs = graph_replace(outputs, dict(zip(moved, raw, strict=True)))
        outputs = graph_replace(outputs, {self.stars.numbers["law"]: law}, strict=False)
        slopes: Any = pt.grad(outputs[0], free)
        gradient = pt.concatenate([one.ravel() for one in slopes])
        outputs = [outputs[0], gradient, outputs[1]]
        self.arguments = [*free, law]
        self.graph = FunctionGraph(outputs=outputs, copy_inputs=False)
        MergeOptimizer().rewrite(self.graph)

    def point(self, config: Config, slope: float) -> Point:
        values, limits = self.stars.point(config, slope), self.stars.limits()
        for name, value in values.items():
            if name in limits:
                low, high = limits[name]
                values[name] = np.asarray(special.logit((value - low) / (high - low)))
            elif self.names[name] != name:
                values[name] = np.log(value)
        if "x" in values:
            stars = (values[name] for name in _STAR_VARIABLES)
            moved = unblend.from_model(self.together.get_value(), *limits["log_flux"], *stars)
            values.update(zip(_STAR_VARIABLES, moved, strict=True))
        return {self.names[name]: value for name, value in values.items()}

    def values(self, vectors: Array, like: Point) -> Point:
        """The model's variables at these flattened points, each with a row a point."""
        ends = np.cumsum([np.size(value) for value in like.values()])
        values = {
            name: columns.reshape(len(vectors), *np.shape(like[key]))
            for (name, key), columns in zip(
                self.names.items(), np.split(vectors, ends[:-1], axis=1), strict=True
            )
        }
        limits = self.stars.limits()
        if "x" in values:
            stars = (values[name] for name in _STAR_VARIABLES)
            moved = unblend.to_model(np, self.together.get_value(), *limits["log_flux"], *stars)
            values.update(zip(_STAR_VARIABLES, moved[:3], strict=True))
        for name, value in values.items():
            if name in limits:
                low, high = limits[name]
                values[name] = low + (high - low) * special.expit(value)
            elif self.names[name] != name:
                values[name] = np.exp(value)
        return values


class Density:
    """A target in one scene, with the attributes by which PyMC's NUTS calls a compiled function."""

    dtype = "float64"
    _raveled_inputs = True

    def __init__(self, target: Target, example: Point) -> None:
        self.law = target.stars.numbers["law"].get_value().tolist()
        self._extra_vars_shared: dict[str, Any] = {}
        examples = zip(target.arguments, [*example.values(), self.law], strict=True)
        self._function = unrolled(target.graph, dict(examples))
        ends = np.cumsum([np.size(value) for value in example.values()]).tolist()
        self._parts = list(map(slice, [0, *ends], ends))
        self._stars: dict[bytes, list[float]] = {}  # at each vector since `stars_at` was called

    def _pytensor_function(self, vector: Array) -> tuple[float, Array]:
        numbers = vector.tolist()
        try:
            (value,), gradient, stars = self._function(
                *[numbers[part] for part in self._parts], self.law
            )
        except (ArithmeticError, ValueError):  # on a diverging path
            return -np.inf, np.zeros(len(vector))
        self._stars[vector.tobytes()] = stars
        return value, np.array(gradient)

    def stars_at(self, vector: Array) -> Array:
        """Rows of x, y and flux. NUTS has usually just evaluated them."""
        if (key := vector.tobytes()) not in self._stars:
            self._pytensor_function(vector)
        self._stars = {key: self._stars[key]}
        return np.reshape(self._stars[key], (len(_STAR_VARIABLES), -1)).T

    def is_finite(self, vector: Array) -> bool:
        """PyMC would find that out too, but compiles another graph to word its complaint."""
        return all(np.isfinite(result).all() for result in self._pytensor_function(vector))


def target_for(scene: Scene, count: int) -> Target:
    key = structure(scene, count)
    if key not in _kept:
        with pytensor.config.change_flags(cxx=""):  # or PyMC would compile C to fold constants
            _kept[key] = Target(scene, count)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    _kept[key].stars.use(scene)
    return _kept[key]
