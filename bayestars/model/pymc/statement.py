"""The model at a fixed count of stars, stated in PyMC.

The priors and the likelihood are written here afresh, and tests hold them to the compiled ones.
The scene's numbers enter as shared variables, so one compiled graph serves many fits.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayestars.kernels.flux_law import log_power_law
from bayestars.kernels.packed import FLUX, FREE, KNOWN, X, Y
from bayestars.kernels.prior import KNOWN_FLUX_FLOOR
from bayestars.kernels.state import Config
from bayestars.model.pymc.op import ExpectedCounts, Renderer
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


def structure(scene: Scene, stars: int) -> tuple[Any, ...]:
    """Scenes that agree in this have the same graph."""
    frame, beliefs = scene.packed.pixels, scene.packed.prior
    whole = bool(
        not frame.shift.any() and np.all(frame.weight % 1 == 0) and np.all(frame.counts % 1 == 0)
    )
    noise = "gaussian" if frame.gaussian[0] else "poisson" if whole else "electrons"
    learns_slope = beliefs.slope_min < beliefs.slope_max
    pixels = int(np.count_nonzero(frame.weight))
    return noise, learns_slope, stars, scene.known, scene.sky_levels, tuple(scene.psf_terms), pixels


class StarModel:
    """A `pm.Model`, and the means to point it at another scene of the same `structure`.

    Known stars come first along the ``star`` dimension.
    """

    def __init__(self, scene: Scene, stars: int) -> None:
        self.scene, self.stars, self.renderer = scene, stars, Renderer(scene, stars)
        self.noise, self.learns_slope = structure(scene, stars)[:2]
        self.numbers = {
            name: pytensor.shared(value, name=f"{name}_") for name, value in self._numbers()
        }
        coords = {"star": range(stars), "sky_level": range(scene.sky_levels)}
        coords |= {"psf_term": scene.psf_terms} if scene.psf_terms else {}  # type: ignore[dict-item]
        with pm.Model(
            coords={
                **coords,
                "pixel": np.flatnonzero(scene.as_observed(scene.packed.pixels.weight)),
            }
        ) as model:
            parameters = [*([self._stars()] if stars else []), *self._shared()]
            expected: Any = ExpectedCounts(self.renderer)(pt.concatenate(parameters))
            expected = pt.specify_shape(expected, len(self.renderer.pixels))
            self._likelihood(expected)
        model.expected = expected
        self.model = model

    def use(self, scene: Scene) -> None:
        self.scene = scene
        self.renderer.use(scene)
        for name, value in self._numbers():
            self.numbers[name].set_value(value)

    def _numbers(self) -> list[tuple[str, Array]]:
        frame, beliefs, pixels = (
            self.scene.packed.pixels,
            self.scene.packed.prior,
            self.renderer.pixels,
        )
        left, right, bottom, top = beliefs.region
        counts = frame.counts[pixels]
        numbers = {
            "left": left,
            "right": right,
            "bottom": bottom,
            "top": top,
            "low": np.log(
                beliefs.flux_min * KNOWN_FLUX_FLOOR ** (np.arange(self.stars) < self.scene.known)
            ),
            "log_flux_min": math.log(beliefs.flux_min),
            "high": math.log(beliefs.flux_max),
            "slopes": [beliefs.slope_min, beliefs.slope_max],
            "faintest_density": log_power_law(beliefs.flux_min, *beliefs[1:4])
            + math.log(beliefs.flux_min),
            "density": beliefs.density * (right - left) * (top - bottom),
            "known": beliefs.known,
            "centre": beliefs.centre,
            "width": beliefs.width,
            "shift": frame.shift[pixels],
            "weight": frame.weight[pixels],
            "error": frame.weight[pixels] ** -0.5,
            "counts": counts,
        }
        whole = self.noise == "poisson"
        return [
            (k, np.array(v, int if whole and k == "counts" else float)) for k, v in numbers.items()
        ]

    def _stars(self) -> Any:
        """Uniform variables, and a potential that turns them into the prior."""
        n, known = self.numbers, self.scene.known
        x = pm.Uniform("x", n["left"], n["right"], dims="star")
        y = pm.Uniform("y", n["bottom"], n["top"], dims="star")
        log_flux = pm.Uniform("log_flux", n["low"], n["high"], dims="star")
        flux = pm.Deterministic("flux", pt.exp(log_flux), dims="star")
        width, height = n["right"] - n["left"], n["top"] - n["bottom"]
        across, up = (x[known:] - n["left"]) / width, (y[known:] - n["bottom"]) / height
        total = pt.sum(pt.log(_bilinear(n["density"], across, up)))

        span, slope, faintest = n["high"] - n["log_flux_min"], n["slopes"][0], n["faintest_density"]
        if self.learns_slope:
            slope = pm.Uniform("flux_slope", n["slopes"][0], n["slopes"][1])
            rise = pt.switch(pt.eq(slope, 1), 1e-9, 1 - slope)
            faintest = -pt.log(pt.expm1(rise * span) / rise)
        total += pt.sum(
            faintest + pt.log(span) + (1 - slope) * (log_flux[known:] - n["log_flux_min"])
        )
        for axis, place in enumerate((x, y) if known else ()):
            normal = pm.Normal.dist(n["known"][:, axis], n["known"][:, 2])
            total += pt.sum(pm.logp(normal, place[:known])) + known * pt.log((width, height)[axis])
        pm.Potential("star_prior", total)
        return pt.stack([x, y, flux], axis=1).ravel()

    def _shared(self) -> list[Any]:
        centre, width, levels = self.numbers["centre"], self.numbers["width"], self.scene.sky_levels
        law = pm.Normal if self.noise == "gaussian" else pm.LogNormal
        shared = [law("background", centre[:levels], width[:levels], dims="sky_level")]
        if self.scene.psf_terms:
            shared.append(pm.Normal("psf", 0.0, width[levels:], dims="psf_term"))
        return shared

    def _likelihood(self, expected: Any) -> None:
        n, seen = self.numbers, {"observed": self.numbers["counts"], "dims": "pixel"}
        if self.noise == "gaussian":
            pm.Normal("counts", expected, n["error"], **seen)
        elif self.noise == "poisson":
            pm.Poisson("counts", expected, **seen)
        else:
            pm.CustomDist(
                "counts",
                expected,
                n["shift"],
                n["weight"],
                logp=_electrons_logp,
                random=_electrons,
                **seen,
            )

    def point(self, config: Config, slope: float) -> dict[str, Array]:
        """A configuration as values of the model's variables, just inside their bounds."""
        levels = self.scene.sky_levels
        anchor = config.stars[:, KNOWN]
        stars = config.stars[np.argsort(np.where(anchor == FREE, np.inf, anchor), kind="stable")]
        values = {"x": stars[:, X], "y": stars[:, Y], "log_flux": np.log(stars[:, FLUX])}
        values["flux_slope"] = np.array(slope, float)
        for name, (low, high) in self.limits().items():
            margin = 1e-6 * (high - low)
            values[name] = np.clip(values[name], low + margin, high - margin)
        values |= {"background": config.shared[:levels], "psf": config.shared[levels:]}
        return {variable.name: values[variable.name] for variable in self.model.free_RVs}

    def limits(self) -> dict[str, tuple[Any, Any]]:
        """The bounds of the uniform variables."""
        beliefs = self.scene.packed.prior
        return {
            "x": beliefs.region[:2],
            "y": beliefs.region[2:],
            "log_flux": (self.numbers["low"].get_value(), math.log(beliefs.flux_max)),
            "flux_slope": (beliefs.slope_min, beliefs.slope_max),
        }


def _bilinear(nodes: Any, across: Any, up: Any) -> Any:
    rows, columns = nodes.shape[0], nodes.shape[1]
    u, v = across * (columns - 1), up * (rows - 1)
    column = pt.clip(u.astype("int64"), 0, columns - 2)
    row = pt.clip(v.astype("int64"), 0, rows - 2)
    u, v, flat, at = u - column, v - row, nodes.ravel(), row * columns + column
    below = (1 - u) * flat[at] + u * flat[at + 1]
    above = (1 - u) * flat[at + columns] + u * flat[at + columns + 1]
    return (1 - v) * below + v * above


def _electrons_logp(value: Any, expected: Any, shift: Any, weight: Any) -> Any:
    """Poisson, for counts that a gain has made fractional or read noise has blurred."""
    seen = pt.maximum(value + shift, 0)
    return weight * (seen * pt.log(expected + shift) - expected - shift - pt.gammaln(seen + 1))


def _electrons(
    expected: Array, shift: Array, weight: Array, rng: Any = None, size: Any = None
) -> Array:
    light = np.maximum(expected, 0)
    return rng.normal(rng.poisson(light, size), np.sqrt((light + shift) / weight - light))
