"""Parts of an observation, in the coordinates of the whole."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayestars.observations.layouts import Bounds, Grid, Layout, Photons, Scattered
from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError


def crop(observation: Observation, bounds: Bounds) -> Observation:
    """Keep the pixels whose centres, or the photons that, lie in `bounds`.

    Lower edges are inside and upper edges outside, so abutting bounds share nothing. Coordinates,
    WCS and the scale of the exposure stay those of the whole.
    """
    layout, index = select(observation.layout, bounds)
    arrays: dict[str, Any] = {name: values[index] for name, values in observation.arrays.items()}
    return replace(observation, layout=layout, **arrays)


def select(layout: Layout, bounds: Bounds) -> tuple[Layout, Any]:
    """The part of a layout inside `bounds`, and the index that cuts its arrays alike."""
    left, right, bottom, top = bounds
    if isinstance(layout, Grid):
        columns = _span(left, right, layout.origin[0], layout.step, layout.shape[1])
        rows = _span(bottom, top, layout.origin[1], layout.step, layout.shape[0])
        shape = (rows.stop - rows.start, columns.stop - columns.start)
        if min(shape) <= 0:
            raise _outside(layout, bounds)
        origin = (
            layout.origin[0] + layout.step * columns.start,
            layout.origin[1] + layout.step * rows.start,
        )
        return Grid(shape, origin, layout.step), (rows, columns)
    if isinstance(layout, Photons):
        left, right, bottom, top = _recorded_part(layout, bounds)
    inside = (layout.x >= left) & (layout.x < right) & (layout.y >= bottom) & (layout.y < top)
    if isinstance(layout, Photons):
        return replace(layout.only(inside), bounds=(left, right, bottom, top)), inside
    if not inside.any():
        raise _outside(layout, bounds)
    return Scattered(layout.x[inside], layout.y[inside], layout.area[inside]), inside


def _span(low: float, high: float, first: float, step: float, length: int) -> slice:
    """The indices of the centres ``first + step * index`` in [low, high)."""
    ends = np.clip((np.array([low, high]) - first) / step - 1e-9, 0, length)
    return slice(math.ceil(ends[0]), math.ceil(ends[1]))


def _recorded_part(photons: Photons, bounds: Bounds) -> Bounds:
    left, right, bottom, top = photons.bounds
    if photons.quantum:  # rounded coordinates stand for whole cells
        step = photons.quantum
        shape = (round((top - bottom) / step), round((right - left) / step))
        return select(Grid(shape, (left + step / 2, bottom + step / 2), step), bounds)[0].bounds
    part = max(left, bounds[0]), min(right, bounds[1]), max(bottom, bounds[2]), min(top, bounds[3])
    if not (part[0] < part[1] and part[2] < part[3]):
        raise _outside(photons, bounds)
    return part


def _outside(layout: Layout, bounds: Bounds) -> InputError:
    def described(box: Bounds) -> str:
        return "x {:g} to {:g}, y {:g} to {:g}".format(*box)

    return InputError(
        f"the cutout ({described(bounds)}) holds none of the data; "
        f"choose one within {described(layout.bounds)}"
    )
