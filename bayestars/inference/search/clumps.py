"""Where a galaxy is worth a contest, and a first guess at it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import clipped_variance
from bayestars.inference.parts import sky
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX
from bayestars.model.background.smooth import Smooth
from bayestars.model.extended import (
    PARAMETERS,
)
from bayestars.support.arrays import TINY, Array
from bayestars.support.linking import linked_groups

_LINK, _APART = 1.7, 1.2  # FWHM; stars that touch, and a pair that shows a dip
_HALO_WIDTH, _FAINT_HALO = 0.6, 0.8  # FWHM, of the filter; and sigmas, low since a contest is cheap
_SURROUNDINGS = 1.5  # knots
_MOST_BUMPS, _LEAST_BUMP = 12, 5.0  # and times the flux limit; a fainter galaxy cannot win
_BUMP_AREA, BUMP_SIZE = 8.0, 1.5  # in square knots, and in FWHM: the least that a sky can hold
_LEAST_SPREAD, _LEAST_PAIR_SPREAD = 0.1, 0.02  # square FWHM; a pair tells of a thin galaxy
_BEYOND_STARS = (1.1, 1.2)  # a galaxy is so much brighter, and wider, than the stars that mimic it


def clumps_of(draft: Draft) -> list[Array]:
    """Stars that touch, and lone ones with a halo in the residual."""
    stars, optics = draft.stars, draft.frame.optics
    if len(stars) == 0:
        return []
    labels = linked_groups(stars[:, :2], _LINK * optics.fwhm)
    count = labels.max() + 1
    width = _HALO_WIDTH * optics.fwhm / optics.step
    halo = ndimage.gaussian_laplace(draft.image(draft.sigmas()), width, mode="constant")
    halo *= math.sqrt(2 * math.pi) * width**3 / math.sqrt(draft.frame.noise.correlation)
    origin = draft.frame.plain.y[0], draft.frame.plain.x[0]
    positions = ((stars[:, 1::-1] - origin) / optics.step).T
    halos = ndimage.map_coordinates(halo, positions, order=1)
    if isinstance(smooth := draft.frame.background, Smooth):  # which may hold the halo instead
        raised, scatter = _raised(draft, smooth)
        halos = np.maximum(halos, ndimage.map_coordinates(raised, positions, order=1) / scatter)
    clumps = [np.flatnonzero(labels == label) for label in range(count)]

    def plainly_stars(rows: Array) -> bool:
        apart = len(rows) == 2 and math.dist(*stars[rows, :2]) > _APART * optics.fwhm
        return (len(rows) == 1 or apart) and halos[rows].max() < _FAINT_HALO

    return [one for one in clumps if not plainly_stars(one)]


def _raised(draft: Draft, smooth: Smooth) -> tuple[Array, float]:
    """The smooth sky's field above its surroundings, and the scatter of that."""
    knots = smooth.values.reshape(smooth.lattice.shape)
    raised = draft.image(
        smooth.lattice.spread(knots - ndimage.gaussian_filter(knots, _SURROUNDINGS))
    )
    return raised, math.sqrt(clipped_variance(raised.ravel()[::7])) or 1.0


def bumps_in_sky(draft: Draft, sigmas: float) -> Array:
    """First guesses at galaxies where the smooth sky has a peak that stands out from its others."""
    frame, fwhm = draft.frame, draft.scene.fwhm
    if not isinstance(frame.background, Smooth):
        return np.empty((0, len(PARAMETERS)))
    lattice, smooth = frame.background.lattice, frame.background
    raised, scatter = _raised(draft, smooth)
    highest = raised == ndimage.maximum_filter(
        raised, 2 * round(lattice.spacing / frame.optics.step) + 1
    )
    peaks = np.flatnonzero(highest & (raised > sigmas * scatter))
    peaks = peaks[np.argsort(-raised.ravel()[peaks], kind="stable")[:_MOST_BUMPS]]
    height = raised.ravel()[peaks] * sky.field_slope(draft, 0, smooth.pedestal)[peaks]
    flux = (
        _BUMP_AREA * height * lattice.spacing**2 / np.maximum(frame.plain.collecting[peaks], TINY)
    )
    rest = np.tile([math.log(BUMP_SIZE * fwhm), 0, 0, 0], (len(peaks), 1))
    guesses = np.column_stack(
        [frame.plain.x[peaks], frame.plain.y[peaks], np.log(np.maximum(flux, TINY)), rest]
    )
    return guesses[
        (flux > _LEAST_BUMP * draft.scene.packed.prior.flux_min) & (frame.plain.weight[peaks] > 0)
    ]


def first_guess(stars: Array, fwhm: float) -> Array:
    flux = stars[:, FLUX]
    centre = np.average(stars[:, :2], axis=0, weights=flux)
    (xx, xy), (_, yy) = np.cov(stars[:, :2].T, aweights=flux, bias=True) + np.eye(2) * (
        fwhm**2 * (_LEAST_PAIR_SPREAD if len(stars) == 2 else _LEAST_SPREAD)
    )
    area = math.sqrt(xx * yy - xy**2)
    stretch = np.clip([(xx - yy) / 2 / area, xy / area], -1, 1)
    log_flux, log_size = np.log(np.multiply(_BEYOND_STARS, [flux.sum(), math.sqrt(area)]))
    return np.array([*centre, log_flux, log_size, *stretch, 0])
