"""Find the pixels of an image that saw no sky: filled regions, chip gaps and dark margins.

Both tests ask for a sharp edge. Light always fades, so an abrupt end to the sky is the detector's.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from scipy import ndimage

from bayestars.readers.pixels.gaps import strips_of_zeros
from bayestars.readers.pixels.noise import pixel_noise, sample, spread
from bayestars.support.arrays import Array
from bayestars.support.notes import note

CHANCE = 1e-4  # that an image has a void by luck
RARE = 0.03  # a value held by fewer of the sky's pixels than this cannot form patches
SMALLEST_PATCH = 12
FEWEST_AT_EDGE = 30  # pixels with light in them
STEEPEST_RISE = 1.5  # of the light, from just inside an edge to a little further in
MOST_CLUMPING = 0.2  # the correlation of neighbours in a faint sky
WIDEST_MARGIN = 1 / 3
FLANK = 6  # lines inside a margin that give the sky's level


def no_data(values: Array) -> tuple[Array, list[str]]:
    """True where there is no sky, and a note for each cause. `values` is NaN where masked."""
    outside, filled = np.zeros(values.shape, bool), Counter[float]()
    if min(values.shape) < 12:
        return outside, []
    for fill in _likely_fills(values):
        if (void := _void(values, fill)) is not None:
            outside, values = outside | void, np.where(void, np.nan, values)
            filled[fill] += int(void.sum())
    if (strips := strips_of_zeros(values)).any():
        outside, values = outside | strips, np.where(strips, np.nan, values)
        filled[0.0] += int(strips.sum())
    notes: list[str] = [note("filled_region", pixels=n, value=fill) for fill, n in filled.items()]
    margins, noise = np.zeros(values.shape, bool), pixel_noise(values)
    for turns in range(4):
        np.rot90(margins, turns)[: _margin(np.rot90(values, turns), noise)] = True
    margins &= np.isfinite(values)
    if margins.any():
        notes.append(note("dark_margins", pixels=margins.sum()))
    return outside | margins, list(notes)


def _border(values: Array) -> Array:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _likely_fills(values: Array) -> list[float]:
    fills = [0.0, float(np.nanmin(values))]
    for some in (sample(_border(values)), sample(values)):
        levels, repeats = np.unique(some, return_counts=True)
        fills += levels[np.argsort(-repeats)[:1]].tolist()
    return [fill for fill in dict.fromkeys(fills) if np.sum(values == fill) >= SMALLEST_PATCH]


def _void(values: Array, fill: float) -> Array | None:
    """The regions of one value that are too large for the sky beside them to have left."""
    same, known = values == fill, np.isfinite(values)
    other = known & ~same
    beside_other = other[:, :-1] & known[:, 1:]
    if not beside_other.any():
        return None
    share = float(same[:, 1:][beside_other].mean())  # of the sky's own pixels that hold the value
    offsets = np.abs(sample(values[other]) - fill)
    faint = np.quantile(offsets, 0.25) < 10 * _least_gap(np.append(offsets, 0.0))
    for _ in range(8):
        void, side = _unlikely_patches(same, share)
        if faint and void.any():  # a star's dark rings are voids too, but enclosed ones
            labels = ndimage.label(void, np.ones((3, 3)))[0]
            void &= np.isin(labels, _border(labels))
        if not void.any():
            return None
        depth, layer = ndimage.distance_transform_edt(~void), max(1.5, side / 2)
        # The outermost pixels are left out: they are only partly exposed, or lit by definition.
        near, far = (
            known & (depth > 1 + k * layer) & (depth <= 1 + (k + 1) * layer) for k in (0, 1)
        )
        if min(np.sum(near & other), np.sum(far & other)) < FEWEST_AT_EDGE:
            return None
        found = float(same[near].mean())
        if found <= max(share, RARE) or _side(found, same.size) == side:
            if far.sum() < 0.6 * near.sum():  # an island no larger than a faint star
                return None
            # The greatest value is a saturated star's, unless it lines the border.
            starlike = fill == np.nanmax(values) and _border(void).mean() < 0.1
            return void if not starlike and _ends_sharply(values, fill, near, far) else None
        share = found
    return None


def _side(share: float, pixels: int) -> int:
    """Of a square that holds one value throughout only by a rare chance."""
    return math.ceil(math.sqrt(math.log(CHANCE / pixels) / math.log(np.clip(share, RARE, 0.9999))))


def _unlikely_patches(same: Array, share: float) -> tuple[Array, int]:
    side = _side(share, same.size) | 1
    if share <= RARE:
        labels = ndimage.label(same, np.ones((3, 3)))[0]
        return same & (np.bincount(labels.ravel()) >= SMALLEST_PATCH)[labels], 1
    void = np.zeros(same.shape, bool)
    for height in sorted({1, 3, side}):  # strips as well as squares, for the gaps between chips
        length = math.ceil(side**2 / height) | 1
        for size in {(height, length), (length, height)}:
            cores = ndimage.minimum_filter(same, size, mode="constant")
            if cores.any():
                void |= ndimage.maximum_filter(cores, size, mode="constant")
    return void, _side(share, same.size)


def _ends_sharply(values: Array, fill: float, near: Array, far: Array) -> bool:
    """Whether the layer beside a void is plain sky, no fainter than the layer behind it."""
    outer, inner = np.abs(values[near] - fill), np.abs(values[far] - fill)
    step = _least_gap(np.append(outer, 0.0))
    cap = 2 * max(np.quantile(outer, 0.9), step)  # so that a star near the edge counts little
    if np.minimum(inner, cap).mean() > STEEPEST_RISE * np.minimum(outer, cap).mean():
        return False
    first, second = (np.minimum(np.abs(side - fill), cap) for side in _neighbours(values, near))
    if np.sum(first != second) <= 0.25 * np.sum(first + second > 0):
        return False  # a terrace of a model that has no noise
    low, middle, high = np.quantile(outer, [0.25, 0.5, 0.75])
    if np.mean(outer == 0) <= RARE and low > 2.5 * step:
        straddles = 0.1 < np.mean(values[near] > fill) < 0.9  # the noise of a subtracted sky
        return bool(straddles or (high < 4 * low and np.median(inner) < STEEPEST_RISE * middle))
    # A faint sky is white noise, whereas the edge of a crowd of stars on no sky is clumpy.
    shared = 1 - np.mean((first - second) ** 2) / (2 * np.var([first, second]))
    return bool(shared < MOST_CLUMPING)


def _least_gap(values: Array) -> float:
    return float(np.diff(np.unique(sample(values))).min(initial=np.inf))


def _neighbours(values: Array, region: Array) -> tuple[Array, Array]:
    """The values of each pair of adjacent pixels in a region."""
    across, up = region[:, 1:] & region[:, :-1], region[1:] & region[:-1]
    return (
        np.append(values[:, :-1][across], values[:-1][up]),
        np.append(values[:, 1:][across], values[1:][up]),
    )


def _margin(values: Array, noise: float) -> int:
    """How many of the first rows are unlit, like an overscan or a covered strip."""
    widest = int(WIDEST_MARGIN * len(values))
    rows = values[: widest + FLANK + 2, :: values.shape[1] // 512 + 1]
    lit = np.isfinite(rows).sum(axis=1) > 0
    first = int(lit.argmax())
    if not noise or len(rows) - first < FLANK + 3 or not lit[first:].all():
        return 0
    rows = rows[first:]
    levels = np.nanmedian(rows, axis=1)
    # One line may lie across the edge, so the step is taken over two.
    steps = levels[2 : 1 - FLANK] - np.maximum.accumulate(levels)[: -FLANK - 1]
    widths = [
        _dark_lines(rows, levels, int(last), noise) for last in np.argsort(-steps)[:4] if last
    ]
    return first + max(widths) if any(widths) else 0


def _dark_lines(rows: Array, levels: Array, last: int, noise: float) -> int:
    """The width of the margin that ends at this row, or 0 if the sky does not begin after it."""
    flank = levels[last + 2 : last + 2 + FLANK]
    sky, dark = float(np.median(flank)), levels[: last + 1]
    step = sky - dark.max()
    if (
        step < max(3 * noise, 4 * _least_gap(rows))
        or np.ptp(flank) > 0.3 * step
        or abs(dark[-1] - np.median(dark)) > 0.3 * step
    ):
        return 0
    rise = sample(rows[last + 2] - rows[last])
    if not len(rise) or np.mean(rise > step / 2) < 0.6 or spread(rise - step) > step:
        return 0
    # An amplifier with a lower bias makes a step too, but there are stars on both sides of it.
    stars = rows - levels[:, None] > 8 * noise
    if stars[: last + 1].sum() > 2 + 0.25 * stars[last + 2 :].mean() * stars[: last + 1].size:
        return 0
    return last + 1 + int(levels[last + 1] < sky - 0.1 * step)
