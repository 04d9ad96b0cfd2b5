"""From each frame's own first fit to one list of stars, with a flux in every band."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.fitting import stars as finding
from bayestars.inference.fitting.dense import admitted
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint import align
from bayestars.inference.joint.scales import relative_scale
from bayestars.inference.options.request import Request, Shot
from bayestars.inference.search.first_fit import FirstFit
from bayestars.kernels.source import FLUX, FLUXES, brightnesses, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model import defaults
from bayestars.model.colours import FEWEST_TO_LEARN, Colours
from bayestars.model.frame import Frame, Placement
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_OFFSET_ERROR = 0.5  # FWHM
_CLEAR = 5.0  # times the flux limit, for a star's colours to be well measured
_STRUCK_SIGMAS = 6.0


def merged(
    shots: Sequence[Shot], first_fits: Sequence[FirstFit], request: Request
) -> tuple[tuple[Frame, ...], Config, Colours]:
    frames = placed(shots, first_fits, request)
    scene = Scene.of(frames)
    shared = first_shared(scene.packed)
    shared[: scene.sky_levels] = np.concatenate(
        [one.config.shared[: len(one.frame.pixels.sky_maps)] for one in first_fits]
    )
    work = Workspace(scene, Config(np.empty((0, FLUX + scene.bands + 1)), shared))
    work.restart(Config(admitted(scene, _union(frames, first_fits, scene)), shared))
    confused = any(one.confused for one in first_fits)
    for turn in range(5):
        finding.polish(work, 4)
        if request.switches.outliers is not False and turn < 3:
            _mask_lone_hits(work)
        finding.prune(work)
        if confused:  # the sampler finds its faint stars far sooner
            return work.scene.frames, work.config, learnt_colours(work)
        if finding.add_stars(work, companions=True) <= 0.02 * work.state.filled[0] and turn > 0:
            break
    finding.polish(work, 4)
    return work.scene.frames, work.config, learnt_colours(work)


def placed(shots: Sequence[Shot], first_fits: Sequence[FirstFit], request: Request) -> list[Frame]:
    def positions(found: FirstFit) -> Array:
        stars = found.config.stars[np.argsort(-found.config.stars[:, FLUX], kind="stable")]
        return stars[:, 0] + 1j * stars[:, 1]

    bands = list(dict.fromkeys(shot.band for shot in shots))
    frames: list[Frame] = []
    images = [one for one in first_fits if one.frame.optics.imaging]
    for shot, found in zip(shots, first_fits, strict=True):
        placement, fwhm = shot.placement or Placement(), found.frame.optics.fwhm
        if not found.frame.optics.imaging:
            placement = found.frame.placement
        elif request.fits_offsets and found is not images[0]:
            placement = align.from_stars(
                shot.name, shot.placement, positions(images[0]), positions(found), fwhm
            )
            placement = replace(placement, offset_error=_OFFSET_ERROR * fwhm)
        align.check_overlap(shot.name, placement, shots[0].observation, shot.observation)
        band_first = next(one.observation for one in shots if one.band == shot.band)
        scale = relative_scale(band_first, shot.observation)
        placement = replace(placement, band=bands.index(shot.band), flux_unit=scale)
        frames.append(replace(found.frame, placement=placement))
    limits = defaults.band_limits(frames)
    return [
        replace(
            frame, placement=replace(own, flux_unit=own.flux_unit * limits[own.band] / limits[0])
        )
        for frame in frames
        for own in [frame.placement]
    ]


def _union(frames: Sequence[Frame], first_fits: Sequence[FirstFit], scene: Scene) -> Array:
    """The stars of the frame that shows most, and those of the others that lie apart from them."""
    stars = np.empty((0, FLUX + scene.bands + 1))
    for index in np.argsort([-len(one.config.stars) for one in first_fits], kind="stable"):
        own, placement = first_fits[index].config.stars, frames[index].placement
        positions = np.column_stack(placement.back(own[:, 0], own[:, 1]))
        fluxes = np.repeat(own[:, FLUX, None] / placement.flux_unit, scene.bands, axis=1)
        new = np.ones(len(own), bool)
        if len(stars):
            gaps, nearest = KDTree(stars[:, :2]).query(positions)
            new = gaps > scene.fwhm
            order = np.flatnonzero(~new)[np.argsort(fluxes[~new, 0], kind="stable")]
            stars[nearest[order], FLUX + placement.band] = fluxes[order, 0]
        stars = np.vstack([stars, free_stars(np.hstack([positions, fluxes]))[new]])
    return stars[np.argsort(-brightnesses(stars), kind="stable")][: scene.most_stars]


def _mask_lone_hits(work: Workspace) -> None:
    """Mask light that one exposure of a band has and the others lack, however like a star it is."""
    frames, changed = list(work.scene.frames), False
    bands = [frame.placement.band for frame in frames]
    for index, frame in enumerate(frames):
        if bands.count(bands[index]) < 2 or not frame.optics.gridded:
            continue
        residual, shape = work.residual(index), frame.observation.counts.shape
        sigmas = residual * np.sqrt(work.precision(index)) * (residual > 0.5 * work.light(index))
        image = sigmas.reshape(shape)
        struck = ndimage.binary_dilation(
            image > _STRUCK_SIGMAS, np.ones((3, 3)), 2, image > 2
        ).ravel()
        # Light that no star has yet been given is in every exposure, and is no hit.
        struck &= work.light(index) > 0.1 * residual
        if struck.any():
            outliers = struck if frame.outliers is None else struck | frame.outliers
            frames[index], changed = replace(frame, outliers=outliers), True
    if changed:
        work.enter(Scene.of(frames, work.scene.prior), work.config)
        finding.polish(work, 4)


def learnt_colours(work: Workspace) -> Colours:
    stars, limit = work.config.stars, work.scene.packed.prior.flux_min
    fluxes = stars[:, FLUXES]
    clear = (brightnesses(stars) > _CLEAR * limit) & (fluxes.min(axis=1) > 0.3 * limit)
    if clear.sum() >= FEWEST_TO_LEARN + fluxes.shape[1]:
        return Colours.learnt(fluxes[clear])
    totals = fluxes.sum(axis=0) + limit
    variances = work.scene.packed.sky_variance + work.scene.packed.shot * totals
    error = float(np.sqrt(2 * np.median(variances / totals**2)))
    return Colours.broad(np.log(totals[1:] / totals[0]), error)
