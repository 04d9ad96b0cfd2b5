"""The Cramér-Rao bound on the stars' positions, with their fluxes and the background unknown."""

from __future__ import annotations

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Pixels
from bayestars.support.arrays import Array


def location_bound(
    stars: Array, psf: PSF, pixels: Pixels, background: float, counts: Array
) -> tuple[float, float]:
    """The least RMS location error of an unbiased method, and an ideal method's on `counts`.

    The ideal method takes one scoring step from the truth, so its mean squared error is exactly the
    bound's square. It shares a real method's luck with the photons, which a ratio of their errors
    cancels.
    """
    step, slopes = 1e-3 * psf.fwhm, []
    for star in stars:
        for nudge in ([step, 0, 0], [0, step, 0], [0, 0, star[2] / 2]):
            above, below = (
                starlight(star + [[sign]] * np.array(nudge), psf, pixels) for sign in (1, -1)
            )
            slopes.append((above - below).ravel() / (2 * sum(nudge)))
    expected = starlight(stars, psf, pixels).ravel() + background
    design = np.column_stack([*slopes, np.ones(len(expected))]) / np.sqrt(expected)[:, None]
    scale = np.linalg.norm(design, axis=0)
    estimator = np.linalg.pinv(design / scale) / scale[:, None]
    of_places = estimator[:-1].reshape(len(stars), 3, -1)[:, :2]
    errors = of_places @ ((counts.ravel() - expected) / np.sqrt(expected))
    bound, ideal = (np.sqrt(np.sum(part**2) / len(stars)) for part in (of_places, errors))
    return float(bound), float(ideal)
