"""Expected counts and the log likelihood.

The log likelihood is measured from that of a perfect fit, so it is minus half the deviance, and
for Gaussian data minus half of chi-square. Unsigned indices spare the inner loops Numba's test for
negative ones, which would keep them from compiling to SIMD.
"""

from __future__ import annotations

import numpy as np
from numpy import uint64
from scipy import special

from bayestars.kernels.beliefs import FLUX, X, Y
from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    NOWHERE,
    VALUE,
    Window,
    clear,
    footprint,
    paint,
    reach,
    size,
    union,
)
from bayestars.kernels.simd import vector_log
from bayestars.kernels.state import Config, State
from bayestars.model.frame import Frame
from bayestars.model.scene import Model
from bayestars.support.arrays import Array

LEAST_MEAN = 1e-12  # interpolation can leave a dark ring of the PSF a hair below zero


@inner
def at_least(value: float, floor: float) -> float:
    return value if value > floor else floor


@inner
def star_window(model: Model, star: Array) -> Window:
    return footprint(model.frame, model.optics, star[X], star[Y], reach(model.optics, star[FLUX]))


@inner
def paint_star(model: Model, state: State, window: Window, star: Array, sign: float) -> None:
    """Add a star to the canvas, or with `sign` -1 take it away."""
    radius, amount = reach(model.optics, star[FLUX]), sign * star[FLUX]
    frame, optics = model.frame, model.optics
    paint(frame, optics, state.table, state.canvas, window, star[X], star[Y], radius, amount, VALUE)


@inner
def paint_exchange(model: Model, state: State, leaving: Array, arriving: Array) -> Window:
    """Paint the change from replacing the stars in some slots with others, and say where."""
    window, gone = NOWHERE, len(leaving)
    for k in range(gone + len(arriving)):
        star = state.stars[leaving[k]] if k < gone else arriving[k - gone]
        window = union(window, star_window(model, star))
    clear(state.canvas, size(window))
    for k in range(gone + len(arriving)):
        star = state.stars[leaving[k]] if k < gone else arriving[k - gone]
        paint_star(model, state, window, star, -1.0 if k < gone else 1.0)
    return window


@inner
def retable(model: Model, state: State) -> None:
    """Work out the PSF at the state's terms."""
    optics, levels = model.optics, len(model.frame.sky_maps)
    if len(optics.origin):
        clear(state.table, len(state.table))
        add_multiple(state.table, 1.0, optics.tables[0])
        for term in range(len(optics.origin)):
            change = state.shared[levels + term] - optics.origin[term]
            if change != 0:
                add_multiple(state.table, change, optics.tables[term + 1])


@inner
def refresh(model: Model, state: State) -> float:
    """Work out the expected counts afresh, and return the log likelihood."""
    frame, expected = model.frame, state.expected
    everywhere = (0, frame.rows, 0, frame.columns)
    clear(state.canvas, len(expected))
    for i in range(state.filled[0]):
        paint_star(model, state, everywhere, state.stars[i], 1.0)
    clear(expected, len(expected))
    apply_canvas(frame, state, everywhere, 1.0)
    for level in range(len(frame.sky_maps)):
        add_multiple(expected, state.shared[level], frame.sky_maps[level])
    return log_likelihood(frame, expected)


@inner
def add_multiple(total: Array, factor: float, values: Array) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@inner
def log_likelihood(frame: Frame, expected: Array) -> float:
    total = 0.0
    if frame.gaussian:
        for k in range(len(expected)):
            total -= 0.5 * frame.weight[k] * (frame.counts[k] - expected[k]) ** 2
        return total
    for k in range(len(expected)):
        seen = at_least(frame.counts[k] + frame.shift, 0.0)
        mean = at_least(expected[k] + frame.shift, LEAST_MEAN)
        ratio = mean / at_least(seen, LEAST_MEAN)
        total += frame.weight[k] * (seen * vector_log(ratio) + seen - mean)
    return total


@inner
def canvas_gain(frame: Frame, state: State, window: Window) -> float:
    """The rise in log likelihood if the canvas were added to the window."""
    rows, width, total = window[1] - window[0], window[3] - window[2], 0.0
    if width == frame.columns:
        rows, width = 1, rows * width
    counts, weight, collecting = frame.counts, frame.weight, frame.collecting
    expected, canvas, shift = state.expected, state.canvas, frame.shift
    for row in range(rows):
        first, painted = uint64((window[0] + row) * frame.columns + window[2]), uint64(row * width)
        if frame.gaussian:
            for k in range(uint64(max(width, 0))):
                at = first + k
                change = collecting[at] * canvas[painted + k]
                total += weight[at] * change * (counts[at] - expected[at] - 0.5 * change)
        else:
            for k in range(uint64(max(width, 0))):
                at = first + k
                mean = expected[at] + shift
                old = at_least(mean, LEAST_MEAN)
                new = at_least(mean + collecting[at] * canvas[painted + k], LEAST_MEAN)
                seen = at_least(counts[at] + shift, 0.0)
                total += weight[at] * (seen * vector_log(new / old) + old - new)
    return total


@inner
def apply_canvas(frame: Frame, state: State, window: Window, sign: float) -> None:
    width = max(window[3] - window[2], 0)
    expected, collecting, canvas = state.expected, frame.collecting, state.canvas
    for row in range(window[1] - window[0]):
        first, painted = uint64((window[0] + row) * frame.columns + window[2]), uint64(row * width)
        for k in range(uint64(width)):
            expected[first + k] += sign * collecting[first + k] * canvas[painted + k]


def load(model: Model, state: State, config: Config) -> float:
    """Put `config` into `state`, and return its log likelihood."""
    state.filled[0] = len(config.stars)
    state.stars[: len(config.stars)] = config.stars
    state.shared[:] = config.shared
    return _refresh(model, state)


@kernel
def _refresh(model: Model, state: State) -> float:
    model, state = by_address(model), by_address(state)
    retable(model, state)
    return refresh(model, state)


def pixel_deviance(frame: Frame, counts: Array, expected: Array) -> Array:
    """Each pixel's share of the deviance."""
    if frame.gaussian:
        return frame.weight * (counts - expected) ** 2
    seen, mean = np.maximum(counts + frame.shift, 0), np.maximum(expected + frame.shift, LEAST_MEAN)
    return 2 * frame.weight * special.kl_div(seen, mean)


def perfect_log_likelihood(frame: Frame) -> Array:
    """Each pixel's log likelihood if its expected count were the observed one."""
    usable = frame.weight > 0
    if frame.gaussian:
        return usable * 0.5 * np.log(np.where(usable, frame.weight, 1.0) / (2 * np.pi))
    seen = np.maximum(frame.counts + frame.shift, 0)
    return frame.weight * (special.xlogy(seen, seen) - seen - special.gammaln(seen + 1))


def replicate(frame: Frame, expected: Array, rng: np.random.Generator) -> Array:
    """Counts that the detector might have recorded."""
    if frame.gaussian:
        return rng.normal(expected, np.where(frame.weight > 0, frame.weight, 1.0) ** -0.5)
    counts = rng.poisson(np.maximum(expected, 0)) * 1.0
    # A weight below 1 stands for a noise floor.
    floor = (1 / np.where(frame.weight > 0, frame.weight, 1.0) - 1) * np.maximum(expected, 0)
    return (
        rng.normal(counts, np.sqrt(frame.shift + floor)) if frame.shift or floor.any() else counts
    )
