"""A frame: an observation with its PSF, background, noise and place on the sky."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayestars.kernels.packed import Readout
from bayestars.kernels.pointwise import precision
from bayestars.model.artefacts import TRAIL, Artefact
from bayestars.model.background import Background
from bayestars.model.background.plain import Level, Slope
from bayestars.model.extended import Extended, surface_brightness
from bayestars.model.noise import Noise, Stated
from bayestars.model.psf.base import PSF
from bayestars.model.psf.corrections import Corrections
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.optics import ChannelOptics
from bayestars.model.psf.tables import Optics, tabulate
from bayestars.model.readout import read_out
from bayestars.model.sky import rough_sky
from bayestars.observations.binning import binned
from bayestars.observations.layouts import Photons
from bayestars.observations.limits import MAX_IMAGE_PIXELS
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_BRIGHT_PIXEL = 2e5  # photons
_COARSEST_PIXEL = 10.0  # FWHM; a PSF so much finer was most likely given in other units


@dataclass(frozen=True)
class Placement:
    """How a frame sees the scene's stars."""

    matrix: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)  # the rows of an affine map
    offset_error: float = 0.0  # the prior width of a further, fitted offset
    band: int = 0
    flux_unit: float = 1.0  # the frame's flux for each unit of the scene's

    def onto(self, x: Array, y: Array) -> tuple[Array, Array]:
        xx, xy, x0, yx, yy, y0 = self.matrix
        return xx * x + xy * y + x0, yx * x + yy * y + y0

    def back(self, x: Array, y: Array) -> tuple[Array, Array]:
        xx, xy, x0, yx, yy, y0 = self.matrix
        x, y, area = x - x0, y - y0, xx * yy - xy * yx
        return (yy * x - xy * y) / area, (xx * y - yx * x) / area

    @property
    def scale(self) -> float:
        xx, xy, _, yx, yy, _ = self.matrix
        return math.sqrt(abs(xx * yy - xy * yx))


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """Arrays with a value per pixel are flat, in the order of `plain`."""

    observation: Observation
    plain: Readout
    psf: PSF
    optics: Optics
    background: Background
    noise: Noise = field(default_factory=Stated)
    corrections: Corrections | None = None
    extended: tuple[Extended, ...] = ()
    outliers: Array | None = None
    artefacts: tuple[Artefact, ...] = ()
    placement: Placement = Placement()

    @classmethod
    def of(
        cls, observation: Observation, psf: PSF, flexible: bool = False, noise: Noise | None = None
    ) -> Frame:
        """The plainest frame. A `flexible` PSF's terms are fitted with the stars."""
        observation = with_pixels(observation, psf)
        plain, noise, pixels = read_out(observation), noise or Stated(), observation.pixels
        optics = _optics(psf, observation, noise.weigh(plain), flexible)
        sky = Slope(pixels.bounds) if observation.sloped_background else Level()
        parts = {"observation": observation, "plain": plain, "psf": psf, "optics": optics}
        placement = Placement(offset_error=psf.centre_error if isinstance(psf, Response) else 0.0)
        return cls(**parts, background=sky, noise=noise, placement=placement)  # type: ignore[arg-type]

    def with_psf(self, psf: PSF, flexible: bool = False) -> Frame:
        optics = _optics(psf, self.observation, self.weighed(), flexible)
        return replace(self, psf=psf, optics=optics, corrections=None)

    @property
    def flexible(self) -> bool:
        return len(self.optics.origin) > 0

    @property
    def psf_terms(self) -> list[str]:
        free: Array | list[int] = (
            self.psf.free if self.flexible and isinstance(self.psf, FlexiblePSF) else []
        )
        return [TERMS[term] for term in free]

    def tables(self) -> Array:
        return self.optics.tables if self.corrections is None else self.corrections.tables()

    def weighed(self) -> Readout:
        pixels = self.noise.weigh(self.plain)
        if self.outliers is None:
            return pixels
        return pixels._replace(weight=np.where(self.outliers, 0.0, pixels.weight))

    @cached_property
    def stray(self) -> Array | float:
        """The light of the artefacts, which counts as sky."""
        return sum((one.light for one in self.artefacts), 0.0)

    @property
    def trail_light(self) -> Array | float:
        """The part of that which was measured pixel by pixel."""
        return sum((one.light for one in self.artefacts if one.kind == TRAIL), 0.0)

    def laid_sky(self) -> tuple[Array, Array | float]:
        """The maps that the sky's levels multiply, and the rest of it."""
        maps, glow = self.background.lay(self.plain)
        return maps, glow + self.stray

    def extended_light(self) -> Array:
        light = np.zeros(self.observation.counts.shape)
        for source in self.extended:
            light[source.stamp.window] += surface_brightness(source)
        return light.ravel() * self.plain.collecting

    @cached_property
    def pixels(self) -> Readout:
        """What the kernels read."""
        sky_maps, diffuse = self.laid_sky()
        return self.weighed()._replace(
            sky_maps=sky_maps,
            diffuse=diffuse + self.extended_light(),
            collecting=self.plain.collecting * self.placement.flux_unit,
        )

    @property
    def gaussian(self) -> bool:
        return bool(self.pixels.gaussian[0])

    @property
    def photon(self) -> float:
        """What one photon adds to the counts, or 0 if their noise is normal."""
        own = self.noise.own(self.plain)
        return 0.0 if own.gaussian[0] else float(1 / np.median(own.weight[own.weight > 0]))

    @cached_property
    def sky(self) -> tuple[float, float]:
        """The sky's rough level, and the variance of a dark pixel."""
        if isinstance(self.optics, ChannelOptics):
            return self.optics.sky
        return _sky(self.pixels, self.optics.step)

    @property
    def shares(self) -> Array:
        """The share of a centred star's light in each pixel."""
        return (self.corrections or self.optics).shares

    @cached_property
    def _wings(self) -> Array:
        """For each radius, the squared shares from it outwards, since a star may be off centre."""
        offsets = np.abs(np.arange(len(self.shares)) - len(self.shares) // 2)
        radii = np.maximum(offsets, offsets[:, None])
        in_ring = np.bincount(radii.ravel(), self.shares.ravel() ** 2)
        return np.cumsum(in_ring[::-1])[::-1][: self.optics.half] + 1e-300

    def enough_for(self, negligible: float) -> Array:
        """For each radius, the highest flux whose light beyond it has a `negligible` chi-square."""
        if not negligible or self.shares.ndim == 1:  # a star lights every channel
            return np.append(np.full(self.optics.half, -np.inf), np.inf)
        fluxes = np.sqrt(negligible * self.sky[1] / self._wings) / self.placement.flux_unit
        return np.append(fluxes, np.inf)

    @property
    def efficiency(self) -> float:
        """The share of a star's photons that the optics usually pass on."""
        return self.optics.efficiency if isinstance(self.optics, ChannelOptics) else 1.0

    @cached_property
    def noise_area(self) -> float:
        """Pixels whose noise a faint star competes with."""
        return float(1 / np.sum(self.shares**2))


def _sky(pixels: Readout, step: float) -> tuple[float, float]:
    level, sky_map = rough_sky(pixels, step), pixels.sky_maps.sum(axis=0)
    some = np.flatnonzero((pixels.weight > 0) & (pixels.gaussian | (sky_map > 0)))
    return level, float(1 / np.median(precision(pixels, level * sky_map)[some]))


def _optics(psf: PSF, observation: Observation, pixels: Readout, flexible: bool) -> Optics:
    if isinstance(psf, Response):
        return ChannelOptics.of(psf, observation, pixels)
    (left, right, bottom, top), step = observation.pixels.bounds, observation.pixels.step
    span = max(right - left, top - bottom)
    if not step / _COARSEST_PIXEL <= psf.fwhm <= 3 * span:
        raise InputError(
            f"The PSF is {psf.fwhm:.3g} wide, but the pixels are {step:.3g} and the frame "
            f"{span:.3g} wide; give the PSF in the data's own units."
        )
    gaussian, peak = pixels.gaussian[0], max(pixels.counts.max(), 1 / pixels.weight.max())
    bright = np.max(pixels.weight * pixels.counts ** (2 if gaussian else 1)) > _BRIGHT_PIXEL
    # Negative wings must not take the expected counts beside the brightest star below zero.
    lowest = -1.0 if gaussian else -0.3 * _sky(pixels, step)[1] * pixels.weight.max() / peak
    return tabulate(psf, observation.pixels, flexible=flexible, bright=bool(bright), lowest=lowest)


def with_pixels(observation: Observation, psf: PSF) -> Observation:
    """A photon list binned finely enough for this PSF. Other observations pass through."""
    if not isinstance(observation.layout, Photons):
        return observation
    base = psf.base if isinstance(psf, FlexiblePSF) else psf
    if isinstance(base, ImagePSF) and base.integrated and base.oversampling == 1:
        return binned(observation, 1.0)  # the pixels that the PSF was integrated over
    left, right, bottom, top = observation.layout.bounds
    beams = (right - left) * (top - bottom) / psf.fwhm**2
    if beams > MAX_IMAGE_PIXELS * _COARSEST_PIXEL**2:
        raise InputError(
            f"The photons span {right - left:.3g} by {top - bottom:.3g}, which is too much to bin "
            f"for a PSF {psf.fwhm:.3g} wide; give the PSF in the data's own units, or a cutout."
        )
    # Bins of a quarter, a third and half the FWHM widen errors by about 1.5%, 2.5% and 6%.
    return binned(observation, psf.fwhm / (4 if beams < 1000 else 3 if beams < 30_000 else 2))
