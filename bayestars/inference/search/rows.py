"""Where a streak is worth a contest: three stars or peaks in a line, with light between them."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayestars.inference.search.draft import Draft
from bayestars.inference.search.evidence import STAR_COST
from bayestars.inference.search.streaks import FURTHER, NEARBY, ON_LINE, streak_cost
from bayestars.inference.search.trails import Seen, Trail, at, in_pixels
from bayestars.support.arrays import Array

_BEAD = 2.0  # sigmas, of a peak that may be a bead; half of that must light the way to the next
_WAY = np.linspace(0, 1, 5)  # from one bead to the next
_DIP = 1 / 3  # of a bead, for the way on and the next; true stars 1.6 FWHM apart dip so far
_ALONG = np.arange(-(FURTHER + NEARBY), FURTHER + NEARBY, 0.5)  # FWHM, as far as a contest looks


def rows_of_beads(draft: Draft) -> list[Trail]:
    """The longest come first."""
    seen = Seen.of(draft)
    seeds = np.append(in_pixels(draft, draft.stars), seen.peaks(_BEAD)[0])
    image = seen.with_light(draft.starlight()) / seen.errors
    heights, (links, dips) = at(image, seeds), _links(seeds, image, seen.fwhm)
    # Only an end may be a far brighter star.
    leads = heights[links[:, 1]] > _DIP * heights[links[:, 0]]
    links, dips = links[leads], dips[leads]
    pairs = _in_line(seeds, links, seen.fwhm)
    members = np.c_[links[pairs, 1], links[pairs[:, 0], 0]]
    replaced = (members < len(draft.stars)) & (_DIP * heights[members] < heights[members[:, -1:]])
    wanted = streak_cost(draft) - STAR_COST * replaced.sum(axis=1)
    wanted += np.sum(dips[pairs] ** 2, axis=1) / 2  # a streak has none
    middles, spans = seeds[members[:, :2]].mean(axis=1), seeds[members[:, :2]] @ [1, -1]
    points = middles[:, None] + np.outer(spans / np.abs(spans), seen.fwhm * _ALONG)
    hopeful = _rough_gains(at(seen.sigmas(), points)) > wanted
    lines = [
        Trail(middle, span / abs(span), abs(span) / 2)
        for middle, span in zip(middles[hopeful], spans[hopeful], strict=True)
    ]
    return sorted(lines, key=lambda line: -line.half_length)


def _links(seeds: Array, image: Array, fwhm: float) -> tuple[Array, Array]:
    """From each seed to those with light on the way; and how far that dips beyond its noise."""
    pairs = KDTree(np.c_[seeds.real, seeds.imag]).query_pairs(NEARBY * fwhm, output_type="ndarray")
    heights = at(image, seeds[pairs] @ [1 - _WAY, _WAY])
    fainter, lowest = heights[:, [0, -1]].min(axis=1), heights.min(axis=1) + 1
    lit = (heights[:, 1:-1].mean(axis=1) > _BEAD / 2) & (lowest > _DIP * fainter)
    lit &= np.abs(seeds[pairs] @ [1, -1]) > ON_LINE * fwhm
    return np.vstack([pairs[lit], pairs[lit, ::-1]]), np.tile((fainter - lowest)[lit].clip(0), 2)


def _in_line(seeds: Array, links: Array, fwhm: float) -> Array:
    """The pairs of links that lead from one seed in opposite ways."""
    starts = sparse.eye_array(len(seeds) + 1, format="csr")[links[:, 0]]
    pairs = np.transpose(sparse.triu(starts @ starts.T, 1).nonzero())
    ends = seeds[links[pairs, 1]]
    span = ends @ [1, -1]
    offset = (seeds[links[pairs[:, 0], 0]] - ends.mean(axis=1)) * np.exp(-1j * np.angle(span))
    between = (np.abs(offset.real) < np.abs(span) / 2) & (np.abs(offset.imag) < ON_LINE * fwhm / 2)
    return pairs[between & (np.abs(span) > 2 * fwhm)]


def _rough_gains(sigmas: Array) -> Array:
    """In log likelihood, of each line's best even stretch. It errs high, as points share noise."""
    sums, gains = np.pad(np.nancumsum(sigmas, axis=1), [(0, 0), (1, 0)]), np.zeros(len(sigmas))
    for length in range(1, sums.shape[1]):
        most = np.max(sums[:, length:] - sums[:, :-length], axis=1, initial=0)
        gains = np.maximum(gains, most**2 / length / 2)
    return gains
