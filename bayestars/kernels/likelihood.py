"""Expected counts and the log likelihood.

Unsigned indices spare the inner loops Numba's test for negative ones, which would keep them from
compiling to SIMD.
"""

from __future__ import annotations

from numpy import uint64

from bayestars.kernels.compiled import inner, kernel
from bayestars.kernels.noise_law import pixel_gain, pixel_log_likelihood, shortfall
from bayestars.kernels.packed import Geometry, Packed, Readout
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    NOWHERE,
    VALUE,
    Window,
    clear,
    in_lanes,
    size,
    spot_of,
    union,
    whole,
)
from bayestars.kernels.responses import footprint, paint
from bayestars.kernels.state import Config, State
from bayestars.support.arrays import Array


@inner
def _paint_star(
    packed: Packed, state: State, index: int, window: Window, star: Array, sign: float
) -> None:
    frame, spot = packed.geometry[index], spot_of(packed, state.shared, index, star)
    table, canvas = state.tables[frame.table_start :], state.canvas[frame.start :]
    paint(packed.pixels, frame, table, frame.layers, canvas, window, spot, sign * spot[2], VALUE)


@inner
def core_radius(frame: Geometry) -> int:
    """Out to here, in pixels, lies most of what a frame can tell about a star."""
    return max(int(frame.fwhm / frame.step + 0.5), 2)


@inner
def try_exchange(
    packed: Packed, state: State, leaving: Array, arriving: Array, cores_only: bool
) -> float:
    """Paint the change from replacing the stars in some slots, and return the gain from it."""
    gone, gain = len(leaving), 0.0
    for index in range(len(packed.geometry)):
        frame, window = packed.geometry[index], NOWHERE
        for k in range(gone + len(arriving)):
            star = state.stars[leaving[k]] if k < gone else arriving[k - gone]
            x, y, flux, radius = spot_of(packed, state.shared, index, star)
            radius = min(radius, core_radius(frame)) if cores_only else radius
            window = union(window, footprint(packed.pixels, frame, (x, y, flux, radius)))
        window = in_lanes(frame, window)
        for side in range(4):
            state.windows[index, side] = window[side]
        clear(state.canvas[frame.start :], size(window))
        for k in range(gone + len(arriving)):
            star = state.stars[leaving[k]] if k < gone else arriving[k - gone]
            _paint_star(packed, state, index, window, star, -1.0 if k < gone else 1.0)
        gain += canvas_gain(packed.pixels, frame, state, window)
    return gain


@inner
def apply_exchange(packed: Packed, state: State, sign: float) -> None:
    """Add the painted change to the expected counts, or with `sign` -1 take it away again."""
    for index in range(len(packed.geometry)):
        sides = state.windows[index]
        window = sides[0], sides[1], sides[2], sides[3]
        _apply_canvas(packed.pixels, packed.geometry[index], state, window, sign)


@inner
def retable(packed: Packed, state: State) -> None:
    """Work out the first frame's PSF at the state's terms."""
    terms = len(packed.origin)
    if terms:
        table = state.tables[: packed.slopes.shape[1]]
        clear(table, len(table))
        add_multiple(table, 1.0, packed.tables)
        for term in range(terms):
            change = state.shared[len(state.shared) - terms + term] - packed.origin[term]
            if change != 0:
                add_multiple(table, change, packed.slopes[term])


@inner
def refresh(packed: Packed, state: State) -> float:
    """Work out the expected counts afresh, and return the log likelihood."""
    pixels = packed.pixels
    clear(state.canvas, len(state.expected))
    clear(state.expected, len(state.expected))
    add_multiple(state.expected, 1.0, pixels.diffuse)
    for index in range(len(packed.geometry)):
        frame = packed.geometry[index]
        for i in range(state.filled[0]):
            _paint_star(packed, state, index, whole(frame), state.stars[i], 1.0)
        _apply_canvas(pixels, frame, state, whole(frame), 1.0)
    add_levels(packed, state, state.shared, 1.0)
    return log_likelihood(packed, state.expected)


@inner
def add_levels(packed: Packed, state: State, shared: Array, sign: float) -> None:
    """Add the sky of these shared parameters to the expected counts, or take it away."""
    for index in range(len(packed.geometry)):
        frame = packed.geometry[index]
        expected = state.expected[frame.start : frame.start + frame.rows * frame.columns]
        for level in range(frame.levels):
            sky_map = packed.pixels.sky_maps[level][frame.start :]
            add_multiple(expected, sign * shared[frame.first_level + level], sky_map)


@inner
def add_multiple(total: Array, factor: float, values: Array) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@inner
def log_likelihood(packed: Packed, expected: Array) -> float:
    total, pixels = 0.0, packed.pixels
    counts, weight, shift = pixels.counts, pixels.weight, pixels.shift
    for index in range(len(packed.geometry)):
        frame = packed.geometry[index]
        first, length = uint64(frame.start), uint64(frame.rows * frame.columns)
        gaussian = frame.gaussian
        for k in range(length):
            at = first + k
            total += pixel_log_likelihood(gaussian, counts[at], expected[at], weight[at], shift[at])
        for pixel in range(frame.start, frame.start + frame.limited * frame.rows * frame.columns):
            total -= 0.5 * shortfall(pixels.limit[pixel], expected[pixel]) ** 2
    return total


@inner
def canvas_gain(pixels: Readout, frame: Geometry, state: State, window: Window) -> float:
    """The rise in log likelihood if the frame's canvas were added to the window."""
    rows, width, total = window[1] - window[0], max(window[3] - window[2], 0), 0.0
    if width == frame.columns:
        rows, width = 1, max(rows, 0) * width
    counts, weight, collecting = pixels.counts, pixels.weight, pixels.collecting
    expected, canvas, shift, limit = state.expected, state.canvas, pixels.shift, pixels.limit
    for row in range(rows):
        first = uint64(frame.start + (window[0] + row) * frame.columns + window[2])
        painted = uint64(frame.start + row * width)
        if frame.gaussian:  # decided out here, so that each loop compiles to SIMD
            for k in range(uint64(width)):
                at = first + k
                change = collecting[at] * canvas[painted + k]
                total += pixel_gain(True, counts[at], expected[at], change, weight[at], 0.0)
        else:
            for k in range(uint64(width)):
                at = first + k
                change = collecting[at] * canvas[painted + k]
                total += pixel_gain(False, counts[at], expected[at], change, weight[at], shift[at])
        for k in range(uint64(frame.limited * width)):
            at = first + k
            if limit[at] > 0:
                after = expected[at] + collecting[at] * canvas[painted + k]
                total += 0.5 * shortfall(limit[at], expected[at]) ** 2
                total -= 0.5 * shortfall(limit[at], after) ** 2
    return total


@inner
def _apply_canvas(
    pixels: Readout, frame: Geometry, state: State, window: Window, sign: float
) -> None:
    width = max(window[3] - window[2], 0)
    expected, collecting, canvas = state.expected, pixels.collecting, state.canvas
    for row in range(window[1] - window[0]):
        first = uint64(frame.start + (window[0] + row) * frame.columns + window[2])
        painted = uint64(frame.start + row * width)
        for k in range(uint64(width)):
            expected[first + k] += sign * collecting[first + k] * canvas[painted + k]


def load(packed: Packed, state: State, config: Config) -> float:
    """Put `config` into `state`, and return its log likelihood."""
    state.filled[0] = len(config.stars)
    state.stars[: len(config.stars)] = config.stars
    state.shared[:] = config.shared[: len(state.shared)]
    return redraw(packed, state, True)


@kernel
def redraw(packed: Packed, state: State, afresh: bool) -> float:
    """The log likelihood of the state's expected counts, which are first worked out `afresh`."""
    packed, state = by_address(packed), by_address(state)
    if not afresh:
        return log_likelihood(packed, state.expected)
    retable(packed, state)
    return refresh(packed, state)
