"""The kernels' log likelihood and its gradient, as a PyTensor operation."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import redraw
from bayestars.kernels.pointwise import perfect_log_likelihood
from bayestars.kernels.source import FITTED, FREE, KNOWN
from bayestars.kernels.state import new_state
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_LARGEST = 1e15  # a position beyond this would overflow the kernels' indices


def _bound(kernel: Any, *arguments: Any) -> Callable[[], Any]:
    """A call that spares Numba typing the arguments, which takes as long as a small frame."""
    if not numba.config.DISABLE_JIT:
        kernel = kernel.compile(tuple(map(numba.typeof, arguments)))
    return partial(kernel, *arguments)


class LogLikelihood(Op):
    """Of one vector: x, y and the fluxes of each star, then the shared parameters.

    Its scene can be replaced, so that one graph serves many fits.
    """

    def __init__(self, scene: Scene, stars: int) -> None:
        self.members = np.arange(stars)
        self.use(scene)

    def __reduce__(self) -> tuple[Any, ...]:
        return LogLikelihood, (self.scene, len(self.members))

    def use(self, scene: Scene) -> None:
        self.scene, self.lock = scene, threading.Lock()  # some samplers run their chains as threads
        self.packed, self.state = scene.packed, new_state(scene.packed, max(len(self.members), 1))
        self.state.filled[0], self.state.stars[:, KNOWN] = len(self.members), FREE
        self.stars = self.state.stars[: len(self.members), FITTED]
        self.perfect = perfect_log_likelihood(scene.packed.pixels).sum()
        both, shared = (self.packed, self.state), len(self.state.shared)
        self.redraw = _bound(redraw, *both, True)
        self.measure = _bound(measure, *both, self.members, shared, False, False)

    def evaluate(self, values: Array) -> tuple[float, Array]:
        if not values @ values < _LARGEST**2:
            return -np.inf, np.zeros(len(values))
        state, own = self.state, self.stars.size
        with self.lock:
            self.stars[:], state.shared[:] = values[:own].reshape(self.stars.shape), values[own:]
            value = self.perfect + self.redraw()
            self.measure()
            return value, state.gradient[: len(values)].copy()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(inputs[0])], [pt.dscalar(), pt.dvector()])

    def perform(self, node: Apply, inputs: Any, output_storage: Any) -> None:
        value, output_storage[1][0] = self.evaluate(inputs[0])
        output_storage[0][0] = np.asarray(value)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op: Any = pullback
