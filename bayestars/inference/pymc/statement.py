"""The priors at a fixed count of stars, stated in PyMC.

The likelihood is left to a subclass: plain PyTensor for users, or the compiled kernels for `fit`.
Tests hold both to the kernels' own density.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayestars.inference.fitting.design import design, vague_precisions
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.pymc import distributions
from bayestars.inference.pymc.op import LogLikelihood
from bayestars.kernels.luminosity import KNOWN_FLUX_FLOOR
from bayestars.kernels.marginal_prior import prior_laws
from bayestars.kernels.pointwise import precision
from bayestars.kernels.source import FLUX, FREE, KNOWN, X, Y, brightnesses
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

SHARED = ("background", "offset", "psf")  # in the kernels' order
_SIDES = ("left", "right", "bottom", "top")


def chosen_pixels(scene: Scene, values: Array) -> tuple[Array, Array]:
    """The pixels with a positive value: their indices in the readout, and their labels.

    A label is a flat index into the observations laid end to end, and they come in that order.
    """
    indices = np.arange(len(values))
    order = np.concatenate(
        [scene.as_observed(indices, k).ravel() for k in range(len(scene.frames))]
    )
    labels = np.flatnonzero(values[order] > 0)
    return order[labels], labels


def _known_first(stars: Array) -> Array:
    known = stars[:, KNOWN]
    return stars[np.argsort(np.where(known == FREE, np.inf, known), kind="stable")]


class Statement(ABC):
    """A `pm.Model` of a scene. Known stars come first along the ``star`` dimension."""

    names: Sequence[str] = ()  # of a joint fit's frames

    def __init__(self, scene: Scene, stars: int) -> None:
        self.scene, self.stars = scene, stars
        self.numbers = {name: self._tensor(name, value) for name, value in self._numbers().items()}
        self.magnitude = "log_flux" if scene.bands == 1 else "log_brightness"
        labels = chosen_pixels(scene, scene.packed.pixels.weight)[1]
        coords = {"star": range(stars), "sky_level": range(scene.sky_levels), "pixel": labels}
        with pm.Model(coords=coords) as self.model:
            if stars:
                self._places()
                self._fluxes()
            self._shared()
            self._likelihood()

    @abstractmethod
    def _tensor(self, name: str, value: Array) -> Any:
        """How one of the scene's numbers enters the graph."""

    @abstractmethod
    def _likelihood(self) -> None:
        """Add the data to the model."""

    def _numbers(self) -> dict[str, Array]:
        prior = self.scene.packed.prior
        numbers = {
            **dict(zip(_SIDES, prior.region, strict=True)),
            **dict(zip(("low", "high"), self.flux_limits(), strict=True)),
            "limit": math.log(prior.flux_min),
            "slopes": [prior.slope_min, prior.slope_max],
            "density": prior.density.T,
            "marginal": np.trapezoid(
                prior.density, np.linspace(*prior.region[2:], len(prior.density)), axis=0
            ),
            "known": prior.known,
            "centre": prior.centre,
            "width": prior.width,
        }
        return {name: np.array(value, float, order="C") for name, value in numbers.items()}

    def flux_limits(self) -> tuple[Array, float]:
        """Of each star's log brightness."""
        prior, known = self.scene.packed.prior, np.arange(self.stars) < self.scene.known
        return np.log(prior.flux_min * KNOWN_FLUX_FLOOR**known), math.log(prior.flux_max)

    def _places(self) -> None:
        n = self.numbers
        region = [n[side] for side in _SIDES]
        known = n["known"] if self.scene.known else None
        distributions.positions(region, n["density"], n["marginal"], self.stars, known)

    def _fluxes(self) -> None:
        n, prior, slope = self.numbers, self.scene.packed.prior, self.numbers["slopes"][0]
        if prior.slope_min < prior.slope_max:
            slope = pm.Uniform("flux_slope", n["slopes"][0], n["slopes"][1])
        bounds = n["low"], n["limit"], n["high"]
        if prior.learnt:
            distributions.log_of_learnt_law(self.magnitude, *bounds, self._laws(), self.stars)
        else:
            distributions.log_of_power_law(self.magnitude, *bounds, slope, self.stars)

    def _laws(self) -> Any:
        return pt.as_tensor(prior_laws(self.scene.packed.prior))

    def _shared(self) -> None:
        scene, centre, width = self.scene, self.numbers["centre"], self.numbers["width"]
        levels = slice(scene.sky_levels)
        positive = scene.packed.prior.logarithmic[levels]
        along = {"shape": (scene.sky_levels,), "dims": "sky_level"}
        if positive.all() or not positive.any():
            law = pm.LogNormal if positive.all() else pm.Normal
            law("background", centre[levels], width[levels], **along)
        else:
            # One variable cannot be kept positive in some entries alone.
            level = pm.Normal("level", centre[levels], width[levels], **along)
            mixed = pt.switch(positive, pt.exp(level * positive), level)
            pm.Deterministic("background", mixed, dims="sky_level")
        if moved := [k for k, one in enumerate(scene.frames) if one.placement.offset_error]:
            frames = [self.names[k] if self.names else k for k in moved]
            self.model.add_coords({"offset_frame": frames, "axis": ["x", "y"]})
            errors = width[scene.sky_levels : scene.first_term].reshape((-1, 2))
            pm.Normal("offset", 0.0, errors, shape=(len(moved), 2), dims=("offset_frame", "axis"))
        if scene.psf_terms:
            self.model.add_coord("psf_term", scene.psf_terms)
            pm.Normal("psf", 0.0, width[scene.first_term :], dims="psf_term")

    def _compiled_likelihood(self, fluxes: Sequence[Any]) -> LogLikelihood:
        """Add the kernels' likelihood of the stars with these `fluxes` in each band."""
        named, operation = self.model.named_vars, LogLikelihood(self.scene, self.stars)
        values = [named[name].ravel() for name in SHARED if name in named]
        if self.stars:
            values.insert(0, pt.stack([named["x"], named["y"], *fluxes], axis=1).ravel())
        pm.Potential("counts", operation.make_node(pt.concatenate(values)).outputs[0])
        return operation

    def limits(self) -> dict[str, tuple[Any, Any]]:
        """Of the variables that lie within two bounds."""
        prior = self.scene.packed.prior
        return {
            "x": prior.region[:2],
            "y": prior.region[2:],
            self.magnitude: self.flux_limits(),
            "flux_slope": (prior.slope_min, prior.slope_max),
        }

    def point(self, config: Config, slope: float) -> dict[str, Array]:
        """A configuration as values of the model's free variables, just inside their bounds."""
        values = self._values(config) | {"flux_slope": np.array(slope, float)}
        for name, (low, high) in self.limits().items():
            margin = 1e-6 * (high - low)
            values[name] = np.clip(values[name], low + margin, high - margin)
        return {variable.name: values[variable.name] for variable in self.model.free_RVs}

    def errors(self, config: Config, point: Mapping[str, Array]) -> dict[str, Array]:
        """Of the sky's and the stars' variables, unbounded, and each with the rest fixed."""
        work, stars = Workspace(self.scene, config), _known_first(config.stars)
        weight = precision(self.scene.packed.pixels, work.state.expected)
        maps = [
            work.pixels(k).sky_maps ** 2 @ work.precision(k) for k in range(len(self.scene.frames))
        ]
        sky = np.hstack([one[: len(work.levels(k))] for k, one in enumerate(maps)]) ** -0.5
        levels = config.shared[: len(sky)]
        sky /= np.where(self.scene.packed.prior.logarithmic[: len(sky)], levels + sky, 1.0)
        errors = {"background": sky, "level": sky}
        if not self.stars:
            return errors
        each = design(work, stars).power(2).T @ weight + vague_precisions(stars, self.scene)
        x, y, *bands = each.reshape(self.stars, -1).T
        magnitude = np.sum(stars[:, FLUX:KNOWN].T ** 2 * bands, axis=0)
        for name, information in (("x", x), ("y", y), (self.magnitude, magnitude)):
            low, high = self.limits()[name]
            stretch = (high - low) / ((point[name] - low) * (high - point[name]))
            errors[name] = np.minimum(stretch / np.sqrt(information), 1.0)
        return errors

    def _values(self, config: Config) -> dict[str, Array]:
        scene, stars = self.scene, _known_first(config.stars)
        levels, offsets, terms = np.split(config.shared, [scene.sky_levels, scene.first_term])
        positive = scene.packed.prior.logarithmic[: len(levels)]
        return {
            "x": stars[:, X],
            "y": stars[:, Y],
            self.magnitude: np.log(brightnesses(stars)),
            "colour": np.log(stars[:, FLUX + 1 : KNOWN] / stars[:, FLUX, None]),
            "background": levels,
            "level": np.log(levels, out=levels.copy(), where=positive),
            "offset": offsets.reshape(-1, 2),
            "psf": terms,
        }
