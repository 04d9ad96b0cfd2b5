"""The whole state of the search, as a value. To undo a step, keep the draft from before it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import clipped_variance, filtered
from bayestars.inference.fitting.stars import polish
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.options.request import Request
from bayestars.inference.parts.kinds import Doubt
from bayestars.kernels.packed import Readout
from bayestars.kernels.pointwise import pixel_deviance, precision
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.model.noise import Noise
from bayestars.model.priors import Prior
from bayestars.model.psf.corrections import Corrections
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

TOLERATED = 1.2  # the factor by which a variance may be off without harm
_TRUST_WIDTH = 0.6  # FWHM, of the Gaussian over which a pixel's misfit is averaged
_TRUSTED_SQUARE = 2.0  # the mean squared residual, in errors, up to which a pixel is trusted
_LEAST_BEAMS = 400  # square widths, to tell a frame's confusion from one bad blend
_TRUSTED_SIGMAS = 3.0  # where pixels have no neighbours, each is trusted up to this misfit
_LEAST_SKY = 1e-3  # of the rough level; a Poisson sky must stay above zero


class Name(StrEnum):
    """Whatever can take a frame's light, and so can be reset or kept fixed."""

    SKY = "sky"
    STARS = "stars"
    PROFILE = "PSF profile"
    CORRECTIONS = "PSF corrections"
    COMPANIONS = "companions"
    ARTEFACTS = "artefacts"
    GALAXIES = "galaxies"
    ERRORS = "raised errors"


class Part(Protocol):
    """A method that has nothing to change returns the very draft that it was given."""

    name: Name

    def reset(self, draft: Draft) -> Draft:
        """With this part in its plainest form."""

    def refit(self, draft: Draft) -> Draft:
        """With this part at its best fit. The stars and the sky's level may follow it."""

    def cost(self, draft: Draft) -> float:
        """Its Occam factor, in log evidence; 0 in the plainest form."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Draft:
    scene: Scene  # of one frame
    config: Config
    request: Request
    prior: Prior  # the known stars and the region; the user's other priors do not bind the search
    known: Array  # for each known star in this frame, its row among the user's
    first: Frame  # as the search found it, with the first guess at its PSF
    measures_noise: bool
    confused: bool = False  # whether it has proved to be a confused field
    hits: Array | None = None  # pixels that fit better as faint cosmic rays than as stars
    spikes: Array | float = 0.0  # the part of the raised variance that rings and spikes explain
    corrections: Corrections | None = None  # as last fitted, even if none was needed
    psf_cost: float = 0.0  # their Occam factor
    premise_cost: float = 0.0  # that of a PSF which was stacked from the data
    tried: frozenset[Hashable] = frozenset()  # candidates that have lost to stars
    doubts: tuple[Doubt, ...] = ()  # selections that were close
    revisions: int = 0  # how often its stars have been replaced by a sampler's

    @cached_property
    def view(self) -> Workspace:
        """The expected counts. It is for reading only; `scratch` gives one that may be changed."""
        return self.scratch()

    def scratch(self) -> Workspace:
        return Workspace(self.scene, self.config)

    def after(self, work: Workspace) -> Draft:
        """With the stars and the parts at which a `scratch` workspace ended."""
        return replace(self, scene=work.scene, config=work.config)

    def with_stars(self, stars: Array) -> Draft:
        return replace(self, config=Config(stars[: self.scene.most_stars], self.config.shared))

    def with_frame(self, frame: Frame, config: Config | None = None) -> Draft:
        """With a frame that may differ in any part."""
        same_psf, (stars, shared) = frame.optics is self.frame.optics, config or self.config
        density = self.scene.packed.prior.density if same_psf else None
        scene = Scene.of([frame], self.prior, density=density)
        levels = shared[: scene.sky_levels]
        if not frame.gaussian:
            levels = np.maximum(levels, _LEAST_SKY * frame.sky[0])
        terms = shared[scene.sky_levels :] if same_psf else frame.optics.origin
        config = Config(stars[: scene.most_stars], np.append(levels, terms))
        return replace(self, scene=scene, config=config)

    def with_weights(self, frame: Frame) -> Draft:
        """As `with_frame`, but quicker if the frame's noise and mask change no weight."""
        if not np.array_equal(frame.weighed().weight, self.pixels().weight):
            return self.with_frame(frame)
        return replace(self, scene=replace(self.scene, frames=(frame,)))

    def with_profile_fixed(self) -> Draft:
        """With a learnt profile tabulated at its fitted terms, which are then no longer free."""
        if not self.frame.flexible:
            return self
        return self.with_frame(self.frame.with_psf(self.scene.psf_at(self.config.shared)))

    def polished(self) -> Draft:
        polish(work := self.scratch())
        return self.after(work)

    @property
    def frame(self) -> Frame:
        return self.scene.frames[0]

    @property
    def stars(self) -> Array:
        return self.config.stars.copy()

    @property
    def fwhm_pixels(self) -> float:
        return self.frame.optics.fwhm / self.frame.optics.step

    @property
    def star_width(self) -> float:
        """The sigma, in pixels, of a Gaussian as wide as a star."""
        return self.fwhm_pixels / FWHM_PER_SIGMA

    def pixels(self) -> Readout:
        return self.scene.packed.pixels

    def expected(self) -> Array:
        return self.view.expected()

    def residual(self) -> Array:
        return self.view.residual()

    def precision(self) -> Array:
        return self.view.precision()

    def sky(self) -> Array:
        return self.view.sky()

    def light(self) -> Array:
        """Of the stars and the galaxies."""
        return self.view.light()

    def image(self, values: Array) -> Array:
        return values.reshape(self.frame.observation.counts.shape)

    def in_pixels(self, rows: Array) -> Array:
        """The positions that rows start with, as column + i row."""
        plain = self.frame.plain
        return (rows[..., :2] - [plain.x[0], plain.y[0]]) @ [1, 1j] / self.frame.optics.step

    def from_pixels(self, places: Array) -> Array:
        """The reverse of `in_pixels`."""
        plain, offsets = self.frame.plain, np.asarray(places) * self.frame.optics.step
        return np.stack([plain.x[0] + offsets.real, plain.y[0] + offsets.imag], axis=-1)

    def sigmas(self) -> Array:
        """Each pixel's residual in errors. For few photons, the root of its deviance."""
        pixels = self.pixels()
        deviance = np.maximum(pixel_deviance(pixels, pixels.counts, self.expected()), 0)
        return np.sign(self.residual()) * np.sqrt(deviance)

    def trust(self) -> Array:
        """A weight for each pixel, which is low around whatever the model does not yet explain.

        It keeps a galaxy, a blend or a cosmic ray from bending the PSF or the sky. In a crowd, the
        residual scatters more than noise everywhere, which lowers every weight.
        """
        if not self.frame.optics.gridded:
            return 1 / np.maximum(self.sigmas() ** 2 / _TRUSTED_SIGMAS**2, 1)
        sigmas, width = self.image(self.sigmas()), _TRUST_WIDTH * self.fwhm_pixels
        squares = ndimage.gaussian_filter(sigmas**2 * self.frame.noise.correlation, width)
        trust, usable = 1 / np.maximum(squares / _TRUSTED_SQUARE, 1), self.pixels().weight > 0
        if usable.sum() < _LEAST_BEAMS * width**2:
            return trust.ravel()
        seen = filtered(sigmas * np.sqrt(trust), self.star_width, True).ravel()[usable]
        return trust.ravel() / max(clipped_variance(seen) / TOLERATED, 1.0)

    def variance(self, noise: Noise) -> Array:
        """Of each pixel alone, under this noise; infinite where the pixel is not used."""
        weight = precision(noise.weigh(self.frame.plain), self.expected()) * noise.correlation
        used = (weight > 0) & (self.pixels().weight > 0)
        return np.divide(1, weight, out=np.full(len(weight), np.inf), where=used)
