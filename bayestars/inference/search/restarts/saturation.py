"""Saturation that nothing marks, which flattens or rounds the cores of the brightest stars."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.inference.search.draft import Draft
from bayestars.inference.search.restarts.blobs import blobs, light_over_sky, own_precision
from bayestars.observations.observation import Observation
from bayestars.support.notes import note

_LEAST_SIGMAS = 50.0  # of the brightest pixel; any detector's well holds more photons than that
_LINEAR = 0.6  # of the highest value, up to which a detector is trusted
_NEAR_THE_TOP = 0.8  # of it; a core that peaks lower has hardly suffered
_SURE_SHARE = 0.95  # of a pixel's value, which it held at least, allowing for its noise


def is_explained(draft: Draft) -> bool:
    """Whether one star fits the brightest blob, and the model reaches the highest lower limit."""
    brightest, limit = next(blobs(draft), None), draft.pixels().limit
    reaches = not limit.any() or draft.expected()[limit.argmax()] > _NEAR_THE_TOP * limit.max()
    return bool(reaches and (brightest is None or (brightest.is_lone and brightest.fits)))


def with_cores_saturated(draft: Draft) -> Observation | None:
    """The data with their brightest cores as lower limits, unless one star fits the brightest."""
    observation, light = draft.frame.observation, light_over_sky(draft)
    usable = draft.image(draft.pixels().weight > 0)
    top = np.unravel_index(np.where(usable, light, -np.inf).argmax(), light.shape)
    if observation.binned or light[top] ** 2 * own_precision(draft)[top] < _LEAST_SIGMAS**2:
        return None
    if is_explained(draft):
        return None
    height = (observation.counts - observation.counts[top]) / light[top] + 1
    high = (height > _LINEAR) & observation.usable
    cores = ndimage.binary_propagation(high & usable & (height > _NEAR_THE_TOP), mask=high)
    limits = np.where(cores, observation.counts - (1 - _SURE_SHARE) * light, np.nan)
    if observation.lower_limit is not None:
        limits = np.fmax(limits, observation.lower_limit)
    said = note("saturation_fitted", pixels=cores.sum(), level=observation.counts[top])
    mask, notes = ~observation.usable | cores, (*observation.notes, said)
    return replace(observation, mask=mask, lower_limit=limits, notes=notes)
