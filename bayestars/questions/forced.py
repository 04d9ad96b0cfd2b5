"""Forced photometry: signed fluxes at given positions, with flat priors.

In each of some draws, the stars at the positions are taken out, and their fluxes are solved for
along with the neighbours, the sky, the galaxies and the PSF's size. The draws are then pooled.
Least squares gives the flux, without bias, and the exact likelihood gives its error and limits.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Column, Table
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from bayestars.inference.epochs.blocks import Block, solve
from bayestars.inference.epochs.one_flux import flux_quantiles
from bayestars.inference.epochs.painter import Painter, sky_columns
from bayestars.inference.joint import lookup
from bayestars.inference.joint.columns import ENDS
from bayestars.inference.results.tables import add_sky_columns
from bayestars.inference.results.units import conversions
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, brightnesses
from bayestars.model.readout import flattened
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Grid
from bayestars.questions import patches
from bayestars.readers import catalogs
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.threads import one_thread

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_DRAWS = 6
_PATCH, _MARGIN = 40.0, 8.0  # FWHM: targets are measured a patch at a time, with what lies around
# A star is the target itself within so many FWHM, and more as it nears the flux limit.
_SAME, _SAME_AT_LIMIT = 0.2, 0.6
_MOST_IN_PATCH = 1600  # targets, or one in each square FWHM; the time grows as their cube
_LOOSE = 1e4  # times the flux limit; so loose a hold biases nothing
_EVENLY = (np.arange(1000) + 0.5) / 1000  # the quantiles whose scatter is the error


def forced(fit: Fit, source: Any) -> Table:
    source = catalogs.read_table(source) if catalogs.is_table(source) else source
    # Any proper motions take the targets to the catalogue's date, and to each frame's own.
    dates = [fit.date, *(date or fit.date for date in fit.dates)]
    at = {
        date: catalogs.positions(source, replace(fit.observation, mjd=date)) for date in set(dates)
    }
    targets, places = at[fit.date], np.stack([at[date] for date in dates[1:]], axis=1)
    figures = np.full((len(ENDS), *places.shape[:2]), np.nan)
    cells = np.floor(targets / (_PATCH * fit.first.fwhm))
    used, crowds = np.unique(cells[np.isfinite(cells).all(axis=1)], axis=0, return_counts=True)
    if crowds.max(initial=0) > _MOST_IN_PATCH:
        raise InputError(
            f"{crowds.max():,} of the positions lie within {_PATCH:g} FWHM of each other, too "
            f"close to be measured apart; give at most {_MOST_IN_PATCH:,} in such a square."
        )
    with one_thread():
        for cell in used:
            rows = np.flatnonzero(np.all(cells == cell, axis=1))
            figures[:, rows] = _measured(fit, places[rows])
    table = Table(meta={"interval": fit.settings["interval"]})
    table["position"] = np.repeat(np.arange(len(targets)), len(fit.frames))
    table["frame"] = np.tile([frame.name for frame in fit.frames], len(targets))
    if (times := fit.settings.get("times")) is not None:
        table["time"] = np.tile(times, len(targets))
    table["x"], table["y"] = places.reshape(-1, FLUX).T
    units = {frame.observation.unit for frame in fit.frames}
    others = [conversions(frame.observation) for frame in fit.frames]
    for end, values in zip(ENDS, figures, strict=True):
        table[f"flux{end}"] = Column(values.ravel(), unit=(len(units) == 1 and min(units)) or None)
        for stem, (_, unit) in {k: v for own in others for k, v in own.items()}.items():
            factors = [
                own[stem][0] * own[stem][1].to(unit) if stem in own else np.nan for own in others
            ]
            table[stem + end] = Column((values * factors).ravel(), unit=unit)
    if fit.observation.wcs is not None:
        add_sky_columns(table, fit.observation.wcs)
    return table


def _measured(fit: Fit, places: Array) -> Array:
    """From ``[target, frame, (x, y)]`` to ``[ENDS, target, frame]``; NaN where one is not seen."""
    # In channels, any star may be a neighbour.
    margin = _MARGIN * fit.first.fwhm if fit.imaging else float(np.ptp(fit.prior.region or 0))
    (left, bottom), (right, top) = (
        places.min(axis=(0, 1)) - margin,
        places.max(axis=(0, 1)) + margin,
    )
    shares = np.append(0.5 + np.array([-0.5, 0.5]) * fit.settings["interval"], _EVENLY)
    bounds, count = (left, right, bottom, top), len(places)
    flux, variance, alone = np.full((3, _DRAWS, *places.shape[:2]), np.nan)
    cuts = {k: patches.cut(fit, frame, bounds) for k, frame in enumerate(fit.frames)}
    painters = {k: Painter(one) for k, one in cuts.items() if one}
    figures = np.full((len(ENDS), *places.shape[:2]), np.nan)
    for turn, draw in enumerate(np.linspace(0, len(fit.draws) - 1, _DRAWS).astype(int)):
        stars = fit.in_scene(fit.draws[draw].stars)
        stars = stars[patches.within(stars, bounds, margin)]
        blocks = [_block(fit, k, one, places[:, k], stars) for k, one in painters.items()]
        found = solve(blocks, np.full(2 * len(stars), fit.first.fwhm**-2.0))
        steps = found.own()
        for k, own, errors, block in zip(painters, steps, found.own_errors(), blocks, strict=True):
            seen = (errors**2 * np.diag(block.holding))[:count] < 1e-2
            flux[turn, seen, k] = own[:count][seen]
            variance[turn, seen, k] = errors[:count][seen] ** 2
            alone[turn, seen, k] = 1 / (block.precision @ block.own[:, :count].power(2))[seen]
    # The variance beyond a target's own noise is that of its neighbours and the sky.
    means, others = flux.mean(axis=0), np.mean(variance - alone, axis=0) + flux.var(axis=0)
    for (k, painter), block, own in zip(painters.items(), blocks, steps, strict=True):
        pixels, frame = painter.frame.pixels, fit.frames[k]
        base = pixels.counts - block.residual
        best = base + block.own @ own + block.shared @ found.shared
        for row in np.flatnonzero(np.isfinite(means[:, k])):
            star = block.own[:, [row]].toarray().ravel()
            # On a few photons, least squares can take the rest of the light below zero.
            rest = best - own[row] * star
            rest = np.where(pixels.gaussian, rest, np.maximum(rest, base / 2))
            found_at = flux_quantiles(
                painter.frame, star, rest, own[row], max(others[row, k], 0), shares
            )
            ends, error = found_at[:2], found_at[2:].std()
            mean, doubt = means[row, k], frame.transparency_error / frame.transparency
            wider = np.hypot(1, mean * doubt / error)
            ends = mean + wider * (ends - own[row])
            figures[:, row, k] = np.divide([mean, wider * error, *ends], frame.transparency)
    return figures


def _block(fit: Fit, index: int, painter: Painter, targets: Array, stars: Array) -> Block:
    whole, frame, at_rest = fit.frames[index], painter.frame, np.zeros(2)
    fluxes = stars[:, FLUX + frame.placement.band] * frame.placement.flux_unit * whole.transparency
    positions = _moved(fit, index, stars[:, :FLUX])
    gaps, nearest = KDTree(targets).query(positions)
    reach = _SAME + _SAME_AT_LIMIT * np.minimum(
        (fit.prior.flux_min or 0.0) / brightnesses(stars), 1
    )
    same = gaps < reach * fit.first.fwhm
    own = np.bincount(nearest[same], fluxes[same], len(targets))
    measured = painter.columns(targets, own, at_rest)[0]
    unit, *slopes = painter.columns(positions, fluxes * ~same, at_rest)
    window = _window(whole, frame)
    pixels, light = frame.observation.pixels, unit @ (fluxes * ~same)
    sky = flattened(lookup.mean_sky(fit, whole)[window], pixels)
    galaxies = flattened(0.0 if whole.galaxies is None else whole.galaxies[window], pixels)
    free = [measured, unit[:, ~same], sky_columns(frame, whole.sky_map is not None)]
    if isinstance(pixels, Grid):
        shapes = _changes(light, pixels)[3:] * (whole.flexible or whole.corrected)
        for patch in range(1, (patches_of := ndimage.label(galaxies.reshape(pixels.shape)))[1] + 1):
            shapes += _changes(galaxies * (patches_of[0].ravel() == patch), pixels)
        free += [sparse.csc_array(np.transpose(shapes))] if shapes else []
    columns, base = sparse.hstack(free, "csc"), sky + galaxies + light
    return Block(
        columns,
        sparse.hstack(slopes),
        frame.plain.counts - base,
        precision(frame.pixels, base + measured @ own),
        np.eye(columns.shape[1]) * (_LOOSE * painter.limit + own.max()) ** -2.0,
    )


def _moved(fit: Fit, index: int, positions: Array) -> Array:
    """At a frame's time. A star of a draw has the velocity of the catalogue's nearest."""
    if "vx" not in fit.catalog.colnames or len(fit.catalog) == 0:
        return positions
    nearest = KDTree(fit.labelled.centres[:, :FLUX]).query(positions)[1]
    age = fit.settings["times"][index] - fit.catalog.meta["epoch"]
    return positions + age * np.column_stack([fit.catalog["vx"], fit.catalog["vy"]])[nearest]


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
