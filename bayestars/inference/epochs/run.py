"""The way from epochs to a catalogue with light curves.

The first fits' stars are followed through the epochs. How each epoch departs from those stars at
rest, at their mean fluxes, is then held, and the sampler counts the stars in all epochs together.
Last, the stars that it lists are followed again, which gives the light curves and the velocities.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.parts import in_frame, light_notes
from bayestars.inference.epochs.blocks import Solution
from bayestars.inference.epochs.cadences import are_cadences, infer_cadences
from bayestars.inference.epochs.tracks import (
    POSITION,
    SURE,
    VELOCITY,
    Curves,
    Tracks,
    check_count,
    signs_of_motion,
)
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint.merge import placed
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.pipeline import Inference, infer_from
from bayestars.inference.results.extended_table import EXTENDED_COLUMNS
from bayestars.inference.results.replay import seen_from_scene
from bayestars.inference.search.first_fit import FirstFit
from bayestars.inference.starting.start import Start, first_fits_of
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.background.plain import Held, Level
from bayestars.model.colours import Colours
from bayestars.model.extended import LOG_FLUX, LOG_SIZE, PARAMETERS, SHAPE, Extended, Stamp
from bayestars.model.frame import Frame, Placement
from bayestars.model.readout import as_observed
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.progress import Progress

_SEEN = 3.0  # times the flux limit; a star that flares only once is given so much, to stay listed
_GALAXY_DRAWS = 400


def infer_epochs(
    shots: Sequence[Shot], request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Inference, Curves]:
    if are_cadences(shots):
        return infer_cadences(shots, request, rng, progress)
    firsts = first_fits_of(shots, request, progress)
    progress.stage("Following the stars")
    frames, skies = _with_shared_galaxies(placed(shots, firsts, request), firsts)
    times, every = np.array(request.times), np.arange(len(shots))
    tracks = Tracks(frames, skies, times - times.mean())
    _follow(tracks, firsts, request)
    start, galaxies = _at_rest(tracks), [tracks.galaxy_columns(int(k))[0] for k in every]
    found = infer_from(start, replace(request, psf=shots[0].psf), rng, progress)

    held = tracks.offsets.copy()
    _adopt(tracks, found, request)
    solution = tracks.fit(every, request.motion)
    found = _with_offsets(found, tracks, tracks.offsets - held, solution, rng)
    units = np.array(
        [
            home.placement.flux_unit / one.placement.flux_unit
            for one, home in zip(frames, tracks.homes, strict=True)
        ]
    )[:, None]
    errors = tracks.path_errors(solution)[:, VELOCITY]
    curves = Curves(
        units * tracks.fluxes,
        units * tracks.flux_errors(solution),
        tracks.paths[:, VELOCITY],
        errors,
    )
    fits = [
        replace(
            fit,
            sky=as_observed(sky, fit.observation.pixels),
            galaxies=as_observed(light, fit.observation.pixels) if light.any() else None,
        )
        for fit, sky, light in zip(found.frames, tracks.skies, galaxies, strict=True)
    ]
    said = () if request.motion else signs_of_motion(tracks)
    # The sampler saw each frame's sky, galaxies and artefacts only as fixed light.
    taken = [
        in_frame(shot.name, one)
        for shot, frame in zip(shots, frames, strict=True)
        for one in light_notes(frame)
    ]
    return replace(
        found,
        frames=tuple(fits),
        labelled=_recentred(found.labelled, tracks, solution, curves),
        extended=_galaxy_draws(tracks, solution, rng),
        notes=(*taken, *found.notes),
        warnings=(*said, *found.warnings),
    ), curves


def _with_shared_galaxies(
    frames: Sequence[Frame], firsts: Sequence[FirstFit]
) -> tuple[list[Frame], list[Array]]:
    """Each frame with the galaxies of its band's clearest, and each frame's sky."""
    shared, skies = [], []
    for frame, first in zip(frames, firsts, strict=True):
        band = [k for k, one in enumerate(frames) if one.placement.band == frame.placement.band]
        smooth = [frames[k].background.knots > 0 for k in band]
        clearest = min(
            band,
            key=lambda k: (
                -len(frames[k].extended),
                smooth[band.index(k)],
                len(firsts[k].config.stars),
            ),
        )
        sky = Workspace(Scene.of([first.frame]), first.config).sky()
        if (
            frame.background.knots > 0
            and not smooth[band.index(clearest)]
            and frames[clearest].extended
        ):
            frame, sky = replace(frame, background=Level()), np.full(len(sky), sky.min())
        sources = tuple(_seen_in(frame, frames[clearest], one) for one in frames[clearest].extended)
        # A flaw that is the same in every epoch cannot change a light curve's shape.
        noise = replace(frame.noise, halo=0.0) if sources else frame.noise
        shared.append(replace(frame, extended=sources, noise=noise))
        skies.append(sky)
    return shared, skies


def _seen_in(frame: Frame, home: Frame, source: Extended) -> Extended:
    values, grid = source.values.copy(), frame.observation.pixels
    if not isinstance(grid, Grid):
        raise InputError("Epochs share their galaxies only if all are images; give extended=False.")
    there, here = (np.reshape([*one.placement.matrix, 0, 0, 1], (3, 3)) for one in (home, frame))
    back = Placement(tuple((there @ np.linalg.inv(here))[:2].ravel()))
    values[POSITION] = back.back(*values[POSITION])
    values[LOG_FLUX] += math.log(frame.placement.flux_unit / home.placement.flux_unit)
    values[LOG_SIZE:SHAPE] = seen_from_scene(back, *values[LOG_SIZE:SHAPE])
    radius = source.stamp.side * source.stamp.grid.step / 2 / back.scale
    x, y = values[POSITION]
    return replace(source, stamp=Stamp(grid, frame.shares, x, y, radius), values=values)


def _follow(tracks: Tracks, firsts: Sequence[FirstFit], request: Request) -> None:
    """From the known stars and the epoch that shows most, outwards in time."""
    known, every = request.prior._known_rows, np.arange(len(firsts))
    tracks.add(known[:, :2], np.zeros(len(known)), known[:, 2])
    order = np.argsort([-len(one.config.stars) for one in firsts], kind="stable")
    _add_new(tracks, order[0], firsts[order[0]], tracks.fwhm / 2)
    if request.motion:
        outwards = np.argsort(np.abs(tracks.ages - tracks.ages[order[0]]), kind="stable")
        for reach in np.unique(np.geomspace(2, len(every), 6).round().astype(int)):
            tracks.fit(outwards[:reach], True)
    for epoch in order[1:]:
        _add_new(tracks, epoch, firsts[epoch], tracks.fwhm)
    while True:
        solution = tracks.fit(every, request.motion)
        sigmas = tracks.fluxes / tracks.flux_errors(solution)
        steady = sigmas.sum(axis=0) / math.sqrt(len(every))
        clearness = np.maximum(
            steady, stats.norm.isf(stats.norm.sf(sigmas.max(axis=0)) * len(every)).clip(None, 40)
        )
        faint = ~(clearness > SURE) & (np.arange(len(steady)) >= len(known))
        if not faint.any():
            return
        # Of two that share one star's light, neither is clear until the other has gone.
        pairs = KDTree(tracks.paths[:, POSITION]).query_pairs(tracks.fwhm, output_type="ndarray")
        pairs = pairs[faint[pairs].all(axis=1)]
        faint[np.where(steady[pairs[:, 0]] > steady[pairs[:, 1]], *pairs.T)] = False
        tracks.keep(~faint)


def _add_new(tracks: Tracks, epoch: int, first: FirstFit, reach: float) -> None:
    placement, stars = tracks.frames[epoch].placement, first.config.stars
    positions = np.column_stack(placement.back(*stars[:, :FLUX].T))
    new = KDTree(tracks.positions(epoch)).query(positions)[0] > reach
    tracks.add(positions[new], stars[new, FLUX] / placement.flux_unit)
    check_count(len(tracks.paths))


def _at_rest(tracks: Tracks) -> Start:
    """Frames in which all that is not steady is held as sky."""
    bands = np.array([frame.placement.band for frame in tracks.frames])
    units = np.array([frame.placement.flux_unit for frame in tracks.frames])
    means = np.array(
        [np.mean((tracks.fluxes / units[:, None])[bands == k], 0) for k in range(bands.max() + 1)]
    )
    limit = Scene.of(tracks.frames).packed.prior.flux_min
    means = np.maximum(means, np.where(np.isinf(tracks.anchors[:, 2]), _SEEN * limit, limit / 10))
    frames, levels = [], []
    for epoch, frame in enumerate(tracks.frames):
        now = tracks.starlight(epoch, tracks.positions(epoch), tracks.fluxes[epoch])
        steady = tracks.starlight(
            epoch, tracks.paths[:, POSITION], means[bands[epoch]] * units[epoch]
        )
        maps, sky = frame.plain.sky_maps, tracks.skies[epoch]
        levels.append(max(np.sum(sky) / np.sum(maps), 1e-9 * np.abs(sky).max()))
        held = sky - levels[-1] * maps[0] + tracks.galaxy_columns(epoch)[0] + now - steady
        matrix = np.array(frame.placement.matrix)
        matrix[[2, 5]] += tracks.offsets[epoch]
        # The sampler moves shared parameters as one block, at a cost cubic in their number.
        placement = replace(frame.placement, matrix=tuple(matrix.tolist()), offset_error=0.0)
        frames.append(
            replace(
                frame, background=Held(maps, held), artefacts=(), extended=(), placement=placement
            )
        )
    shared = first_shared(Scene.of(frames).packed)
    shared[: len(levels)] = levels
    totals = means.sum(axis=1) + limit
    config = Config(free_stars(np.hstack([tracks.paths[:, POSITION], means.T])), shared)
    return Start(tuple(frames), config, colours=Colours.broad(np.log(totals[1:] / totals[0])))


def _adopt(tracks: Tracks, found: Inference, request: Request) -> None:
    """The catalogue's stars take the place of those that were followed, and keep their paths."""
    centres, known, old = found.labelled.centres, found.labelled.known, len(tracks.paths)
    errors = np.append(request.prior._known_rows[:, 2], np.inf)[known]
    tracks.add(centres[:, :FLUX], centres[:, FLUX], errors)
    rows = old + np.arange(len(centres))
    if old and len(centres):
        gaps, nearest = KDTree(centres[:, :FLUX]).query(tracks.paths[:old, POSITION])
        for track in np.argsort(-gaps, kind="stable")[np.sum(gaps > tracks.fwhm / 2) :]:
            rows[nearest[track]] = track
    tracks.keep(rows)


def _with_offsets(
    found: Inference, tracks: Tracks, moved: Array, solution: Solution, rng: np.random.Generator
) -> Inference:
    """The offsets that the sampler held join its draws, with their least-squares errors."""
    widths, stars = [frame.placement.offset_error for frame in tracks.frames], len(tracks.paths)
    fitted = np.flatnonzero(widths)
    errors = np.sqrt([own[stars : stars + 2] for own in solution.variances])[fitted].ravel()

    def extended(shared: Array) -> Array:
        drawn = rng.normal(moved[fitted].ravel(), errors, (*shared.shape[:-1], len(errors)))
        return np.concatenate([shared, drawn], axis=-1)

    frames = (replace(one, offset_error=w) for one, w in zip(found.frames, widths, strict=True))
    return replace(
        found,
        frames=tuple(frames),
        draws=replace(found.draws, shared=extended(found.draws.shared)),
        labelled=replace(found.labelled, shared=extended(found.labelled.shared)),
    )


def _recentred(labelled: Labelled, tracks: Tracks, solution: Solution, curves: Curves) -> Labelled:
    """The sampler held the stars' changes. Letting them go moves its draws, and widens them."""
    if len(tracks.paths) == 0:
        return labelled
    bands = (
        np.array([frame.placement.band for frame in tracks.frames])
        == np.arange(labelled.stars.shape[-1] - FLUX)[:, None]
    )
    means = bands / bands.sum(axis=1, keepdims=True)
    centres = np.hstack([tracks.paths[:, POSITION], (means @ curves.fluxes).T])
    errors = np.hstack(
        [tracks.path_errors(solution)[:, POSITION], np.sqrt(means**2 @ curves.errors**2).T]
    )
    wider = np.maximum(errors / np.maximum(np.nanstd(labelled.pooled, axis=0), 1e-300), 1)
    stars = centres + wider * (labelled.stars - labelled.centres)
    stars[..., FLUX:] = np.maximum(stars[..., FLUX:], 1e-3 * errors[:, FLUX:])
    return replace(labelled, stars=stars)


def _galaxy_draws(tracks: Tracks, solution: Solution, rng: np.random.Generator) -> Array:
    first, rows = tracks.paths.size, []
    for band, sources in tracks.galaxies.items():
        index = next(k for k, one in enumerate(tracks.frames) if one.placement.band == band)
        home = tracks.frames[index]
        for values, source in zip(sources, home.extended, strict=True):
            own = slice(first, first := first + len(PARAMETERS))
            drawn = rng.multivariate_normal(values, solution.covariance[own, own], _GALAXY_DRAWS)
            drawn[:, POSITION] = np.column_stack(home.placement.back(*drawn[:, POSITION].T))
            drawn[:, LOG_SIZE:SHAPE] = [
                seen_from_scene(home.placement, *one) for one in drawn[:, LOG_SIZE:SHAPE]
            ]
            rows.append([[*one, source.log_odds, source.stars, index] for one in drawn])
    return np.reshape(rows, (-1, _GALAXY_DRAWS, len(EXTENDED_COLUMNS))).swapaxes(0, 1)
