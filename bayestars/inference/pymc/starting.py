"""Making every sampler start a model at its best fit.

PyMC starts each variable at its support point, and then jitters it by up to one unit, which would
throw a star across the frame. Its ``initval`` would move the start, but breaks `pm.do` and SMC.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.transforms import ChainedTransform, Transform
from pymc.util import UNSET

from bayestars.support.arrays import Array

_SLIGHT = 0.01  # of a prior's width, for a variable whose error is not known


class _Started:
    """Mixed into the class of a variable's operation, which otherwise stays as it is."""

    start: Array


@_support_point.register(_Started)
def _start_of(op: _Started, variable: Any, *_: Any) -> Any:
    return pt.as_tensor(op.start).astype(variable.dtype)


class _InUnits(Transform):
    name, ndim_supp = "scaled", 0

    def __init__(self, unit: Array) -> None:
        self.unit = unit

    def forward(self, value: Any, *_: Any) -> Any:
        return value / self.unit

    def backward(self, value: Any, *_: Any) -> Any:
        return value * self.unit

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.unit)


def start_at(model: pm.Model, start: Mapping[str, Array], errors: Mapping[str, Array]) -> None:
    """Each variable is also sampled in units of its error, so that the jitter is harmless.

    The `errors` are on the unbounded scale on which PyMC samples.
    """
    for variable in model.free_RVs:
        plain, bounds = variable.owner.op, model.rvs_to_transforms[variable]
        op: Any = object.__new__(type(type(plain).__name__, (_Started, type(plain)), {}))
        vars(op).update(vars(plain), start=start[variable.name])
        variable.owner.op = op
        is_normal = isinstance(op, pm.Normal)
        width = op.dist_params(variable.owner)[1].eval(mode="FAST_COMPILE") if is_normal else 1.0
        transform = unit = _InUnits(errors.get(variable.name, _SLIGHT * np.asarray(width)))
        if bounds is not None:
            transform = ChainedTransform([bounds, unit])
            transform.name = bounds.name
        del model.values_to_rvs[model.rvs_to_values[variable]]
        model.create_value_var(variable, default_transform=transform, transform=UNSET)
    model.start = dict(start)
