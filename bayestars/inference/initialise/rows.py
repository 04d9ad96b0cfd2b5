"""Where a streak is worth a contest: three stars or peaks in a line, with light between them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.initialise.draft import Draft
from bayestars.inference.initialise.evidence import GALAXY_COST, STAR_COST
from bayestars.inference.initialise.streaks import NEARBY, ON_LINE, points_along
from bayestars.inference.initialise.trails import Seen, Trail, at, in_pixels
from bayestars.support.arrays import Array

_BEAD = 2.0  # sigmas, of a peak that may be a bead; half of that must light the way to the next
_WAY = np.linspace(0, 1, 5)  # from one bead to the next
_DIP = 1 / 3  # of a bead, for the way on and the next; true stars 1.6 FWHM apart dip so far


def rows_of_beads(draft: Draft) -> list[Trail]:
    """The longest come first."""
    seen = Seen.of(draft)
    left, seeds = seen.sigmas(), np.append(in_pixels(draft, draft.stars), seen.peaks(_BEAD)[0])
    image, hopeful = seen.with_light(draft.starlight()) / seen.errors, []
    heights = at(image, seeds)
    for line, members in _lines(seeds, heights, _links(seeds, image, seen.fwhm), seen.fwhm):
        replaced = (members < len(draft.stars)) & (_DIP * heights[members] < heights[members[-1]])
        wanted = GALAXY_COST - STAR_COST * replaced.sum()
        if _rough_gain(at(left, points_along(draft, line)[0])) > wanted:
            hopeful.append(line)
    return sorted(hopeful, key=lambda line: -line.half_length)


def _links(seeds: Array, image: Array, fwhm: float) -> Array:
    pairs = KDTree(np.c_[seeds.real, seeds.imag]).query_pairs(NEARBY * fwhm, output_type="ndarray")
    heights = at(image, seeds[pairs] @ [1 - _WAY, _WAY])
    fainter = heights[:, [0, -1]].min(axis=1)
    lit = (heights[:, 1:-1].mean(axis=1) > _BEAD / 2) & (heights.min(axis=1) + 1 > _DIP * fainter)
    apart = np.abs(seeds[pairs] @ [1, -1]) > ON_LINE * fwhm
    return pairs[apart & lit]


def _lines(
    seeds: Array, heights: Array, links: Array, fwhm: float
) -> Iterator[tuple[Trail, Array]]:
    """With the two ends and the middle of each. Only an end may be a far brighter star."""
    for middle in np.flatnonzero(np.bincount(links.ravel()) > 1):
        linked = links[np.any(links == middle, axis=1)].sum(axis=1) - middle
        linked = linked[heights[linked] > _DIP * heights[middle]]
        for ends in linked[np.transpose(np.triu_indices(len(linked), 1))]:
            span = complex(seeds[ends] @ [1, -1])
            if abs(span) <= 2 * fwhm:
                continue
            line = Trail(seeds[ends].mean(), span / abs(span), abs(span) / 2)
            along, across = line.offsets(seeds[middle])
            if abs(along) < line.half_length and abs(across) < ON_LINE * fwhm / 2:
                yield line, np.append(ends, middle)


def _rough_gain(sigmas: Array) -> float:
    """In log likelihood, of the best even stretch. It errs high, since the points share noise."""
    sums = np.append(0, np.nancumsum(sigmas))
    first, last = np.triu_indices(len(sums), 1)
    return float(np.max(np.maximum(sums[last] - sums[first], 0) ** 2 / (last - first)) / 2)
