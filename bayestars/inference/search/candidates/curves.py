"""Where a streak may be: stars or peaks along a line or an arc, with even light between them.

Lengths are in FWHM unless they are said to be in pixels, and positions are complex: column + i row.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayestars.inference.search.candidates.seen import Seen, at, ridge
from bayestars.inference.search.draft import Draft
from bayestars.support.arrays import Array

_PEAK = 2.0  # sigmas, of a peak that may lie on a streak
_NEAREST = 0.7  # two detections nearer than this show no direction
_FURTHEST = 3.0  # those along a streak are never further apart
_ON_CURVE = 0.4  # nor do they stray further from its middle
_WAY = np.linspace(0, 1, 5)  # points from one detection to the next
_DIP = 1 / 3  # of their height, to which the light between two stars 1.6 FWHM apart falls
_SHORTEST = 3.0  # longer than any three blended stars
_TYPICAL_BEND = 0.2  # radians a FWHM
_FLANK = 1.3  # from the middle, where a streak's light has gone
_EVEN = (0.15, 0.3)  # this quantile of its height is at least this share of the median
_LEAST_GAIN = 20.0  # in log likelihood, of a rough estimate; no streak costs less
_MOST_CURVES = 4  # in a round
_STRAIGHT = 1e-9  # a bend that stands for none, and can be divided by


class Curve(NamedTuple):
    """An arc of a circle, in pixels."""

    middle: complex
    way: complex  # along it, at the middle
    half_length: float
    bend: float = 0.0  # in radians a pixel

    @classmethod
    def of(cls, draft: Draft, values: Array) -> Curve:
        """From an artefact's values, which start as `as_values` gives them."""
        angle, bend, log_length = values[2:5]
        middle, fwhm = complex(draft.in_pixels(values)), draft.fwhm_pixels
        return cls(
            middle, complex(np.exp(1j * angle)), math.exp(log_length) * fwhm / 2, bend / fwhm
        )

    def as_values(self, draft: Draft) -> Array:
        """Its middle's x and y, its angle, and in FWHM its bend and its log length."""
        fwhm = draft.fwhm_pixels
        shape = np.angle(self.way), self.bend * fwhm, math.log(2 * self.half_length / fwhm)
        return np.append(draft.from_pixels(np.array(self.middle)), shape)

    def points(self, shares: Array) -> Array:
        """At these shares of the way from the middle to the ends, which are -1 and 1."""
        turn = 1j * np.where(self.bend, self.bend, _STRAIGHT)
        return self.middle + self.way * np.expm1(turn * self.half_length * shares) / turn

    def offsets(self, positions: Array) -> tuple[Array, Array]:
        """Along it and across it."""
        turned, bend = (positions - self.middle) / self.way, self.bend or _STRAIGHT
        from_centre = 1 + 1j * bend * turned
        return np.angle(from_centre) / bend, (1 - np.abs(from_centre)) / bend

    def holds(self, positions: Array, reach: float, beyond: float | None = None) -> Array:
        """Which lie within `reach` of its sides, and as far or else `beyond` its ends."""
        along, across = self.offsets(positions)
        return (np.abs(across) < reach) & (np.abs(along) < self.half_length + (beyond or reach))


def curves_of(draft: Draft) -> list[Curve]:
    """The likeliest come first."""
    seen = Seen.of(draft)
    seeds = np.append(draft.in_pixels(draft.stars), seen.peaks(_PEAK)[0])
    image = seen.with_light(draft.light() - draft.frame.extended_light())
    heights, gains = np.nan_to_num(at(image / seen.errors, seeds)), dict[Curve, float]()
    covered = np.zeros((0, len(seeds)), bool)
    for triple in _triples(seeds, heights, image / seen.errors, seen.fwhm):
        if not covered[:, triple].all(axis=1).any():
            curve, on_it = _followed(seeds, heights, triple, seen.fwhm)
            covered, gains[curve] = np.vstack([covered, on_it]), _rough_gain(curve, image, seen)
    likeliest = sorted(gains, key=lambda curve: -gains[curve])[:_MOST_CURVES]
    return [curve for curve in likeliest if gains[curve] > _LEAST_GAIN]


def _triples(seeds: Array, heights: Array, image: Array, fwhm: float) -> Array:
    """Each is a seed, and two on opposite sides of it with light all the way to them."""
    tree = KDTree(np.c_[seeds.real, seeds.imag])
    pairs = tree.query_pairs(_FURTHEST * fwhm, output_type="ndarray")
    on_way = at(image, seeds[pairs] @ [1 - _WAY, _WAY])
    lit = on_way[:, 1:-1].mean(axis=1) > _PEAK / 2
    lit &= on_way.min(axis=1) + 1 > _DIP * heights[pairs].min(axis=1)
    lit &= np.abs(seeds[pairs] @ [1, -1]) > _NEAREST * fwhm
    links = np.vstack([pairs[lit], pairs[lit, ::-1]])
    links = links[heights[links[:, 1]] > _DIP * heights[links[:, 0]]]  # an end may be far brighter
    starts = sparse.eye_array(len(seeds) + 1, format="csr")[links[:, 0]]
    both = np.transpose(sparse.triu(starts @ starts.T, 1).nonzero())
    triples = np.c_[links[both[:, 0], 0], links[both, 1]]
    span = seeds[triples[:, 1:]] @ [1, -1]
    offset = (seeds[triples] @ [1, -0.5, -0.5]) * np.exp(-1j * np.angle(span))
    between = (np.abs(offset.real) < np.abs(span) / 2) & (np.abs(offset.imag) < _ON_CURVE * fwhm)
    order = np.argsort(-np.abs(span), kind="stable")
    return triples[order][(between & (np.abs(span) > 2 * fwhm))[order]]


def _followed(seeds: Array, heights: Array, triple: Array, fwhm: float) -> tuple[Curve, Array]:
    """The arc through a triple and the seeds that lead on from it, and which those are."""
    span, on_it = complex(seeds[triple[1:]] @ [1, -1]), np.isin(np.arange(len(seeds)), triple)
    curve, count = Curve(seeds[triple[0]], span / abs(span), 0.0), 0
    while count < (count := int(on_it.sum())):
        curve = _through(seeds[on_it], curve, fwhm)
        near = curve.holds(seeds, _ON_CURVE * fwhm, _FURTHEST * fwhm)
        on_it |= near & (heights > _DIP * np.median(heights[on_it]))
    return curve, on_it


def _through(places: Array, near: Curve, fwhm: float) -> Curve:
    """By least squares. A circle's equation is linear in its bend, its tilt and its offset."""
    own = (places - near.middle) / near.way / fwhm
    terms = np.column_stack([np.abs(own) ** 2 / 2, own.real, np.ones(len(own))])
    terms = np.vstack([terms, [_ON_CURVE / 2 / _TYPICAL_BEND, 0, 0]])
    bend, tilt, offset = np.linalg.lstsq(terms, np.append(own.imag, 0))[0]
    way = near.way * np.exp(1j * math.atan(tilt))
    curve = Curve(near.middle + 1j * near.way * offset * fwhm, way, 1.0, bend / fwhm)
    along = curve.offsets(places)[0]
    middle = (along.min() + along.max()) / 2
    way = way * np.exp(1j * curve.bend * middle)
    return Curve(complex(curve.points(middle)), way, np.ptp(along) / 2 + fwhm / 4, curve.bend)


def _rough_gain(curve: Curve, image: Array, seen: Seen) -> float:
    """In log likelihood; 0 unless it is long, and stands above its flanks nearly all the way."""
    length = 2 * curve.half_length / seen.fwhm
    shares = np.linspace(-1, 1, math.ceil(2 * length) + 1)
    across = 1j * curve.way * np.exp(1j * curve.bend * curve.half_length * shares) * seen.fwhm
    points = curve.points(shares)
    sigmas = ridge(image, points, _FLANK * across) / at(seen.errors, points)
    if length < _SHORTEST or not len(sigmas := sigmas[np.isfinite(sigmas)]):
        return 0.0
    low, typical = np.quantile(sigmas, [_EVEN[0], 0.5])
    return float(length * typical**2 * (low + 1 > _EVEN[1] * typical > 0))
