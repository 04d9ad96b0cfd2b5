"""Finding stars in the residual, polishing them, and dropping the needless."""

from __future__ import annotations

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from bayestars.inference.fitting.dense import admitted, maximise
from bayestars.inference.fitting.design import design, scaled_rows, vague_precisions
from bayestars.inference.fitting.robust import filtered
from bayestars.inference.fitting.scan import Scan, gain_as_rare, scan
from bayestars.inference.fitting.sparse import maximise_sparsely
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, FLUXES, FREE, KNOWN, brightnesses, free_stars
from bayestars.kernels.state import Config
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.support.arrays import Array

DETECTION_GAIN = 11.0  # in log likelihood; noise seldom reaches it in a thousand square FWHM
_WORTH_A_LOOK = 1.5  # the same with its neighbours fixed, of a peak in a blend
_BLEND_REACH = 1.5  # FWHM, within which neighbours could make room for a star
_MOST_BLENDED = 400  # stars; a larger crowd is left to the sampler
_CLEAN = 4.0  # sigmas, which the noise of a small frame seldom reaches at the scale of a star
_STANDS_OUT = 10.0  # times the flux of a typical star
_FEW = 16  # stars, for which the dense fit is the quicker
_SHADOW_REACH = 14.0  # FWHM, beyond which no flaw of a PSF could pass for a star
_CORE = 0.9  # FWHM; within it a star could lend all its light, and beyond, rings fall as a cube
_FAINTEST_RIM = 1e-4  # of the peak; a wider saturated patch has bled
_STEPS = 3  # of the optimiser, which are enough for stars that stand apart
_SETTLED = 0.1  # a gain in log likelihood that is not worth another step
_SETTLED_A_STAR = 0.02  # the same for each star of a field
_NEEDED_STAR = 6.0  # in chi-square, which is well below detection
_AT_LIMIT = 1.001  # times the flux limit; a star that the optimiser leaves there wants to go
_NEEDED_PAIR = 14.0  # in chi-square, by which a pair must beat one star
_BLEND = 0.8  # FWHM, beyond which two stars make two peaks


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


def are_companions(stars: Array, fwhm: float) -> Array:
    """True for the free stars that a flaw in a brighter star's PSF could have made."""
    return (brightnesses(stars) <= shadow(stars, stars, fwhm)) & (stars[:, KNOWN] == FREE)


def add_stars(work: Workspace, companions: bool) -> int:
    """Add the residual's peaks. Without `companions`, not those that a PSF's flaw could make."""
    config, scene, found = work.config, work.scene, scan(work.scene, work.state)
    peaks = found.peaks(gain_as_rare(DETECTION_GAIN, scene.bands))[0]
    if not companions:
        peaks = peaks[brightnesses(peaks) > shadow(peaks, config.stars, scene.fwhm)]
    elif scene.bands == 1 and scene.imaging and 0 < len(config.stars) <= _MOST_BLENDED:
        peaks = np.vstack([peaks, _hidden_in_blends(work, found)])
    # A weaker peak may be the ring or wing of a star that is not yet subtracted.
    peaks = peaks[~are_companions(peaks, scene.fwhm)][: scene.most_stars - len(config.stars)]
    if len(peaks):
        work.restart(Config(np.vstack([config.stars, peaks]), config.shared))
    return len(peaks)


def _hidden_in_blends(work: Workspace, found: Scan) -> Array:
    """The lesser peaks that would be detected if the stars around them moved to make room."""
    scene, stars, (peaks, gains) = work.scene, work.config.stars, found.peaks(_WORTH_A_LOOK)
    near = KDTree(stars[:, :2]).query(peaks[:, :2])[0] < _BLEND_REACH * scene.fwhm
    if not len(peaks := peaks[near & (gains <= DETECTION_GAIN)]):
        return peaks
    root = np.sqrt(precision(scene.packed.pixels, work.state.expected))
    old, new = (scaled_rows(design(work, rows), root) for rows in (stars, peaks))
    new, residual = new[:, FLUX::3], root * (scene.packed.pixels.counts - work.state.expected)
    fisher = old.T @ old + sparse.diags_array(vague_precisions(stars, scene))
    cross = (old.T @ new).toarray()
    follows = splu(sparse.csc_array(fisher)).solve(cross)
    pull = new.T @ residual - (old.T @ residual) @ follows
    information = new.power(2).sum(axis=0) - np.sum(cross * follows, axis=0)
    return peaks[(pull > 0) & (pull**2 > 2 * DETECTION_GAIN * information)]


def leaves_only_noise(work: Workspace) -> bool:
    frame = work.scene.frames[0]
    sigmas = (work.residual() * np.sqrt(work.precision())).reshape(frame.observation.counts.shape)
    width = frame.optics.fwhm / frame.optics.step / FWHM_PER_SIGMA
    return bool(np.abs(filtered(sigmas, width, surround=True)).max() < _CLEAN)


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
