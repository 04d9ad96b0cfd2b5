"""The cadences of a pixel file: one camera staring at one field, so with one PSF and one model.

The model's flaws are then the same in every cadence. They limit what is known of the mean fluxes,
however many cadences there are, but cancel from the changes. So the stars are sampled on the mean
image, and their changes are fitted to each cadence's difference from it, as in difference imaging.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.epochs.epoch import VELOCITY, Epoch
from bayestars.inference.epochs.painter import Painter
from bayestars.inference.epochs.sampling import NORMAL, proposals
from bayestars.inference.epochs.tracks import Tracks
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.pipeline import Inference, infer
from bayestars.inference.results.record import EpochDraws, FrameFit
from bayestars.inference.sample.driver import GROUP_DRAWS
from bayestars.kernels.source import FLUX
from bayestars.model.extended import PARAMETERS
from bayestars.model.frame import Frame, Placement
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.readout import as_observed, read_out
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.notes import find
from bayestars.support.progress import Progress

_JITTER = 0.5  # FWHM: the width of the prior on a cadence's pointing, loose enough for K2's drift


def are_cadences(shots: Sequence[Shot]) -> bool:
    """Whether all come from one file and are read alike, with errors to weigh their changes."""

    def origin(shot: Shot) -> tuple[object, ...] | None:
        said, data = find(shot.observation.notes, "cadence"), shot.observation
        if said is None or data.error is None:
            return None
        return said.figures["file"], data.pixels.bounds, shot.band

    return len(shots) > 1 and len(origins := set(map(origin, shots))) == 1 and None not in origins


def infer_cadences(
    shots: Sequence[Shot], request: Request, rng: np.random.Generator, progress: Progress
) -> tuple[Inference, EpochDraws]:
    mean = replace(shots[0], observation=_mean([shot.observation for shot in shots]))
    found = infer([mean], request, rng, progress)
    progress.stage("Following the stars")
    fitted = _with_psf_held(found)
    tracks = _about_the_mean(fitted, found, shots, request)
    before = [tracks.block(one).residual for one in tracks.epochs]
    tracks.fit(request.motion)
    blocks = [tracks.block(one) for one in tracks.epochs]

    # Where the cadences scatter by more than their errors, as with pointing jitter, that counts.
    misfit = sum(one.precision @ one.residual**2 for one in blocks)
    fitted_pixels = sum(np.count_nonzero(one.precision) for one in blocks)
    freedom = fitted_pixels - sum(np.count_nonzero(abs(one.own).sum(axis=0)) for one in blocks)
    excess = math.sqrt(max(misfit / max(freedom * (1 - 1 / len(shots)), 1), 1))
    tracks.epochs = [replace(one, excess=excess) for one in tracks.epochs]
    # The errors are normal and the changes small, so their posterior is the normal one.
    listed = len(found.labelled.pooled)
    wanted = listed * max(GROUP_DRAWS // listed, 1)
    curves = proposals(tracks, tracks.solution(request.motion), wanted, rng, NORMAL)[0]
    frames = tuple(
        _of_cadence(fitted, one.frame.observation, old - new.residual, one.offset, len(shots))
        for one, old, new in zip(tracks.epochs, before, blocks, strict=True)
    )
    levels = found.scene.sky_levels
    draws = replace(found.draws, shared=np.tile(found.draws.shared[:, :levels], len(shots)))
    skies = np.tile(found.labelled.shared[..., :levels], len(shots))
    labelled = replace(found.labelled, shared=skies)
    said = () if request.motion else tracks.signs_of_motion()
    found = replace(found, frames=frames, draws=draws, labelled=labelled)
    drawn = EpochDraws(curves.fluxes, curves.paths[..., VELOCITY] if request.motion else None, None)
    return replace(found, warnings=(*said, *found.warnings)), drawn


def _mean(cadences: Sequence[Observation]) -> Observation:
    usable, first = np.array([one.usable for one in cadences]), cadences[0]
    seen = np.maximum(usable.sum(axis=0), 1)
    counts = np.sum([one.counts for one in cadences], axis=0, where=usable) / seen
    errors = np.array([one.error for one in cadences])
    error = np.sqrt(np.sum(errors**2, axis=0, where=usable)) / seen
    mask, limit = np.asarray(~usable.any(axis=0)), first.lower_limit
    return replace(
        first,
        counts=counts,
        error=np.where(mask, errors[0], error),
        mask=mask if mask.any() else None,
        lower_limit=None if limit is None else np.where(mask, limit, np.nan),
    )


def _with_psf_held(found: Inference) -> FrameFit:
    (fitted,) = found.frames
    psf = fitted.psf
    if fitted.flexible and isinstance(psf, FlexiblePSF):
        terms = found.labelled.shared[..., -len(fitted.psf_terms) :]
        psf = psf.with_terms(np.median(terms, axis=(0, 1)))
    return replace(fitted, psf=psf, flexible=False, modes=False)


def _about_the_mean(
    fitted: FrameFit, found: Inference, shots: Sequence[Shot], request: Request
) -> Tracks:
    """The catalogue's stars, on a sky that holds all the rest of the mean image."""
    mean, stars = Frame.of(fitted.observation, fitted.psf), found.labelled.centres
    pointing = Placement(offset_error=_JITTER * fitted.fwhm * request.fits_offsets)
    frames = [
        replace(mean, observation=data, plain=read_out(data), placement=pointing)
        for data in (shot.observation for shot in shots)
    ]
    light = Painter(mean).light(stars[:, :FLUX], stars[:, FLUX], np.zeros(2))
    epochs = [
        Epoch.of(one, mean.plain.counts - light, age)
        for one, age in zip(frames, request.ages, strict=True)
    ]
    tracks = Tracks(epochs, np.empty((0, len(PARAMETERS))))
    # The differences cannot tell where a star is, so the posterior holds it.
    spread = np.nanstd(found.labelled.pooled[..., :FLUX], axis=0).mean(axis=1)
    tracks.add(stars[:, :FLUX], stars[:, FLUX], spread)
    tracks.tie_transparency(None)
    return tracks


def _of_cadence(
    mean: FrameFit, data: Observation, change: Array, offset: Array, cadences: int
) -> FrameFit:
    """Its weights are such that all cadences together weigh as their mean does."""
    weight = mean.weight
    if weight is not None:
        weight = weight / cadences * data.usable
    return replace(
        mean,
        name=data.name,
        observation=data,
        expected=mean.expected + as_observed(change, data.pixels),
        weight=weight,
        matrix=(1.0, 0.0, float(offset[0]), 0.0, 1.0, float(offset[1])),
    )
