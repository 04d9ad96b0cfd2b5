"""Forced photometry: signed fluxes at given positions, with flat priors.

In each of some draws, the stars at the positions are taken out, and their fluxes are solved for
along with the neighbours, the sky, the galaxies and the PSF's size. The draws are then pooled.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Column, Table
from scipy import ndimage, sparse, special
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from bayestars.inference.epochs.blocks import Block, solve
from bayestars.inference.epochs.painter import Painter, sky_columns
from bayestars.inference.joint import lookup
from bayestars.inference.joint.columns import ENDS
from bayestars.inference.results.tables import add_sky_columns
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, brightnesses
from bayestars.model.readout import flattened
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Grid
from bayestars.questions import patches
from bayestars.readers import catalogs
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_DRAWS = 6
_PATCH, _MARGIN = 40.0, 8.0  # FWHM: targets are measured a patch at a time, with what lies around
# A star is the target itself within so many FWHM, and more as it nears the flux limit.
_SAME, _SAME_AT_LIMIT = 0.2, 0.6
_LOOSE = 1e4  # times the flux limit; so loose a hold biases nothing


def forced(fit: Fit, source: Any) -> Table:
    targets = catalogs.positions(source, fit.observation)
    flux, variance = np.full((2, len(targets), len(fit.frames)), np.nan)
    cells = np.unique(np.floor(targets / (_PATCH * fit.first.fwhm)), axis=0, return_inverse=True)[1]
    with threadpool_limits(1):
        for cell in np.unique(cells):
            rows = np.flatnonzero(cells.ravel() == cell)
            flux[rows], variance[rows] = _measured(fit, targets[rows])
    table = Table(meta={"interval": fit.settings["interval"]})
    table["position"] = np.repeat(np.arange(len(targets)), len(fit.frames))
    table["frame"] = np.tile([frame.name for frame in fit.frames], len(targets))
    if (times := fit.settings.get("times")) is not None:
        table["time"] = np.tile(times, len(targets))
    table["x"], table["y"] = np.repeat(targets, len(fit.frames), axis=0).T
    error, half = np.sqrt(variance), special.ndtri(0.5 + fit.settings["interval"] / 2)
    units = {frame.observation.unit for frame in fit.frames}
    janskys = np.array([frame.observation.jansky or np.nan for frame in fit.frames])
    for end, values in zip(
        ENDS, (flux, error, flux - half * error, flux + half * error), strict=True
    ):
        table[f"flux{end}"] = Column(values.ravel(), unit=(len(units) == 1 and min(units)) or None)
        if np.isfinite(janskys).any():
            table[f"flux_jy{end}"] = Column((values * janskys).ravel(), unit="Jy")
    if fit.observation.wcs is not None:
        add_sky_columns(table, fit.observation.wcs)
    return table


def _measured(fit: Fit, targets: Array) -> tuple[Array, Array]:
    """Fluxes and their variances, as ``[target, frame]``; NaN where a frame does not show one."""
    # In channels, any star may be a neighbour.
    margin = _MARGIN * fit.first.fwhm if fit.imaging else float(np.ptp(fit.prior.region or 0))
    (left, bottom), (right, top) = targets.min(axis=0) - margin, targets.max(axis=0) + margin
    bounds, limit = (left, right, bottom, top), fit.prior.flux_min or 0.0
    flux, variance = np.full((2, _DRAWS, len(targets), len(fit.frames)), np.nan)
    cuts = {
        k: one for k, frame in enumerate(fit.frames) if (one := patches.cut(fit, frame, bounds))
    }
    painters = {k: Painter(one) for k, one in cuts.items()}
    for turn, draw in enumerate(
        np.linspace(0, len(fit.draws) - 1, _DRAWS * bool(cuts)).astype(int)
    ):
        stars = fit.in_scene(fit.draws[draw].stars)
        stars = stars[patches.within(stars, bounds, margin)]
        gaps, nearest = KDTree(targets).query(stars[:, :FLUX])
        reach = _SAME + _SAME_AT_LIMIT * np.minimum(limit / brightnesses(stars), 1)
        same = gaps < reach * fit.first.fwhm
        blocks = [
            _block(fit, fit.frames[k], one, targets, stars, nearest, same)
            for k, one in painters.items()
        ]
        found = solve(blocks, np.full(2 * np.sum(~same), fit.first.fwhm**-2.0))
        for k, own, spread, block in zip(cuts, found.own, found.variances, blocks, strict=True):
            seen = (spread * block.holding)[: len(targets)] < 1e-2
            flux[turn, seen, k], variance[turn, seen, k] = (
                own[: len(targets)][seen],
                spread[: len(targets)][seen],
            )
    return flux.mean(axis=0), variance.mean(axis=0) + flux.var(axis=0)


def _block(
    fit: Fit,
    whole: FrameFit,
    painter: Painter,
    targets: Array,
    stars: Array,
    nearest: Array,
    same: Array,
) -> Block:
    frame, at_rest = painter.frame, np.zeros(2)
    fluxes = stars[:, FLUX + frame.placement.band] * frame.placement.flux_unit
    own = np.bincount(nearest[same], fluxes[same], len(targets))
    measured = painter.columns(targets, own, at_rest)[0]
    unit, *slopes = painter.columns(stars[~same, :FLUX], fluxes[~same], at_rest)
    window = _window(whole, frame)
    pixels, light = frame.observation.pixels, unit @ fluxes[~same]
    sky = flattened(lookup.mean_sky(fit, whole)[window], pixels)
    galaxies = flattened(0.0 if whole.galaxies is None else whole.galaxies[window], pixels)
    free = [measured, unit, sky_columns(frame, whole.sky_map is not None)]
    if isinstance(pixels, Grid):
        shapes = _changes(light, pixels)[3:] * (whole.flexible or whole.corrected)
        for patch in range(1, (patches_of := ndimage.label(galaxies.reshape(pixels.shape)))[1] + 1):
            shapes += _changes(galaxies * (patches_of[0].ravel() == patch), pixels)
        free += [sparse.csc_array(np.transpose(shapes))] if shapes else []
    columns, base = sparse.hstack(free), sky + galaxies + light
    return Block(
        columns,
        sparse.hstack([one @ sparse.diags_array(fluxes[~same]) for one in slopes]),
        frame.plain.counts - base,
        precision(frame.pixels, base + measured @ own),
        np.full(
            columns.shape[1],
            (_LOOSE * painter.work.scene.packed.prior.flux_min + own.max()) ** -2.0,
        ),
    )


def _window(whole: FrameFit, frame: Any) -> Any:
    if not whole.imaging:
        return slice(None)
    return select(whole.observation.pixels, frame.observation.pixels.bounds)[1]


def _changes(light: Array, grid: Grid) -> list[Array]:
    """How some light changes as it brightens, moves or widens."""
    if min(grid.shape) < 3:
        return []
    by_y, by_x = np.gradient(light.reshape(grid.shape))
    (xy, xx), yy = np.gradient(by_x), np.gradient(by_y, axis=0)
    return [one.ravel() for one in (light, by_x, by_y, xx, xy, yy)]
