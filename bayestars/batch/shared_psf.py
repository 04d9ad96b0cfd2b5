"""One PSF for a whole batch, learnt from its richest inputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from bayestars.batch.inputs import READ_OPTIONS, Input, fit_input
from bayestars.model.psf.base import PSF
from bayestars.model.psf.image import ImagePSF
from bayestars.observations.layouts import Grid
from bayestars.observations.observation import Observation
from bayestars.readers.read import read
from bayestars.result import record_of
from bayestars.storage.model import psf_from_plain, psf_to_plain
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

LEARNING_OPTIONS = ("psf_error", "psf_hdu", "psf_oversampling", "psf_corrections", "psf_varies")
_MOST_TEACHERS = 3
_ODD_WIDTH = 0.15  # from the median, as of a blend that was taken for one star
_SAMPLES, _REACH = 8, 16  # for each FWHM, and in FWHM


def richest(listed: Sequence[Input], options: dict[str, Any]) -> list[int]:
    """The indices of the few inputs with the most starlight."""
    reading = {name: value for name, value in options.items() if name in READ_OPTIONS}
    scores = {}
    for index, one in enumerate(map(Input.loaded, listed)):
        try:
            if not isinstance(one.data, InputError):
                scores[index] = _starlight(one.data if one.is_read else read(one.data, **reading))
        except InputError:  # its own fit will say why
            continue
    return sorted(scores, key=lambda index: -scores[index])[:_MOST_TEACHERS]


def _starlight(observation: Observation) -> float:
    """A score in which no hot pixel, glow or single star counts for much."""
    counts, usable = observation.counts, observation.usable
    if not isinstance(observation.layout, Grid):
        return math.log1p(max(counts[usable].sum(), 0))
    image = np.where(usable, counts, np.median(counts[usable]))
    peaks = ndimage.median_filter(image, 3) - ndimage.uniform_filter(image, 15)
    noise = np.median(np.abs(np.diff(counts[usable]))) or 1.0
    return float(np.log(np.maximum(peaks / (3 * noise), 1)).sum())


def learn_from(one: Input, psf: Any, options: dict[str, Any], seed: int) -> tuple[PSF, float]:
    """The input's own PSF, and how much its stars can say of one."""
    fit = record_of(fit_input(one, psf, options | {"sampler": "jump"}, seed))
    sure = fit.catalog[fit.catalog["p_exists"] > 0.9]
    return fit.psf, float(np.sum(sure["flux"].value / sure["flux_err"].value))


def combined(learnt: dict[int, tuple[PSF, float]]) -> dict[str, Any]:
    """Their weighted mean and the inputs that gave it, in JSON's terms."""
    usable = {index: entry for index, entry in sorted(learnt.items()) if entry[1] > 0}
    if not usable:
        raise InputError("The richest inputs hold no star to learn a PSF from; give a PSF.")
    widths = sorted(psf.fwhm for psf, _ in usable.values())
    fwhm = widths[(len(widths) - 1) // 2]
    usable = {k: entry for k, entry in usable.items() if abs(entry[0].fwhm / fwhm - 1) < _ODD_WIDTH}
    best = max(usable, key=lambda index: usable[index][1])
    psf = usable[best][0]
    if psf.varies or len(usable) == 1:
        usable = {best: usable[best]}
    else:
        half = math.floor(min(psf.extent / fwhm, _REACH) * _SAMPLES)
        offsets = np.meshgrid(*[np.arange(-half, half + 1) * fwhm / _SAMPLES] * 2)
        images = [one.density(*offsets) * (fwhm / _SAMPLES) ** 2 for one, _ in usable.values()]
        mean = np.average(images, axis=0, weights=[weight for _, weight in usable.values()])
        psf = ImagePSF(mean, _SAMPLES / fwhm, (half, half), psf.integrated)
    arrays: dict[str, Array] = {}
    plain = psf_to_plain(psf, arrays)
    return {
        "inputs": list(usable),
        "psf": plain,
        "arrays": {k: v.tolist() for k, v in arrays.items()},
    }


def psf_in(part: dict[str, Any]) -> PSF:
    return psf_from_plain(part["psf"], {k: np.array(v) for k, v in part["arrays"].items()})
