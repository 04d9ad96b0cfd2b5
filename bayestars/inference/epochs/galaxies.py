"""The galaxies that the epochs of a band share. Their parameters are those in its first frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayestars.inference.parts.extended import pixels_under, vague_precisions
from bayestars.inference.results.extended_table import EXTENDED_COLUMNS
from bayestars.inference.results.replay import seen_from_scene
from bayestars.model.extended import (
    LOG_FLUX,
    LOG_SIZE,
    SHAPE,
    SHAPE_RANGE,
    Extended,
    Stamp,
    shape_prior,
)
from bayestars.model.frame import Frame, Placement
from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_OVERSHOOT = 0.003  # the width of the prior on a shape beyond its range; a hard end stalls the fit


class Seen(NamedTuple):
    """A shared galaxy in one frame, whose parameters there are ``origin + linear @ values``."""

    row: int
    origin: Array
    linear: Array
    stamp: Stamp

    def through(self, frame: Frame) -> Seen:
        """Blurred by this frame's PSF."""
        grid, radius = self.stamp.grid, (self.stamp.side - 1) // 2 * self.stamp.grid.step
        x, y = np.add(self.stamp.corner, self.stamp.side // 2 * grid.step)
        return self._replace(stamp=Stamp(grid, frame.shares, x, y, radius))

    def drawn(self, galaxies: Array, offset: Array, slopes: bool = False) -> tuple[Array, Array]:
        """Its pixels; and rows of its brightness there, and of any slopes by its own parameters."""
        values, under = self.origin + self.linear @ galaxies[self.row], pixels_under(self.stamp)
        values[:LOG_FLUX] += offset
        drawn = self.stamp.draw(values, slopes)
        return under, drawn.reshape(len(drawn), len(under))


class Shared(NamedTuple):
    sources: list[Extended]  # as first found
    homes: list[int]  # the frame in which each one's parameters are given
    values: Array  # [galaxy, PARAMETERS]
    seen: list[tuple[Seen, ...]]  # by each frame


def shared_galaxies(frames: Sequence[Frame]) -> Shared:
    """Those of each band's clearest frame. In the others, stars or the sky may have taken them."""
    sources, homes, values = list[Extended](), list[int](), list[Array]()
    seen: list[tuple[Seen, ...]] = [() for _ in frames]
    for band in dict.fromkeys(frame.placement.band for frame in frames):
        own = [k for k, one in enumerate(frames) if one.placement.band == band]
        clearest = max((frames[k] for k in own), key=_clearness)
        for source in clearest.extended:
            first = _carried(source.values, clearest.placement, frames[own[0]].placement)
            radius = source.stamp.side * source.stamp.grid.step / 2 / clearest.placement.scale
            for k in own:
                seen[k] += (_seen_in(frames[k], frames[own[0]], len(values), first, radius),)
            sources.append(source)
            homes.append(own[0])
            values.append(first)
    return Shared(sources, homes, np.reshape(values, (-1, SHAPE + 1)), seen)


def _clearness(frame: Frame) -> tuple[float, ...]:
    return len(frame.extended), not frame.background.knots, sum(s.log_odds for s in frame.extended)


def _carried(values: Array, there: Placement, here: Placement) -> Array:
    """A galaxy's parameters, from one frame to another."""
    source, target = (np.reshape([*one.matrix, 0, 0, 1], (3, 3)) for one in (there, here))
    back, values = Placement(tuple((source @ np.linalg.inv(target))[:2].ravel())), values.copy()
    values[:LOG_FLUX] = back.back(*values[:LOG_FLUX])
    values[LOG_FLUX] += math.log(here.flux_unit / there.flux_unit)
    values[LOG_SIZE:SHAPE] = seen_from_scene(back, *values[LOG_SIZE:SHAPE])
    return values


def _seen_in(frame: Frame, home: Frame, row: int, values: Array, radius: float) -> Seen:
    grid, placements = frame.observation.pixels, (home.placement, frame.placement)
    if not isinstance(grid, Grid):
        raise InputError("Epochs share their galaxies only if all are images; give extended=False.")
    own = _carried(values, *placements)
    linear = optimize.approx_fprime(values, _carried, 1e-6, *placements)
    stamp = Stamp(grid, frame.shares, own[0], own[1], radius * frame.placement.scale)
    return Seen(row, own - linear @ values, linear, stamp)


def galaxy_prior(values: Array, fwhm: float) -> tuple[Array, Array]:
    """Its precisions and its gradient."""
    holding, pull = vague_precisions(values, fwhm), shape_prior(values, fwhm)[1]
    beyond = values[SHAPE] - np.clip(values[SHAPE], *SHAPE_RANGE)
    holding[SHAPE] += bool(beyond) / _OVERSHOOT**2
    pull[SHAPE] -= beyond / _OVERSHOOT**2
    return holding, pull


def extended_rows(shared: Shared, frames: Sequence[Frame], draws: Array) -> Array:
    """From ``[draw, galaxy, PARAMETERS]`` to ``EXTENDED_COLUMNS``, in the scene's coordinates."""
    rows = np.empty((*draws.shape[:2], len(EXTENDED_COLUMNS)))
    for row, (source, home) in enumerate(zip(shared.sources, shared.homes, strict=True)):
        there = frames[home].placement
        scene = replace(there, matrix=Placement.matrix)
        rest = source.log_odds, source.stars, home
        rows[:, row] = [[*_carried(values, there, scene), *rest] for values in draws[:, row]]
    return rows
