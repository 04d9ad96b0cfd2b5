"""Design matrices: how the expected counts change with each star, and with a PSF's table."""

from __future__ import annotations

from bayestars.kernels.compiled import kernel
from bayestars.kernels.packed import PAD, Packed
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    BY_X,
    BY_Y,
    VALUE,
    clear,
    layer_weight,
    size,
    spline_weights,
    spot_of,
    whole,
)
from bayestars.kernels.responses import footprint, paint
from bayestars.kernels.source import FLUX
from bayestars.kernels.state import State
from bayestars.support.arrays import Array


@kernel
def star_columns(
    packed: Packed,
    state: State,
    index: int,
    stars: Array,
    radii: Array,
    values: Array,
    indices: Array,
    starts: Array,
) -> None:
    """Fill a sparse column for x, y and flux of each star, in one frame's own coordinates."""
    packed, state = by_address(packed), by_address(state)
    pixels, frame, used = packed.pixels, packed.geometry[index], 0
    table, canvas = state.tables[frame.table_start :], state.canvas
    for column in range(3 * len(stars)):
        seen = spot_of(packed, state.shared, index, stars[column // 3])
        spot = seen[0], seen[1], seen[2], radii[column // 3]
        window, k = footprint(pixels, frame, spot), 0
        amount, what = 1.0 if column % 3 == FLUX else spot[2], (BY_X, BY_Y, VALUE)[column % 3]
        clear(canvas, size(window))
        paint(pixels, frame, table, frame.layers, canvas, window, spot, amount, what)
        for row in range(window[0], window[1]):
            first = frame.start + row * frame.columns
            for at in range(first + window[2], first + window[3]):
                if canvas[k] != 0 and used < len(values):
                    values[used], indices[used] = canvas[k] * pixels.collecting[at], at
                    used += 1
                k += 1
        starts[column + 1] = used


@kernel
def table_columns(
    packed: Packed, state: State, index: int, stars: Array, tables: Array, layer: int, out: Array
) -> None:
    """Add to each row of `out` the stars' surface brightness if that table were this layer."""
    packed, state = by_address(packed), by_address(state)
    frame = packed.geometry[index]
    for k in range(len(tables)):
        for i in range(len(stars)):
            spot = spot_of(packed, state.shared, index, stars[i])
            amount = spot[2] * layer_weight(frame, layer, spot[0], spot[1])
            paint(packed.pixels, frame, tables[k], 1, out[k], whole(frame), spot, amount, VALUE)


@kernel
def table_gradient(
    packed: Packed, state: State, index: int, pull: Array, line: Array, out: Array
) -> None:
    """Add to ``out[layer, row, column]`` the gradient by a grid's table.

    `pull` is the gradient by the surface brightness of each pixel. `line` is scratch.
    """
    packed, state = by_address(packed), by_address(state)
    frame = packed.geometry[index]
    phases, middle = frame.phases, frame.half + PAD
    for i in range(state.filled[0]):
        spot = spot_of(packed, state.shared, index, state.stars[i])
        lit = footprint(packed.pixels, frame, spot)
        if size(lit) == 0:
            continue
        u = (lit[2] - (spot[0] - frame.left) / frame.step + middle) * phases
        v = (lit[0] - (spot[1] - frame.bottom) / frame.step + middle) * phases
        wx, wy = spline_weights(u - int(u), False, 1.0), spline_weights(v - int(v), False, spot[2])
        length = (lit[3] - lit[2] - 1) * phases + 4
        for row in range(lit[1] - lit[0]):
            first = (lit[0] + row) * frame.columns + lit[2]
            clear(line, length)
            for column in range(lit[3] - lit[2]):
                for tap in range(4):
                    line[column * phases + tap] += wx[tap] * pull[first + column]
            for layer in range(len(out)):
                weight = layer_weight(frame, layer, spot[0], spot[1])
                for tap in range(4):
                    target, factor = out[layer, int(v) - 1 + row * phases + tap], weight * wy[tap]
                    entries = target[int(u) - 1 :]
                    for k in range(length):
                        entries[k] += factor * line[k]
