"""From the arguments of `fit` to a checked request, and to the settings that record them."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping
from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np

from bayestars.inference.options.request import Request, Switches
from bayestars.kernels.prior import inside
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import FAMILIES
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.observations.layouts import Channels
from bayestars.observations.observation import Observation, mean_date
from bayestars.readers.catalogs import is_table, known_stars, lacks_a_date, read_table
from bayestars.readers.channels import read_channels
from bayestars.readers.read import read
from bayestars.support import options
from bayestars.support.errors import InputError
from bayestars.support.notes import note

SAMPLERS = ("auto", "pymc", "jump")
MAX_STARS = 1_000_000
MAX_DRAWS = 1_000_000
SWITCHES = tuple(field.name for field in fields(Switches))
_ASKED = ("psf_error", "prior", "stars", "max_stars", "sampler", "draws")


def request_from(given: Mapping[str, Any]) -> Request:
    """What is missing from `given` has its default."""
    psf_error, prior, stars, max_stars, sampler, draws = (given.get(name) for name in _ASKED)
    if prior is not None and not isinstance(prior, Prior):
        raise InputError(f"prior is a {type(prior).__name__}; give a bayestars.Prior.")
    if psf_error is not None and psf_error != 0:
        psf_error = options.between("psf_error", psf_error, 0, 0.5)
    stars, max_stars = (
        None if value is None else options.whole(name, value, 0, MAX_STARS)
        for name, value in (("stars", stars), ("max_stars", max_stars))
    )
    if stars is not None and max_stars is not None and stars > max_stars:
        raise InputError(f"stars is {stars} but max_stars is {max_stars}; give only one of them.")
    law = prior.count if prior and prior.known is None else None
    if stars is not None and isinstance(law, dict) and not law.get(stars):
        raise InputError(f"stars is {stars}, which the prior's count rules out; drop one of them.")
    draws = None if draws is None else options.whole("draws", draws, 100, MAX_DRAWS)
    sampler = options.one_of("sampler", given.get("sampler", "auto"), SAMPLERS)
    for name in SWITCHES:
        if given.get(name) not in (None, True, False):
            raise InputError(f"{name} is {options.shown(given[name])}; give True, False or None.")
    if psf_error == 0 and (given.get("psf_corrections") or given.get("psf_varies")):
        raise InputError("psf_error=0 makes the PSF exact, so it cannot be corrected; drop one.")
    switches = Switches(
        **{name: None if given.get(name) is None else bool(given[name]) for name in SWITCHES}
    )
    asked = psf_error, prior or Prior(), stars, max_stars, sampler, draws, switches
    return Request("moffat", *asked, finds_saturation=given.get("saturation") is None)


def read_for(psf: Any, data: Any, reading: Mapping[str, Any]) -> Observation:
    """The data as the instrument gives them: a response's are a count for each channel."""
    if isinstance(psf, Response):
        return read_channels(data, psf.layout, reading)
    if inspect.isroutine(psf):
        raise InputError("The PSF is a function; give bayestars.Response(function, region=...).")
    if isinstance(data, Observation) and isinstance(data.layout, Channels):
        raise InputError("These are the counts of channels; give their Response as the PSF.")
    return read(data, **reading)


def with_known_stars(
    observation: Observation, request: Request, frames: Iterable[Observation] = ()
) -> tuple[Observation, Request]:
    """Turn a table of known stars into rows in the data's coordinates, at all frames' mean date."""
    if not is_table(request.prior.known):
        return observation, request
    table = read_table(request.prior.known)
    dated = replace(observation, mjd=request.date or mean_date(frames) or observation.mjd)
    rows = known_stars(table, dated)
    kept = np.array([inside(observation.layout.bounds, x, y) for x, y, _ in rows], bool)
    said = note("known_stars", inside=kept.sum(), given=len(rows))
    doubts = (*observation.warnings, *[note("no_date")] * lacks_a_date(table, dated))
    observation = replace(observation, notes=(*observation.notes, said), warnings=doubts)
    names = table["source_id"][kept] if "source_id" in table.colnames else None
    prior = replace(request.prior, known=rows[kept])
    return observation, replace(request, prior=prior, source_ids=names)


def psf_or_family(psf: Any, observation: Observation, given: Mapping[str, Any]) -> PSF | str:
    hdu, oversampling = given.get("psf_hdu"), given.get("psf_oversampling")
    family = family_to_learn(psf, observation)
    return family or as_psf(psf, observation, hdu=hdu, oversampling=oversampling)


def settings_from(given: Mapping[str, Any], request: Request) -> dict[str, Any]:
    """The arguments as they are kept, with a seed if there was none."""
    kept = {name: value for name, value in given.items() if name not in ("progress", "scheduler")}
    return {name: recorded(value) for name, value in kept.items()} | {
        **{name: getattr(request, name) for name in _ASKED},
        "prior": [name for name, value in vars(request.prior).items() if value is not None],
        "seed": options.seed_or_new(given.get("seed")),
        "interval": options.between("interval", given.get("interval", 0.9), 0, 1),
        **{name: bool(given.get(name)) for name in ("log_likelihood", "posterior_predictive")},
    }


def recorded(value: Any) -> Any:
    """An option as the settings keep it. Arrays and other objects are only named, in brackets."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    few = isinstance(value, tuple | list) and len(value) <= 4
    if few and all(isinstance(entry, int | float | np.number) for entry in value):
        return [recorded(entry) for entry in value]
    for name, family in FAMILIES.items():
        if type(value) is family:  # with every digit, so that the fit can be repeated
            return f"{name}:{','.join(str(float(number)) for number in astuple(value))}"
    return f"<{type(value).__name__}>"


def recorded_edges(edges: Any) -> Any:
    """As text that `split` reads again."""
    if isinstance(edges, str):
        return edges
    values, unit = getattr(edges, "value", edges), getattr(edges, "unit", "")
    return ",".join(str(edge).replace(" ", "") for edge in np.ravel(values).tolist()) + str(unit)
