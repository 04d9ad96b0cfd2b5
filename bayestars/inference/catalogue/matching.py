"""Finding each catalogue row's star in each draw.

After Stephens (2000), "Dealing with label switching in mixture models", and Portillo et al. (2017),
"Improved point-source detection in crowded fields using probabilistic cataloging": stars are
matched one to one to the rows, and each row is then moved to the middle of its matches.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayestars.kernels.pairing import pair_off
from bayestars.kernels.source import FITTED, FLUX, FLUXES, FREE, KNOWN, bands_of, flux_end
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_TAILS = 5.0  # degrees of freedom: one wandering faint star must not drag a bright one's row along
_CHANCE_RADIUS = 0.45  # of the stars' mean spacing; half of all such circles hold one by chance
_LEAST_RADIUS = 0.4  # FWHM
_FLUX_GATE = math.log(3.0)
_SLACK_PHOTONS, _MOST_SLACK = 15.0, 3.0  # the latter times the flux limit
_DARK_BAND = 0.1  # of a star's brightest band; a darker one says little about which star it is
_FIRST_SPREAD = (0.125, 0.3)  # in FWHM, and in log flux
_MOST_PASSES = 5  # which bounds the time, if some matches never settle
_SETTLED = 0.005  # of the matches; so few changes hardly move an interval
_SIGMA_QUANTILES = np.array([0.16, 0.5, 0.84])


class Gate(NamedTuple):
    """How far a star may lie from a row and still be its star. This is what `p_exists` means."""

    fwhm: float
    radius: float
    log_flux: float = _FLUX_GATE
    slack: float = 0.0  # added to fluxes, since that of a few photons ranges very widely
    room: float = math.inf  # the radius, in FWHM, that holds a chance neighbour half the time

    @classmethod
    def of(cls, scene: Scene, stars: float) -> Gate:
        """A FWHM, or less where that would let in chance neighbours. Sparse stars need no more."""
        packed, (left, right, bottom, top) = scene.packed, scene.packed.prior.region
        room = _CHANCE_RADIUS * math.sqrt((right - left) * (top - bottom) / max(stars, 1))
        room /= scene.fwhm
        slack = min(_SLACK_PHOTONS * packed.shot, _MOST_SLACK * packed.prior.flux_min)
        radius = scene.fwhm * min(max(room, _LEAST_RADIUS), 1.0)
        return cls(scene.fwhm, radius, _FLUX_GATE * max(room, 1.0), slack, room)

    def opened(self) -> Gate:
        """One that any star passes, so that draws of the rows' own count are matched whole."""
        return self._replace(radius=1e9 * self.radius, log_flux=1e9)

    def features(self, stars: Array) -> Array:
        """The stars with their fluxes as logs."""
        features, fluxes = stars.copy(), stars[..., FLUXES]
        dark = _DARK_BAND * (fluxes.max(axis=-1, keepdims=True) - fluxes)
        features[..., FLUXES] = np.log(fluxes + dark + self.slack / math.sqrt(fluxes.shape[-1]))
        return features

    def points(self, features: Array) -> Array:
        """Coordinates in which it has unit radius. A known star matches itself alone, anywhere."""
        by_flux = np.log(np.linalg.norm(np.exp(features[:, FLUXES]), axis=1)) / self.log_flux
        points = np.column_stack([features[:, :FLUX] / self.radius, by_flux])
        points[features[:, KNOWN] != FREE] = 0
        return np.column_stack([points, 2 * features[:, KNOWN]])


@dataclass(frozen=True, eq=False)
class Rows:
    """A catalogue's rows, each a Student's t law for its star's features."""

    centre: Array  # [row, field]
    spread: Array  # [row, fitted field]

    @classmethod
    def at(cls, stars: Array, gate: Gate) -> Rows:
        position, flux = _FIRST_SPREAD
        widths = [position * gate.fwhm] * FLUX + [flux] * bands_of(stars)
        return cls(gate.features(stars), np.tile(widths, (len(stars), 1)))

    def __add__(self, other: Rows) -> Rows:
        return Rows(np.vstack([self.centre, other.centre]), np.vstack([self.spread, other.spread]))

    def duplicates(self, seen: Array, gate: Gate) -> Array:
        """Which rows hold a commoner neighbour's star: most of their draws are those it lacks.

        `seen` says whether each row has a match, as ``[draw, row]``.
        """
        pairs = KDTree(gate.points(self.centre)).query_pairs(1.0, output_type="ndarray")
        draws = seen.sum(axis=0)
        rarer = pairs[np.arange(len(pairs)), draws[pairs].argmin(axis=1)]
        together = seen[:, pairs].all(axis=2).sum(axis=0)
        return np.isin(np.arange(len(draws)), rarer[2 * together < draws[rarer]])

    def match(self, stars: Array, counts: Array, gate: Gate) -> Array:
        """As ``[draw, row]``, the index of the row's star, or -1. The likeliest pairs come first.

        `stars` holds draws of these `counts`, end to end.
        """
        features, rows = gate.features(stars), len(self.centre)
        trees = [
            KDTree(gate.points(one), compact_nodes=False, balanced_tree=False)
            for one in (self.centre, features)
        ]
        pairs = trees[0].sparse_distance_matrix(trees[1], 1.0, output_type="ndarray")
        row, star = pairs["i"], pairs["j"]
        offsets = (features[star, FITTED] - self.centre[row, FITTED]) / self.spread[row]
        cost = (_TAILS + flux_end(stars)) / 2 * np.log1p(np.sum(offsets**2, axis=1) / _TAILS)
        order = np.argsort(cost + np.log(self.spread).sum(axis=1)[row])
        slots = np.repeat(np.arange(len(counts)), counts)[star] * rows + row
        found = np.full(len(counts) * rows, -1)
        pair_off(slots[order], star[order], found, np.zeros(len(stars), bool))
        return found.reshape(len(counts), rows)

    @classmethod
    def through(cls, stars: Array, found: Array, gate: Gate) -> Rows:
        """The rows that these matches give. Each must have one at least."""
        ordered, seen = (
            np.sort(gate.features(gathered(stars, found)), axis=0),
            np.sum(found >= 0, 0),
        )
        ranks = np.rint(_SIGMA_QUANTILES[:, None] * (seen - 1)).astype(int)
        low, centre, high = ordered[ranks, np.arange(len(seen))]
        unsure = cls.at(stars[:1], gate).spread / seen[:, None]  # few matches tell no spread
        return cls(centre, np.hypot((high - low)[:, FITTED] / 2, unsure))


def gathered(stars: Array, found: Array) -> Array:
    """The stars that `Rows.match` found, as ``[draw, row, field]``; NaN where it found none."""
    return np.vstack([stars, np.full(stars.shape[1], np.nan)])[found]


def aligned(stars: Array, reference: Array, gate: Gate) -> tuple[Rows, Array]:
    """The rows and matches of draws that each have as many stars as the `reference`."""
    rows, gate, before = Rows.at(reference, gate), gate.opened(), None
    counts = np.full(len(stars) // max(len(reference), 1), len(reference))
    for _ in range(_MOST_PASSES):
        found = rows.match(stars, counts, gate)
        if found.size == 0 or np.mean(found != before) < _SETTLED:
            break
        rows, before = Rows.through(stars, found, gate), found
    return rows, found
