"""Where the light was collected: on a grid, in scattered pixels, in channels, or one by one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayestars.observations.footprints import Footprint
from bayestars.support.arrays import Array

Bounds = tuple[float, float, float, float]
"""Lowest x, highest x, lowest y, highest y."""


@dataclass(frozen=True)
class Grid:
    """Square pixels of side `step`. Pixel ``[0, 0]`` is centred at ``origin = (x, y)``."""

    shape: tuple[int, int]
    origin: tuple[float, float] = (0.0, 0.0)
    step: float = 1.0

    @property
    def x(self) -> Array:
        return np.broadcast_to(self.origin[0] + self.step * np.arange(self.shape[1]), self.shape)

    @property
    def y(self) -> Array:
        rows = self.origin[1] + self.step * np.arange(self.shape[0])
        return np.broadcast_to(rows[:, None], self.shape)

    @property
    def area(self) -> Array:
        return np.broadcast_to(self.step**2, self.shape)

    @property
    def bounds(self) -> Bounds:
        left, bottom = (centre - self.step / 2 for centre in self.origin)
        return left, left + self.step * self.shape[1], bottom, bottom + self.step * self.shape[0]


@dataclass(frozen=True, eq=False)
class Scattered:
    """Compact pixels of any arrangement, each with a centre and an area."""

    x: Array
    y: Array
    area: Array

    @property
    def shape(self) -> tuple[int]:
        return (len(self.x),)

    @property
    def step(self) -> float:
        """The side of a square with the typical pixel's area."""
        return float(np.sqrt(np.median(self.area)))

    @property
    def bounds(self) -> Bounds:
        half = np.sqrt(self.area) / 2
        return (
            float(np.min(self.x - half)),
            float(np.max(self.x + half)),
            float(np.min(self.y - half)),
            float(np.max(self.y + half)),
        )


@dataclass(frozen=True)
class Channels:
    """Counters that have no position, such as a mode sorter's. They see sources within `bounds`."""

    count: int
    bounds: Bounds
    step = 1.0

    @property
    def shape(self) -> tuple[int]:
        return (self.count,)

    @property
    def x(self) -> Array:
        """All at one point far outside the bounds, so that no star is near any."""
        left, right, bottom, top = self.bounds
        return np.full(self.count, left - 10 * max(right - left, top - bottom))

    @property
    def y(self) -> Array:
        return self.x - self.bounds[0] + self.bounds[2]

    @property
    def area(self) -> Array:
        return np.ones(self.count)


@dataclass(frozen=True, eq=False)
class GridMap:
    """A quantity that is known on a grid of its own."""

    grid: Grid
    values: Array

    def at(self, x: Array, y: Array) -> Array:
        """The value of the pixel that holds each position; NaN off the grid."""
        left, _, bottom, _ = self.grid.bounds
        row, column = np.broadcast_arrays(
            (y - bottom) / self.grid.step, (x - left) / self.grid.step
        )
        height, width = self.grid.shape
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        found = np.full(inside.shape, np.nan)
        found[inside] = self.values[row[inside].astype(int), column[inside].astype(int)]
        return found


@dataclass(frozen=True, eq=False)
class Photons:
    """The positions of single photons, recorded inside `bounds`.

    `quantum` is the spacing of the lattice that the coordinates were rounded to, or 0.
    `maps` holds any "mask", "exposure", "flat" and "background" (counts a unit area) until binning.
    `energy` and `time` have a value for each photon, if the list does. Where the `energy_unit` is
    "chan", `channel_kev` may hold the energy of channel 0 and the width of a channel. `good_times`
    are the rows of start and stop in which it was exposed, and a unit of time is `days_in_time`.
    """

    x: Array
    y: Array
    bounds: Bounds
    quantum: float = 0.0
    maps: Mapping[str, GridMap] = field(default_factory=dict)
    footprint: Footprint = field(default_factory=Footprint)
    energy: Array | None = None
    energy_unit: str = ""
    channel_kev: tuple[float, float] | None = None
    time: Array | None = None
    good_times: Array | None = None
    days_in_time: float = 1 / 86_400

    @property
    def shape(self) -> tuple[int]:
        return (len(self.x),)

    def only(self, chosen: Array) -> Photons:
        """Some of the photons, in the same field."""
        energy, time = (None if own is None else own[chosen] for own in (self.energy, self.time))
        return replace(self, x=self.x[chosen], y=self.y[chosen], energy=energy, time=time)


Pixels = Grid | Scattered | Channels
Layout = Pixels | Photons
