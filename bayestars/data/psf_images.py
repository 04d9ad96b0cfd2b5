"""Read an image of the PSF: check it, clean it, find its centre and normalise it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestars.arrays import Array
from bayestars.data import limits, psf_shapes, sources
from bayestars.data.options import as_number, checked_number, shown
from bayestars.data.raw import RawImage
from bayestars.errors import InputError

# DET_SAMP comes first: WebbPSF's OVERSAMP can be that of its Fourier transforms instead.
OVERSAMPLING_KEYWORDS = ("DET_SAMP", "OVERSAMP", "OVERSMPL", "OVSAMP", "OSAMP", "SUBSAMP")
CENTRE_TOLERANCE = 0.1  # data pixels


@dataclass(frozen=True, eq=False)
class PsfImage:
    """A checked image of the PSF.

    Attributes
    ----------
    values
        The samples, summing to 1. Some may be slightly negative.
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
    denoised = psf_shapes.denoised(values)
    if denoised is not values:
        notes.append("The PSF image is noisy, so its wings were smoothed.")
    values = denoised / denoised.sum()
    centre = _centre(values, raw.header, factor, notes)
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
    light, dark = values[values > 0].sum(), -values[values < 0].sum()
    if values.max() < -2 * values.min() or dark > 0.9 * light:
        raise InputError(
            f"{raw.name} is largely negative; give an image of one star with its sky at zero"
        )
    if np.median(psf_shapes.border(values)) > 0.5 * values.max():
        raise InputError(f"{raw.name} is flat, with no peak; give an image of one star")
    return values


def _centre(
    values: Array, header: Mapping[str, Any], oversampling: float, notes: list[str]
) -> tuple[float, float]:
    x, y = as_number(header.get("PSFCENX")), as_number(header.get("PSFCENY"))
    stated = ((values.shape[1] - 1) / 2, (values.shape[0] - 1) / 2)
    if x is not None and y is not None:
        stated = (x, y)
    measured = psf_shapes.core_centre(values)
    if math.dist(stated, measured) <= CENTRE_TOLERANCE * oversampling:
        return stated
    notes.append(
        "The PSF's core is at ({:.2f}, {:.2f}), not ({:g}, {:g}); ".format(*measured, *stated)
        + "star positions refer to the core."
    )
    return measured


def _doubts(values: Array) -> list[str]:
    border, peak = psf_shapes.border(values), values.max()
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
