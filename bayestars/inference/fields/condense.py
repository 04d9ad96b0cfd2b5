"""Condensing a crowded field's draws, of every count, into one catalogue.

After Portillo et al. (2017), "Improved point-source detection in crowded fields using probabilistic
cataloging": each draw is matched one to one to a reference list, which is then moved to the mean of
its matches.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled
from bayestars.kernels.packed import FREE, KNOWN, Packed
from bayestars.kernels.pairing import near_pairs, pair_off
from bayestars.kernels.state import brightnesses
from bayestars.support.arrays import Array

# Chance neighbours lift a share a little, and 0.6 gives the best catalogues of simulated fields.
LEAST_P_EXISTS = 0.6
_FLUX_GATE = math.log(3.0)
_SLACK_PHOTONS = 15.0
_KEEP_TRYING = 0.2  # candidates seen in a smaller share of draws are dropped


def match(reference: Array, points: Array) -> Array:
    """For each reference row, the index of its point within unit distance, or -1.

    The closest pairs are made first.
    """
    by_row, by_point = (np.argsort(one[:, 0], kind="stable") for one in (reference, points))
    room, needed = 0, 3 * len(points) + 1
    while needed > room:
        room = needed
        pairs, gaps = np.empty((2, room), np.int64), np.empty(room)
        needed = near_pairs(reference[by_row], points[by_point], pairs, gaps)
    rows, partners = pairs[:, np.argsort(gaps[:needed])]
    found = np.full(len(reference), -1)
    pair_off(by_row[rows], by_point[partners], found, np.zeros(len(points), bool))
    return found


def matching_radius(draws: Draws, area: float, fwhm: float) -> float:
    """A FWHM, or less where a star that far off would often be a chance neighbour."""
    spacing = math.sqrt(area / max(float(draws.counts.mean()), 1.0))
    return float(np.clip(0.58 * spacing, 0.4 * fwhm, fwhm))


def flux_slack(packed: Packed) -> float:
    """What to add to fluxes before they are compared: that of a few photons ranges very widely."""
    return min(_SLACK_PHOTONS * packed.shot, 3 * packed.prior.flux_min)


def as_points(stars: Array, radius: float, slack: float = 0.0) -> Array:
    """Coordinates in which stars that may be the same lie within unit distance.

    A known star matches only itself, wherever it is.
    """
    by_flux = np.log(brightnesses(stars) + slack) / _FLUX_GATE
    points = np.column_stack([stars[:, :2] / radius, by_flux])
    points[stars[:, KNOWN] != FREE] = 0
    return np.column_stack([points, 10 * (stars[:, KNOWN] - FREE)])


def condense(draws: Draws, radius: float, rows: int | None = None, slack: float = 0.0) -> Labelled:
    """The stars that probably exist, or else the likeliest `rows` of them."""
    clouds = [as_points(draws[draw].stars, radius, slack) for draw in range(len(draws))]
    some = clouds[:: math.ceil(len(clouds) / 40)]
    reference = clouds[-1]
    for attempt in range(4):
        for cloud in some[attempt :: max(len(some) // 4, 1)] if attempt < 3 else []:
            reference = np.vstack([reference, np.delete(cloud, _taken(reference, cloud), axis=0)])
        seen = _gather(reference, some, some)
        share = np.mean(~np.isnan(seen[..., 0]), axis=0)
        kept = share >= (_KEEP_TRYING if rows is None else 1e-9)
        reference = np.nanmean(seen[:, kept], axis=0)

    stars = _gather(reference, clouds, [draws[draw].stars for draw in range(len(draws))])
    p_exists = np.mean(~np.isnan(stars[..., 0]), axis=0)
    kept = np.argsort(-p_exists, kind="stable")[: rows or np.sum(p_exists >= LEAST_P_EXISTS)]
    kept = kept[p_exists[kept] > 0]
    stats = {
        "lp": draws.log_likelihood + draws.log_prior,
        "count": draws.counts,
        "flux_slope": draws.slope,
    }
    return Labelled(
        stars=draws.by_chain(stars[:, kept, :KNOWN]),
        shared=draws.by_chain(draws.shared),
        p_exists=p_exists[kept],
        known=np.round(reference[kept, -1] / 10 + FREE).astype(int),
        stats={name: draws.by_chain(values) for name, values in stats.items()},
    ).brightest_first()


def _taken(reference: Array, points: Array) -> Array:
    found = match(reference, points)
    return found[found >= 0]


def _gather(reference: Array, clouds: list[Array], values: list[Array]) -> Array:
    """As ``[draw, reference row, column]``, the values of each row's match, or NaN."""
    seen = np.full((len(clouds), len(reference), values[0].shape[1]), np.nan)
    for row, cloud, source in zip(seen, clouds, values, strict=True):
        found = match(reference, cloud)
        row[found >= 0] = source[found[found >= 0]]
    return seen
