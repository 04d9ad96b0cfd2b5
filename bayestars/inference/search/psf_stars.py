"""Which of a frame's stars can show its PSF."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.fitting.stars import are_companions, shadow
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array
from bayestars.support.linking import linked_groups

ENOUGH_PSF_STARS = 3  # so many blobs are not alike by chance
MANY_STARS = 8  # no one of so many sways the PSF, and they can show it change across the frame
PSF_STAR_SHARE = 0.05  # of the brightest blob's light; a blob with so much is a PSF star
_PSF_STAR_FLUX = 4.0  # times the flux limit; so is one this bright
BLOB_LINK = 2.0  # FWHM; nearer stars are one blob
_BLOB_RADIUS = 1.5  # FWHM, about the brightest star
_LITTLE_LIGHT = 0.1  # of the brightest blob's; rings and spikes hold no more
_LONE_SHARE = 0.8  # of the light in that radius; fainter neighbours hardly change a profile
_MOST_COMPANIONS = 2  # more may be the rings and spikes of a flawed PSF
_AS_BRIGHT = 0.3  # of the brightest star; one this bright would show the same flaws


def independent(stars: Array, fwhm: float) -> Array:
    """The stars that are too bright to be a ring or a spike of the brightest."""
    if len(stars) == 0:
        return stars
    brightest = stars[stars[:, FLUX].argmax()]
    radii = np.maximum(np.hypot(*(stars[:, :2] - brightest[:2]).T) / fwhm, 1)
    return stars[stars[:, FLUX] * radii**2 > _LITTLE_LIGHT * brightest[FLUX]]


def one_blob(stars: Array, fwhm: float, flux_min: float) -> bool:
    """Whether no other stars are bright enough to check the PSF of the brightest."""
    stars = independent(stars, fwhm)
    flux = stars[:, FLUX]
    elsewhere = np.hypot(*(stars[:, :2] - stars[flux.argmax(), :2]).T) > _BLOB_RADIUS * fwhm
    faint = np.sum(flux[elsewhere] > _PSF_STAR_FLUX * flux_min) < ENOUGH_PSF_STARS - 1
    return bool(faint and flux[elsewhere].sum() < _LITTLE_LIGHT * flux[~elsewhere].sum())


def has_lone_star(stars: Array, fwhm: float) -> bool:
    """Whether one of the bright stars has nearly all the light around it."""
    flux, tree = stars[:, FLUX], KDTree(stars[:, :FLUX])
    bright = np.flatnonzero(flux > _AS_BRIGHT * flux.max())
    near = tree.query_ball_point(stars[bright, :FLUX], _BLOB_RADIUS * fwhm)
    return bool(np.any(flux[bright] > _LONE_SHARE * np.array([flux[rows].sum() for rows in near])))


def count_psf_stars(stars: Array, fwhm: float, flux_min: float) -> int:
    """How many separate blobs are bright enough to show the PSF."""
    light = blob_fluxes(stars, fwhm)
    least = min(PSF_STAR_SHARE * light.max(initial=0), _PSF_STAR_FLUX * flux_min)
    return int(np.sum(light > least))


def blob_fluxes(stars: Array, fwhm: float) -> Array:
    if len(stars := independent(stars, fwhm)) == 0:
        return np.zeros(0)
    return np.bincount(linked_groups(stars[:, :FLUX], BLOB_LINK * fwhm), stars[:, FLUX])


def psf_is_confirmed(stars: Array, fwhm: float) -> bool:
    """Companions could be patching a wrong PSF, unless some bright star does without any."""
    companion = are_companions(stars, fwhm)
    if not 0 < companion.sum() <= _MOST_COMPANIONS:
        return not companion.any()
    bright = stars[~companion & (stars[:, FLUX] > _AS_BRIGHT * stars[:, FLUX].max())]
    lent = [shadow(stars[companion], host[None], fwhm) for host in bright]
    return bool(np.any(np.all(stars[companion, FLUX] > lent, axis=1)))
