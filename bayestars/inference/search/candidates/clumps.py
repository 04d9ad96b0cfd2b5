"""Where a galaxy may be, and a first guess at it."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.marginal import field_slope
from bayestars.inference.fitting.robust import clipped_variance
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX
from bayestars.model.background.smooth import Smooth
from bayestars.model.extended import (
    PARAMETERS,
)
from bayestars.support.arrays import TINY, Array
from bayestars.support.linking import linked_groups

_LINK = 1.7  # FWHM; nearer stars touch
_APART = 1.2  # FWHM; a wider pair shows a dip, which no galaxy has
_HALO_WIDTH = 0.6  # FWHM, of the filter that shows a halo
_FAINT_HALO = 0.8  # sigmas; it is low, since a hopeless candidate is soon dismissed
_SURROUNDINGS = 1.5  # knots, over which a bump's base is averaged
_BUMP_SIGMAS = 2.0  # a bump that has loosened the sky's prior hides its own height
_MOST_BUMPS = 12  # the highest are tried
_LEAST_BUMP = 5.0  # times the flux limit; a fainter galaxy cannot win
_BUMP_AREA = 8.0  # square knots, of the smallest bump that a sky can have
_BUMP_SIZE = 1.5  # FWHM: the half-light radius of a galaxy that would make one
_LEAST_SPREAD = 0.1  # square FWHM, which is added to a clump's own
_LEAST_PAIR_SPREAD = 0.02  # the same for a pair, which tells of a thin galaxy
_BRIGHTER = 1.1  # a galaxy's light, over that of the stars that mimic it
_WIDER = 1.2  # and its size, over their spread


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
    if smooth := draft.frame.background.field:  # which may have taken the halo instead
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


def bumps_in_sky(draft: Draft) -> Array:
    """First guesses at galaxies where the smooth sky has a peak that stands out from its others."""
    frame, fwhm = draft.frame, draft.scene.fwhm
    if (smooth := frame.background.field) is None:
        return np.empty((0, len(PARAMETERS)))
    lattice = smooth.lattice
    raised, scatter = _raised(draft, smooth)
    highest = raised == ndimage.maximum_filter(
        raised, 2 * round(lattice.spacing / frame.optics.step) + 1
    )
    peaks = np.flatnonzero(highest & (raised > _BUMP_SIGMAS * scatter))
    peaks = peaks[np.argsort(-raised.ravel()[peaks], kind="stable")[:_MOST_BUMPS]]
    height = raised.ravel()[peaks] * field_slope(draft.view, 0, smooth.pedestal)[peaks]
    flux = (
        _BUMP_AREA * height * lattice.spacing**2 / np.maximum(frame.plain.collecting[peaks], TINY)
    )
    rest = np.tile([math.log(_BUMP_SIZE * fwhm), 0, 0, 0], (len(peaks), 1))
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
    log_flux, log_size = np.log(np.multiply((_BRIGHTER, _WIDER), [flux.sum(), math.sqrt(area)]))
    return np.array([*centre, log_flux, log_size, *stretch, 0])
