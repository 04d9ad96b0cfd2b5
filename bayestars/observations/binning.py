"""Bin a photon list on a grid."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayestars.observations import limits
from bayestars.observations.layouts import Grid, GridMap, Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.options import checked_number

FEWEST_BINS = 4  # along the shorter side of a well-filled field
SPARSE_RIM = 3  # photons; a rim with no more than these may as well be padded


def binned(observation: Observation, step: float) -> Observation:
    """Count a list's photons in square bins of about `step`. Pixels are returned as they are.

    A field is rarely a whole number of bins across. The rim that is left over, less than one bin,
    is dropped, unless it is so nearly empty that padding it to a whole bin changes nothing.
    """
    photons = observation.layout
    if not isinstance(photons, Photons):
        return observation
    checked_number(step, "the bin size", above=0)
    grid = _choose_grid(photons, step)
    counts = _histogram(photons, grid)
    notes = [note("binned", rows=grid.shape[0], columns=grid.shape[1], step=grid.step)]
    warnings = []
    if grid.step > 1.5 * max(step, photons.quantum):
        warnings.append(note("coarse_bins", step=grid.step, wanted=step))
    if lost := len(photons.x) - int(counts.sum()):
        notes.append(note("rim_left_out", photons=lost))
    found = {role: _averaged(values, grid) for role, values in photons.maps.items()}
    mask = photons.footprint.excludes(grid.x[0], grid.y[:, 0], grid.step)
    if mask.all():  # bins wider than the footprint
        mask[:] = False
    if mask.any():
        notes.append(note("outside_footprint", share=mask.mean()))
    for role, values in found.items():
        mask |= values != 0 if role == "mask" else ~np.isfinite(values)
        if role in ("exposure", "flat"):
            mask |= values == 0
    if mask.all():
        raise InputError(f"every bin of {observation.name} is masked; check the mask and exposure")
    exposure, density, flat = (found.get(role) for role in ("exposure", "background", "flat"))
    counts[mask] = 0.0
    return replace(
        observation,
        counts=counts,
        layout=grid,
        binned=True,
        mask=mask if mask.any() else None,
        exposure=None if exposure is None else np.where(mask, 0.0, exposure),
        flat=None if flat is None else np.where(mask, 0.0, flat),
        background=None if density is None else np.where(mask, 0.0, density * grid.step**2),
        notes=(*observation.notes, *notes),
        warnings=(*observation.warnings, *warnings),
    )


def _choose_grid(photons: Photons, step: float) -> Grid:
    left, right, bottom, top = photons.bounds
    width, height = right - left, top - bottom
    if len(photons.x) > 20:
        step = min(step, max(min(width, height) / FEWEST_BINS, step / FEWEST_BINS))
    quantum = photons.quantum
    if quantum:
        step = quantum * max(1, math.floor(step / quantum + 0.25))
    step = _within_limit(step, width, height, quantum)
    if not quantum and width > step:
        fitted = width / round(width / step)  # leaves no rim along x
        step = fitted if _fits(fitted, width, height) else step
    x0, columns = _lay_out(photons.x, left, right, step, quantum)
    y0, rows = _lay_out(photons.y, bottom, top, step, quantum)
    return Grid((rows, columns), (x0 + step / 2, y0 + step / 2), step)


def _fits(step: float, width: float, height: float) -> bool:
    bins = math.ceil(width / step - 1e-6) * math.ceil(height / step - 1e-6)
    return bins <= limits.MAX_IMAGE_PIXELS


def _within_limit(step: float, width: float, height: float, quantum: float) -> float:
    step = max(step, math.sqrt(width * height / limits.MAX_IMAGE_PIXELS))
    while True:
        step = quantum * math.ceil(step / quantum - 1e-6) if quantum else step
        if _fits(step, width, height):
            return step
        step *= 1.01


def _lay_out(
    positions: Array, low: float, high: float, step: float, quantum: float
) -> tuple[float, int]:
    """The first edge and the number of bins along one axis."""

    def centred(bins: int) -> float:
        spare = high - low - bins * step
        return low + (quantum * (round(spare / quantum) // 2) if quantum else spare / 2)

    whole = math.floor((high - low) / step + 1e-6)
    start = centred(whole)
    in_rim = np.sum((positions < start) | (positions > start + whole * step))
    if whole == 0 or 0 < in_rim <= SPARSE_RIM:
        whole = max(1, math.ceil((high - low) / step - 1e-6))
    return centred(whole), whole


def _histogram(photons: Photons, grid: Grid) -> Array:
    left, right, bottom, top = grid.bounds
    height, width = grid.shape
    x, y = photons.x, photons.y
    inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
    columns = np.minimum(((x[inside] - left) / grid.step).astype(int), width - 1)
    rows = np.minimum(((y[inside] - bottom) / grid.step).astype(int), height - 1)
    counts = np.bincount(rows * width + columns, np.ones(len(rows)), height * width)
    return counts.reshape(grid.shape).astype(float, copy=False)


def _averaged(source: GridMap, grid: Grid) -> Array:
    """A map's mean over each bin, weighted by area; NaN where the bin is partly undefined."""
    undefined = ~np.isfinite(source.values)
    rows = _overlaps(grid, source.grid, axis=0)
    columns = _overlaps(grid, source.grid, axis=1)
    mean = (columns @ (rows @ np.where(undefined, 0.0, source.values)).T).T
    covered = (columns @ (rows @ ~undefined).T).T
    return np.where(covered > 0.99, mean / np.maximum(covered, 0.99), np.nan)


def _overlaps(bins: Grid, cells: Grid, axis: int) -> Any:
    """A sparse matrix of the share of each bin that each cell covers, along one axis."""
    from scipy.sparse import csr_array

    bin_edges, cell_edges = (
        grid.origin[1 - axis] + grid.step * (np.arange(grid.shape[axis] + 1) - 0.5)
        for grid in (bins, cells)
    )
    cuts = np.union1d(bin_edges, cell_edges)
    middles, shares = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / bins.step
    row, column = (np.searchsorted(edges, middles) - 1 for edges in (bin_edges, cell_edges))
    shape = (bins.shape[axis], cells.shape[axis])
    # Slivers are rounding errors, and would spread a mask to its neighbours.
    real = (shares > 1e-4) & (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    return csr_array((shares[real], (row[real], column[real])), shape=shape)
