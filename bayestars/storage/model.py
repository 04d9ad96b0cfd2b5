"""A fit's frames and prior as plain values for JSON. Large ones go into `arrays`."""

from __future__ import annotations

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bayestars.inference.results.record import FrameFit
from bayestars.model.colours import Colours
from bayestars.model.density import Density
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import FAMILIES
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.mirrors import Mirror
from bayestars.model.psf.response.sorter import ModeSorter
from bayestars.model.psf.response.table import ShareTable
from bayestars.model.psf.varying import VaryingPSF
from bayestars.observations import archive
from bayestars.observations.observation import Observation
from bayestars.readers.psfs.records import Lattice, Polynomial
from bayestars.support.arrays import Array


def within(part: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """The arrays, named as members of a part."""
    return {f"{part}.{name}": values for name, values in arrays.items()}


def members(part: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """The reverse of `within`."""
    return {k.removeprefix(f"{part}."): v for k, v in arrays.items() if k.startswith(f"{part}.")}


def frame_to_plain(frame: FrameFit, arrays: dict[str, Array]) -> dict[str, Any]:
    plain = {field.name: getattr(frame, field.name) for field in fields(frame)}
    arrays |= within("observation", archive.to_arrays(plain.pop("observation")))
    arrays |= {name: plain.pop(name) for name in list(plain) if isinstance(plain[name], np.ndarray)}
    if isinstance(frame.psf, Response):
        return plain | {"psf": _response_to_plain(frame.psf, frame.observation, arrays)}
    return plain | {"psf": psf_to_plain(frame.psf, arrays)}


def frame_from_plain(plain: dict[str, Any], arrays: dict[str, Array]) -> FrameFit:
    found: dict[str, Any] = plain | arrays
    found["observation"] = archive.from_arrays(members("observation", arrays))
    found["psf"] = psf_from_plain(plain["psf"], arrays)
    return FrameFit(**{f.name: found[f.name] for f in fields(FrameFit) if f.name in found})


def prior_to_plain(prior: Prior) -> dict[str, Any]:
    plain = {field.name: getattr(prior, field.name) for field in fields(Prior)}
    plain["known"] = prior._known_rows.tolist() or None
    if not isinstance(plain["count"], str | int | float):
        plain["count"] = {str(count): float(p) for count, p in plain["count"].items()}
    if callable(prior.density):
        plain["density"] = "tabulated"
    return plain


def prior_from_plain(plain: dict[str, Any], density: Density) -> Prior:
    given: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in plain.items()}
    if isinstance(given["count"], dict):
        given["count"] = {int(count): p for count, p in given["count"].items()}
    if given["density"] == "tabulated":
        given["density"] = density
    return Prior(**given)


def colours_from_plain(plain: dict[str, Any] | None) -> Colours | None:
    if plain is None:
        return None
    centre = np.array(plain["centre"], float)
    covariance = np.reshape(plain["covariance"], (len(centre),) * 2)
    return Colours(centre, covariance, plain["odd"], tuple(plain.get("scales", Colours.scales)))


def psf_to_plain(psf: PSF, arrays: dict[str, Array]) -> dict[str, Any]:
    if isinstance(psf, FlexiblePSF):
        terms = {"errors": psf.errors.tolist(), "values": psf.values.tolist()}
        return {"kind": "flexible", "base": psf_to_plain(psf.base, arrays), **terms}
    for name, family in FAMILIES.items():
        if type(psf) is family:
            return {"kind": name, **asdict(psf)}
    if isinstance(psf, VaryingPSF):
        arrays["psf_image"], samples = psf.images, ("oversampling", "centre", "pixel_integrated")
        kind = "polynomial" if isinstance(psf.weights, Polynomial) else "lattice"
        return {
            "kind": kind,
            "weights": asdict(psf.weights),
            **{k: getattr(psf, k) for k in samples},
        }
    image = psf if isinstance(psf, ImagePSF) else ImagePSF.of(psf.sampled())
    arrays["psf_image"] = image.values
    return {
        "kind": "image",
        "oversampling": image.oversampling,
        "centre": list(image.centre),
        "integrated": image.integrated,
    }


def _response_to_plain(
    response: Response, observation: Observation, arrays: dict[str, Array]
) -> dict[str, Any]:
    """A user's function is kept as the table that was fitted, so loading runs none of its code."""
    shared = {"region": response.region, "fwhm": response.fwhm}
    if type(response) is ModeSorter:
        arrays["crosstalk"], own = response.crosstalk, ("order", "centre", "centre_error")
        return {"kind": "sorter", **shared, **{name: getattr(response, name) for name in own}}
    arrays["response_table"] = response.table_for(observation).coefficients
    return {"kind": "response", **shared, "mirrors": response.mirrors}


def _response_from_plain(plain: dict[str, Any], arrays: dict[str, Array]) -> Response:
    if plain["kind"] == "sorter":
        own = {name: value for name, value in plain.items() if name != "kind"}
        return ModeSorter(**own, crosstalk=arrays["crosstalk"])
    region = tuple(plain["region"])
    response = Response(ShareTable(region, arrays["response_table"]), region)
    response.fwhm, response.mirrors = plain["fwhm"], tuple(Mirror(*one) for one in plain["mirrors"])
    return response


def psf_from_plain(plain: dict[str, Any], arrays: dict[str, Array]) -> PSF:
    if plain["kind"] in ("sorter", "response"):
        return _response_from_plain(plain, arrays)
    if plain["kind"] == "flexible":
        base = psf_from_plain(plain["base"], arrays)
        # Terms are only ever added at the end, and are 0 in a result that predates them.
        errors, values = (
            np.pad(plain[name], (0, len(TERMS) - len(plain[name]))) for name in ("errors", "values")
        )
        return FlexiblePSF(base, errors, values)
    if plain["kind"] in ("polynomial", "lattice"):
        weights = (Polynomial if plain["kind"] == "polynomial" else Lattice)(**plain["weights"])
        samples = plain["oversampling"], tuple(plain["centre"]), plain["pixel_integrated"]
        return VaryingPSF(arrays["psf_image"], weights, *samples)
    if plain["kind"] == "image":
        x, y = plain["centre"]
        return ImagePSF(arrays["psf_image"], plain["oversampling"], (x, y), plain["integrated"])
    return FAMILIES[plain["kind"]](**{name: v for name, v in plain.items() if name != "kind"})
