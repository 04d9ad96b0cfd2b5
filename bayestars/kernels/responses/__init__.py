"""All that a frame asks of its optics: which pixels a source lights, and its share in each.

A kind of response is a file here with those two functions, and a name in `packed.RESPONSES`.
"""

from __future__ import annotations

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import CHANNELS, GRID, Geometry, Readout
from bayestars.kernels.render import VALUE, Spot, Window, layer_weight, overlap, size
from bayestars.kernels.responses.channels import channels_footprint, paint_channels
from bayestars.kernels.responses.grid import grid_footprint, paint_grid
from bayestars.kernels.responses.scattered import paint_scattered, scattered_footprint
from bayestars.support.arrays import Array


@inner
def footprint(pixels: Readout, frame: Geometry, spot: Spot) -> Window:
    if frame.response == GRID:
        return grid_footprint(frame, spot)
    if frame.response == CHANNELS:
        return channels_footprint(frame, spot)
    return scattered_footprint(pixels, frame, spot)


@inner
def paint(
    pixels: Readout,
    frame: Geometry,
    table: Array,
    layers: int,
    out: Array,
    window: Window,
    spot: Spot,
    amount: float,
    what: int,
) -> bool:
    """Add a star's surface brightness to `out`, which holds the window row by row.

    `table` starts at the frame's first layer. Returns whether the star reaches the window.
    """
    lit = overlap(window, footprint(pixels, frame, spot))
    if size(lit) == 0:
        return False
    if frame.response == CHANNELS:
        paint_channels(frame, table, out, window, lit, spot, amount, what)
        return True
    if what != VALUE:
        amount *= -frame.phases / frame.step
    for layer in range(layers):
        share, own = amount * layer_weight(frame, layer, spot[0], spot[1]), table
        if layer:
            own = table[layer * frame.table_size :]
        if frame.response == GRID:
            paint_grid(frame, own, out, window, lit, spot, share, what)
        else:
            paint_scattered(pixels, frame, own, out, window, lit, spot, share, what)
    return True
