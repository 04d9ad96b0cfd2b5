"""Design matrices: how the expected counts change with each star, and with a PSF's table."""

from __future__ import annotations

from bayestars.kernels.compiled import kernel
from bayestars.kernels.packed import Packed
from bayestars.kernels.references import by_address
from bayestars.kernels.render import (
    BY_X,
    BY_Y,
    VALUE,
    clear,
    layer_weight,
    size,
    spot_of,
    whole,
)
from bayestars.kernels.responses import footprint, paint
from bayestars.kernels.responses.grid import gather_grid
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
def table_gradient(packed: Packed, state: State, index: int, pull: Array, out: Array) -> None:
    """Add to each row of `out` the gradient by that layer of a grid's table.

    `pull` is the gradient by the surface brightness of each pixel, and runs on for LANES more.
    """
    packed, state = by_address(packed), by_address(state)
    frame = packed.geometry[index]
    for layer in range(len(out)):
        for i in range(state.filled[0]):
            spot = spot_of(packed, state.shared, index, state.stars[i])
            amount = spot[2] * layer_weight(frame, layer, spot[0], spot[1])
            gather_grid(frame, out[layer], pull, spot, amount)
