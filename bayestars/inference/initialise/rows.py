"""Where a streak is worth a contest: three stars or peaks in a line, with light between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.initialise.draft import Draft
from bayestars.inference.initialise.evidence import GALAXY_COST, STAR_COST
from bayestars.inference.initialise.streaks import NEARBY, ON_LINE, points_along
from bayestars.inference.initialise.trails import Seen, Trail, at, in_pixels
from bayestars.support.arrays import Array

_BEAD = 2.0  # sigmas, of a peak that may be a bead; half of that must light the way to the next
_WAY = np.linspace(0, 1, 5)  # from one bead to the next
_DIP = 1 / 3  # of the fainter; true stars that lie 1.6 FWHM apart dip so far, give or take a sigma


def rows_of_beads(draft: Draft) -> list[Trail]:
    """The longest come first."""
    seen = Seen.of(draft)
    left = np.nan_to_num(seen.left / seen.errors)
    rows, columns = np.nonzero((left == ndimage.maximum_filter(left, 3)) & (left > _BEAD))
    seeds = np.append(in_pixels(draft, draft.stars), columns + 1j * rows)
    links = _links(seeds, seen.with_light(draft.starlight()) / seen.errors, seen.fwhm)
    hopeful = []
    for line, members in _lines(seeds, links, seen.fwhm):
        wanted = GALAXY_COST - STAR_COST * np.sum(members < len(draft.stars))
        if wanted <= 0 or _rough_gain(at(left, points_along(draft, line)[0])) > wanted:
            hopeful.append(line)
    return sorted(hopeful, key=lambda line: -line.half_length)


def _links(seeds: Array, image: Array, fwhm: float) -> Array:
    pairs = KDTree(np.c_[seeds.real, seeds.imag]).query_pairs(NEARBY * fwhm, output_type="ndarray")
    heights = at(image, seeds[pairs] @ [1 - _WAY, _WAY])
    between, ends = heights[:, 1:-1], heights[:, [0, -1]]
    lit = (between.mean(axis=1) > _BEAD / 2) & (between.min(axis=1) + 1 > _DIP * ends.min(axis=1))
    apart = np.abs(seeds[pairs] @ [1, -1]) > ON_LINE * fwhm
    return pairs[apart & lit]


def _lines(seeds: Array, links: Array, fwhm: float) -> Iterator[tuple[Trail, Array]]:
    for middle in np.flatnonzero(np.bincount(links.ravel()) > 1):
        linked = links[np.any(links == middle, axis=1)].sum(axis=1) - middle
        for ends in linked[np.transpose(np.triu_indices(len(linked), 1))]:
            span = complex(seeds[ends] @ [1, -1])
            line = Trail(seeds[ends].mean(), span / (abs(span) or 1), abs(span) / 2)
            along, across = line.offsets(seeds[middle]) if span else (0.0, 0.0)
            if abs(along) < line.half_length and abs(across) < ON_LINE * fwhm / 2:
                yield line, np.append(ends, middle)


def _rough_gain(sigmas: Array) -> float:
    """In log likelihood, of the best even stretch. It errs high, since the points share noise."""
    sums = np.append(0, np.nancumsum(sigmas))
    first, last = np.triu_indices(len(sums), 1)
    return float(np.max(np.maximum(sums[last] - sums[first], 0) ** 2 / (last - first)) / 2)
