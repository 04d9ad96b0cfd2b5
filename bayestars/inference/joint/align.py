"""Where each frame lies on the first: from the WCS, and from the stars that both show."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.model.frame import Placement
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_MOST_STARS = 60  # the brightest, which both frames are likely to show
_MOST_FOR_PAIRS = 12  # stars; the pairs of pairs grow as the fourth power
_WCS_SLACK = 10.0  # FWHM
# One star can be shifted onto any other, so a WCS is moved further than this only for more.
_POINTING_ERROR = 1.5  # FWHM, by which an ordinary WCS may be off
_MATCHES_TO_OVERRULE = 1.0  # more stars must support a larger shift, so that chance cannot
_ENOUGH_TO_JUDGE = 8  # stars in each frame
_ENOUGH_FOR_AFFINE = 20


def from_wcs(first: Observation, other: Observation) -> Placement | None:
    """The affine map that best follows the two WCSs over the other frame; None without both."""
    if first.wcs is None or other.wcs is None:
        return None
    left, right, bottom, top = other.layout.bounds
    x, y = (
        v.ravel() for v in np.meshgrid(np.linspace(left, right, 7), np.linspace(bottom, top, 7))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # distortions diverge far from the frame
        u, v = first.wcs.world_to_pixel(other.wcs.pixel_to_world(x, y))
    left, right, bottom, top = first.layout.bounds
    if not (
        np.isfinite(u + v).all()
        and u.max() > left
        and u.min() < right
        and v.max() > bottom
        and v.min() < top
    ):
        return Placement(matrix=(1.0, 0.0, np.inf, 0.0, 1.0, np.inf))
    return _affine(u + 1j * v, x + 1j * y)


def _affine(here: Array, there: Array) -> Placement:
    terms = np.column_stack([here.real, here.imag, np.ones(len(here))])
    matrix = np.linalg.lstsq(terms, np.column_stack([there.real, there.imag]))[0]
    return Placement(matrix=tuple(matrix.T.ravel().tolist()))


def check_overlap(name: str, placement: Placement, first: Observation, other: Observation) -> None:
    left, right, bottom, top = first.layout.bounds
    x, y = placement.onto(np.array([left, right] * 2), np.repeat([bottom, top], 2))
    left, right, bottom, top = other.layout.bounds
    if not (x.max() > left and x.min() < right and y.max() > bottom and y.min() < top):
        raise InputError(
            f"The frame {name!r} does not overlap the first; check its WCS and any cutout, "
            "or fit it alone."
        )


def from_stars(
    name: str, guess: Placement | None, here: Array, there: Array, fwhm: float
) -> Placement:
    """Lists are complex positions, brightest first. `fwhm` is in the other frame's coordinates."""
    start = guess or Placement()
    if len(here) == 0 or len(there) == 0:
        return start
    moved, tree = _apply(start, here), KDTree(np.column_stack([there.real, there.imag]))

    def matches(positions: Array) -> tuple[Array, Array]:
        gaps, nearest = tree.query(
            np.stack([positions.real, positions.imag], -1), distance_upper_bound=fwhm
        )
        return gaps, nearest

    def support(positions: Array) -> Array:
        return np.sum(np.maximum(1 - (matches(positions)[0] / fwhm) ** 2, 0), axis=-1)

    some = moved[:_MOST_STARS]
    shifts = (there[:_MOST_STARS, None] - some).ravel()
    shifts = np.append(0, shifts if guess is None else shifts[np.abs(shifts) < _WCS_SLACK * fwhm])
    # Between readings that match as many stars, the smaller shift is the likelier.
    votes = support(some + shifts[:, None]) - 0.25 * np.log1p(np.abs(shifts) / fwhm)
    votes -= _MATCHES_TO_OVERRULE * (guess is not None) * (np.abs(shifts) > _POINTING_ERROR * fwhm)
    best = moved + shifts[votes.argmax()]
    judged = min(len(here), len(there)) >= _ENOUGH_TO_JUDGE
    turned = False
    if guess is None and min(len(here), len(there)) >= 4:
        for mirrored in (here, here.conj()):
            scale, shift = _similarities(mirrored[:_MOST_FOR_PAIRS], there[:_MOST_FOR_PAIRS])
            votes = support(scale[:, None] * mirrored[:_MOST_STARS] + shift[:, None])
            other = scale[votes.argmax()] * mirrored + shift[votes.argmax()]
            if len(scale) and votes.max() > 1.5 * support(best[:_MOST_STARS]) + 1.5:
                best, turned = other, True
    gaps, nearest = matches(best)
    found = gaps < fwhm
    if (
        judged
        and guess is None
        and not _beyond_chance(best[:_MOST_STARS], gaps[:_MOST_STARS], there, fwhm)
    ):
        raise InputError(
            f"The stars of the frame {name!r} do not match those of the first; give both a WCS, "
            "or if they share their pixels, align='exact'."
        )
    if not found.any():
        return start
    return _refined(start, here[found], there[nearest[found]], turned, fwhm)


def _apply(placement: Placement, positions: Array) -> Array:
    x, y = placement.onto(positions.real, positions.imag)
    return x + 1j * y


def _similarities(here: Array, there: Array) -> tuple[Array, Array]:
    """Every turn, scale and shift that takes a pair of stars onto a pair."""
    a, b = np.triu_indices(len(here), 1)
    c, d = np.nonzero(~np.eye(len(there), dtype=bool))
    scale = (there[c] - there[d]) / (here[a] - here[b])[:, None]
    shift = there[c] - scale * here[a, None]
    sane = (np.abs(scale) > 0.2) & (np.abs(scale) < 5)
    return np.append(1, scale[sane]), np.append(0, shift[sane])


def _beyond_chance(positions: Array, gaps: Array, there: Array, fwhm: float) -> bool:
    inside = (positions.real >= there.real.min()) & (positions.real <= there.real.max())
    inside &= (positions.imag >= there.imag.min()) & (positions.imag <= there.imag.max())
    area = max(np.ptp(there.real) * np.ptp(there.imag), fwhm**2)
    chance = inside.sum() * -np.expm1(-len(there) * np.pi * (fwhm / 3) ** 2 / area)
    return bool(np.sum(gaps < fwhm / 3) >= chance + 4 * np.sqrt(chance) + 3)


def _refined(start: Placement, here: Array, there: Array, turned: bool, fwhm: float) -> Placement:
    """A shift, unless the bright stars plainly need more."""
    here, there = here[: 3 * _MOST_STARS], there[: 3 * _MOST_STARS]
    offsets = there - _apply(start, here)
    shift = complex(np.median(offsets.real), np.median(offsets.imag))
    xx, xy, x0, yx, yy, y0 = start.matrix
    shifted = replace(start, matrix=(xx, xy, x0 + shift.real, yx, yy, y0 + shift.imag))
    if not turned and len(here) < _ENOUGH_FOR_AFFINE:
        return shifted
    kept = np.ones(len(here), bool)
    for _ in range(4):
        fitted = _affine(here[kept], there[kept])
        gaps = np.abs(there - _apply(fitted, here))
        kept = gaps <= 2.5 * np.median(gaps) + 1e-3 * fwhm
    return (
        fitted if turned or np.median(gaps) < 0.8 * np.median(np.abs(offsets - shift)) else shifted
    )
