"""The PSF and prior of a fit, in a form that can be saved and can rebuild its scene."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import FAMILIES
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Stands in for a user's function of x and y, which cannot be saved."""

    region: Bounds
    nodes: Array

    def __call__(self, x: Array, y: Array) -> Array:
        ys = np.linspace(*self.region[2:], self.nodes.shape[0])
        xs = np.linspace(*self.region[:2], self.nodes.shape[1])
        return RegularGridInterpolator((ys, xs), self.nodes, bounds_error=False, fill_value=0)(
            (y, x)
        )


@dataclass(frozen=True, eq=False)
class Setup:
    psf: PSF  # as tabulated
    flexible: bool
    prior: Prior
    most_stars: int
    fwhm: float  # as the pixels see it
    noise_floor: float

    @classmethod
    def of(cls, scene: Scene) -> Setup:
        prior, beliefs, psf = scene.prior, scene.model.beliefs, scene.psf
        if prior.density is not None:
            prior = replace(prior, density=Tabulated(beliefs.region, beliefs.density))
        return cls(psf, scene.flexible, prior, scene.most_stars, scene.fwhm, scene.noise_floor)

    @property
    def psf_terms(self) -> list[str]:
        free: Any = self.psf.free if self.flexible and isinstance(self.psf, FlexiblePSF) else []
        return [TERMS[term] for term in free]

    def scene(self, observation: Observation, prior: Prior | None = None) -> Scene:
        options: dict[str, Any] = {"flexible": self.flexible, "max_stars": self.most_stars}
        scene = Scene.build(observation, self.psf, prior or self.prior, **options)
        return scene.with_noise_floor(self.noise_floor)

    def to_plain(self, arrays: dict[str, Array]) -> dict[str, Any]:
        """Plain values for JSON. Large ones are put in `arrays`."""
        prior = {field.name: getattr(self.prior, field.name) for field in fields(Prior)}
        prior["known"] = self.prior._known_rows.tolist() or None
        if not isinstance(prior["count"], str | int | float):
            prior["count"] = {str(count): float(p) for count, p in prior["count"].items()}
        if isinstance(self.prior.density, Tabulated):
            arrays["place_density"], prior["density"] = self.prior.density.nodes, "tabulated"
        return vars(self) | {"psf": _psf_to_plain(self.psf, arrays), "prior": prior}

    @classmethod
    def from_plain(cls, plain: dict[str, Any], arrays: dict[str, Array]) -> Setup:
        prior: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in plain["prior"].items()}
        if isinstance(prior["count"], dict):
            prior["count"] = {int(count): p for count, p in prior["count"].items()}
        if prior["density"]:
            prior["density"] = Tabulated(prior["region"], arrays["place_density"])
        built: Any = {"psf": _psf_from_plain(plain["psf"], arrays), "prior": Prior(**prior)}
        return cls(**plain | built)


def _psf_to_plain(psf: PSF, arrays: dict[str, Array]) -> dict[str, Any]:
    if isinstance(psf, FlexiblePSF):
        terms = {"errors": psf.errors.tolist(), "values": psf.values.tolist()}
        return {"kind": "flexible", "base": _psf_to_plain(psf.base, arrays), **terms}
    for name, family in FAMILIES.items():
        if type(psf) is family:
            return {"kind": name, **asdict(psf)}
    image = psf if isinstance(psf, ImagePSF) else ImagePSF.of(psf.sampled())
    arrays["psf_image"] = image.values
    return {
        "kind": "image",
        "oversampling": image.oversampling,
        "centre": list(image.centre),
        "integrated": image.integrated,
    }


def _psf_from_plain(plain: dict[str, Any], arrays: dict[str, Array]) -> PSF:
    if plain["kind"] == "flexible":
        base = _psf_from_plain(plain["base"], arrays)
        return FlexiblePSF(base, np.array(plain["errors"]), np.array(plain["values"]))
    if plain["kind"] == "image":
        x, y = plain["centre"]
        return ImagePSF(arrays["psf_image"], plain["oversampling"], (x, y), plain["integrated"])
    return FAMILIES[plain["kind"]](**{name: v for name, v in plain.items() if name != "kind"})
