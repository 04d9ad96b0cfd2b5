"""The survey's working fit of one frame."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from bayestars.inference.workspace import Workspace
from bayestars.kernels.pointwise import pixel_deviance
from bayestars.kernels.state import Config, first_shared
from bayestars.model.frame import Frame
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


class Draft(Workspace):
    """The user's priors do not bind it: what it decides is a matter of the data alone."""

    def __init__(self, frame: Frame) -> None:
        scene = Scene.of([frame], crowded=True)
        self.region = scene.prior.region
        super().__init__(scene, Config(np.empty((0, 4)), first_shared(scene.packed)))

    @property
    def frame(self) -> Frame:
        return self.scene.frames[0]

    @property
    def stars(self) -> Array:
        return self.state.stars[: self.state.filled[0]].copy()

    def set_stars(self, stars: Array) -> float:
        return self.restart(Config(stars[: self.scene.most_stars], self.state.shared.copy()))

    def rebuild(self, frame: Frame, config: Config | None = None) -> None:
        """Carry on with a frame that may differ in any part."""
        scene, config = Scene.of([frame], crowded=True), config or self.config
        shared = np.append(config.shared[: scene.sky_levels], frame.optics.origin)
        if not frame.gaussian:
            shared[: scene.sky_levels] = np.maximum(shared[: scene.sky_levels], 1e-3 * frame.sky[0])
        self.enter(scene, Config(config.stars[: scene.most_stars], shared))

    def image(self, values: Array) -> Array:
        return values.reshape(self.frame.observation.counts.shape)

    def sigmas(self) -> Array:
        """Each pixel's residual in errors. For few photons, the root of its deviance."""
        pixels = self.pixels()
        deviance = np.maximum(pixel_deviance(pixels, pixels.counts, self.expected()), 0)
        return np.sign(self.residual()) * np.sqrt(deviance)

    def trust(self) -> Array:
        """A weight for each pixel, which is low around whatever the model does not yet explain.

        It keeps a galaxy, a blend or a cosmic ray from bending the PSF or the sky.
        """
        optics = self.frame.optics
        if not optics.gridded:
            return 1 / np.maximum(self.sigmas() ** 2 / 9, 1)
        squares = self.image(self.sigmas() ** 2 * self.frame.noise.correlation)
        misfit = ndimage.gaussian_filter(squares, 0.6 * optics.fwhm / optics.step, truncate=3)
        return 1 / np.maximum(misfit.ravel() / 2, 1)
