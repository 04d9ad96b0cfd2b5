"""Pixels that no light through the PSF could explain: cosmic rays, hot pixels and bad lines.

The test of sharpness is after van Dokkum (2001), "Cosmic-ray rejection by Laplacian edge
detection", but takes its limit from the PSF itself, so an undersampled star passes.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import excess_scatter, median_of_nine
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.noise.columns import bad_columns
from bayestars.kernels.pointwise import pixel_deviance, precision
from bayestars.model.psf.tables import at_nodes
from bayestars.support.arrays import TINY, Array

_SIGMAS = 5.5  # which noise reaches in no pixel of a large frame
_NEIGHBOUR_SIGMAS = 3.0  # enough for a pixel beside a hit
_MARGIN = 1.35  # for a PSF that is sharper than we think
_UNKNOWN_SHARPNESS = 7.0  # that of a FWHM of 1.3 pixels
_MODEL_ERROR = 0.25  # of a source's light
_FLANK = 5  # pixels
_LEAK = 0.015  # of a hit's charge, to each pixel beside it
_PHASES = 4  # of a star within its pixel, which are tried in each axis
_DARK = 1e-3  # of a star's peak, below which no flank matters
_SHARP_PEAK = 1.4  # sigmas by which a peak must be sharper than a star's
_SHARP_FLANK = 3.0  # the same for a flank, of which a star has many pixels
_OVERFITTED = 0.1  # of a source's light, by which its model may lie above the pixels around
_PEAK_OVER_RING = 2.0  # a star's pixel over the mean of the eight around it, at a FWHM of two
_MOST_SPOILT = 0.3  # of a frame; more means that the noise is wrong


def sharpness(draft: Draft) -> tuple[float, float]:
    """The most that a star's pixel can exceed the median of the nine around it.

    That is for its brightest pixel, and for any: a steep flank can stand out more than the peak.
    """
    optics = draft.frame.optics
    middle, phases = (optics.side - optics.phases) // 2, optics.phases
    reach = min(_FLANK * phases + 1, middle)
    core = slice(middle - reach, middle + reach + 1)
    table = optics.unfolded(draft.scene.packed.tables[None, : optics.tables.shape[1]])[0]
    values, at_peak, anywhere = at_nodes(table[core, core]), 1.0, 1.0
    for row, column in product(range(0, phases, max(phases // _PHASES, 1)), repeat=2):
        star = values[row::phases, column::phases]
        ratios = star / np.maximum(median_of_nine(star), _DARK * star.max())
        at_peak = max(at_peak, ratios.flat[star.argmax()])
        anywhere = max(anywhere, ratios[1:-1, 1:-1].max(initial=0))
    return float(at_peak), float(max(anywhere, at_peak))


def find_outliers(draft: Draft, psf_known: bool) -> Array:
    """True at each outlier, judged afresh from the residual."""
    frame, expected = draft.frame, draft.expected()
    pixels, light = frame.noise.weigh(frame.plain), draft.image(np.abs(draft.light()))
    pixels = pixels._replace(weight=pixels.weight * frame.noise.correlation)
    usable, residual = draft.image(pixels.weight > 0), draft.image(draft.residual())
    if min(residual.shape) < _FLANK:
        return np.zeros(residual.size, bool)
    deviance = np.maximum(pixel_deviance(pixels, pixels.counts, expected), 0)
    sigmas = np.sign(residual) * np.sqrt(draft.image(deviance))
    shared = frame.noise.correlation
    # A crowd that is not yet fitted scatters more than noise, and makes stretches of its own.
    scaled = sigmas / excess_scatter(sigmas[usable])
    bad = bad_columns(scaled, usable, shared) | bad_columns(scaled.T, usable.T, shared).T
    clear = (np.abs(sigmas) > _SIGMAS) & (np.abs(residual) > _MODEL_ERROR * light) & ~bad
    if clear.any():
        # Masked neighbours are filled in from the others, so that a hole is no edge.
        holes = ~usable | bad
        filled = np.where(holes, ndimage.grey_dilation(np.where(holes, 0, residual), 3), residual)
        around = median_of_nine(filled)
        # Among few photons a median misses a faint star, so the neighbours' mean sets its noise.
        beside = (9 * ndimage.uniform_filter(filled, 3) - filled) / 8
        starlight = np.maximum(around, _PEAK_OVER_RING * beside).clip(0).ravel()
        counted = np.maximum(expected + starlight, frame.photon)
        error = draft.image(np.maximum(precision(pixels, counted), TINY) ** -0.5)
        error *= excess_scatter(((residual - around) / error)[usable][::3])  # from unfitted stars
        on_flank = filled < ndimage.maximum_filter(filled, 3)
        most = np.take(sharpness(draft), on_flank.astype(int))
        most = _MARGIN * np.maximum(most, 1.0 if psf_known else _UNKNOWN_SHARPNESS)
        # Where the sky is not yet fitted, sharpness is judged above the local level.
        base = np.minimum(np.maximum(ndimage.minimum_filter(around, _FLANK), 0), around)
        excess = (residual - base) / most - np.maximum(around - base, -_OVERFITTED * light)
        hot = excess > np.where(on_flank, _SHARP_FLANK, _SHARP_PEAK) * error
        hot &= residual - around > (_SIGMAS - 1) * error
        dead = (
            (around - residual > _SIGMAS * error)
            & (light < _NEIGHBOUR_SIGMAS * error)
            & (sigmas < 0)
        )
        struck = clear & ((hot & (sigmas > 0)) | dead)
        raised = (sigmas > _NEIGHBOUR_SIGMAS) & (residual > _MODEL_ERROR * light)
        raised &= residual - around > 0.5 * np.abs(around)
        struck = ndimage.binary_dilation(struck, np.ones((3, 3)), 2, raised | struck)
        leaked = _LEAK * ndimage.uniform_filter(struck * residual, 3) * 9
        bad |= struck | (
            leaked > draft.image(np.maximum(precision(pixels, expected), TINY)) ** -0.5
        )
    bad &= usable
    return bad.ravel() & (bad.sum() < _MOST_SPOILT * usable.sum())


def within_model_error(
    draft: Draft, halo: Array | float, outliers: Array
) -> tuple[Array | float, Array]:
    """Outliers within the model's own error, as on a bright star's spike, are none.

    Returns that error's variance with their holes filled, and the outliers that are left.
    """
    if not (outliers.any() and np.any(halo)):
        return halo, outliers
    filled = ndimage.grey_closing(draft.image(np.asarray(halo)), _FLANK).ravel()
    within = outliers & (draft.residual() ** 2 < filled)
    return np.where(within, filled, halo), outliers & ~within
