"""The response of a regular grid of pixels, which all lie at one sub-pixel offset from a star."""

from __future__ import annotations

import math

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import PAD, Geometry
from bayestars.kernels.render import (
    BY_X,
    BY_Y,
    VALUE,
    Spot,
    Window,
    overlap,
    size,
    spline_weights,
    whole,
)
from bayestars.kernels.simd import add_taps
from bayestars.support.arrays import Array

_Taps = tuple[float, tuple[int, int, int, int]]
"""How far a point lies past the second of the four entries around it, and where those are kept."""


@inner
def grid_footprint(frame: Geometry, spot: Spot) -> Window:
    x, y, _, radius = spot
    column = math.floor((x - frame.left) / frame.step + 0.5)
    row = math.floor((y - frame.bottom) / frame.step + 0.5)
    around = (row - radius, row + radius + 1, column - radius, column + radius + 1)
    return overlap(around, whole(frame))


@inner
def paint_grid(
    frame: Geometry,
    table: Array,
    out: Array,
    window: Window,
    lit: Window,
    spot: Spot,
    amount: float,
    what: int,
) -> None:
    side, width = _side(frame), window[3] - window[2]
    (u, across), (v, down) = _taps(frame, lit, spot)
    corner = (lit[0] - window[0]) * width + lit[2] - window[2]
    block = corner, width, lit[1] - lit[0], lit[3] - lit[2]
    if what == VALUE and spot[2] < frame.faint:
        by_row = (down[1], down[2]), (amount * (1 - v), amount * v)
        add_taps(out, block, table, side, by_row, ((across[1], across[2]), (1 - u, u)))
    else:
        wx, wy = spline_weights(u, what == BY_X, 1.0), spline_weights(v, what == BY_Y, amount)
        add_taps(out, block, table, side, (down, wy), (across, wx))


@inner
def gather_grid(frame: Geometry, table: Array, pull: Array, spot: Spot, amount: float) -> None:
    """The transpose of painting a star on the whole frame: add to `table` the pixels' `pull`."""
    lit = grid_footprint(frame, spot)
    if size(lit) == 0:
        return
    (u, across), (v, down) = _taps(frame, lit, spot)
    wx, wy = spline_weights(u, False, 1.0), spline_weights(v, False, amount)
    if spot[2] < frame.faint:
        wx, wy = (0.0, 1 - u, u, 0.0), (0.0, amount * (1 - v), amount * v, 0.0)
    for j in range(4):
        for i in range(4):
            if wy[j] * wx[i]:
                block = down[j] + across[i], _side(frame), lit[1] - lit[0], lit[3] - lit[2]
                by_row = (lit[0] * frame.columns,), (wy[j],)
                add_taps(table, block, pull, frame.columns, by_row, ((lit[2],), (wx[i],)))


@inner
def _side(frame: Geometry) -> int:
    """Of the table of one phase."""
    return 2 * (frame.half + PAD) + 1


@inner
def _taps(frame: Geometry, lit: Window, spot: Spot) -> tuple[_Taps, _Taps]:
    """Of the first lit pixel, across and down."""
    px, py = (spot[0] - frame.left) / frame.step, (spot[1] - frame.bottom) / frame.step
    phases, middle, side = frame.phases, frame.half + PAD, _side(frame)
    return (
        _taps_at(lit[2] - px + middle, phases, side * side, 1),
        _taps_at(lit[0] - py + middle, phases, phases * side * side, side),
    )


@inner
def _taps_at(position: float, phases: int, phase_stride: int, pixel_stride: int) -> _Taps:
    """For a `position` in the table, in pixels."""
    entries = position * phases - 1
    pixel = int((int(entries) + 0.5) / phases)  # whole numbers are slower to divide
    phase = int(entries) - pixel * phases
    first = phase * phase_stride + pixel * pixel_stride
    wrap = pixel_stride - (phases - 1) * phase_stride
    second = first + (wrap if phase == phases - 1 else phase_stride)
    third = second + (wrap if phase == phases - 2 or phases == 1 else phase_stride)
    fourth = third + (wrap if phase + 3 in (phases, 2 * phases, 3 * phases) else phase_stride)
    return entries - int(entries), (first, second, third, fourth)
