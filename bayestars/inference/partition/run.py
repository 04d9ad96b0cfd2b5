"""Fitting a large image in overlapping tiles, so that memory stays bounded.

The tile with the most stars is searched first. Every tile starts from the PSF found there, and
fits its own corrections to it, its own sky and its own noise. A tile of sparse photons is fitted
only in windows around their clumps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from bayestars.inference.checks.parts import without
from bayestars.inference.fitting.robust import clipped_variance, median_of_nine
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.partition import quiet
from bayestars.inference.partition.cutting import area, cores, cropped, grown
from bayestars.inference.partition.quiet import Quiet, QuietSky
from bayestars.inference.partition.stitch import Piece, stitch
from bayestars.inference.pipeline import Inference, infer, infer_field
from bayestars.inference.search.width.blobs import rough_width
from bayestars.inference.starting.start import Start, find_start
from bayestars.kernels.prior import inside
from bayestars.model import defaults
from bayestars.model.frame import Frame, Placement, with_pixels
from bayestars.model.psf.assembled import corrected_psf
from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import typical_of
from bayestars.model.scene import Scene
from bayestars.observations.cutouts import crop
from bayestars.observations.layouts import Bounds, Grid, Photons
from bayestars.observations.observation import Observation
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.progress import Progress
from bayestars.support.threads import one_thread
from bayestars.support.workers import Outcomes, run_jobs, started

MOST_PIXELS = 400 * 400  # in one fit
TILE = 256  # pixels along the side of a tile's core
_OVERLAP = 5.0  # FWHM
_TILE_PSF_ERROR = 0.05
_LEAST_SPARSE_NOISE = 0.06  # so that a photon or two are no star
_FEWEST_FOR_PROCESSES = 4  # whole tiles; for fewer, starting them costs more than it saves


def roughly_binned(shot: Shot) -> Observation:
    if not isinstance(shot.observation.layout, Photons):
        return shot.observation
    psf = (
        typical_of(shot.psf, rough_width(shot.observation))
        if isinstance(shot.psf, str)
        else shot.psf
    )
    return with_pixels(shot.observation, psf)


def needed(shots: Sequence[Shot], request: Request) -> bool:
    """A count that the user fixed or limited belongs to the whole frame, so it is fitted whole."""
    if request.most_stars is not None:
        return False
    first = roughly_binned(shots[0])
    return isinstance(first.layout, Grid) and first.counts.size > MOST_PIXELS


def _richest(observation: Observation) -> Bounds:
    """The tile with the most starlight, where no one star or glow counts for much."""
    grid = observation.pixels
    assert isinstance(grid, Grid)
    counted = observation.scale in ("photons", "whole")

    def starlight(bounds: Bounds) -> float:
        part = crop(observation, bounds)
        if part.usable.sum() < 25:
            return -1.0
        image = np.where(part.usable, part.counts, np.median(part.counts[part.usable]))
        sparse = observation.binned or (counted and np.median(image) < 1)
        image = ndimage.uniform_filter(image, 3) if sparse else median_of_nine(image)
        peaks = image - ndimage.uniform_filter(image, 15)
        noise = math.sqrt(clipped_variance(peaks[part.usable][::5]))
        noise = max(noise, sparse * _LEAST_SPARSE_NOISE) or 1.0
        return float(np.log(np.maximum(peaks / (6 * noise), 1)).sum())

    return max((grown(core, 0.0, grid.bounds) for core in cores(grid, TILE)), key=starlight)


def _pilot(shots: Sequence[Shot], request: Request, progress: Progress) -> Start:
    bounds = _richest(roughly_binned(shots[0]))
    parts = [cropped(shot, bounds) for shot in shots]
    if any(part is None for part in parts):
        raise InputError(
            "These large frames overlap too little to be fitted in tiles; give each a cutout of "
            "the part that they share."
        )
    return find_start([part for part in parts if part], request, progress)


def _handed_on(shot: Shot, frame: Frame, is_first: bool) -> Shot:
    """The whole frame, with the PSF and the placement that the pilot found."""
    psf: PSF = frame.psf
    if frame.corrections is not None and not psf.varies:
        psf = corrected_psf(frame.corrections, psf.integrated)
        left, right, bottom, top = frame.optics.span
        psf = psf.at((left + right) / 2, (bottom + top) / 2)
    observation = with_pixels(shot.observation, frame.psf)
    placement = Placement() if is_first else replace(frame.placement, offset_error=0.0)
    return replace(shot, observation=observation, psf=psf, placement=placement)


def infer_in_tiles(
    shots: Sequence[Shot],
    request: Request,
    rng: np.random.Generator,
    scheduler: Any,
    progress: Progress,
) -> Inference:
    if not isinstance(request.prior.count, str | None):
        raise InputError("A count prior in numbers cannot be shared among tiles; take a cutout.")
    layout = shots[0].observation.layout
    tiles = len(cores(layout, TILE)) if isinstance(layout, Grid) and scheduler is None else 0
    with started(__name__, tiles * (tiles >= _FEWEST_FOR_PROCESSES)) as pool:  # during the pilot
        return _infer(
            shots, request, rng, partial(run_jobs, scheduler=scheduler, pool=pool), progress
        )


def _infer(
    shots: Sequence[Shot],
    request: Request,
    rng: np.random.Generator,
    run: Callable[..., Outcomes],
    progress: Progress,
) -> Inference:
    pilot = _pilot(shots, request, progress)
    # A list's bins follow its PSF. If the first guess was too narrow, one tile was too little.
    if not needed([replace(shots[0], psf=pilot.frames[0].psf)], request):
        return infer(shots, request, rng, progress)
    shots = [
        _handed_on(*pair, k == 0) for k, pair in enumerate(zip(shots, pilot.frames, strict=True))
    ]
    whole = _whole_scene(shots, pilot, request)
    fitted = [frame.corrections for frame in pilot.frames if frame.corrections]
    error = request.psf_error
    if error is None and (request.learns_psf or fitted):
        error = _TILE_PSF_ERROR
    lumpy = any(one.free_form for one in fitted)
    for_tiles = replace(request, psf=shots[0].psf, psf_error=error, free_form=lumpy)

    tiles, calm = _cut(whole, shots, for_tiles)
    jobs = [(*_tile_job(whole, shots, tile, len(tiles)), rng.spawn(1)[0]) for tile in tiles]
    progress.stage("Fitting tiles", sum(tile.work for tile in tiles))
    pieces: dict[int, Piece] = {}
    many = sum(tile.work for tile in tiles) >= _FEWEST_FOR_PROCESSES * quiet.WINDOWS_A_TILE
    for index, piece in run(_fit_tile, jobs, workers=None if many else 1):
        if isinstance(piece, BaseException):
            raise piece
        pieces[index] = piece.sharing(tiles[index].parts)
        progress.advance(tiles[index].work)
    progress.stage("Joining the tiles")
    in_order = [pieces[index] for index in range(len(jobs))]
    strays = np.zeros(len(shots))
    for tile, piece in zip(tiles, in_order, strict=True):
        if tile.is_window:
            strays += quiet.strays(tile.core, piece.frames, len(shots))
    sky = QuietSky(calm, strays)
    found = stitch(whole, shots, [tile.core for tile in tiles], in_order, sky, rng)
    notes = [note("tiles", tiles=len(calm) + sum(not tile.is_window for tile in tiles))]
    notes += [note("quiet_sky", photons=round(sky.photons.sum()))] * bool(calm)
    # Each tile was handed a PSF, but the user need not have given one.
    handed = ("psf_corrected", "psf_wrong_width") * request.learns_psf
    found_notes, warnings = (without(said, handed) for said in (found.notes, found.warnings))
    return replace(found, notes=(*found_notes, *notes), warnings=warnings)


class _Tile(NamedTuple):
    """One fit: a whole tile, or a window of a quiet one."""

    core: Bounds
    bounds: Bounds
    parts: dict[int, Shot]
    request: Request
    is_window: bool

    @property
    def work(self) -> int:
        return 1 if self.is_window else quiet.WINDOWS_A_TILE


def _cut(whole: Scene, shots: Sequence[Shot], request: Request) -> tuple[list[_Tile], list[Quiet]]:
    """What is to be fitted, and the quiet tiles, which only their windows stand for."""

    def usable(core: Bounds, bounds: Bounds, request: Request, window: bool = False) -> list[_Tile]:
        parts = {k: part for k, shot in enumerate(shots) if (part := cropped(shot, bounds))}
        wanted = 0 in parts and area(grown(bounds, whole.fwhm, whole.packed.prior.region))
        return [_Tile(core, bounds, parts, request, window)] if wanted else []

    grid = shots[0].observation.layout
    assert isinstance(grid, Grid)
    covered = defaults.extent([(shot.observation, shot.placement) for shot in shots], 0.0)
    side = max(TILE, math.ceil(4 * _OVERLAP * whole.fwhm / grid.step))
    tiles, calm, counted = [], [], quiet.may_be_quiet(whole, request)
    for core in cores(grid, side, covered):
        bounds = grown(core, _OVERLAP * whole.fwhm, covered)
        for tile in usable(core, bounds, request):
            if counted and (found := quiet.as_quiet(whole, tile.parts, core, bounds)):
                calm.append(found)
            else:
                tiles.append(tile)
    calm = quiet.with_levels(calm)
    for one in calm:
        for window in one.windows:
            own = quiet.in_window(request, one, window, whole)
            tiles += usable(quiet.core_of(one, window), window, own, window=True)
    if calm and not tiles:  # the draws of an empty sky have to come from somewhere
        first = calm.pop(0)
        tiles = usable(first.core, first.bounds, request)
    return tiles, calm


def _whole_scene(shots: Sequence[Shot], pilot: Start, request: Request) -> Scene:
    """The pilot's frames under the prior of the whole image. It is never sampled."""
    fwhm = min(frame.optics.fwhm / frame.placement.scale for frame in pilot.frames)
    region = defaults.extent([(shot.observation, shot.placement) for shot in shots], fwhm)
    prior = replace(request.prior, region=request.prior.region or region)
    return Scene.of(pilot.frames, prior, colours=pilot.colours)


def _tile_job(whole: Scene, shots: Sequence[Shot], tile: _Tile, among: int) -> tuple[Any, ...]:
    """The first arguments of `_fit_tile`."""
    prior, request = whole.packed.prior, tile.request
    region = grown(tile.bounds, whole.fwhm, prior.region)
    known = np.flatnonzero([inside(region, x, y) for x, y, _ in prior.known])
    # One flux limit for all, so that the count means the same thing everywhere.
    own = replace(request.prior, region=region, known=prior.known[known], flux_min=prior.flux_min)
    bands = list(dict.fromkeys(shot.band for shot in shots))
    return tile.parts, replace(request, prior=own, among=among), known, bands


def _fit_tile(
    parts: dict[int, Shot],
    request: Request,
    known: Any,
    bands: list[str],
    rng: np.random.Generator,
) -> Piece:
    with one_thread():
        shots = list(parts.values())
        start = find_start(shots, request, Progress())
        found = infer_field(start, request, rng, Progress())
    present = [bands.index(band) for band in dict.fromkeys(shot.band for shot in shots)]
    return Piece.of(found, known, list(parts), present, len(bands))
