"""Painting stars onto a window of a frame."""

from __future__ import annotations

import math

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import FLUX, PAD, Geometry, Packed, Readout, X, Y
from bayestars.kernels.simd import add_taps
from bayestars.support.arrays import Array

Window = tuple[int, int, int, int]
"""First row, last row + 1, first column, last column + 1."""
NOWHERE = (1 << 40, 0, 1 << 40, 0)
VALUE, BY_X, BY_Y = range(3)
"""What to paint: the PSF, or its derivative by one of the star's coordinates."""
Spot = tuple[float, float, float, int]
"""A star as one frame sees it: x, y, flux, and the radius in pixels out to which it is painted."""
Four = tuple[float, float, float, float]


@inner
def union(a: Window, b: Window) -> Window:
    if size(b) == 0:
        return a
    return min(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3])


@inner
def overlap(a: Window, b: Window) -> Window:
    return max(a[0], b[0]), min(a[1], b[1]), max(a[2], b[2]), min(a[3], b[3])


@inner
def size(window: Window) -> int:
    return max(window[1] - window[0], 0) * max(window[3] - window[2], 0)


@inner
def clear(buffer: Array, length: int) -> None:
    for k in range(length):
        buffer[k] = 0.0


@inner
def first_above(rising: Array, value: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@inner
def whole(frame: Geometry) -> Window:
    return 0, frame.rows, 0, frame.columns


@inner
def spot_of(packed: Packed, shared: Array, index: int, star: Array) -> Spot:
    frame = packed.geometry[index]
    x = frame.xx * star[X] + frame.xy * star[Y] + frame.x0
    y = frame.yx * star[X] + frame.yy * star[Y] + frame.y0
    if frame.first_offset >= 0:
        x, y = x + shared[frame.first_offset], y + shared[frame.first_offset + 1]
    flux = star[FLUX + frame.band]
    return x, y, flux, min(first_above(packed.enough_for[index], flux), frame.half)


@inner
def footprint(pixels: Readout, frame: Geometry, spot: Spot) -> Window:
    x, y, _, radius = spot
    if not frame.gridded:
        span, heights = radius * frame.step, pixels.y[frame.start : frame.start + frame.columns]
        return 0, 1, first_above(heights, y - span), first_above(heights, y + span)
    column = math.floor((x - frame.left) / frame.step + 0.5)
    row = math.floor((y - frame.bottom) / frame.step + 0.5)
    around = (row - radius, row + radius + 1, column - radius, column + radius + 1)
    return overlap(around, whole(frame))


@inner
def spline_weights(t: float, derivative: bool, scale: float) -> Four:
    """Cubic B-spline weights of the four entries around a point `t` past the second."""
    s = 1.0 - t
    if derivative:
        k = scale / 2
        return -k * s * s, k * t * (3 * t - 4), -k * s * (3 * s - 4), k * t * t
    k = scale / 6
    return k * s**3, k * (4 + t * t * (3 * t - 6)), k * (4 + s * s * (3 * s - 6)), k * t**3


@inner
def layer_weight(frame: Geometry, layer: int, x: float, y: float) -> float:
    if layer == 0:
        return 1.0
    u, v = (x - frame.middle_x) * frame.per_x, (y - frame.middle_y) * frame.per_y
    return (u, v, u * u, u * v, v * v)[layer - 1]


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
    if what != VALUE:
        amount *= -frame.phases / frame.step
    for layer in range(layers):
        share, own = amount * layer_weight(frame, layer, spot[0], spot[1]), table
        if layer:
            own = table[layer * frame.table_size :]
        if frame.gridded:
            _paint_grid(frame, own, out, window, lit, spot, share, what)
        else:
            _paint_scattered(pixels, frame, own, out, window, lit, spot, share, what)
    return True


@inner
def _paint_grid(
    frame: Geometry,
    table: Array,
    out: Array,
    window: Window,
    lit: Window,
    spot: Spot,
    amount: float,
    what: int,
) -> None:
    px, py = (spot[0] - frame.left) / frame.step, (spot[1] - frame.bottom) / frame.step
    phases, middle = frame.phases, frame.half + PAD
    side = 2 * middle + 1
    u, v = (lit[2] - px + middle) * phases, (lit[0] - py + middle) * phases
    a, b, c, d = _tap_offsets(int(u), phases, side * side, 1)
    p, q, r, s = _tap_offsets(int(v), phases, phases * side * side, side)
    width = window[3] - window[2]
    corner = (lit[0] - window[0]) * width + lit[2] - window[2]
    if what == VALUE and spot[2] < frame.faint:
        across, above = u - int(u), amount * (v - int(v))
        below, nearest = amount - above, (q + b, q + c, r + b, r + c)
        shares = below * (1 - across), below * across, above * (1 - across), above * across
        for row in range(lit[1] - lit[0]):
            add_taps(out, corner + row * width, table, row * side, nearest, shares, lit[3] - lit[2])
        return
    wx = spline_weights(u - int(u), what == BY_X, 1.0)
    wy = spline_weights(v - int(v), what == BY_Y, amount)
    # Eight taps at a time: sixteen would not fit in the processor's registers.
    for one, other, first, second in ((p, q, wy[0], wy[1]), (r, s, wy[2], wy[3])):
        taps = (one + a, one + b, one + c, one + d, other + a, other + b, other + c, other + d)
        weights = _times(wx, first) + _times(wx, second)
        for row in range(lit[1] - lit[0]):
            add_taps(out, corner + row * width, table, row * side, taps, weights, lit[3] - lit[2])


@inner
def _times(four: Four, factor: float) -> Four:
    return four[0] * factor, four[1] * factor, four[2] * factor, four[3] * factor


@inner
def _tap_offsets(
    entry: int, phases: int, phase_stride: int, pixel_stride: int
) -> tuple[int, int, int, int]:
    """Where the table keeps the entries from the one before `entry` to the second after it."""
    pixel, phase = divmod(entry - 1, phases)
    first = phase * phase_stride + pixel * pixel_stride
    wrap = pixel_stride - (phases - 1) * phase_stride
    second = first + (wrap if phase == phases - 1 else phase_stride)
    third = second + (wrap if phase == phases - 2 or phases == 1 else phase_stride)
    fourth = third + (wrap if (phase + 3) % phases == 0 else phase_stride)
    return first, second, third, fourth


@inner
def _paint_scattered(
    pixels: Readout,
    frame: Geometry,
    table: Array,
    out: Array,
    window: Window,
    lit: Window,
    spot: Spot,
    amount: float,
    what: int,
) -> None:
    x, y, _, radius = spot
    middle = (frame.half + PAD) * frame.phases
    side, per_unit = 2 * middle + frame.phases, frame.phases / frame.step
    xs, ys, sizes, reach = pixels.x, pixels.y, pixels.size_class, radius * frame.step
    for column in range(lit[2], lit[3]):
        at = frame.start + column
        if abs(xs[at] - x) > reach:
            continue
        u, v = (xs[at] - x) * per_unit + middle, (ys[at] - y) * per_unit + middle
        wx = spline_weights(u - int(u), what == BY_X, 1.0)
        wy = spline_weights(v - int(v), what == BY_Y, amount)
        corner = (sizes[at] * side + int(v) - 1) * side + int(u) - 1
        total = 0.0
        for j in range(4):
            row = table[corner + j * side :]
            total += wy[j] * (wx[0] * row[0] + wx[1] * row[1] + wx[2] * row[2] + wx[3] * row[3])
        out[column - window[2]] += total
