"""An observation as plain arrays, which `numpy.savez` stores without pickling."""

from __future__ import annotations

import io
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayestars.observations.layouts import Grid, GridMap, Layout, Photons, Scattered
from bayestars.observations.observation import MAP_ROLES, Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from astropy.wcs import WCS


def to_arrays(observation: Observation) -> dict[str, Array]:
    """Everything in an observation, as arrays of numbers or text."""
    arrays = {
        "counts": observation.counts,
        "background_form": np.array(observation.background_form),
        "read_noise": np.array(observation.read_noise),
        "binned": np.array(observation.binned),
        "name": np.array(observation.name),
        "notes": np.array(observation.notes, dtype=str),
        "warnings": np.array(observation.warnings, dtype=str),
        **_layout_arrays(observation.layout),
    }
    for role in MAP_ROLES:
        if (values := getattr(observation, role)) is not None:
            arrays[role] = values
    if observation.wcs is not None:
        arrays["wcs"] = _wcs_bytes(observation.wcs)
    return arrays


def from_arrays(arrays: Mapping[str, Array]) -> Observation:
    """The observation that `to_arrays` was given."""
    try:
        return Observation(
            counts=arrays["counts"],
            layout=_layout(arrays),
            mask=arrays.get("mask"),
            exposure=arrays.get("exposure"),
            background=arrays.get("background"),
            background_form=str(
                arrays.get(
                    "background_form", "sloped" if arrays.get("sloped_background") else "auto"
                )
            ),
            error=arrays.get("error"),
            read_noise=float(arrays["read_noise"]),
            wcs=_wcs(arrays["wcs"]) if "wcs" in arrays else None,
            binned=bool(arrays["binned"]),
            name=str(arrays["name"]),
            notes=tuple(arrays["notes"].tolist()),
            warnings=tuple(arrays["warnings"].tolist()),
        )
    except (KeyError, ValueError, TypeError, OSError) as failure:
        raise InputError(
            f"the saved observation is incomplete or damaged ({failure}); read the data again"
        ) from failure


def _grid_array(grid: Grid) -> Array:
    return np.array([*grid.origin, grid.step], dtype=float)


def _grid(placement: Array, shape: tuple[int, ...]) -> Grid:
    (x, y, step), (rows, columns) = placement.tolist(), shape
    return Grid((rows, columns), (x, y), step)


def _layout_arrays(layout: Layout) -> dict[str, Array]:
    if isinstance(layout, Grid):
        return {"grid": _grid_array(layout)}
    if isinstance(layout, Scattered):
        return {"x": layout.x, "y": layout.y, "area": layout.area}
    arrays = {"x": layout.x, "y": layout.y}
    arrays |= {"bounds": np.array(layout.bounds), "quantum": np.array(layout.quantum)}
    for role, source in layout.maps.items():
        arrays |= {f"{role}_map": source.values, f"{role}_grid": _grid_array(source.grid)}
    return arrays


def _layout(arrays: Mapping[str, Array]) -> Layout:
    if "grid" in arrays:
        return _grid(arrays["grid"], arrays["counts"].shape)
    if "area" in arrays:
        return Scattered(arrays["x"], arrays["y"], arrays["area"])
    maps = {
        role: GridMap(_grid(arrays[f"{role}_grid"], values.shape), values)
        for role in MAP_ROLES
        if (values := arrays.get(f"{role}_map")) is not None
    }
    bounds = tuple(arrays["bounds"].tolist())
    return Photons(arrays["x"], arrays["y"], bounds, float(arrays["quantum"]), maps)


def _wcs_bytes(wcs: WCS) -> Array:
    """A whole FITS file, as a header alone cannot hold distortion tables."""
    from astropy.wcs import WCSHDO_P17, WCSHDO_all
    from astropy.wcs.wcs import WCSHDO_SIP

    file = io.BytesIO()
    wcs.to_fits(relax=WCSHDO_all | WCSHDO_SIP | WCSHDO_P17).writeto(file, output_verify="ignore")
    return np.frombuffer(file.getvalue(), np.uint8)


def _wcs(content: Array) -> WCS:
    from astropy.io import fits
    from astropy.wcs import WCS

    with warnings.catch_warnings(), fits.open(io.BytesIO(content.tobytes())) as hdus:
        warnings.simplefilter("ignore")  # the file has axes but no image
        return WCS(hdus[0].header, hdus)
