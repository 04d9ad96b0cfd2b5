"""Testing the stated noise, and measuring it where it is wrong or missing.

What matters is the scatter that a star-shaped filter sees, however the pixels share it.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.robust import clipped_variance, filtered
from bayestars.inference.search.draft import TOLERATED, Draft
from bayestars.inference.search.noise.grain import grain_variance
from bayestars.inference.search.noise.growth import known_growth, with_growth
from bayestars.kernels.packed import Readout
from bayestars.kernels.source import FLUX
from bayestars.model.noise import Measured, Noise, Stated
from bayestars.model.readout import read_out
from bayestars.observations.observation import Observation
from bayestars.support.arrays import TINY, Array

_FEWEST_COUNTS = 1.0  # below this, differences of Poisson noise are too far from normal to test
_FEWEST_PIXELS = 150  # with fewer, a variance is too rough to overrule a stated one
_LEAST_STEP_ERROR = 0.4  # steps
_SURE = 3.0  # sigmas
_NARROW_FILTER = 0.7  # pixels; it has so many samples that it shows even slight sharing
_FLAT = 0.8  # the ratio of the very finest scatter to a coarser one, above which noise is white
_VERY_FLAT = 0.95  # the same, where the values may have been resampled
_LEAST_WHITE = 0.002  # of the variance; a lower floor is only the rounding of smoothed values
_GRAINY = 2.5  # times the white variance; a small frame's dips can show no less
_GRAIN_DOUBT = 1.5  # the factor by which a few dozen dips may understate a variance
_FAINT = 3.0  # times the flux limit
_MANY_BEAMS = 400  # in fewer, a handful of faint stars would pass for confusion
_MOST_CONFUSION = 3.0  # times the variance; or each rise would make more stars faint, without end
_MOST_SHARED = 3.0  # noise areas; pixels that share their noise over more are seeing starlight
_FEWEST_BEAMS = 60  # to overrule a stated noise at the scale of stars
_ON_LATTICE = (
    0.15,
    0.95,
)  # so near a whole step lie so many of the low values, if they are photons
_MOST_STEPS = 5.5  # beyond so many, an uneven exposure blurs the steps
_SPARSE = 0.3  # of the pixels; where so many are zero, the sky is a few photons and no normal law
_BLOCK = 7  # pixels across, which hold nearly all of a shared photon
_KEPT_IN_BLOCK = 0.85  # of the variance; the rest is lost with the photons that straddle its edges
_STARLIT = 4.0  # times the median block; a brighter one holds a star
_LEAST_SKY_PHOTONS = 2.0  # under a star; with fewer, a normal law would take two photons for a star
_ORDERS = (2, 4, 8)  # of differences; the middle one is finer than any star, yet has many samples
_FEWEST_SAMPLES = 9  # with fewer, a variance means nothing
_SAMPLE_VARIANCE = 14.0  # of the log variance, times the pixels, since differences overlap
_DARKER = 0.6  # this share of the pixels holds little starlight
_DARKEST = 0.05  # and this share holds none
_NOISELESS = 1e-5  # of the stated variance; such data are a bare model
_ROUNDING = 1e-7  # of the peak, which is what single precision leaves
_TOKEN_NOISE = 1e-3  # of the peak, which is given to data that have no noise
_LEAST_RATIO = 1e-4  # of variances, so that one with no scatter keeps a weight
_MOST_RAISED = 4.0  # times the variance, for a sky of too few photons; more would hide clear stars


def _finest_variance(
    values: Array, variance: Array, usable: Array, order: int = _ORDERS[1]
) -> tuple[float, int]:
    """The scatter from pixel to pixel in the darker half, over `variance`; and how many pixels."""
    if values.ndim != 2 or min(values.shape) < order + 3:
        return 1.0, 0
    # High differences along both axes pass only what is finer than any star.
    fine = np.diff(np.diff(values, order, axis=0), order, axis=1) / math.comb(2 * order, order)
    inner = (slice(order // 2, -order // 2),) * 2
    kept = ndimage.minimum_filter(usable, order + 1)[inner]
    if kept.sum() < _FEWEST_SAMPLES:
        return 1.0, 0
    level, variance = (
        ndimage.uniform_filter(v, order + 1)[inner][kept] for v in (values, variance)
    )
    dark = level <= np.quantile(level, _DARKER)
    ratio = clipped_variance(fine[kept][dark] / np.sqrt(np.maximum(variance[dark], TINY)))
    return ratio, int(dark.sum())


def _slack(pixels: int) -> float:
    """The factor by which so many pixels' finest scatter may be off, harmlessly or by chance."""
    return TOLERATED * math.exp(_SURE * math.sqrt(_SAMPLE_VARIANCE / pixels))


def _as_stated(values: Array, plain: Readout, mean: Array, shape: tuple[int, ...]) -> bool:
    """Whether the finest scatter of `values` is what the stated noise gives."""
    usable = plain.weight > 0
    if (
        not plain.gaussian[0]
        and np.median(((mean + plain.shift) * plain.weight)[usable]) < _FEWEST_COUNTS
    ):
        return True
    variance = np.where(plain.gaussian, 1.0, mean + plain.shift) / np.where(usable, plain.weight, 1)
    ratio, pixels = _finest_variance(
        values.reshape(shape), variance.reshape(shape), usable.reshape(shape)
    )
    # Values that come in steps can hide a noise of less than one, and so are no bare model.
    least = _NOISELESS * np.median(variance[usable])
    if pixels < _FEWEST_PIXELS or (ratio < _NOISELESS and _coarseness(plain) < least):
        return True
    return abs(math.log(ratio + TINY)) < math.log(_slack(pixels))


def is_stated(observation: Observation) -> bool:
    return observation.error is not None or observation.scale in ("photons", "whole")


def first_noise(observation: Observation, measure: bool | None) -> tuple[Noise, bool]:
    """A start that errs on the high side, and whether the noise is to be measured."""
    plain, shape = read_out(observation), observation.counts.shape
    if is_stated(observation):
        if measure is False or (
            not measure and _as_stated(plain.counts, plain, plain.counts, shape)
        ):
            return Stated(), False
        if observation.error is not None:
            return Stated(), True
    values = plain.counts[plain.weight > 0]
    countable = not measure and observation.error is None
    if countable and (photon := _shared_photon(observation)):
        return Stated(factor=photon), False
    step = countable and _photon_step(values)
    if step and _as_stated(plain.counts, Stated(factor=step).weigh(plain), plain.counts, shape):
        return Stated(factor=step), False
    low, middle = np.quantile(values, special.ndtr([-1, 0]))
    fine = _finest_variance(observation.counts, np.ones(shape), observation.usable)
    variance = _not_nothing(max((middle - low) ** 2, fine[0] * bool(fine[1])), np.ptp(values))
    return Measured(variance=variance, level=middle, growth=known_growth(observation) or 0.0), True


def _photon_step(values: Array) -> float | None:
    """What one photon is worth, if the values are counts over an exposure that hardly changes."""
    levels = np.unique(values)
    if len(levels) < 3 or levels[0] < 0:
        return None
    if levels[0] == 0:
        step = np.median(values[(values > 0) & (values < 1.5 * levels[1])])
        steps = values[(values > 0) & (values < _MOST_STEPS * step)] / step
    else:
        gaps = np.diff(levels)
        step = np.mean(gaps[gaps < 1.5 * gaps.min()])
        steps = gaps[gaps < _MOST_STEPS * step] / step
    near = np.mean(np.abs(steps - np.rint(steps)) < _ON_LATTICE[0])
    return float(step) if near > _ON_LATTICE[1] and len(steps) > 2 * _MOST_STEPS else None


def _shared_photon(observation: Observation) -> float | None:
    """What one photon is worth, if a sparse image's photons were shared among pixels.

    Sums over blocks then still scatter as counts do, so their variance over their mean gives it.
    """
    counts, usable = observation.counts, observation.usable
    values = counts[usable]
    if counts.ndim != 2 or values.min() < 0 or np.mean(values == 0) < _SPARSE:
        return None
    lit = values[values > 0]
    if len(lit) < _FEWEST_PIXELS or np.median(lit) < _MOST_STEPS * lit.min():
        return None
    sums = ndimage.uniform_filter(counts, _BLOCK)[ndimage.minimum_filter(usable, _BLOCK)]
    sky = sums[sums < _STARLIT * np.median(sums)] * _BLOCK**2
    return float(sky.var() / sky.mean() / _KEPT_IN_BLOCK) if len(sky) else None


def _coarseness(plain: Readout) -> float:
    """The least variance for values that come in steps. With less, two steps would be a hit."""
    gaps = np.diff(np.unique(plain.counts[plain.weight > 0]))
    return float(_LEAST_STEP_ERROR * gaps.min()) ** 2 if len(gaps) else 0.0


def _not_nothing(variance: float, peak: float) -> float:
    """Data with no noise at all, as a bare model has, are given a little."""
    return variance if variance > (_ROUNDING * peak) ** 2 else (_TOKEN_NOISE * peak) ** 2 or 1.0


def measured(draft: Draft, noise: Noise, may_be_a_crowd: bool, sparse: bool) -> Noise:
    """The noise that the residual shows."""
    frame = draft.frame
    noise = with_growth(draft, _with_sky_noise(draft, noise, may_be_a_crowd, sparse))
    if not isinstance(noise, Measured):
        return noise
    least = _LEAST_SKY_PHOTONS * noise.growth**2 / frame.noise_area
    variance = np.clip(least, noise.variance, _MOST_RAISED * noise.variance)
    if variance >= (rounding := _coarseness(frame.plain)):
        return replace(noise, variance=variance)
    # Rounding is white, so it dilutes whatever the pixels share.
    shared = 1 + (noise.correlation - 1) * variance / rounding
    return replace(noise, variance=rounding, correlation=shared)


def against_its_negative(draft: Draft) -> Noise:
    """A white noise, raised if the residual has dips that would pass for negative stars."""
    noise, usable = draft.frame.noise, draft.image(draft.pixels().weight > 0)
    if not draft.frame.optics.gridded or usable.sum() < _FEWEST_BEAMS * draft.frame.noise_area:
        return noise
    sigmas = draft.image(draft.residual() * np.sqrt(draft.precision()))
    excess = _sharing(sigmas, usable, draft.star_width)
    return replace(noise, correlation=noise.correlation * excess) if excess > TOLERATED else noise


def _sharing(sigmas: Array, dark: Array, width: float) -> float:
    """The variance of a star's flux over what white noise of unit variance gives; 1 unless sure."""
    ratios, sure = [], False
    for own in {min(width, _NARROW_FILTER), width}:
        ratios.append(clipped_variance(filtered(sigmas, own, surround=True)[dark]))
        sure |= ratios[-1] > 1 + _SURE * math.sqrt(2 * max(2 * math.pi * own**2, 1) / dark.sum())
    return max(ratios) if sure else 1.0


def stated_after_all(draft: Draft) -> bool:
    """Whether it was only unfitted stars that made the stated noise look wrong."""
    frame = draft.frame
    shape, plain = frame.observation.counts.shape, frame.plain
    return is_stated(frame.observation) and _as_stated(
        draft.residual(), plain, draft.expected(), shape
    )


def _with_sky_noise(draft: Draft, noise: Noise, may_be_a_crowd: bool, sparse: bool) -> Noise:
    variance = draft.variance(replace(noise, growth=0.0, halo=0.0))
    usable, glow = (
        np.isfinite(variance),
        np.abs(noise.light) + isinstance(noise, Measured) * noise.sky,
    )
    least = np.quantile(glow[usable], 0.5)
    dark = usable & (
        glow <= np.maximum(least, np.quantile(glow[usable], _DARKEST) + np.sqrt(variance))
    )
    sigmas = draft.residual() / np.sqrt(variance)
    # Stars that are not yet fitted must not drag the level, or the whole sky would count as noise.
    sigmas[usable] -= np.median(sigmas[dark])
    reach = _SURE * math.sqrt(clipped_variance(sigmas[dark]))
    sigmas[usable] -= np.clip(sigmas[dark], -reach, reach).mean()
    ratio, correlation = max(clipped_variance(sigmas[dark]), _LEAST_RATIO), 1.0
    if draft.frame.optics.gridded and dark.sum() >= _FEWEST_PIXELS:
        image, seen = draft.image(sigmas), draft.image(usable)
        # A trail is measured pixel by pixel, and would leave a white floor of its own.
        whole = image + draft.image(draft.frame.trail_light / np.sqrt(variance))
        white = _white_floor(draft, whole, seen, ratio, may_be_a_crowd, sparse)
        grain = grain_variance(draft) / np.median(variance[dark]) if white else 0.0
        if grain > _GRAINY * white:
            # The residual may hold light that is not yet fitted, so the data's dips bound it.
            ratio = min(ratio, grain)
            correlation = _sharing(image / math.sqrt(ratio), draft.image(dark), draft.star_width)
            correlation = min(correlation, _GRAIN_DOUBT * grain / ratio)
        elif white:
            # Over a floor of white noise, what pixels share is light that is not yet fitted.
            ratio = ratio if ratio < _slack(dark.sum()) * white else white
        else:
            correlation = _sharing(image / math.sqrt(ratio), draft.image(dark), draft.star_width)
        if correlation > 1 and usable.sum() > _MANY_BEAMS * draft.frame.noise_area:
            confused = _with_faint_stars(draft, variance) / ratio
            correlation = float(np.clip(confused, correlation, _MOST_CONFUSION * correlation))
    correlation = min(correlation, _MOST_SHARED * draft.frame.noise_area)
    if isinstance(noise, Stated):
        return replace(
            noise, factor=max(noise.factor * ratio, _LEAST_RATIO), correlation=correlation
        )
    assert isinstance(noise, Measured)
    level = float(np.median(draft.sky()[dark]))
    scaled = _not_nothing(noise.variance * ratio, np.max(noise.light))
    return replace(noise, variance=scaled, level=level, correlation=correlation)


def _white_floor(
    draft: Draft, sigmas: Array, usable: Array, variance: float, may_be_a_crowd: bool, sparse: bool
) -> float:
    """The variance of the noise if its spectrum is flat at the fine end, and otherwise 0.

    Any spectrum flattens at the very end, and a crowd of stars reaches nearly that far. So flatness
    there alone must be closer, unless the values are whole, which resampled ones are not.
    Lightly smoothed noise can pass even so. Once a frame has proved to have few stars, there is no
    crowd to explain what its pixels share. A radio map's noise is always as smooth as its beam.
    """
    trusted = draft.frame.observation.scale == "whole" or not sparse
    if draft.frame.observation.beam or not (may_be_a_crowd or trusted):
        return 0.0
    coarse, fine, finest = (_finest_variance(sigmas, usable * 1.0, usable, k)[0] for k in _ORDERS)
    flat = finest > _FLAT * coarse or finest > (_FLAT if trusted else _VERY_FLAT) * fine
    return fine * (flat and fine > _LEAST_WHITE * variance)


def _with_faint_stars(draft: Draft, variance: Array) -> float:
    """The variance at a star's scale, with the faint stars put back.

    Where noise is as smooth as stars, its own peaks are fitted, and the rest then looks quieter.
    """
    stars, root = draft.stars, variance**-0.5
    faint = stars[stars[:, FLUX] < _FAINT * draft.scene.packed.prior.flux_min]
    light = design(draft.view, faint, whole=True)[:, FLUX::3] @ faint[:, FLUX]
    seen = filtered(draft.image((draft.residual() + light) * root), draft.star_width).ravel()
    bright = np.abs(draft.light() - light)[root > 0] * root[root > 0]
    clear = seen[root > 0][bright <= max(np.median(bright), 1.0)]
    return float(np.ptp(np.quantile(clear, special.ndtr([-1, 1]))) / 2) ** 2
