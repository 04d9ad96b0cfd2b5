"""The initialiser's working fit of one frame."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.robust import clipped_variance, filtered
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.pointwise import pixel_deviance, precision
from bayestars.kernels.state import Config, first_shared
from bayestars.model.defaults import extent
from bayestars.model.frame import Frame
from bayestars.model.noise import Noise
from bayestars.model.priors import Prior
from bayestars.model.psf.corrections import Corrections
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

CROWDED = 0.13  # stars a noise area, beyond which a best fit leaves much light unexplained
CONFUSED = 0.33  # and beyond which a clump is no sign of a galaxy
TOLERATED = 1.2  # the factor by which a variance may be off
_FEW_STARS = 30  # the most that a ladder holds
_TRUST_WIDTH = 0.6  # FWHM
_TRUSTED_SQUARE = 2.0  # the mean squared residual, in errors, up to which a pixel is trusted
_STILL = 0.005  # in chi-square a pixel: a faint star in every few thousand
_LEAST_BEAMS = 400  # square widths, to tell a frame's confusion from one bad blend
_TRUSTED_SIGMAS = 3.0  # where pixels have no neighbours, each is trusted up to this misfit
_LEAST_SKY = 1e-3  # of the rough level; a Poisson sky must stay above zero


class Draft(Workspace):
    """The user's priors do not bind it: what it decides is a matter of the data alone."""

    def __init__(self, frame: Frame) -> None:
        self.prior = Prior(region=extent([(frame.observation, None)], frame.optics.fwhm / 2))
        scene = Scene.of([frame], self.prior)
        super().__init__(scene, Config(np.empty((0, 4)), first_shared(scene.packed)))
        self.corrections: Corrections | None = None  # as last weighed, even if none was needed
        self.penalty = 0.0  # what they cost in log evidence
        self.modelled_stray: Array | float = 0.0  # the light of streaks and stripes
        self._judged: dict[Hashable, Array] = {}

    @property
    def frame(self) -> Frame:
        return self.scene.frames[0]

    @property
    def stars(self) -> Array:
        return self.state.stars[: self.state.filled[0]].copy()

    @property
    def crowding(self) -> float:
        return self.crowding_of(int(self.state.filled[0]))

    def crowding_of(self, count: int) -> float:
        """Stars a noise area; 0 for a few, however close."""
        pixels = np.count_nonzero(self.frame.plain.weight)
        return (count > _FEW_STARS) * count * self.frame.noise_area / pixels

    @property
    def star_width(self) -> float:
        """The sigma, in pixels, of a Gaussian as wide as a star."""
        return self.frame.optics.fwhm / self.frame.optics.step / FWHM_PER_SIGMA

    def needs(self, step: Hashable) -> bool:
        """Whether a costly step is worth taking again. If so, it counts as taken.

        In a sparse field it is not, until the fit has changed by more than a few faint stars.
        """
        expected, weight = self.expected(), self.precision()
        if step in self._judged and 0 < self.crowding < CROWDED:
            change = weight @ (expected - self._judged[step]) ** 2
            if change < _STILL * np.count_nonzero(weight):
                return False
        self._judged[step] = expected.copy()
        return True

    def taken_as_seen(self) -> Array | float:
        """The stray light that has no model."""
        return self.frame.stray - self.modelled_stray

    def starlight(self) -> Array:
        return self.light() - self.frame.extended_light()

    def set_stars(self, stars: Array) -> float:
        return self.restart(Config(stars[: self.scene.most_stars], self.state.shared.copy()))

    def rebuild(self, frame: Frame, config: Config | None = None) -> None:
        """Carry on with a frame that may differ in any part."""
        density = self.scene.packed.prior.density if frame.optics is self.frame.optics else None
        scene, config = Scene.of([frame], self.prior, density=density), config or self.config
        shared = np.append(config.shared[: scene.sky_levels], frame.optics.origin)
        if not frame.gaussian:
            shared[: scene.sky_levels] = np.maximum(
                shared[: scene.sky_levels], _LEAST_SKY * frame.sky[0]
            )
        self.enter(scene, Config(config.stars[: scene.most_stars], shared))

    def reweigh(self, frame: Frame) -> None:
        """`rebuild`, unless the frame's pixels are as they were."""
        new, old = frame.pixels, self.pixels()
        if np.array_equal(new.weight, old.weight) and np.array_equal(frame.stray, self.frame.stray):
            self.scene = replace(self.scene, frames=(frame,))
        else:
            self.rebuild(frame)

    @contextmanager
    def own_errors(self) -> Iterator[None]:
        """Errors that were raised where a model fails would hide how much better another fits."""
        noise = self.frame.noise
        self.reweigh(replace(self.frame, noise=replace(noise, halo=0.0)))
        yield
        self.reweigh(replace(self.frame, noise=noise))

    def image(self, values: Array) -> Array:
        return values.reshape(self.frame.observation.counts.shape)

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
        optics = self.frame.optics
        if not optics.gridded:
            return 1 / np.maximum(self.sigmas() ** 2 / _TRUSTED_SIGMAS**2, 1)
        sigmas, width = self.image(self.sigmas()), _TRUST_WIDTH * optics.fwhm / optics.step
        squares = ndimage.gaussian_filter(sigmas**2 * self.frame.noise.correlation, width)
        trust, usable = 1 / np.maximum(squares / _TRUSTED_SQUARE, 1), self.pixels().weight > 0
        if usable.sum() < _LEAST_BEAMS * width**2:
            return trust.ravel()
        seen = filtered(sigmas * np.sqrt(trust), self.star_width, True).ravel()[usable]
        return trust.ravel() / max(clipped_variance(seen) / TOLERATED, 1.0)


def pixel_variance(draft: Draft, noise: Noise) -> Array:
    """Of each pixel alone; infinite where it is not used."""
    pixels = noise.weigh(draft.frame.plain)
    weight = precision(pixels, draft.expected()) * noise.correlation * (draft.pixels().weight > 0)
    return np.divide(1, weight, out=np.full(len(weight), np.inf), where=weight > 0)
