"""Count, locate and measure blended stars, with Bayesian uncertainties.

Start with `fit`. The names below are the whole public interface; modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayestars.api import build_model, fit, fit_joint
    from bayestars.batch.compare import compare
    from bayestars.batch.run import fit_many
    from bayestars.model.priors import Prior
    from bayestars.model.psf.base import PSF
    from bayestars.model.psf.image import ImagePSF
    from bayestars.model.psf.profiles import Airy, Gaussian, Moffat
    from bayestars.model.psf.response.base import Response
    from bayestars.model.psf.response.sorter import ModeSorter
    from bayestars.model.simulate import simulate
    from bayestars.observations.observation import Observation
    from bayestars.questions.forecast import forecast
    from bayestars.readers.read import read
    from bayestars.result import Result, load
    from bayestars.solvers import Sheaf, solve
    from bayestars.star_field import StarField
    from bayestars.support.errors import InputError

__all__ = [
    "PSF",
    "Airy",
    "Gaussian",
    "ImagePSF",
    "InputError",
    "ModeSorter",
    "Moffat",
    "Observation",
    "Prior",
    "Response",
    "Result",
    "Sheaf",
    "StarField",
    "build_model",
    "compare",
    "fit",
    "fit_joint",
    "fit_many",
    "forecast",
    "load",
    "read",
    "simulate",
    "solve",
]

# Each is imported on first use, so that importing the package and `--help` are instant.
_HOMES = {
    "api": ("build_model", "fit", "fit_joint"),
    "star_field": ("StarField",),
    "batch.run": ("fit_many",),
    "batch.compare": ("compare",),
    "observations.observation": ("Observation",),
    "readers.read": ("read",),
    "support.errors": ("InputError",),
    "model.priors": ("Prior",),
    "model.psf.base": ("PSF",),
    "model.psf.image": ("ImagePSF",),
    "model.psf.profiles": ("Airy", "Gaussian", "Moffat"),
    "model.psf.response.base": ("Response",),
    "model.psf.response.sorter": ("ModeSorter",),
    "questions.forecast": ("forecast",),
    "result": ("Result", "load"),
    "solvers": ("Sheaf", "solve"),
    "model.simulate": ("simulate",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("bayestars")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bayestars.{home}"), name)
    raise AttributeError(f"module 'bayestars' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
