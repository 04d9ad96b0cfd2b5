"""The pixels, the noise and the forward model, as the deterministic solvers use them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.search.noise.variance import first_noise, is_stated
from bayestars.kernels.likelihood import load
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, new_state
from bayestars.model.frame import Frame, with_pixels
from bayestars.model.psf.base import PSF
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Channels
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


class Problem:
    """Arrays have a value for each pixel of the scene's frame, and stars are (x, y, flux).

    Attributes
    ----------
    scene
        The observation under equal-variance Gaussian noise and flat priors.
    pixels
        Its pixels, with the noise that they really have.
    """

    def __init__(self, observation: Observation, psf: PSF) -> None:
        observation = with_pixels(observation, psf)
        stated = is_stated(observation) or isinstance(observation.layout, Channels)
        noise = None if stated else first_noise(observation, None)[0]
        natural = Scene.of([Frame.of(observation, psf, noise=noise)])
        self.pixels, self.sky_variance = natural.packed.pixels, natural.frames[0].sky[1]
        self.usable = self.pixels.weight > 0
        self.positions = np.column_stack([self.pixels.x, self.pixels.y])
        self.scene = _least_squares(natural)
        self.state = new_state(natural.packed)  # a flat prior has no luminosity function

    def starlight(self, stars: Array) -> Array:
        light, dark = np.zeros(len(self.usable)), np.zeros(self.scene.sky_levels)
        room = len(self.state.stars)
        for first in range(0, len(stars), room):
            some = free_stars(stars[first : first + room, : FLUX + 1])
            load(self.scene.packed, self.state, Config(some, dark))
            light += self.state.expected
        return light

    def sky(self, light: Array, weights: Array | float = 1.0) -> Array:
        """The background that best fits what this starlight leaves, by least squares."""
        maps = self.pixels.sky_maps
        weighted = maps * (self.usable * weights)
        levels = np.linalg.lstsq(weighted @ maps.T, weighted @ (self.pixels.counts - light))[0]
        return levels @ maps

    def residual(self, expected: Array) -> Array:
        return self.usable * (self.pixels.counts - expected)

    def variance(self, expected: Array) -> Array:
        """Each pixel's variance, if these are the expected counts."""
        if self.pixels.gaussian[0]:
            return 1 / np.where(self.usable, self.pixels.weight, 1 / self.sky_variance)
        return np.maximum(expected + self.pixels.shift, self.sky_variance)

    def nearest(self, stars: Array) -> Array:
        """The index of the pixel under each."""
        frame = self.scene.frames[0]
        if not frame.optics.gridded:
            return KDTree(self.positions).query(stars[:, :FLUX])[1]
        cells = np.rint((stars[:, :FLUX] - self.positions[0]) / frame.optics.step).astype(int)
        return np.ravel_multi_index(tuple(cells.T[::-1]), frame.observation.counts.shape, "clip")

    def random_places(self, residual: Array, number: int, rng: np.random.Generator) -> Array:
        """Positions drawn mostly from where light is unexplained, since no other can gain flux."""
        odds = np.maximum(residual, 0) ** 2
        odds = odds if odds.any() else self.usable * 1.0
        pixels = rng.choice(len(odds), number, p=odds / odds.sum())
        return self.positions[pixels] + self.scene.frames[0].optics.step * (
            rng.random((number, 2)) - 0.5
        )


def _least_squares(scene: Scene) -> Scene:
    # Any one variance gives the same minimiser. The sky's keeps the tolerances free of units.
    pixels, levels, geometry = scene.packed.pixels, scene.sky_levels, scene.packed.geometry.copy()
    weight, geometry["gaussian"], geometry["limited"] = (
        (pixels.weight > 0) / scene.frames[0].sky[1],
        1,
        0,
    )
    pixels = pixels._replace(gaussian=np.ones(len(weight), bool), weight=weight, shift=0 * weight)
    return replace(
        scene, packed=scene.packed._replace(pixels=pixels, geometry=geometry)
    ).with_prior(
        flux_min=0.0,
        flux_max=math.inf,
        centre=np.zeros(levels),
        width=np.full(levels, math.inf),
        logarithmic=np.zeros(levels, bool),
    )
