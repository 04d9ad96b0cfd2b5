"""Where the model fails, and by how much.

In bright light a flaw of 1% is many sigma. Left alone, the sampler would patch each flaw with faint
stars, and split the bright ones. So the flaws are measured, and added to the noise.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, signal
from scipy.spatial import KDTree

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.robust import clipped_variance, excess_scatter, filtered
from bayestars.inference.search.draft import TOLERATED, Draft
from bayestars.kernels.source import FLUX, X, Y
from bayestars.model.noise import Noise
from bayestars.model.psf.corrections import WING_HEIGHT
from bayestars.model.psf.image import ImagePSF
from bayestars.support.arrays import Array

_FEWEST_HOSTS = 4  # bright stars; fewer could all be blends
_MOST_HOSTS = 15  # fainter ones add only noise
_MOST_FLOOR = 0.1  # of the light; a worse misfit is no flaw of the PSF
_HALO_RADII = (1.3, 40.0)  # FWHM
_FLAW = 0.1  # the most of a halo, a galaxy or a trail that may be put down to the model
_BLEND_ERROR = 0.3  # of the light; a dip no deeper may be a blend that is not yet resolved
_DEEP_DIP = 4.5  # sigmas, which noise alone seldom gives at any one position
_ROUGH = 2.5  # sigmas, which it seldom gives all over
_DIP_REACH = 4.0  # in a star's sigmas: how far around a dip the errors are raised
_WINDOW = 6.0  # the same, over which roughness is measured
_ONE_SIGMA = 0.841  # the share of a normal law that lies below it
_PEAKS_OVER_DIPS = 1.5  # a fit shares a misfit between both, but stars then take the peaks
_RESAMPLED = 1.5  # the least sharing of noise that shows it
_EDGE_STEEPNESS = 4.0  # all the error is added where a quarter of a pixel's sources are missing
_WIDESPREAD = 6.0  # noise areas; two true stars that face each other cover less
_LOST = 0.7  # sigmas; an error this much larger hardly changes a star's odds
_ALIKE = 0.4  # the least ratio of two sides' light
_CORE = 1.5  # FWHM, within which a star is judged
_LIT = 5.0  # sigmas; fainter pixels cannot show its flaws
_FEWEST_PIXELS = 6  # twice a star's parameters
_BRIGHT = 50.0  # sigmas, of a star that can show a flaw of 5%
_TYPICAL = 0.4  # a quantile below the median, since blends only add to the misfit
_SURE = 5.0  # sigmas, before any error is put down to the PSF


def core_error(draft: Draft, noise: Noise) -> float:
    """The typical bright star's misfit as a share of its light; 0 unless it is beyond doubt."""
    stars, plain, fwhm = draft.stars, draft.frame.plain, draft.scene.fwhm
    if len(stars) < _FEWEST_HOSTS:
        return 0.0
    variance, light, residual = draft.variance(noise), np.asarray(noise.light), draft.residual()
    usable = np.isfinite(variance)  # stars that are not yet fitted are no flaw of the PSF
    variance = variance + max(
        clipped_variance((residual / np.sqrt(variance))[usable]) - 1, 0
    ) * np.median(variance[usable])
    stars = stars[np.argsort(-stars[:, FLUX], kind="stable")[: 3 * _MOST_HOSTS]]
    close = KDTree(stars[:, :2]).query_pairs(2 * fwhm, output_type="ndarray")
    hosts = np.delete(stars, close.max(axis=1), axis=0)[:_MOST_HOSTS]
    misfits = []
    for x, y, *_ in hosts:
        near = np.flatnonzero(np.abs(plain.y - y) < _CORE * fwhm)
        near = near[np.hypot(plain.x[near] - x, plain.y[near] - y) < _CORE * fwhm]
        near = near[np.isfinite(variance[near]) & (light[near] > _LIT * np.sqrt(variance[near]))]
        if (
            len(near) >= _FEWEST_PIXELS
            and (strength := np.sum(light[near] ** 2 / variance[near])) > _BRIGHT**2
        ):
            excess = np.sum(residual[near] ** 2 / variance[near]) - (len(near) - 3)
            misfits.append(
                (excess / strength, excess / math.sqrt(2 * len(near) * noise.correlation))
            )
    if len(misfits) < _FEWEST_HOSTS:
        return 0.0
    shares, sigmas = np.transpose(misfits)
    # Only the brightest can show a small floor, so as many are used as make the clearest case.
    counts = range(_FEWEST_HOSTS, len(shares) + 1)
    cases = [(np.quantile(sigmas[:n], _TYPICAL, method="lower") * math.sqrt(n), n) for n in counts]
    clearness, count = max(cases)
    return (
        min(math.sqrt(max(np.quantile(shares[:count], _TYPICAL), 0)), _MOST_FLOOR)
        if clearness > _SURE
        else 0.0
    )


def local_error(draft: Draft, flawed_psf: bool) -> Array | float:
    """The variance to add wherever the model fails in a way that no further star could mend.

    Noise makes dips as often as peaks, and stars make only peaks. So a deep dip is a failure, and
    so are lesser dips all over, as far as the light there could be flawed.
    """
    frame, width = draft.frame, draft.star_width
    variance = draft.variance(replace(frame.noise, halo=0.0)) * frame.noise.correlation
    usable = np.isfinite(variance)

    def as_star(light: Array) -> Array:
        return filtered(draft.image(light / np.sqrt(variance)), width)

    seen = as_star(draft.residual())
    scatter = excess_scatter(seen[draft.image(usable)])
    dips = -(seen + as_star(_BLEND_ERROR * np.abs(draft.light())))
    dips = np.where(dips > _DEEP_DIP * scatter, dips / _ROUGH, 0.0)
    dips = ndimage.maximum_filter(dips, 2 * round(_DIP_REACH * width) + 1) if dips.any() else dips
    galaxies = frame.extended_light()
    excess = dips
    if flawed_psf and (rough := _beyond(_roughness(seen, width), _ROUGH * scatter)).any():
        excess = np.maximum(excess, np.minimum(rough, as_star(_FLAW * halos(draft))))
    if (other := galaxies + np.abs(frame.stray)).any():
        # No law fits these exactly, so their dips need not be beyond all doubt.
        rough = np.sqrt(2 * ndimage.gaussian_filter(np.minimum(seen, 0) ** 2, _WINDOW * width / 2))
        rough = _PEAKS_OVER_DIPS * _beyond(rough, TOLERATED * scatter)
        excess = np.maximum(excess, np.minimum(rough, as_star(_FLAW * other)))
    if frame.extended:
        excess = np.maximum(excess, as_star(_BLEND_ERROR * galaxies) * _nuclei(draft))
    return _as_variance(draft, excess, variance)


def spike_error(draft: Draft) -> Array | float:
    """The variance to add under the bright stars' rings and spikes."""
    variance = draft.variance(replace(draft.frame.noise, halo=0.0)) * draft.frame.noise.correlation
    excess = _mirrored(draft, draft.image(variance**-0.5))
    excess = ndimage.maximum_filter(excess, 2 * round(draft.star_width) + 1)
    return _as_variance(draft, excess, variance)


def _as_variance(draft: Draft, excess: Array, variance: Array) -> Array | float:
    """From the `excess`, in sigmas, that a filter of a star's shape may see."""
    if not excess.any():
        return 0.0
    smoothed = ndimage.gaussian_filter(excess, draft.star_width / 2).ravel()
    return np.where(np.isfinite(variance), variance, 0) * smoothed**2


def edge_error(draft: Draft) -> Array | float:
    """Where pixels share their noise they were resampled, and near an edge from fewer others.

    That adds to their noise, and folds or cuts off the light of a star.
    """
    frame, shared = draft.frame, draft.frame.noise.correlation
    if shared < _RESAMPLED:
        return 0.0
    variance, usable = draft.variance(replace(frame.noise, halo=0.0)), frame.plain.weight > 0
    width = math.sqrt(shared / (2 * math.pi))  # of a Gaussian that would share the noise so
    inside = ndimage.gaussian_filter(draft.image(1.0 * usable), width, mode="constant").ravel()
    flawed = (_FLAW * draft.light()) ** 2 * frame.noise_area
    nearness = np.clip(_EDGE_STEEPNESS * (1 - inside), 0, 1)
    return nearness**2 * (np.where(np.isfinite(variance), variance, 0) * shared + flawed)


def psf_star_error(draft: Draft) -> Array | float:
    """The variance that a PSF image's own noise gives to the light of every star."""
    psf = draft.request.psf
    if not (isinstance(psf, ImagePSF) and psf.noise[0] and draft.frame.optics.gridded):
        return 0.0
    flux = np.zeros(draft.frame.observation.counts.shape)
    np.add.at(flux, _cells(draft, draft.stars), draft.stars[:, FLUX])
    # Stars within one stamp of each other carry the same noise, so their errors add in full.
    flux = ndimage.uniform_filter(flux, psf.values.shape, mode="constant").ravel() * psf.values.size
    return (psf.noise[0] * flux) ** 2 + psf.noise[1] * np.abs(flux * draft.light())


def far_lumps_error(draft: Draft) -> Array | float:
    """If the PSF has lumps out to the rim of its spline, it has more beyond, which are not fitted.

    They are expected to be as strong as those at the rim, and each is as wide as a star.
    """
    corrections = draft.frame.corrections
    if corrections is None or not corrections.free_form:
        return 0.0
    basis = corrections.basis
    strength = corrections.strengths[basis.groups.max()]
    rim = (len(basis.disc) // 2) * basis.knot_spacing / draft.scene.fwhm
    return (strength * WING_HEIGHT * halos(draft, rim)) ** 2 * draft.frame.noise_area


def _beyond(scatter: Array, usual: float) -> Array:
    return np.sqrt(np.maximum(scatter**2 - usual**2, 0))


def _roughness(seen: Array, width: float) -> Array:
    """The local standard deviation, from the dips alone."""
    stride = max(round(width), 1)
    some, reach = -seen[::stride, ::stride], round(_WINDOW * width / stride)
    may_be_rough = (
        ndimage.uniform_filter(1.0 * (some > _ROUGH), 2 * reach + 1) > (1 - _ONE_SIGMA) / 2
    )
    if not may_be_rough.any():
        return np.zeros(seen.shape)
    disc = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) <= reach
    around = sliding_window_view(np.pad(some, reach, "symmetric"), disc.shape)[may_be_rough]
    level = np.zeros(some.shape)
    level[may_be_rough] = np.quantile(around[:, disc], _ONE_SIGMA, axis=1).clip(0)
    return ndimage.map_coordinates(level, np.indices(seen.shape) / stride, order=1, mode="nearest")


def halos(draft: Draft, beyond: float = _HALO_RADII[0]) -> Array:
    """Each star's peak, falling as radius cubed outside its core, as rings and spikes do."""
    frame, stars = draft.frame, draft.stars
    shape, fwhm = frame.observation.counts.shape, frame.optics.fwhm / frame.optics.step
    peaks, reach = np.zeros(shape), min(math.ceil(_HALO_RADII[1] * fwhm), max(shape))
    np.add.at(peaks, _cells(draft, stars), stars[:, FLUX] * frame.shares.max())
    radii = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1]) / fwhm
    kernel = (radii > beyond) / np.maximum(radii, 1) ** 3
    return np.maximum(signal.fftconvolve(peaks, kernel, "same").ravel(), 0)


def _mirrored(draft: Draft, root: Array) -> Array:
    """Faint light that a bright star has alike on opposite sides, as it has rings and spikes.

    It is light that is not yet fitted, or that was fitted as a source of its own. `root` is the
    image of inverse errors.
    """
    frame, stars, width = draft.frame, draft.stars, draft.star_width
    left, fwhm = draft.image(draft.residual() + frame.trail_light), draft.fwhm_pixels
    above, suspect = left + draft.image(draft.light()), filtered(left * root, width) > _DEEP_DIP - 1
    sources = np.vstack([stars[:, :FLUX], *(one.values[:FLUX] for one in frame.extended)])
    suspect[_cells(draft, sources)] = True
    suspect, found = ndimage.maximum_filter(suspect, 2 * round(width) + 1), np.zeros(root.shape)
    if frame.extended:
        stars = stars[_nuclei(draft)[_cells(draft, stars)] < _FLAW]
    for host in stars[np.argsort(-stars[:, FLUX])[:_FEWEST_HOSTS]]:
        centre = (host[[Y, X]] - [frame.plain.y[0], frame.plain.x[0]]) / frame.optics.step
        flaw = _FLAW * host[FLUX] * frame.shares.max()
        # Beyond this box the most that a flaw could be is lost in the noise.
        radius = fwhm * (1 + math.sqrt(flaw * root.max() * math.sqrt(frame.noise_area) / _LOST))
        box = tuple(
            slice(max(int(one - radius), 0), max(int(one + radius), 0) + 2) for one in centre
        )
        offsets = np.indices(root[box].shape) + ([one.start for one in box] - centre)[:, None, None]
        radii = np.hypot(*offsets) / fwhm
        most = flaw * (radii > _HALO_RADII[0]) / np.maximum(radii, 1) ** 2
        if (most := filtered(most * root[box], width)).max(initial=0) < _ROUGH:
            break
        own = draft.image(design(draft.view, host[None], whole=True) @ [0, 0, host[FLUX]])
        seen = filtered(((above - own) * root)[box], width)
        cells = np.indices(most.shape) - 2 * offsets
        opposite = ndimage.map_coordinates(seen, cells, order=1)
        less, more = np.minimum(seen, opposite), np.maximum(seen, opposite)
        both = suspect[box] & (ndimage.map_coordinates(suspect[box] * 1.0, cells, order=0) > 0)
        alike = (less > np.maximum(_ROUGH, _ALIKE * more)) & (more < most)
        alike &= ndimage.maximum_filter(both & alike, 2 * round(_DIP_REACH * width) + 1)
        reach = _symmetric_within(radii, alike, (seen > _ROUGH) & (seen < most), seen > _ROUGH)
        flaws = less * alike * (radii <= reach)
        if np.count_nonzero(flaws) > _WIDESPREAD * frame.noise_area:
            # Rings and spikes go on beyond where they are plain, and would still pass for stars.
            share = np.median(flaws[flaws > 0] / most[flaws > 0])
            flaws = np.maximum(flaws, share * most / np.maximum(radii / reach, 1) ** 2)
            found[box] = np.maximum(found[box], flaws)
    return found


def _symmetric_within(radii: Array, alike: Array, faint: Array, lit: Array) -> float:
    """The radius out to which `faint` light faces its like far more often than by chance.

    In a crowd, any star may face another. A flaw always does, so the line is drawn between the two.
    """
    order = np.argsort(radii[faint], kind="stable")
    lead = np.cumsum(alike[faint][order] - math.sqrt(lit.mean()))
    return float(radii[faint][order[lead.argmax()]]) if lead.max(initial=0) > 0 else 0.0


def _cells(draft: Draft, positions: Array) -> tuple[Array, ...]:
    """The rows and columns of the nearest pixels."""
    frame = draft.frame
    cells = np.rint(
        (positions[:, 1::-1] - [frame.plain.y[0], frame.plain.x[0]]) / frame.optics.step
    )
    return tuple(np.clip(cells, 0, np.subtract(frame.observation.counts.shape, 1)).astype(int).T)


def _nuclei(draft: Draft) -> Array:
    """1 at the galaxies' centres. No law fits every cusp, and a star would make up the rest."""
    plain, fwhm = draft.frame.plain, draft.scene.fwhm
    centres = KDTree([source.values[:FLUX] for source in draft.frame.extended])
    gaps = centres.query(np.column_stack([plain.x, plain.y]), distance_upper_bound=2 * fwhm)[0]
    return draft.image(np.exp(-((gaps / fwhm) ** 4)))
