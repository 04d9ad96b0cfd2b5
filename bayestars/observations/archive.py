"""An observation as plain arrays, which `numpy.savez` stores without pickling."""

from __future__ import annotations

import io
import json
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.observations.chips import Chip
from bayestars.observations.footprints import Footprint
from bayestars.observations.layouts import Channels, Grid, GridMap, Layout, Photons, Scattered
from bayestars.observations.observation import MAP_ROLES, PIXEL_FIELDS, Observation
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import Note

if TYPE_CHECKING:
    from astropy.wcs import WCS


_SCALARS = (
    "background_form", "binned", "name", "read_noise", "scale", "excess_noise", "unit", "jansky",
    "pixel_scale", "pixel_size", "exposure_mean", "exposure_time", "mjd", "beam", "exposure_unit",
)  # fmt: skip


def to_arrays(observation: Observation) -> dict[str, Array]:
    """Everything in an observation, as arrays of numbers or text."""
    scalars = {name: getattr(observation, name) for name in _SCALARS}
    arrays = {name: np.array(value) for name, value in scalars.items() if value is not None}
    arrays |= observation.arrays | _layout_arrays(observation.layout)
    for kind in ("notes", "warnings"):
        said = getattr(observation, kind)
        records = [(one.code, one.figures) if isinstance(one, Note) else None for one in said]
        arrays[kind] = np.array([str(one) for one in said], dtype=str)
        arrays[f"{kind}_records"] = np.array(json.dumps(records))
    if observation.chip is not None:
        arrays["chip"] = np.array(json.dumps(asdict(observation.chip)))
    if observation.wcs is not None:
        arrays["wcs"] = _wcs_bytes(observation.wcs)
    return arrays


def from_arrays(arrays: Mapping[str, Array]) -> Observation:
    """The observation that `to_arrays` was given. Fields that an old archive lacks get defaults."""
    try:
        stored = {name: arrays[name] for name in (*_SCALARS, *PIXEL_FIELDS) if name in arrays}
        fields: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in stored.items()}
        if arrays.get("sloped_background"):
            fields["background_form"] = "sloped"
        for name in fields.keys() & {"pixel_size", "beam"}:
            fields[name] = tuple(fields[name].tolist())
        if "chip" in arrays:
            fields["chip"] = _chip(json.loads(str(arrays["chip"])))
        return Observation(
            layout=_layout(arrays),
            wcs=_wcs(arrays["wcs"]) if "wcs" in arrays else None,
            notes=_notes(arrays, "notes"),
            warnings=_notes(arrays, "warnings"),
            **fields,
        )
    except (KeyError, ValueError, TypeError, OSError) as failure:
        raise InputError(
            f"the saved observation is incomplete or damaged ({failure}); read the data again"
        ) from failure


def _chip(plain: dict[str, Any]) -> Chip:
    given: Any = {name: tuple(v) if isinstance(v, list) else v for name, v in plain.items()}
    return Chip(**given)


def _notes(arrays: Mapping[str, Array], kind: str) -> tuple[str, ...]:
    sentences = arrays[kind].tolist()
    records = json.loads(str(arrays.get(f"{kind}_records", "null"))) or [None] * len(sentences)
    return tuple(
        Note(words, *record) if record else words
        for words, record in zip(sentences, records, strict=True)
    )


def _grid_array(grid: Grid) -> Array:
    return np.array([*grid.origin, grid.step], dtype=float)


def _grid(placement: Array, shape: tuple[int, ...]) -> Grid:
    (x, y, step), (rows, columns) = placement.tolist(), shape
    return Grid((rows, columns), (x, y), step)


def _layout_arrays(layout: Layout) -> dict[str, Array]:
    if isinstance(layout, Grid):
        return {"grid": _grid_array(layout)}
    if isinstance(layout, Channels):
        return {"region": np.array(layout.bounds)}
    if isinstance(layout, Scattered):
        return {"x": layout.x, "y": layout.y, "area": layout.area}
    arrays = {"x": layout.x, "y": layout.y}
    arrays |= {"bounds": np.array(layout.bounds), "quantum": np.array(layout.quantum)}
    arrays |= {"outline": layout.footprint.corners, "gaps": layout.footprint.gaps}
    for name in ("energy", "energy_unit", "channel_kev", "time", "good_times", "days_in_time"):
        if (values := getattr(layout, name)) is not None:
            arrays[name] = np.asarray(values)
    for role, source in layout.maps.items():
        arrays |= {f"{role}_map": source.values, f"{role}_grid": _grid_array(source.grid)}
    return arrays


def _layout(arrays: Mapping[str, Array]) -> Layout:
    if "grid" in arrays:
        return _grid(arrays["grid"], arrays["counts"].shape)
    if "region" in arrays:
        return Channels(len(arrays["counts"]), tuple(arrays["region"].tolist()))
    if "area" in arrays:
        return Scattered(arrays["x"], arrays["y"], arrays["area"])
    maps = {
        role: GridMap(_grid(arrays[f"{role}_grid"], values.shape), values)
        for role in MAP_ROLES
        if (values := arrays.get(f"{role}_map")) is not None
    }
    return Photons(
        arrays["x"],
        arrays["y"],
        tuple(arrays["bounds"].tolist()),
        float(arrays["quantum"]),
        maps,
        Footprint(arrays["outline"], arrays["gaps"]) if "outline" in arrays else Footprint(),
        arrays.get("energy"),
        str(arrays.get("energy_unit", "")),
        tuple(arrays["channel_kev"].tolist()) if "channel_kev" in arrays else None,
        arrays.get("time"),
        arrays.get("good_times"),
        float(arrays.get("days_in_time", Photons.days_in_time)),
    )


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
