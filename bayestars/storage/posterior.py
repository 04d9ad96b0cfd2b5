"""A result's draws as the groups of an ArviZ container."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayestars.inference.tables import AXES
from bayestars.kernels.likelihood import load
from bayestars.kernels.pointwise import perfect_log_likelihood, pixel_deviance, replicate
from bayestars.kernels.state import Config, free_stars, new_state
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_MOST_POINTWISE_VALUES = 2e8
_DRAW = ("chain", "draw")


def groups(fit: Fit) -> dict[str, xr.Dataset]:
    labelled, observation = fit.labelled, fit.observation
    chains, draws, stars, _ = labelled.stars.shape
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    terms, stats = fit.first.psf_terms, dict(labelled.stats)
    sky = fit.sky_draws

    posterior = xr.Dataset(coords=coords, attrs={"sampler": fit.sampler})
    if stars:
        posterior.coords["star"] = np.arange(stars)
        for axis, name in enumerate(AXES):
            posterior[name] = ((*_DRAW, "star"), labelled.stars[..., axis])
    if sky.shape[2] == 1:
        posterior["background"] = (_DRAW, sky[..., 0])
    else:
        posterior.coords["corner"] = ["lower_left", "lower_right", "upper_left", "upper_right"]
        posterior["background"] = ((*_DRAW, "corner"), sky)
    if terms:
        posterior.coords["psf_term"] = terms
        posterior["psf"] = ((*_DRAW, "psf_term"), fit.psf_draws)
    for name in ("count", "flux_slope"):
        if name in stats and np.ptp(values := stats.pop(name)) > 0:
            posterior[name] = (_DRAW, values)

    pixel = {"pixel": np.flatnonzero(observation.usable)}
    found = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({name: (_DRAW, v) for name, v in stats.items()}, coords),
        "observed_data": xr.Dataset(
            {"counts": ("pixel", observation.counts[observation.usable])}, pixel
        ),
    }
    for name, values in _pointwise(fit).items():
        shaped = values.reshape(chains, draws, -1)
        found[name] = xr.Dataset({"counts": ((*_DRAW, "pixel"), shaped)}, coords | pixel)
    return found


def check_pointwise_size(pixels: int, draws: int) -> None:
    if pixels * draws > _MOST_POINTWISE_VALUES:
        raise InputError(
            f"Pointwise values of {pixels:,} pixels in {draws:,} draws would not fit in memory; "
            "take a cutout, or ask for fewer draws."
        )


def _pointwise(fit: Fit) -> dict[str, np.ndarray]:
    """The groups with a value for each pixel of each draw, if they were asked for."""
    names = [name for name in ("log_likelihood", "posterior_predictive") if fit.settings[name]]
    if not names:
        return {}
    scene, labelled, usable = fit.scene(), fit.labelled, fit.observation.usable
    shared = labelled.shared.reshape(len(labelled.pooled), -1)
    frame, state = scene.packed.pixels, new_state(scene.packed)
    perfect, rng = perfect_log_likelihood(frame), np.random.default_rng(fit.settings["seed"])
    values = {name: np.empty((len(shared), usable.sum())) for name in names}
    for draw, stars in enumerate(labelled.pooled):
        config = fit.draws[draw] if fit.crowded else Config(free_stars(stars), shared[draw])
        load(scene.packed, state, config)
        if "log_likelihood" in values:
            pointwise = perfect - pixel_deviance(frame, frame.counts, state.expected) / 2
            values["log_likelihood"][draw] = scene.as_observed(pointwise)[usable]
        if "posterior_predictive" in values:
            replica = replicate(frame, state.expected, rng)
            values["posterior_predictive"][draw] = scene.as_observed(replica)[usable]
    return values


def write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    """Built in memory first, because HDF5 reports a full disk by crashing."""
    buffer = io.BytesIO()
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf")
    path.write_bytes(buffer.getvalue())


def read_groups(netcdf: bytes) -> dict[str, xr.Dataset]:
    with xr.open_datatree(io.BytesIO(netcdf), engine="h5netcdf") as tree:
        return {str(name): node.to_dataset().load() for name, node in tree.children.items()}
