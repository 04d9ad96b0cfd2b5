"""Fitting a large image in overlapping tiles, so that memory stays bounded."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from bayestars.inference.fields.crowded import field_prior
from bayestars.inference.fields.stitch import Piece, stitch
from bayestars.inference.pipeline import Inference, Request, infer_field, prepare
from bayestars.model.psf.base import PSF
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.model.scene import Scene, with_pixels
from bayestars.observations.cutouts import crop
from bayestars.observations.layouts import Bounds, Grid
from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.progress import Progress
from bayestars.support.workers import run_jobs

MOST_PIXELS = 400 * 400  # in one fit
TILE = 256  # pixels along the side of a tile's core
_OVERLAP = 8.0  # FWHM


def needed(observation: Observation, request: Request) -> bool:
    """A count that the user fixed or limited belongs to the whole frame, so it is fitted whole."""
    if request.most_stars is not None:
        return False
    if not family_to_learn(request.psf):
        observation = with_pixels(observation, as_psf(request.psf))
    return isinstance(observation.layout, Grid) and observation.counts.size > MOST_PIXELS


def cores(grid: Grid, side: int) -> list[Bounds]:
    """Rectangles that divide the plane along pixel edges. The outer ones have no outer limit."""
    left, _, bottom, _ = grid.bounds

    def spans(start: float, pixels: int) -> list[tuple[float, float]]:
        cuts = np.linspace(0, pixels, math.ceil(pixels / side) + 1).round()[1:-1]
        return list(pairwise([-math.inf, *(start + grid.step * cuts), math.inf]))

    return [(*x, *y) for y in spans(bottom, grid.shape[0]) for x in spans(left, grid.shape[1])]


def _grown(core: Bounds, margin: float, limits: Bounds) -> Bounds:
    low = np.maximum(np.array(core[::2]) - margin, limits[::2])
    high = np.minimum(np.array(core[1::2]) + margin, limits[1::2])
    return float(low[0]), float(high[0]), float(low[1]), float(high[1])


def infer_in_tiles(
    observation: Observation,
    request: Request,
    rng: np.random.Generator,
    scheduler: Any,
    progress: Progress,
) -> Inference:
    if not isinstance(request.prior.count, str | None):
        raise InputError("A count prior in numbers cannot be shared among tiles; take a cutout.")
    psf, notes = _one_psf(observation, request, rng, progress)
    # Each tile has its own slope. The whole keeps only their mean level.
    whole = Scene.build(
        replace(observation, background_form="flat"), psf, field_prior(request.prior)
    )
    grid, form = whole.observation.layout, observation.background_form
    assert isinstance(grid, Grid)

    tiles, jobs = [], []
    for core in cores(grid, max(TILE, math.ceil(4 * _OVERLAP * whole.fwhm / grid.step))):
        if job := _tile_job(whole, core, form, replace(request, psf=psf), rng.spawn(1)[0]):
            tiles.append(core)
            jobs.append(job)
    progress.stage("Fitting tiles", len(jobs))
    pieces: dict[int, Piece] = {}
    for index, piece in run_jobs(_fit_tile, jobs, workers=1, scheduler=scheduler):
        if isinstance(piece, BaseException):
            raise piece
        pieces[index] = piece
        progress.advance()
    notes += (note("tiles", tiles=len(jobs)),)
    return stitch(whole, tiles, [pieces[index] for index in range(len(jobs))], notes)


def _tile_job(
    whole: Scene, core: Bounds, form: str, request: Request, rng: np.random.Generator
) -> Any:
    """The arguments of `_fit_tile`, or None if the tile is all masked."""
    grid, beliefs = whole.observation.pixels, whole.model.beliefs
    bounds = _grown(core, _OVERLAP * whole.fwhm, grid.bounds)
    region = _grown(bounds, whole.fwhm, beliefs.region)
    if region[0] >= region[1] or region[2] >= region[3]:
        return None
    try:
        tile = replace(crop(whole.observation, bounds), background_form=form)
    except InputError:
        return None
    if not tile.usable.any():
        return None
    x, y = beliefs.anchors[:, 0], beliefs.anchors[:, 1]
    known = np.flatnonzero(
        (x >= region[0]) & (x <= region[1]) & (y >= region[2]) & (y <= region[3])
    )
    # One flux limit for all, so that the count means the same thing everywhere.
    prior = replace(
        request.prior, region=region, known=beliefs.anchors[known], flux_min=beliefs.flux_min
    )
    return tile, replace(request, prior=prior), known, rng


def _fit_tile(tile: Observation, request: Request, known: Any, rng: np.random.Generator) -> Piece:
    scene = Scene.build(tile, request.psf, request.prior)
    return Piece.of(infer_field(scene, request, rng, Progress()), known)


def _one_psf(
    observation: Observation, request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[PSF, tuple[str, ...]]:
    """An uncertain PSF is fitted on the tile with the most starlight, and then held."""
    if not family_to_learn(request.psf) and not request.psf_error:
        return as_psf(request.psf), ()
    if not family_to_learn(request.psf):
        observation = with_pixels(observation, as_psf(request.psf))
    grid, sky = observation.pixels, np.median(observation.counts[observation.usable])
    assert isinstance(grid, Grid)
    light = np.where(observation.usable, observation.counts - sky, 0)

    def starlight(core: Bounds) -> float:
        columns, rows = grid.x[0], grid.y[:, 0]
        own = np.ix_((rows > core[2]) & (rows < core[3]), (columns > core[0]) & (columns < core[1]))
        return float(np.sum(np.maximum(light[own], 0) ** 2))

    tile = crop(observation, _grown(max(cores(grid, TILE // 2), key=starlight), 0.0, grid.bounds))
    request = replace(request, prior=replace(request.prior, region=None, known=None))
    found = infer_field(prepare(tile, request, progress), request, rng, progress)
    return found.scene.psf_at(np.median(found.draws.shared, axis=0)), (note("psf_from_tile"),)
