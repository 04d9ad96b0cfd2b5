"""Check an image of the PSF, clean it, find its centre and normalise it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import ndimage

from bayestars.readers.psfs import noise
from bayestars.readers.psfs.records import PsfImage
from bayestars.readers.psfs.sampling import Sampling
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note
from bayestars.support.options import as_number, checked_number

CENTRE_TOLERANCE = 0.1  # data pixels
LEAST_SHARE = 0.5  # an image that sums to less is in a unit of its own


def checked(
    values: Array, header: Mapping[str, Any], sampling: Sampling, name: str, *, smooth: bool = True
) -> PsfImage:
    _check_values(values, name)
    notes = list(sampling.notes)
    centre = _centre(values, header, sampling.oversampling, notes)
    share = _share(values, header)
    if share < 0.995 and "PSFSHARE" not in header:
        notes.append(note("psf_share", share=share))
    own_noise = noise.star_noise(values, centre) if sampling.oversampling == 1 else (0.0, 0.0)
    if own_noise[0]:
        notes.append(note("psf_is_a_star", noise=own_noise[0] * values.sum() / values.max()))
    if smooth and (denoised := noise.denoised(values, centre, own_noise[0] > 0)) is not None:
        values = denoised
        notes.append(note("psf_smoothed"))
    values = values / values.sum() * share
    warnings = (*sampling.warnings, *_doubts(values))
    return PsfImage(
        values,
        sampling.oversampling,
        centre,
        sampling.integrated,
        tuple(notes),
        warnings,
        own_noise,
    )


def _share(values: Array, header: Mapping[str, Any]) -> float:
    """How much of a star's light the image holds."""
    if "PSFSHARE" in header:
        return min(checked_number(header["PSFSHARE"], "the PSF's PSFSHARE", above=0) or 1.0, 1.0)
    # STPSF normalises at a pupil, so a stamp keeps only the light that lands on it.
    if str(header.get("NORMALIZ")).strip().lower() not in ("first", "entrance", "exit_pupil"):
        return 1.0
    return float(values.sum()) if LEAST_SHARE < values.sum() < 1 else 1.0


def _check_values(values: Array, name: str) -> None:
    undefined = ~np.isfinite(values)
    if undefined.any():
        raise InputError(f"{name} has {undefined.sum():,} NaN or infinite value(s); fill them in")
    if not values.any():
        raise InputError(f"{name} is all zero; give an image of one star")
    peak, border = values.max(), _border(values)
    if values.min() < -peak / 2 or values.sum() < peak / 2:
        raise InputError(
            f"{name} is largely negative; give an image of one star with its sky at zero"
        )
    if np.median(border) > 0.4 * peak or border.max() > 0.6 * peak:
        raise InputError(
            f"{name} is flat, or has no peak clear of its edges; give a whole image of one star"
        )


def _centre(
    values: Array, header: Mapping[str, Any], oversampling: float, notes: list[str]
) -> tuple[float, float]:
    x, y = as_number(header.get("PSFCENX")), as_number(header.get("PSFCENY"))
    stated = ((values.shape[1] - 1) / 2, (values.shape[0] - 1) / 2)
    if x is not None and y is not None:
        stated = (x, y)
    measured = _core_centre(values)
    if math.dist(stated, measured) <= CENTRE_TOLERANCE * min(oversampling, _core_width(values)):
        return stated
    positions = dict(zip(("x", "y", "stated_x", "stated_y"), (*measured, *stated), strict=True))
    notes.append(note("psf_off_centre", **positions))
    return measured


def _core_width(values: Array) -> float:
    """In samples. It stands in for a pixel where the data's unit is wider than a star."""
    return 2 * math.sqrt(np.sum(values >= values.max() / 2) / np.pi)


def _core_centre(values: Array) -> tuple[float, float]:
    """The centroid under a Gaussian window as wide as the core, which wings cannot drag."""
    bright = ndimage.label(values >= values.max() / 2, np.ones((3, 3)))[0]
    core = bright == np.argmax(np.bincount(bright.ravel(), values.ravel())[1:]) + 1
    y, x = ndimage.center_of_mass(np.where(core, values, 0.0))
    # A window narrower than a sample would pull the answer towards the brightest sample.
    width = max(np.sqrt(core.sum() / np.pi), 1.5)
    rows, columns = np.arange(values.shape[0]), np.arange(values.shape[1])
    for _ in range(50):
        down, across = (np.exp(-0.5 * (d / width) ** 2) for d in (rows - y, columns - x))
        total = down @ values @ across
        x, y = down @ values @ (across * columns) / total, (down * rows) @ values @ across / total
    return float(x), float(y)


def _border(values: Array) -> Array:
    return np.concatenate([values[0], values[-1], values[1:-1, 0], values[1:-1, -1]])


def _doubts(values: Array) -> list[str]:
    border, peak = _border(values), values.max()
    if border.max() > 0.2 * peak:
        return [note("psf_cut_off", level=border.max() / peak)]
    if (pedestal := np.median(border) * values.size) > 0.3:
        return [note("psf_pedestal", share=min(pedestal, 1))]
    return []
