"""Find saturation that no keyword states, from the flat tops of stars."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.readers.pixels.noise import pixel_noise, sample
from bayestars.support.arrays import Array

LEAST_HEIGHT = 30.0  # above the sky, in its sigmas
CONVERTER_LIMITS = (4095, 16383, 65535)
# So many pixels tie at the top, and the top is so many of the data's steps above the sky. Shot
# noise makes each of these rarer than one image in ten thousand.
TIES = ((3, 10_000), (4, 500), (6, 100))
UNEVENNESS = (0.01, 0.02, 0.04, 0.08)  # of a top that was divided by a flat field
FEWEST_UNEVEN = 9
LEAST_UNEVEN_STEPS = 1000
LARGEST_SHARE = 0.25  # of the image, in flat tops
MOST_BLOBS = 2000
_AROUND = np.ones((3, 3), bool)


def flat_tops(values: Array) -> Array | None:
    """The level at each pixel of a flat top, and NaN elsewhere. `values` is NaN where masked."""
    some = sample(values)
    levels = np.unique(some)
    if len(levels) < 8:
        return None
    sky, top, noise = float(np.median(some)), float(np.nanmax(values)), pixel_noise(values)
    if top - sky <= LEAST_HEIGHT * noise:
        return None
    light, steps = (
        np.nan_to_num(values - sky),
        (top - sky) / max(np.diff(levels).min(), 1e-9 * (top - sky)),
    )
    if _is_pile(values, top, steps):
        found = np.where(values == top, top, np.nan)
    elif steps >= LEAST_UNEVEN_STEPS:
        found = sky + _uneven_tops(light)
    else:
        return None
    tops = np.isfinite(found)
    if not 0 < tops.mean() < LARGEST_SHARE:
        return None
    # Hot pixels and bad columns have no wings.
    rim = light[ndimage.binary_dilation(tops, _AROUND) & ~tops]
    return found if np.quantile(rim, 0.75) > max(5 * noise, 0.003 * (top - sky)) else None


def _is_pile(values: Array, top: float, steps: float) -> bool:
    """Whether more pixels share the greatest value than chance, rounding or symmetry explains."""
    if top in CONVERTER_LIMITS:
        return True
    tied = np.sum(values == top)
    if not any(tied >= least and steps >= height for least, height in TIES):
        return False
    below = np.unique(values[values < top], return_counts=True)[1][-4:]
    return bool(tied >= 3 * below.mean())


def _uneven_tops(light: Array) -> Array:
    """Each bright blob is tested alone, as a flat field moves the level from star to star."""
    found, top = np.full(light.shape, np.nan), light.max()
    labels = ndimage.label(light > 0.3 * top)[0]
    sizes, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
    for index in np.argsort(-sizes)[: min(np.sum(sizes >= FEWEST_UNEVEN), MOST_BLOBS)]:
        box = boxes[index]
        blob = np.where(labels[box] == index + 1, light[box], 0.0)
        if blob.max() > 0.6 * top and (floor := _plateau_floor(blob[blob > 0])) is not None:
            found[box][blob >= floor] = floor
    return found


def _plateau_floor(light: Array) -> float | None:
    """The level above which pixels pile up, if they do.

    Clipping leaves a corner: many pixels at the top and few just below. Starlight rounds off, and
    even a blend with a level top has about as many pixels just below it as on it.
    """
    depth = 1 - light / light.max()
    best, floor = 4.0, None
    for slack in UNEVENNESS:
        piled, shoulder = np.sum(depth <= slack), np.sum((depth > slack) & (depth <= 3 * slack))
        sharpness = piled / (shoulder + 1)
        if piled >= max(FEWEST_UNEVEN, 0.45 * np.sum(depth <= 0.5)) and sharpness > best:
            top = light[depth <= slack]
            best, floor = sharpness, float(min(top.min(), top.mean() - 4 * top.std()))
    return floor
