"""Finding stars in the residual, polishing them, and dropping the needless."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.fitting.dense import admitted, maximise
from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.scan import gain_as_rare, scan
from bayestars.inference.fitting.sparse import maximise_sparsely
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, FLUXES, FREE, KNOWN, brightnesses, free_stars
from bayestars.kernels.state import Config
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.support.arrays import Array

DETECTION_GAIN = 11.0
_STANDS_OUT = 10.0
_FEW = 16  # stars, for which the dense fit is the quicker
_SHADOW_REACH = 14.0  # FWHM
_NEEDED_PAIR, _BLEND = 14.0, 0.8  # chi-square; and FWHM, beyond which two stars make two peaks
_CORE = 0.9  # FWHM; within it a star could lend all its light, and beyond, rings fall as a cube
_FAINTEST_RIM = 1e-4  # of the peak; a wider saturated patch has bled
_STEPS, _SETTLED, _SETTLED_A_STAR = 3, 0.1, 0.02  # and gains in log likelihood
_NEEDED_STAR, _AT_LIMIT = 6.0, 1.001  # chi-square, well below detection; and times the flux limit


def shadow(stars: Array, hosts: Array, fwhm: float) -> Array:
    """The flux that the brighter `hosts` could lend each star, if the PSF were badly known."""
    if len(stars) == 0 or len(hosts) == 0:
        return np.zeros(len(stars))
    pairs = KDTree(stars[:, :2]).sparse_distance_matrix(
        KDTree(hosts[:, :2]), _SHADOW_REACH * fwhm, output_type="ndarray"
    )
    flux, gap = brightnesses(hosts)[pairs["j"]], pairs["v"] / fwhm
    lent = flux * np.where(gap < _CORE, 1.0, 0.5 * np.maximum(gap, _CORE) ** -3.0)
    most = np.zeros(len(stars))
    np.maximum.at(most, pairs["i"], lent * (flux > brightnesses(stars)[pairs["i"]]))
    return most


def add_stars(work: Workspace, companions: bool, least_flux: float = 0.0) -> int:
    """Add the residual's peaks. Without `companions`, not those that a PSF's flaw could make."""
    config, fwhm = work.config, work.scene.fwhm
    peaks = scan(work.scene, work.state).peaks(gain_as_rare(DETECTION_GAIN, work.scene.bands))[0]
    peaks = peaks[brightnesses(peaks) > least_flux]
    if not companions:
        peaks = peaks[brightnesses(peaks) > shadow(peaks, config.stars, fwhm)]
    # A weaker peak may be the ring or wing of a star that is not yet subtracted.
    peaks = peaks[brightnesses(peaks) > shadow(peaks, peaks, fwhm)]
    peaks = peaks[: work.scene.most_stars - len(config.stars)]
    if len(peaks):
        work.restart(Config(np.vstack([config.stars, peaks]), config.shared))
    return len(peaks)


def saturated_stars(work: Workspace) -> Array:
    """A star in the middle of each saturated patch, with a flux that just reaches the limit."""
    frame = work.scene.frames[0]
    limit = frame.plain.limit.reshape(frame.observation.counts.shape)
    patches, count = ndimage.label(limit > 0) if limit.ndim == 2 and limit.any() else (limit, 0)
    if count == 0:
        return np.empty((0, 4))
    labels, areas = patches.ravel(), np.bincount(patches.ravel())
    x, y, level = (
        (np.bincount(labels, values) / np.maximum(areas, 1))[1:]
        for values in (frame.plain.x, frame.plain.y, frame.plain.limit)
    )
    shares = np.sort(frame.shares.ravel())[::-1]
    rim = np.maximum(shares[np.minimum(areas[1:], len(shares) - 1)], _FAINTEST_RIM * shares[0])
    flux = np.minimum(level / rim, work.scene.packed.prior.flux_max)
    return free_stars(np.column_stack([x, y, flux]))


def polish(work: Workspace, steps: int = _STEPS) -> None:
    """Climb towards the best positions, fluxes and sky levels."""
    scene, config = work.scene, work.config
    if len(config.stars) <= _FEW:
        maximise(scene, work.state, config, steps=_STEPS * steps, tolerance=_SETTLED, fit_psf=False)
    else:
        maximise_sparsely(work, steps, tolerance=1 + _SETTLED_A_STAR * len(config.stars))


def prune(work: Workspace) -> int:
    """Drop the stars that the data do not need, and merge pairs that they cannot tell from one."""
    config, scene = work.config, work.scene
    stars = config.stars
    if len(stars) == 0:
        return 0
    weight, columns = precision(scene.packed.pixels, work.state.expected), design(work, stars)
    information = (columns.power(2).T @ weight).reshape(len(stars), -1)[:, FLUX:]
    fluxes, free = stars[:, FLUXES], stars[:, KNOWN] == FREE
    # In Poisson noise a star's own light is part of its variance, so this is cautious.
    gone = free & (np.sum(information * fluxes**2, axis=1) < _NEEDED_STAR)
    gone |= free & (brightnesses(stars) < _AT_LIMIT * scene.packed.prior.flux_min)
    pairs = KDTree(stars[:, :2]).query_pairs(_BLEND * scene.fwhm, output_type="ndarray")
    one, other = pairs.T
    gaps = (
        np.sum((stars[one, :2] - stars[other, :2]) ** 2, axis=1)
        / (scene.fwhm / FWHM_PER_SIGMA) ** 2
    )
    levers = fluxes[one] * fluxes[other] / (fluxes[one] + fluxes[other])
    harm = np.sum(levers**2 * information[one], axis=1) * 3 / 16 * gaps**2
    harm += (
        (scene.bands > 1)
        * gaps
        * np.sum(_colour_levers(fluxes[one], fluxes[other]) ** 2 * information[one], axis=1)
        / 2
    )
    merged = gone | ~free
    for pair in pairs[np.argsort(harm, kind="stable")[: np.sum(harm < _NEEDED_PAIR)]]:
        if not merged[pair].any():
            stars[pair[0], :2] = np.average(stars[pair, :2], 0, fluxes[pair].sum(axis=1))
            stars[pair[0], FLUXES] = fluxes[pair].sum(axis=0)
            merged[pair], gone[pair[1]] = True, True
    if gone.any():
        work.restart(Config(admitted(scene, stars[~gone]), config.shared))
    return int(gone.sum())


def _colour_levers(one: Array, other: Array) -> Array:
    """The flux in each band that lies nearer one star than the pair's mean would put it."""
    share = one.sum(axis=1, keepdims=True) / (one + other).sum(axis=1, keepdims=True)
    return one - share * (one + other)


def stand_out(stars: Array, among: Array) -> Array:
    """Which stars are far brighter than the typical one of those that `among` marks."""
    flux = brightnesses(stars)
    return flux > _STANDS_OUT * np.quantile(flux[among], 1 / 4) if among.any() else among
