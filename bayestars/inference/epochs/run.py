"""The way from epochs to a catalogue with light curves.

The first fits' stars are followed through the epochs. How each epoch departs from those stars at
rest, at their mean fluxes, is then held, and the jump chains count the stars in all epochs
together. Last, the stars that they list are drawn again, jointly with all that changes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.parts import in_frame, light_notes
from bayestars.inference.epochs.cadences import are_cadences, infer_cadences
from bayestars.inference.epochs.epoch import POSITION, VELOCITY, Epoch
from bayestars.inference.epochs.following import adopt, follow
from bayestars.inference.epochs.galaxies import extended_rows, shared_galaxies
from bayestars.inference.epochs.sampling import Curves, sample
from bayestars.inference.epochs.tracks import Tracks
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint.merge import placed
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.pipeline import Inference, infer_from
from bayestars.inference.results.record import EpochDraws, FrameFit
from bayestars.inference.sample.driver import GROUP_DRAWS
from bayestars.inference.starting.start import Start, first_fits_of
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.background.plain import Held
from bayestars.model.colours import Colours
from bayestars.model.readout import as_observed
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.notes import note
from bayestars.support.progress import Progress

_CORNERS = 4
_SEEN = 3.0  # times the flux limit; a star that flares only once is given so much, to stay listed


def infer_epochs(
    shots: Sequence[Shot], request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Inference, EpochDraws]:
    if are_cadences(shots):
        return infer_cadences(shots, request, rng, progress)
    firsts = first_fits_of(shots, request, progress)
    progress.stage("Following the stars")
    frames, epochs = placed(shots, firsts, request), []
    shared, ages = shared_galaxies(frames), request.ages
    for frame, first, age, seen in zip(frames, firsts, ages, shared.seen, strict=True):
        sky = Workspace(Scene.of([first.frame]), first.config).sky() - frame.stray
        # A flaw that is the same in every epoch cannot change a light curve's shape.
        noise = replace(frame.noise, halo=0.0) if seen else frame.noise
        epochs.append(Epoch.of(replace(frame, noise=noise), sky, age, seen))
    tracks = Tracks(epochs, shared.values)
    # Photon lists come from above the air, and most of their sources vary.
    compares = request.transparency and not any(one.observation.binned for one in frames)
    follow(tracks, firsts, request, compares)
    held = np.array([one.offset for one in tracks.epochs])
    found = infer_from(_at_rest(tracks), replace(request, psf=shots[0].psf), rng, progress)

    progress.stage("Drawing the light curves")
    listed = found.labelled
    anchors = np.vstack([request.prior._known_rows, [0.0, 0.0, np.inf]])[listed.known]
    tracks.keep(adopt(tracks, listed.centres[:, : FLUX + 1], anchors))
    steady = tracks.tie_transparency(tracks.fit(request.motion) if compares else None)
    chains, length = listed.stars.shape[:2]
    # A field's few draws would add noise to its light curves, so more are made, and thinned.
    stride = max(GROUP_DRAWS // (chains * length), 1)
    curves, exact = sample(tracks, tracks.fit(request.motion), chains, stride * length, rng)
    kept = curves.at(np.arange(0, len(curves.paths), stride))

    notes: list[str] = []
    for shot, epoch, seen in zip(shots, tracks.epochs, shared.seen, strict=True):
        frame = replace(epoch.frame, extended=tuple(shared.sources[one.row] for one in seen))
        notes += [in_frame(shot.name, one) for one in light_notes(frame)]
    notes += _transparency_notes(shots, tracks, steady, curves)
    notes += [note("epochs_normal")] * (not exact)
    moved = [bool(frame.placement.offset_error) for frame in frames]
    offsets = (kept.offsets - held)[:, moved].reshape(len(kept.offsets), -1)
    # A sloping sky was counted as one level, which each of its corners then has.
    corners = [_CORNERS if frame.observation.sloped_background else 1 for frame in frames]

    def in_order(levels: Array, jumped: Array, offsets: Array) -> Array:
        terms = jumped.reshape(len(levels), -1)[:, len(frames) :]
        return np.hstack([np.repeat(levels[:, : len(frames)], corners, axis=1), terms, offsets])

    # The jump chains held the offsets, which are measured from there.
    jumped = in_order(
        found.draws.shared, found.draws.shared, np.zeros((len(found.draws), 2 * sum(moved)))
    )
    pairs = zip(found.frames, tracks.epochs, curves.transparencies.T, strict=True)
    units = _band_units(tracks)
    return replace(
        found,
        frames=tuple(_of_epoch(*one, tracks.galaxies) for one in pairs),
        draws=replace(found.draws, shared=jumped),
        labelled=_drawn_again(listed, kept, tracks, in_order(kept.levels, listed.shared, offsets)),
        extended=extended_rows(shared, frames, kept.galaxies),
        notes=(*notes, *found.notes),
        warnings=(*(() if request.motion else tracks.signs_of_motion()), *found.warnings),
    ), EpochDraws(
        curves.fluxes * units[tracks.bands, None],
        curves.paths[..., VELOCITY] if request.motion else None,
        curves.transparencies if any(steady) else None,
    )


def _band_units(tracks: Tracks) -> Array:
    """The flux in each band's first frame, for each unit of the scene's."""
    firsts = np.unique(tracks.bands, return_index=True)[1]
    return np.array([tracks.epochs[k].frame.placement.flux_unit for k in firsts])


def _band_means(tracks: Tracks, fluxes: Array) -> Array:
    """From ``[..., epoch, star]`` to ``[..., star, band]``."""
    members = tracks.bands[:, None] == np.unique(tracks.bands)
    return fluxes.swapaxes(-1, -2) @ (members / members.sum(axis=0))


def _at_rest(tracks: Tracks) -> Start:
    """Frames in which all that is not steady is held as sky."""
    units = np.array([one.frame.placement.flux_unit for one in tracks.epochs])
    limit = Scene.of([one.frame for one in tracks.epochs]).packed.prior.flux_min
    least = np.where(np.isinf(tracks.anchors[:, 2:]), _SEEN * limit, limit / 10)
    means = np.maximum(_band_means(tracks, tracks.fluxes / units[:, None]), least)
    frames, levels = [], []
    for epoch, band, unit in zip(tracks.epochs, tracks.bands, units, strict=True):
        frame, offset, maps = epoch.frame, epoch.offset, epoch.frame.plain.sky_maps
        levels.append(max(np.sum(epoch.sky) / np.sum(maps), 1e-9 * np.abs(epoch.sky).max()))
        held = epoch.sky + frame.stray - levels[-1] * maps[0]
        held += epoch.dimming * epoch.galaxy_light(tracks.galaxies, offset)
        held += epoch.painter.light(epoch.positions(tracks.paths), epoch.fluxes, offset)
        held -= epoch.painter.light(tracks.paths[:, POSITION], means[:, band] * unit, offset)
        matrix = np.array(frame.placement.matrix)
        matrix[[2, 5]] += offset
        # The sampler moves shared parameters as one block, at a cost cubic in their number.
        placement = replace(frame.placement, matrix=tuple(matrix.tolist()), offset_error=0.0)
        frames.append(
            replace(frame, background=Held(maps, held), artefacts=(), placement=placement)
        )
    shared = first_shared(Scene.of(frames).packed)
    shared[: len(levels)] = levels
    totals = means.sum(axis=0) + limit
    config = Config(free_stars(np.hstack([tracks.paths[:, POSITION], means])), shared)
    return Start(tuple(frames), config, colours=Colours.broad(np.log(totals[1:] / totals[0])))


def _drawn_again(listed: Labelled, curves: Curves, tracks: Tracks, shared: Array) -> Labelled:
    means = _band_means(tracks, curves.fluxes) * _band_units(tracks)
    stars = np.concatenate([curves.paths[..., POSITION], means], axis=-1)
    shared = shared.reshape(*listed.shared.shape[:2], -1)
    stats = {name: values for name, values in listed.stats.items() if name != "lp"}
    return replace(listed, stars=stars.reshape(listed.stars.shape), shared=shared, stats=stats)


def _of_epoch(fit: FrameFit, epoch: Epoch, transparencies: Array, galaxies: Array) -> FrameFit:
    light, pixels = (
        epoch.dimming * epoch.galaxy_light(galaxies, epoch.offset),
        fit.observation.pixels,
    )
    measured = epoch.reference is not None and epoch.reference.levers.any()
    return replace(
        fit,
        sky=as_observed(epoch.sky + epoch.frame.stray, pixels),
        galaxies=as_observed(light, pixels) if light.any() else None,
        offset_error=epoch.frame.placement.offset_error,
        transparency=float(np.mean(transparencies)) if measured else 1.0,
        transparency_error=float(np.std(transparencies)) if measured else 0.0,
    )


def _transparency_notes(
    shots: Sequence[Shot], tracks: Tracks, steady: Sequence[int], curves: Curves
) -> list[str]:
    notes: list[str] = []
    for band, name in enumerate(dict.fromkeys(shot.band for shot in shots) if steady else ()):
        own, figures = curves.transparencies[:, tracks.bands == band], {"stars": steady[band]}
        figures |= {"low": own.mean(axis=0).min(), "high": own.mean(axis=0).max()}
        code = "transparency" if steady[band] else "transparency_held"
        notes.append(note(code, band=f" in {name}" * (len(steady) > 1), **figures))
    return notes
