"""TIFF files: one grey image or a stack of them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from bayestars.observations import limits
from bayestars.readers.raw import LazyArray, RawImage, damaged, type_ceiling
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


def load(path: Path) -> RawImage:
    try:
        with tifffile.TiffFile(path) as tiff:
            series = tiff.series[0]
            # Frames that were appended one by one each form a series of their own.
            alike = [other for other in tiff.series if other.shape == series.shape]
            limits.check_stack_size((len(alike), *series.shape), path.name)
            values = _grey(np.stack([other.asarray() for other in alike]), series)
            mosaic = series.keyframe.photometric == tifffile.PHOTOMETRIC.CFA
    except InputError:
        raise
    except (KeyError, ImportError) as failure:
        raise _needs_codec(path.name) from failure
    except Exception as failure:  # tifffile lets its codecs' own exceptions through
        if "imagecodecs" in str(failure):
            raise _needs_codec(path.name) from failure
        raise damaged(path.name, failure) from failure
    if values is None:
        raise InputError(
            f"{path.name} is a colour or inverted picture; save the counts in greyscale"
        )
    header = {"BAYERPAT": "CFA"} if mosaic else {}
    lazy = LazyArray.of(values, path.name)
    return RawImage(lazy, path.name, header, ceiling=type_ceiling(values.dtype))


def _grey(values: Array, series: Any) -> Array | None:
    """The brightness of each pixel, or None if the picture has colours of its own."""
    page, kinds = series.keyframe, tifffile.PHOTOMETRIC
    if page.photometric in (kinds.MINISBLACK, kinds.CFA):
        return values
    if page.photometric == kinds.RGB and "S" in series.axes:
        channels = np.moveaxis(values, series.axes.index("S") + 1, 0)[:3]
        return channels[0] if np.all(channels == channels[0]) else None
    if page.photometric != kinds.PALETTE:
        return None
    palette, used = page.colormap, np.unique(values)
    if palette.max() > 255:
        palette = palette >> 8
    shown = palette[:, used].astype(float)
    ramps = np.array([np.interp(used, used[[0, -1]], channel[[0, -1]]) for channel in shown])
    if np.abs(shown - ramps).max() <= 1.5:  # a display's lookup table, over the camera's numbers
        return values
    return palette[0].astype(np.uint8)[values] if np.all(shown == shown[0]) else None


def _needs_codec(name: str) -> InputError:
    return InputError(f"{name} uses a compression that needs a codec; pip install imagecodecs")
