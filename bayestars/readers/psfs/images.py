"""Read an image of the PSF: check it, clean it, find its centre and normalise it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from bayestars.observations import limits
from bayestars.readers import sources
from bayestars.readers.psfs import noise as psf_noise
from bayestars.readers.raw import RawImage
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.options import as_number, checked_number, shown

# DET_SAMP comes first: WebbPSF's OVERSAMP can be that of its Fourier transforms instead.
OVERSAMPLING_KEYWORDS = ("DET_SAMP", "OVERSAMP", "OVERSMPL", "OVSAMP", "OSAMP", "SUBSAMP")
CENTRE_TOLERANCE = 0.1  # data pixels


@dataclass(frozen=True, eq=False)
class PsfImage:
    """A checked image of the PSF.

    Attributes
    ----------
    values
        The samples, summing to 1 or to the header's ``PSFSHARE``. Some may be slightly negative.
    oversampling
        Samples to one data pixel, along each axis.
    centre
        The star's (x, y) in 0-based samples.
    integrated
        Whether each sample is already the light in a whole data pixel.
    notes
        What the reader used or assumed.
    warnings
        What the reader found doubtful.
    """

    values: Array
    oversampling: float
    centre: tuple[float, float]
    integrated: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def read_psf_image(
    source: Any, *, oversampling: float | None = None, integrated: bool | None = None
) -> PsfImage:
    """Read a PSF image from any source that `read` takes an image from.

    `oversampling` and `integrated` (see `PsfImage`) default to what the header says, and
    otherwise to 1 and True.
    """
    factor = checked_number(oversampling, "the PSF's oversampling", above=0)
    if integrated is not None and not isinstance(integrated, bool | np.bool_):
        raise InputError(f"integrated is {shown(integrated)}; give True or False")
    raw = _open(source)
    notes: list[str] = []
    if factor is None:
        factor = _header_oversampling(raw.header, notes)
    if integrated is None:
        integrated = _header_integrated(raw.header, notes)
    values = _checked_values(raw)
    centre = _centre(values, raw.header, factor, notes)
    if (denoised := psf_noise.denoised(values, centre)) is not None:
        values = denoised
        notes.append("The PSF image is noisy, so its wings were smoothed.")
    share = checked_number(raw.header.get("PSFSHARE"), "the PSF's PSFSHARE", above=0) or 1.0
    values = values / values.sum() * min(share, 1.0)
    warnings = _doubts(values)
    return PsfImage(values, factor, centre, bool(integrated), tuple(notes), tuple(warnings))


def _open(source: Any) -> RawImage:
    raw = sources.load(source, "the PSF image")
    if not isinstance(raw, RawImage):
        raise InputError(f"{raw.name} is a table; give the PSF as a 2-D image")
    raw = raw.squeezed()
    shape = raw.values.shape
    if len(shape) != 2 or min(shape) < 3:
        raise InputError(
            f"{raw.name} has shape {shape}; give the PSF as one 2-D image of at least 3 x 3"
        )
    limits.check_image_size(shape, raw.name, "trim it to the star")
    return raw


def _header_oversampling(header: Mapping[str, Any], notes: list[str]) -> float:
    if str(header.get("EXTNAME")).startswith("DET_"):  # WebbPSF's image in detector pixels
        return 1.0
    for keyword in (*OVERSAMPLING_KEYWORDS, "PSF_SAMP"):
        if keyword in header:
            value = checked_number(header[keyword], f"the PSF's {keyword}", above=0) or 1.0
            factor = 1 / value if keyword == "PSF_SAMP" else value  # PSFEx gives a sample's size
            notes.append(f"The PSF is oversampled {factor:g} times, from the header's {keyword}.")
            return factor
    return 1.0


def _header_integrated(header: Mapping[str, Any], notes: list[str]) -> bool:
    if "PIXINTEG" in header:
        return str(header["PIXINTEG"]).strip().upper() not in ("F", "FALSE", "0", "NO")
    if header.get("EXTNAME") in ("OVERSAMP", "OVERDIST"):
        notes.append("The PSF is an optical model, so it will be integrated over pixels.")
        return False
    return True


def _checked_values(raw: RawImage) -> Array:
    values = raw.values.whole()
    undefined = ~np.isfinite(values)
    if undefined.any():
        raise InputError(
            f"{raw.name} has {undefined.sum():,} NaN or infinite value(s); fill them in"
        )
    if not values.any():
        raise InputError(f"{raw.name} is all zero; give an image of one star")
    peak, border = values.max(), _border(values)
    if values.min() < -peak / 2 or values.sum() < peak / 2:
        raise InputError(
            f"{raw.name} is largely negative; give an image of one star with its sky at zero"
        )
    if np.median(border) > 0.4 * peak or border.max() > 0.6 * peak:
        raise InputError(
            f"{raw.name} is flat, or has no peak clear of its edges; give a whole image of one star"
        )
    return values


def _centre(
    values: Array, header: Mapping[str, Any], oversampling: float, notes: list[str]
) -> tuple[float, float]:
    x, y = as_number(header.get("PSFCENX")), as_number(header.get("PSFCENY"))
    stated = ((values.shape[1] - 1) / 2, (values.shape[0] - 1) / 2)
    if x is not None and y is not None:
        stated = (x, y)
    measured = _core_centre(values)
    if math.dist(stated, measured) <= CENTRE_TOLERANCE * oversampling:
        return stated
    notes.append(
        "The PSF's core is at ({:.2f}, {:.2f}), not ({:g}, {:g}); ".format(*measured, *stated)
        + "star positions refer to the core."
    )
    return measured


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
        return [
            f"The PSF is still {border.max() / peak:.0%} of its peak at the edge of its image, so "
            "fluxes will be low and false stars may appear. Give a larger image."
        ]
    if (pedestal := np.median(border) * values.size) > 0.3:
        return [
            f"The level at the PSF image's edge accounts for {min(pedestal, 1):.0%} of its light. "
            "Subtract its sky, or give a larger image."
        ]
    return []
