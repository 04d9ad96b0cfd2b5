"""One fitting problem: an observation, a PSF and a prior, ready for the kernels."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestars.kernels.beliefs import Beliefs, inside
from bayestars.model import defaults
from bayestars.model.frame import Frame, flatten, pixel_order
from bayestars.model.priors import Prior, log_count_prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.tables import Optics, tabulate
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_SMALL_FRAME = 2500  # pixels; in a frame this small every star lights them all
_BRIGHT_PIXEL = 2e5  # photons
_MOST_STARS_A_BEAM = 3  # room to reserve, for each area of one FWHM squared


class Model(NamedTuple):
    """The part of a scene that compiled code can read."""

    frame: Frame
    optics: Optics
    beliefs: Beliefs
    variance: float  # of an empty pixel


@dataclass(frozen=True, eq=False)
class Scene:
    observation: Observation
    psf: PSF
    flexible: bool  # whether the PSF's terms are fitted
    prior: Prior  # with its defaults filled in
    model: Model
    noise_floor: float = 0.0  # extra error, as a fraction of the light above the sky

    @classmethod
    def build(
        cls,
        observation: Observation,
        psf: PSF,
        prior: Prior | None = None,
        *,
        flexible: bool = False,
        max_stars: int | None = None,
    ) -> Scene:
        observation = with_pixels(observation, psf)
        pixels, frame = observation.pixels, flatten(observation)
        _check_width(psf, observation)
        sky = defaults.rough_sky(frame, pixels.step)
        variance = sky[1] if len(frame.counts) > _SMALL_FRAME else None
        signal_to_noise = frame.weight * frame.counts ** (2 if frame.gaussian else 1)
        bright = bool(signal_to_noise.max() > _BRIGHT_PIXEL)
        # Negative wings must not take the expected counts beside the brightest star below zero.
        lowest = -1.0 if frame.gaussian else -0.3 * sky[1] / max(frame.counts.max(), 1.0)
        optics = tabulate(
            psf, pixels, flexible=flexible, variance=variance, bright=bright, lowest=lowest
        )
        prior = defaults.with_defaults(prior or Prior(), frame, pixels, optics, sky)
        errors = psf.errors[psf.free] if flexible and isinstance(psf, FlexiblePSF) else np.empty(0)
        beliefs = _beliefs(prior, frame, optics, errors, max_stars)
        return cls(observation, psf, flexible, prior, Model(frame, optics, beliefs, sky[1]))

    @property
    def fwhm(self) -> float:
        return self.model.optics.fwhm

    @property
    def sky_levels(self) -> int:
        return len(self.model.frame.sky_maps)

    @property
    def known(self) -> int:
        return len(self.model.beliefs.anchors)

    @property
    def most_stars(self) -> int:
        return len(self.model.beliefs.log_count) - 1 + self.known

    @property
    def psf_terms(self) -> list[str]:
        if self.flexible and isinstance(self.psf, FlexiblePSF):
            return [TERMS[term] for term in self.psf.free]
        return []

    def log_count_prior(self, count: int) -> float:
        free = count - self.known
        return float(self.model.beliefs.log_count[free] - math.lgamma(free + 1))

    def first_shared(self) -> Array:
        """A starting value for the sky levels and the fitted PSF terms."""
        beliefs = self.model.beliefs
        sky = beliefs.centre[: self.sky_levels]
        return np.append(np.exp(sky) if beliefs.logarithmic else sky, self.model.optics.origin)

    def with_beliefs(self, **changes: object) -> Scene:
        beliefs = self.model.beliefs._replace(**changes)  # type: ignore[arg-type]
        return replace(self, model=self.model._replace(beliefs=beliefs))

    def with_noise_floor(self, floor: float) -> Scene:
        """The same scene, with each pixel weighted down to allow for this much model error."""
        frame = flatten(self.observation)
        sky = defaults.rough_sky(frame, self.model.optics.step)[0] * frame.sky_maps.sum(axis=0)
        precision = frame.weight
        if not frame.gaussian:
            precision = precision / np.maximum(frame.counts + frame.shift, 1.0)
        excess = precision * (floor * np.maximum(frame.counts - sky, 0)) ** 2
        frame = frame._replace(weight=frame.weight / (1 + excess))
        return replace(self, model=self.model._replace(frame=frame), noise_floor=floor)

    def with_count(self, count: int) -> Scene:
        """The same scene, holding exactly `count` stars."""
        free = count - self.known
        return self.with_beliefs(log_count=np.append(np.full(free, -np.inf), math.lgamma(free + 1)))

    def psf_at(self, shared: Array) -> PSF:
        if self.flexible and isinstance(self.psf, FlexiblePSF):
            return self.psf.with_terms(shared[self.sky_levels :])
        return self.psf

    def as_observed(self, values: Array) -> Array:
        """Values for the frame's pixels, in the observation's order and shape."""
        result = np.empty(len(values))
        result[pixel_order(self.observation.pixels)] = values
        return result.reshape(self.observation.counts.shape)


def with_pixels(observation: Observation, psf: PSF) -> Observation:
    """A photon list binned finely enough for this PSF. Other observations pass through."""
    if not isinstance(observation.layout, Photons):
        return observation
    from bayestars.observations.binning import binned

    base = psf.base if isinstance(psf, FlexiblePSF) else psf
    if isinstance(base, ImagePSF) and base.integrated and base.oversampling == 1:
        return binned(observation, 1.0)  # the pixels that the PSF was integrated over
    left, right, bottom, top = observation.layout.bounds
    beams = (right - left) * (top - bottom) / psf.fwhm**2
    # Bins of a quarter, a third and half the FWHM widen errors by about 1.5%, 2.5% and 6%.
    return binned(observation, psf.fwhm / (4 if beams < 1000 else 3 if beams < 30_000 else 2))


def _check_width(psf: PSF, observation: Observation) -> None:
    left, right, bottom, top = observation.pixels.bounds
    step, span = observation.pixels.step, max(right - left, top - bottom)
    if not step / 10 <= psf.fwhm <= 3 * span:
        raise InputError(
            f"The PSF is {psf.fwhm:.3g} wide, but the pixels are {step:.3g} and the frame "
            f"{span:.3g} wide; give the PSF in the data's own units."
        )


def _beliefs(
    prior: Prior, frame: Frame, optics: Optics, psf_errors: Array, max_stars: int | None
) -> Beliefs:
    assert prior.region and prior.background and prior.flux_min and prior.flux_max
    assert prior.count is not None
    left, right, bottom, top = map(float, prior.region)
    region, anchors = (left, right, bottom, top), prior._known_rows
    for x, y, _ in anchors:
        if not inside(region, x, y):
            raise InputError(f"The known star at ({x:g}, {y:g}) is off the frame; leave it out.")
    if prior.flux_min >= prior.flux_max:
        raise InputError("The prior's flux_min is not below its flux_max; lower it.")

    beams = (right - left) * (top - bottom) / optics.fwhm**2
    most = 100 + int(_MOST_STARS_A_BEAM * beams) if max_stars is None else max_stars - len(anchors)
    if most < 0:
        raise InputError(f"There are {len(anchors)} known stars; allow at least that many.")
    log_count = log_count_prior(prior.count, most) + special.gammaln(np.arange(most + 1) + 1)
    if not np.isfinite(log_count).any():
        raise InputError(f"The prior allows no count up to {most}; raise max_stars.")

    (level, width), levels = prior.background, len(frame.sky_maps)
    if level <= 0 and not frame.gaussian:
        raise InputError("The prior's background is not positive; give (median, log_width).")
    slopes = np.array(prior.flux_slope, float).ravel()
    return Beliefs(
        log_count=log_count[: np.flatnonzero(np.isfinite(log_count))[-1] + 1],
        flux_min=float(prior.flux_min),
        flux_max=float(prior.flux_max),
        slope_min=float(slopes[0]),
        slope_max=float(slopes[-1]),
        bends=False,
        region=region,
        density=defaults.place_density(prior, region, frame, optics),
        anchors=anchors,
        centre=np.append([level if frame.gaussian else math.log(level)] * levels, 0.0 * psf_errors),
        width=np.append([float(width)] * levels, psf_errors),
        logarithmic=0 if frame.gaussian else levels,
    )
