"""Tiles of sparse photons, which are fitted only in windows around their clumps.

The rest is taken to hold no star. Its photons are then the sky's, whose level needs no sampler.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.options.request import Request, Shot
from bayestars.inference.partition.clumps import CELL, windows
from bayestars.inference.partition.cutting import area, cropped, grown, holds
from bayestars.inference.results.record import FrameFit
from bayestars.model.frame import Placement
from bayestars.model.priors import log_count_prior
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds, Grid
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

WINDOWS_A_TILE = 12  # that take about as long as the whole of it
_SPARSE = 0.25  # lit pixels for each FWHM squared
_MOST_A_PIXEL = 10  # photons; more make it no more of a clump
_SMALL_WINDOW = (8.5 * CELL) ** 2  # FWHM squared; wings and glows make larger ones
_ENOUGH_FOR_A_LEVEL = 100  # photons


@dataclass(frozen=True, eq=False)
class Quiet:
    """One such tile. Its arrays have a value for each frame."""

    core: Bounds
    bounds: Bounds  # with the overlap
    windows: list[Bounds]
    photons: Array  # in the core, outside the windows
    pixels: Array  # that those fell on, each weighted by the sky's map
    levels: Array | None = None  # of the sky, from enough tiles around


def sky_map(observation: Observation) -> Array:
    """What a level of 1 gives each pixel."""
    maps = [one for one in (observation.background, observation.flat) if one is not None]
    return math.prod(maps, start=observation.usable * np.float32(1))


def may_be_quiet(whole: Scene, request: Request) -> bool:
    """Whether the frames count photons, on a sky that need not have a shape."""
    return not request.switches.smooth and all(
        not frame.gaussian
        and frame.observation.background_form in ("auto", "flat")
        and isinstance(frame.observation.layout, Grid)
        for frame in whole.frames
    )


def as_quiet(whole: Scene, parts: Mapping[int, Shot], core: Bounds, bounds: Bounds) -> Quiet | None:
    """None if the tile has to be fitted whole. The photons of all frames are searched together."""
    fwhm = _widest(whole)
    found = [_photons(part, whole.fwhm) for part in parts.values()]
    if any(one is None for one in found):
        return None
    rows, known = np.vstack([one for one in found if one is not None]), whole.packed.prior.known
    rows = rows[holds(bounds, *rows.T[:2])]
    known = known[holds(grown(bounds, fwhm, whole.packed.prior.region), *known.T[:2]), :2]
    boxes = windows(rows[:, :2], rows[:, 2], known, bounds, fwhm)
    if boxes is None or len(boxes) > WINDOWS_A_TILE:
        return None
    boxes = [box for box in boxes if area(grown(box, 0.0, core))]
    tallies = np.zeros((len(whole.frames), 2))
    for index, part in parts.items():
        tallies[index] = _outside(part, grown(core, 0.0, bounds), boxes)
    return Quiet(core, bounds, boxes, *tallies.T)


def _widest(whole: Scene) -> float:
    return max(frame.optics.fwhm / frame.placement.scale for frame in whole.frames)


def _photons(part: Shot, fwhm: float) -> Array | None:
    """Rows of x, y and the sky's share in a unit area there; or None unless they are sparse."""
    observation, placement = part.observation, part.placement or Placement()
    grid, usable = observation.pixels, observation.usable
    step, lit = grid.step / placement.scale, np.nonzero((observation.counts != 0) & usable)
    counts = observation.counts[lit]
    if len(counts) > _SPARSE * usable.sum() * min(step / fwhm, 1) ** 2 or np.any(counts % 1):
        return None
    sky, hidden = sky_map(observation), observation.lower_limit
    if np.any(counts < 0) or not sky.any() or (hidden is not None and np.any(hidden > 0)):
        return None
    rows = [*placement.back(grid.x[lit], grid.y[lit]), sky[lit] / sky.sum() / step**2]
    return np.column_stack(rows).repeat(np.minimum(counts, _MOST_A_PIXEL).astype(int), axis=0)


def _outside(part: Shot, core: Bounds, boxes: Sequence[Bounds]) -> Array:
    """The photons of the core less its windows, and the sum of the sky's map there."""

    def within(bounds: Bounds) -> Array:
        if (some := cropped(part, bounds, least=0)) is None:
            return np.zeros(2)
        own, placement = some.observation, part.placement or Placement()
        inside = own.usable
        if placement.matrix != Placement.matrix:  # a turned frame's crop holds more
            inside = inside & holds(bounds, *placement.back(own.pixels.x, own.pixels.y))
        return np.array([one.sum(where=inside, dtype=float) for one in (own.counts, sky_map(own))])

    return np.maximum(within(core) - sum(within(grown(box, 0.0, core)) for box in boxes), 0)


def with_levels(tiles: Sequence[Quiet]) -> list[Quiet]:
    """A tile may hold only a few photons, so it takes its level from the nearest tiles too."""
    middles = np.array([np.reshape(tile.bounds, (2, 2)).mean(axis=1) for tile in tiles])
    tallies, levelled = np.array([(tile.photons, tile.pixels) for tile in tiles]), []
    for tile, middle in zip(tiles, middles, strict=True):
        nearest = np.argsort(np.hypot(*(middles - middle).T), kind="stable")
        sums = np.cumsum(tallies[nearest], axis=0)
        last = np.minimum(np.sum(sums[:, 0] < _ENOUGH_FOR_A_LEVEL, axis=0), len(sums) - 1)
        photons, pixels = sums[last, :, np.arange(len(last))].T
        levelled.append(replace(tile, levels=(photons + 0.5) / np.maximum(pixels, 1e-300)))
    return levelled


def core_of(tile: Quiet, window: Bounds) -> Bounds:
    """The part of a tile's core that a window owns. At the frame's edge it has no outer limit."""
    left, right, bottom, top = np.where(np.equal(window, tile.bounds), tile.core, window)
    return grown((left, right, bottom, top), 0.0, tile.core)


def in_window(request: Request, tile: Quiet, window: Bounds, whole: Scene) -> Request:
    """What the quiet sky around a window says of it."""
    assert tile.levels is not None
    prior, switches = request.prior, request.switches
    # A window is drawn round a clump, so a density learnt in it alone would be far too high. Each
    # star pays for falling there, rather than elsewhere in the window's share of the tile.
    share = min(area(window) * len(tile.windows) / area(tile.bounds), 1.0)
    counts = np.arange(int(area(window) / whole.fwhm**2) + 1)
    odds = np.exp(log_count_prior(prior.count or "scale-free", counts[-1])) * share**counts
    prior = replace(prior, count=dict(enumerate(odds)))
    if area(window) < _SMALL_WINDOW * _widest(whole) ** 2:
        width = max(tile.photons[0], _ENOUGH_FOR_A_LEVEL) ** -0.5
        prior = replace(prior, background=prior.background or (tile.levels[0], 2 * width))
        switches = replace(switches, smooth=False)
    return replace(request, prior=prior, switches=switches)


def strays(core: Bounds, fits: Mapping[int, FrameFit], frames: int) -> Array:
    """For each frame, the photons that a window's fit left to the sky, less those expected.

    They are the clumps that chance made, without which the quiet sky would seem too dark.
    """
    found = np.zeros(frames)
    for index, fit in fits.items():
        assert fit.sky is not None
        grid, placement = fit.observation.pixels, Placement(tuple(fit.matrix))
        own = fit.fitted & (fit.expected > 0) & holds(core, *placement.back(grid.x, grid.y))
        found[index] = fit.sky[own] @ (fit.observation.counts[own] / fit.expected[own] - 1)
    return found


@dataclass(frozen=True, eq=False)
class QuietSky:
    """All of the quiet tiles but their windows."""

    tiles: Sequence[Quiet]
    strays: Array

    @property
    def photons(self) -> Array:
        return sum((tile.photons for tile in self.tiles), np.zeros(len(self.strays)))

    @property
    def pixels(self) -> Array:
        return sum((tile.pixels for tile in self.tiles), np.zeros(len(self.strays)))

    @property
    def _expected(self) -> Array:
        return np.maximum(self.photons + self.strays, 0) + 0.5  # under Jeffreys's prior

    def level_draws(self, draws: int, rng: np.random.Generator) -> Array:
        """Of the first frame's mean level."""
        return rng.gamma(self._expected[0], 1 / self.pixels[0], draws)

    def deviances(self, whole: Scene, draws: int, rng: np.random.Generator) -> Array:
        """What it adds to a `PredictiveCheck`, which the windows alone would bias.

        So sparse a sky has a deviance of about 2 log(1 / mean) for each photon.
        """
        blocks = [max(frame.optics.fwhm / frame.optics.step, 2) ** 2 for frame in whole.frames]
        sizes = np.column_stack([np.ones(len(blocks)), blocks])
        each = 2 * np.log1p((self.pixels / self._expected)[:, None] / sizes)
        replicas = rng.poisson(self._expected, (draws, len(blocks)))
        return np.array(np.broadcast_arrays(self.photons, replicas)) @ each
