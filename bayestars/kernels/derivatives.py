"""Analytic derivatives of the log likelihood, for a block of stars and the shared parameters.

A block's parameters are x, y and flux of each member in turn, then any shared parameters.
"""

from __future__ import annotations

import math

from numpy import uint64

from bayestars.kernels.beliefs import ANCHOR, FLUX, FREE, X, Y
from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.likelihood import LEAST_MEAN, at_least, star_window
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    BY_X,
    BY_Y,
    NOWHERE,
    VALUE,
    Window,
    clear,
    overlap,
    paint,
    reach,
    size,
    union,
)
from bayestars.kernels.state import CHUNK, State
from bayestars.model.scene import Model
from bayestars.support.arrays import Array


@kernel
def measure(
    model: Model, state: State, members: Array, shared: int, curvature: bool, vague: bool
) -> None:
    """`differentiate`, for Python. With `curvature` it adds the Fisher matrix and the priors."""
    problem, here = by_address(model), by_address(state)
    differentiate(problem, here, members, shared, curvature)
    if curvature:
        add_normal_priors(problem, here, members, shared)
    if vague:
        add_vague_priors(problem, here, members)


@inner
def differentiate(model: Model, state: State, members: Array, shared: int, fisher: bool) -> None:
    """Fill `state.gradient` and, if `fisher`, the lower triangle of `state.fisher`.

    The first `shared` of the shared parameters are included.
    """
    frame, parameters = model.frame, 3 * len(members) + shared
    window = (0, frame.rows, 0, frame.columns)
    if shared == 0:
        window = NOWHERE
        for i in members:
            window = union(window, star_window(model, state.stars[i]))
    clear(state.gradient, parameters)
    for p in range(parameters):
        clear(state.fisher[p], parameters)
    columns = min(max(window[3] - window[2], 1), CHUNK)
    rows = CHUNK // columns
    for row in range(window[0], window[1], rows):
        for column in range(window[2], window[3], columns):
            chunk = overlap(window, (row, row + rows, column, column + columns))
            _weigh(model, state, chunk)
            _fill_jacobian(model, state, chunk, members, shared)
            _accumulate(state, parameters, size(chunk), fisher)


@inner
def _weigh(model: Model, state: State, chunk: Window) -> None:
    """Put each pixel's inverse error and standardised residual in the Jacobian's last two rows."""
    frame, scale, residual = model.frame, state.jacobian[-2], state.jacobian[-1]
    counts, weight, expected, shift = frame.counts, frame.weight, state.expected, frame.shift
    gaussian, width = frame.gaussian, chunk[3] - chunk[2]
    for row in range(chunk[1] - chunk[0]):
        first, done = uint64((chunk[0] + row) * frame.columns + chunk[2]), uint64(row * width)
        for k in range(uint64(width)):
            seen, mean, precision = counts[first + k], expected[first + k], weight[first + k]
            if not gaussian:
                seen, mean = at_least(seen + shift, 0.0), mean + shift
                precision = precision / mean if mean > LEAST_MEAN else 0.0
            scale[done + k] = math.sqrt(precision)
            residual[done + k] = scale[done + k] * (seen - mean)


@inner
def _fill_jacobian(model: Model, state: State, chunk: Window, members: Array, shared: int) -> None:
    """Standardised derivatives of the expected counts. `state.touched` marks the rows in use."""
    frame, optics, jacobian = model.frame, model.optics, state.jacobian
    length, first, levels = size(chunk), 3 * len(members), len(model.frame.sky_maps)
    scale, k = jacobian[-2], 0
    for row in range(chunk[0], chunk[1]):
        for at in range(row * frame.columns + chunk[2], row * frame.columns + chunk[3]):
            for level in range(min(levels, shared)):
                jacobian[first + level, k] = scale[k] * frame.sky_maps[level, at]
            scale[k] *= frame.collecting[at]
            k += 1
    for p in range(first + shared):
        out, lit = jacobian[p], False
        if first <= p < first + levels:
            state.touched[p] = True
            continue
        clear(out, length)
        # A star's own parameter involves that star alone; a PSF term involves them all.
        start = members[p // 3] if p < first else 0
        stop = start + 1 if p < first else state.filled[0]
        table = state.table if p < first else optics.tables[p - first - levels + 1]
        what = VALUE if p >= first or p % 3 == FLUX else BY_X if p % 3 == X else BY_Y
        for i in range(start, stop):
            x, y, flux = state.stars[i, X], state.stars[i, Y], state.stars[i, FLUX]
            amount = 1.0 if p < first and p % 3 == FLUX else flux
            lit |= paint(frame, optics, table, out, chunk, x, y, reach(optics, flux), amount, what)
        state.touched[p] = lit
        for k in range(length if lit else 0):
            out[k] *= scale[k]


@inner
def _accumulate(state: State, parameters: int, length: int, fisher: bool) -> None:
    for p in range(parameters):
        if not state.touched[p]:
            continue
        state.gradient[p] += _dot(state.jacobian[p], state.jacobian[-1], length)
        for q in range(p + 1 if fisher else 0):
            if state.touched[q]:
                state.fisher[p, q] += _dot(state.jacobian[p], state.jacobian[q], length)


@inner
def _dot(a: Array, b: Array, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += a[k] * b[k]
    return total


@inner
def add_normal_priors(model: Model, state: State, members: Array, shared: int) -> None:
    """Add the pull of known stars' places and of the shared parameters' priors."""
    beliefs = model.beliefs
    for slot in range(len(members)):
        star = state.stars[members[slot]]
        if star[ANCHOR] != FREE:
            known = beliefs.anchors[int(star[ANCHOR])]
            for axis in range(2):
                state.gradient[3 * slot + axis] -= (star[axis] - known[axis]) / known[2] ** 2
                state.fisher[3 * slot + axis, 3 * slot + axis] += 1 / known[2] ** 2
    for k in range(shared):
        p, value, rate = 3 * len(members) + k, state.shared[k], 1.0
        if k < beliefs.logarithmic:
            value, rate = math.log(value), 1 / value
        state.gradient[p] -= rate * (value - beliefs.centre[k]) / beliefs.width[k] ** 2
        state.fisher[p, p] += (rate / beliefs.width[k]) ** 2


@inner
def add_vague_priors(model: Model, state: State, members: Array) -> None:
    """Hold each star to about a FWHM and a factor of e, where the data would let it go anywhere."""
    for slot in range(len(members)):
        p = 3 * slot
        state.fisher[p + X, p + X] += 1 / model.optics.fwhm**2
        state.fisher[p + Y, p + Y] += 1 / model.optics.fwhm**2
        state.fisher[p + FLUX, p + FLUX] += 1 / state.stars[members[slot], FLUX] ** 2
