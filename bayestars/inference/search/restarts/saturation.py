"""Saturation that nothing marks, which flattens or rounds the cores of the brightest stars."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.fitting.stars import saturated_stars
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.restarts.blobs import blobs, light_over_sky
from bayestars.kernels.source import FLUX
from bayestars.model.readout import read_out
from bayestars.observations.observation import Observation
from bayestars.support.notes import note

_LEAST_SIGMAS = 50.0  # of the brightest pixel; any detector's well holds more photons than that
_CORE = 0.3  # of the smoothed peak; the stars that patch a flat top lie within this outline
_LINEAR = 0.6  # of the highest value, up to which a detector is trusted
_NEAR_THE_TOP = 0.8  # of it; a core that peaks lower has hardly suffered
_LEAST_EXCESS = 1.03  # times the highest value; a core that lost less is measured well enough
_FLOOR_SIGMAS = 3.0  # and so many times the error of the PSF, beyond that
_SURE_SHARE = 0.95  # of a pixel's value, which it held at least, allowing for its noise


def is_saturated(draft: Draft) -> bool:
    """Whether the wings call for a higher peak than the data reach, beyond the PSF's error."""
    limit, sky = draft.pixels().limit, draft.sky()
    height = np.max((draft.expected() - sky)[limit > 0]) / np.max((limit - sky)[limit > 0])
    return bool(height * _SURE_SHARE > _LEAST_EXCESS + _FLOOR_SIGMAS * draft.frame.noise.floor)


def _with_one_star_a_core(draft: Draft, observation: Observation) -> Draft:
    draft = draft.with_frame(
        replace(draft.frame, observation=observation, plain=read_out(observation))
    )
    cores, stars = saturated_stars(draft.view), draft.stars
    apart = KDTree(cores[:, :FLUX]).query(stars[:, :FLUX])[0] > draft.scene.fwhm
    return draft.with_stars(np.vstack([cores, stars[apart]])).polished()


def with_cores_saturated(draft: Draft) -> Observation | None:
    """The data with their brightest cores as lower limits, if a quick fit bears that out."""
    observation, light = draft.frame.observation, light_over_sky(draft)
    usable = draft.image(draft.pixels().weight > 0)
    top = np.unravel_index(np.where(usable, light, -np.inf).argmax(), light.shape)
    variance = draft.image(draft.variance(draft.frame.noise.without_model_error()))
    if observation.binned or light[top] ** 2 < _LEAST_SIGMAS**2 * variance[top]:
        return None
    if (brightest := next(blobs(draft, _CORE), None)) is None or (
        brightest.is_lone and brightest.fits
    ):
        return None
    height = (observation.counts - observation.counts[top]) / light[top] + 1
    high = (height > _LINEAR) & observation.usable
    cores = ndimage.binary_propagation(high & usable & (height > _NEAR_THE_TOP), mask=high)
    limits = np.where(cores, observation.counts - (1 - _SURE_SHARE) * light, np.nan)
    if np.nanmin(limits) <= 0:  # a lower limit must be positive
        return None
    if observation.lower_limit is not None:
        limits = np.fmax(limits, observation.lower_limit)
    said = note("saturation_fitted", pixels=cores.sum(), level=observation.counts[top])
    mask, notes = ~observation.usable | cores, (*observation.notes, said)
    observation = replace(observation, mask=mask, lower_limit=limits, notes=notes)
    return observation if is_saturated(_with_one_star_a_core(draft, observation)) else None
