"""What every response paints with: windows of a frame, and a star as that frame sees it."""

from __future__ import annotations

from bayestars.kernels.compiled import inner
from bayestars.kernels.packed import Geometry, Packed
from bayestars.kernels.simd import LANES
from bayestars.kernels.source import FLUX, X, Y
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
def in_lanes(frame: Geometry, window: Window) -> Window:
    """Widened to whole SIMD vectors where there is room, as each odd pixel costs as much as one."""
    width = min((window[3] - window[2] + LANES - 1) & -LANES, frame.columns)
    left = min(window[2], frame.columns - width)
    return (window[0], window[1], left, left + width) if size(window) else window


@inner
def position_in(frame: Geometry, shared: Array, star: Array) -> tuple[float, float]:
    x = frame.xx * star[X] + frame.xy * star[Y] + frame.x0
    y = frame.yx * star[X] + frame.yy * star[Y] + frame.y0
    if frame.first_offset >= 0:
        return x + shared[frame.first_offset], y + shared[frame.first_offset + 1]
    return x, y


@inner
def spot_of(packed: Packed, shared: Array, index: int, star: Array) -> Spot:
    frame = packed.geometry[index]
    (x, y), flux = position_in(frame, shared, star), star[FLUX + frame.band]
    enough, radius = packed.enough_for[index], 0
    for k in range(frame.half):  # a search would spend longer on the branches that it mispredicts
        radius += enough[k] <= flux
    return x, y, flux, radius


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
