"""A source as a row of named fields: its position, a flux in each band, and then its tags.

A tag is a label that no gradient moves. Code reaches a field by its name here, and never by the
width of a row, so a further field changes this file alone.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.support.arrays import Array

X, Y, FLUX = range(3)
TAGS = ("known",)
(KNOWN,) = range(-len(TAGS), 0)
FLUXES = slice(FLUX, -len(TAGS))
FITTED = slice(-len(TAGS))  # every field but the tags

FREE = -1.0
"""As the KNOWN tag, which otherwise holds the star's row among the prior's known stars."""

_TAGS = len(TAGS)


@inner
def flux_end(stars: Array) -> int:
    """The field after the last flux, which is also how many are fitted. Of one row or several."""
    return stars.shape[-1] - _TAGS


@inner
def bands_of(stars: Array) -> int:
    return flux_end(stars) - FLUX


@inner
def swap_stars(stars: Array, members: Array, others: Array) -> None:
    """Swap the members' fitted fields with the first rows of `others`. Twice changes nothing."""
    for k in range(len(members)):
        old, new = stars[members[k]], others[k]
        for field in range(flux_end(old)):
            old[field], new[field] = new[field], old[field]


def no_stars(bands: int = 1) -> Array:
    return np.empty((0, FLUX + bands + _TAGS))


def free_stars(rows: Array) -> Array:
    """Rows of x, y and fluxes, with the column that marks them as not known beforehand."""
    return np.column_stack([rows, np.full(len(rows), FREE)])


@inner
def summed_flux(star: Array) -> float:
    total = 0.0
    for column in range(FLUX, flux_end(star)):
        total += star[column]
    return total


@inner
def brightness(star: Array) -> float:
    """The root sum of squares of the fluxes; 0 if any is not positive."""
    if bands_of(star) == 1:
        return star[FLUX]
    total = 0.0
    for column in range(FLUX, flux_end(star)):
        if not star[column] > 0:
            return 0.0
        total += star[column] ** 2
    return math.sqrt(total)


def brightnesses(stars: Array) -> Array:
    """`brightness`, of many stars."""
    return np.linalg.norm(stars[..., FLUXES], axis=-1)
