"""Finding a frame or a band of a fit by name, and what the draws say of it."""

from __future__ import annotations

import numpy as np

from bayestars.inference.results.record import Fit, FrameFit
from bayestars.inference.results.units import flux_unit
from bayestars.model.frame import Placement
from bayestars.model.psf.base import PSF
from bayestars.model.readout import as_observed
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.options import shown

_CORNERS = 4


def frame_named(fit: Fit, name: str | None) -> FrameFit:
    """By default the first."""
    for frame in fit.frames:
        if name is None or name == frame.name:
            return frame
    names = ", ".join(repr(frame.name) for frame in fit.frames)
    raise InputError(f"There is no frame {shown(name)}; give one of {names}.")


def band_named(fit: Fit, name: str) -> FrameFit:
    """The frame of that name, or else the first of the band of that name."""
    check_joint(fit)
    for frame in (*(one for one in fit.frames if one.name == name), *fit.frames):
        if name in (frame.name, fit.bands[frame.band]):
            return frame
    names = ", ".join(map(repr, fit.bands))
    raise InputError(f"There is no band {shown(name)}; give one of {names}.")


def check_joint(fit: Fit) -> None:
    if not fit.bands:
        raise InputError("This is a fit of one frame, so it has no bands; use fit_joint.")


def unit_of(fit: Fit, frame: FrameFit) -> str:
    """What follows one of the frame's fluxes in a sentence."""
    return flux_unit(frame.observation, setting(fit, frame, "gain"))


def setting(fit: Fit, frame: FrameFit, name: str) -> object:
    """An option as it was given for this frame."""
    value = fit.settings.get(name)
    return value.get(frame.name) if isinstance(value, dict) else value


def psf_of(fit: Fit, frame: FrameFit) -> PSF:
    return fit.psf if frame is fit.first else frame.psf


def in_tiles(fit: Fit) -> bool:
    """Whether the shared parameters are the tiles' mean, and so no frame's own."""
    return any(getattr(one, "code", "") == "tiles" for one in fit.notes)


def level_draws(fit: Fit, frame: FrameFit) -> Array:
    """The frame's sky levels as ``[chain, draw, level]``. Not for a joint fit in tiles."""
    if frame is fit.first:
        return fit.sky_draws
    counts = [_CORNERS if one.observation.sloped_background else 1 for one in fit.frames]
    counts = [n if one.sky_map is None else 1 for n, one in zip(counts, fit.frames, strict=True)]
    index = fit.frames.index(frame)
    return fit.labelled.shared[..., sum(counts[:index]) : sum(counts[: index + 1])]


def shift_draws(fit: Fit, frame: FrameFit) -> Array:
    """What was fitted of the frame's offset, as ``[chain, draw, (x, y)]``."""
    shared = fit.labelled.shared
    if not frame.offset_error:
        return np.zeros((*shared.shape[:2], 2))
    later = sum(bool(one.offset_error) for one in fit.frames[fit.frames.index(frame) :])
    return shared[..., shared.shape[2] - 2 * later :][..., :2]


def placement_of(fit: Fit, frame: FrameFit) -> Placement:
    """From the catalogue's coordinates to the frame's own, at the median of its fitted offset."""
    matrix = np.array(frame.matrix, float)
    matrix[[2, 5]] += np.median(shift_draws(fit, frame), axis=(0, 1))
    return Placement(tuple(matrix.tolist()))


def offset_draws(fit: Fit, frame: FrameFit) -> Array:
    """The frame's coordinates less the catalogue's, at the middle of the first frame."""
    middle = np.reshape(fit.observation.pixels.bounds, (2, 2)).mean(axis=1)
    return Placement(tuple(frame.matrix)).onto(*middle) - middle + shift_draws(fit, frame)


def mean_sky(fit: Fit, frame: FrameFit) -> Array:
    if frame.sky is not None:
        return frame.sky
    maps = frame.frame().pixels.sky_maps
    return as_observed(level_draws(fit, frame).mean(axis=(0, 1)) @ maps, frame.observation.pixels)
