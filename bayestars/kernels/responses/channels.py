"""The response of channels that have no position: a spline over the region for each of them.

The table is ``[row, column, channel]``, with `phases` cells along each side of the region.
"""

from __future__ import annotations

from numpy import uint64

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import Geometry
from bayestars.kernels.render import BY_X, BY_Y, Spot, Window, spline_weights
from bayestars.kernels.source import X, Y
from bayestars.support.arrays import Array


@inner
def channels_footprint(frame: Geometry, spot: Spot) -> Window:
    """Every channel, or from outside the region none."""
    u, v = (spot[X] - frame.middle_x) * frame.per_x, (spot[Y] - frame.middle_y) * frame.per_y
    return 0, 1, 0, frame.columns if abs(u) <= 1 + 1e-12 and abs(v) <= 1 + 1e-12 else 0


@inner
def paint_channels(
    frame: Geometry,
    table: Array,
    out: Array,
    window: Window,
    lit: Window,
    spot: Spot,
    amount: float,
    what: int,
) -> None:
    cells = frame.phases
    by_x, by_y = frame.per_x * cells / 2, frame.per_y * cells / 2
    u = (spot[X] - frame.middle_x) * by_x + cells / 2
    v = (spot[Y] - frame.middle_y) * by_y + cells / 2
    column, row = min(int(u), cells - 1), min(int(v), cells - 1)
    wx = spline_weights(u - column, what == BY_X, by_x if what == BY_X else 1.0)
    wy = spline_weights(v - row, what == BY_Y, amount * by_y if what == BY_Y else amount)
    painted = uint64(lit[2] - window[2])
    for j in range(4):
        for i in range(4):
            first = uint64(((row + j) * (cells + 3) + column + i) * frame.columns + lit[2])
            weight = wy[j] * wx[i]
            for k in range(uint64(lit[3] - lit[2])):
                out[painted + k] += weight * table[first + k]
