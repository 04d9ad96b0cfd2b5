"""Light of any shape that was fitted as a string of stars: an arc, a ghost, a short trail, an arm.

True stars make peaks, however they are blended. Through the beads of such a string there runs a
path, straight or bent, along which the light is even. That light is taken as it is seen, and the
errors are raised under it.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.fitting.design import design
from bayestars.inference.search.draft import Draft, pixel_variance
from bayestars.inference.search.trails import CLEAR, EVEN, Seen, at, in_pixels
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import TINY, Array
from bayestars.support.linking import linked_groups

# Lengths are in FWHM, and positions are complex: column + i row.
_ALONG = np.linspace(-2, 2, 9)  # longer than any three blended stars
_STEPS = _ALONG + np.array([0.0, 1.5])[:, None, None, None]  # from a bead in the middle, or an end
_BENDS = np.linspace(-0.45, 0.45, 7)[:, None, None] + 1e-9  # as tight as the second ring of a PSF
_WAYS = np.exp(2j * np.pi * np.arange(32) / 32)[:, None]
_PATHS = (_WAYS * np.expm1(1j * _BENDS * _STEPS) / (1j * _BENDS)).reshape(-1, len(_ALONG))
_TREND = np.linalg.qr(np.vander(_ALONG, 2))[0]

_LOWEST = 0.6  # of the mean height, all along the path
_LINK = 2.2  # faint beads lie this far apart
_FEWEST_BEADS, _FEWEST_EVEN = 4, 2
_EVEN_SHARE = 0.4  # of a clump; in a crowd, a few stars are even by chance
_STANDS_OUT = 1.3  # times the height of the nearest even one
_APART = 3.0  # times the clump's median flux; such a star is taken off before the rest are judged
COVERED, _TAPER = 1.5, 0.5  # from a bead, and beyond that
_HIDDEN, _FILLED_SHARE = 1.0, 0.03  # from a true star; and the weight of the light around it
DOUBT = 0.15  # of the light, at the scale of a star


def find_beads(draft: Draft, known: Array) -> Array:
    """Which stars are beads, of a new string or of one whose `known` beads have gone."""
    stars, fwhm = draft.stars, draft.frame.optics.fwhm / draft.frame.optics.step
    seeds, beads = np.append(in_pixels(draft, stars), known), np.zeros(len(stars), bool)
    points = np.c_[seeds.real, seeds.imag]
    clumps = linked_groups(points, _LINK * fwhm)
    tried = np.bincount(clumps)[clumps] >= _FEWEST_BEADS
    for clump in set(clumps[: len(stars)][tried[: len(stars)]]):
        rows = np.flatnonzero(clumps[: len(stars)] == clump)
        tried[rows] = stars[rows, FLUX] < _APART * np.median(stars[rows, FLUX])
    if not (faint := stars[tried[: len(stars)]]).size:
        return beads
    # The model stands in for masked pixels, since a sharp edge may have been taken for hits.
    seen, light = Seen.of(draft), design(draft, faint, whole=True)[:, FLUX::3] @ faint[:, FLUX]
    light += draft.frame.extended_light() + draft.taken_as_seen()
    image = seen._replace(left=np.nan_to_num(seen.left)).with_light(light)
    for clump in set(clumps[tried]):
        rows = np.flatnonzero(tried & (clumps == clump))
        even = np.array([k >= len(stars) or _has_an_even_path(image, seen, seeds[k]) for k in rows])
        if even.sum() >= max(_FEWEST_EVEN, _EVEN_SHARE * len(rows)):
            # Its ends and edges are not even, but nor do they stand above the rest.
            heights = np.nan_to_num(at(image, seeds[rows]))
            nearest = KDTree(points[rows[even]]).query(points[rows])[1]
            alike = rows[heights < _STANDS_OUT * np.maximum(heights[even][nearest], CLEAR)]
            beads[alike[alike < len(stars)]] = len(alike) >= _FEWEST_BEADS
    return beads


def _has_an_even_path(image: Array, seen: Seen, seed: complex) -> bool:
    heights = at(image, seed + seen.fwhm * _PATHS)
    mean, noise = heights.mean(axis=1), at(seen.errors, np.array([seed]))[0]
    bumps = heights - heights @ _TREND @ _TREND.T
    lit = heights.min(axis=1) > np.maximum(CLEAR, _LOWEST * mean)
    return bool(np.any(lit & (np.mean(bumps**2, axis=1) < noise**2 + (EVEN * mean) ** 2)))


def string_light(draft: Draft, beads: Array, left: Array) -> tuple[Array, Array]:
    """What the model has `left` around the beads, and the variance of that."""
    frame, width = draft.frame, draft.star_width
    fwhm, pixels = frame.optics.fwhm / frame.optics.step, np.indices(draft.image(left).shape)
    points = np.c_[pixels[1].ravel(), pixels[0].ravel()]

    def gaps(positions: Array, reach: float) -> Array:
        tree = KDTree(np.c_[positions.real, positions.imag])
        return tree.query(points, distance_upper_bound=reach * fwhm)[0] / fwhm

    share = np.clip((COVERED - gaps(beads, COVERED + _TAPER)) / _TAPER + 1, 0, 1)
    usable = draft.pixels().weight > 0
    shown = usable & (gaps(in_pixels(draft, draft.stars), _HIDDEN) >= _HIDDEN)
    total, weight = (
        ndimage.gaussian_filter(values, width / 2)
        + _FILLED_SHARE * ndimage.gaussian_filter(values, fwhm)
        for values in (draft.image(left * shown), draft.image(1.0 * shown))
    )
    light = share * np.ravel(total / np.maximum(weight, TINY))
    highest = ndimage.maximum_filter(draft.image(np.abs(light)), 2 * round(width) + 1).ravel()
    own = np.nan_to_num(pixel_variance(draft, frame.noise), posinf=0) * frame.noise.correlation
    return light, (DOUBT * highest) ** 2 * frame.noise_area + share * own
