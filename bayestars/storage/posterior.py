"""A result's draws as the groups of an ArviZ container."""

from __future__ import annotations

import io
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayestars.inference.joint import lookup
from bayestars.inference.results.tables import AXES
from bayestars.kernels.likelihood import load
from bayestars.kernels.luminosity import LAW
from bayestars.kernels.pointwise import perfect_log_likelihood, pixel_deviance, replicate
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, new_state
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.results.record import EpochDraws, Fit

_MOST_POINTWISE_VALUES = 2e8
_DRAW = ("chain", "draw")


def groups(fit: Fit) -> dict[str, xr.Dataset]:
    labelled = fit.labelled
    chains, draws, stars, _ = labelled.stars.shape
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(draws)}
    terms, stats = fit.first.psf_terms, dict(labelled.stats)

    posterior = xr.Dataset(coords=coords, attrs={"sampler": fit.sampler})
    if stars:
        posterior.coords["star"] = np.arange(stars)
        for axis, name in enumerate(AXES):
            posterior[name] = ((*_DRAW, "star"), labelled.stars[..., axis])
    (_add_frames if fit.bands else _add_background)(posterior, fit)
    if terms:
        posterior.coords["psf_term"] = terms
        posterior["psf"] = ((*_DRAW, "psf_term"), fit.psf_draws)
    for name in ("count", *LAW):
        if name in stats and np.ptp(values := stats.pop(name)) > 0:
            posterior[name] = (_DRAW, values)

    pixel, counts = _pixel_coords(fit), [one.observation.counts[one.fitted] for one in fit.frames]
    found = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({name: (_DRAW, v) for name, v in stats.items()}, coords),
        "observed_data": xr.Dataset({"counts": ("pixel", np.concatenate(counts))}, pixel),
    }
    for name, values in _pointwise(fit).items():
        shaped = values.reshape(chains, draws, -1)
        found[name] = xr.Dataset({"counts": ((*_DRAW, "pixel"), shaped)}, coords | pixel)
    return found


def _add_background(posterior: xr.Dataset, fit: Fit) -> None:
    sky = fit.sky_draws
    if sky.shape[2] == 1:
        posterior["background"] = (_DRAW, sky[..., 0])
    else:
        posterior.coords["corner"] = ["lower_left", "lower_right", "upper_left", "upper_right"]
        posterior["background"] = ((*_DRAW, "corner"), sky)


def _add_frames(posterior: xr.Dataset, fit: Fit) -> None:
    if "flux" in posterior:
        posterior.coords["band"] = list(fit.bands)
        posterior["flux"] = ((*_DRAW, "star", "band"), fit.labelled.stars[..., FLUX:])
    if lookup.in_tiles(fit):
        return
    posterior.coords["frame"] = [frame.name for frame in fit.frames]
    levels = [lookup.level_draws(fit, frame).mean(axis=2) for frame in fit.frames]
    posterior["background"] = ((*_DRAW, "frame"), np.stack(levels, axis=2))
    if moved := [frame for frame in fit.frames if frame.offset_error]:
        posterior.coords.update({"moved_frame": [one.name for one in moved], "axis": ["x", "y"]})
        offsets = np.stack([lookup.offset_draws(fit, frame) for frame in moved], axis=2)
        posterior["offset"] = ((*_DRAW, "moved_frame", "axis"), offsets)
    if fit.epoch_draws is not None:
        _add_epochs(posterior, fit.epoch_draws)


def _add_epochs(posterior: xr.Dataset, drawn: EpochDraws) -> None:
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    for name, axes, values in (
        ("epoch_flux", ("frame", "star"), drawn.fluxes),
        ("velocity", ("star", "axis"), drawn.velocities),
        ("transparency", ("frame",), drawn.transparencies),
    ):
        if values is not None and values.size:
            kept = values[:: len(values) // math.prod(shape)]
            posterior[name] = ((*_DRAW, *axes), kept.reshape(*shape, *kept.shape[1:]))
    if "velocity" in posterior:
        posterior.coords["axis"] = ["x", "y"]


def _pixel_coords(fit: Fit) -> dict[str, Any]:
    """Each fitted pixel's flat index, counted on from one frame to the next."""
    pixel = np.flatnonzero(np.concatenate([frame.fitted.ravel() for frame in fit.frames]))
    if not fit.bands:
        return {"pixel": pixel}
    owners = np.repeat(np.arange(len(fit.frames)), [frame.fitted.sum() for frame in fit.frames])
    return {"pixel": pixel, "frame_index": ("pixel", owners)}


def check_pointwise_size(pixels: int, draws: int) -> None:
    if pixels * draws > _MOST_POINTWISE_VALUES:
        raise InputError(
            f"Pointwise values of {pixels:,} pixels in {draws:,} draws would not fit in memory; "
            "take a cutout, or ask for fewer draws."
        )


def _pointwise(fit: Fit) -> dict[str, np.ndarray]:
    """The groups with a value for each pixel of each draw, if they were asked for.

    A smooth sky's shape, extended sources and PSF corrections are held at their means.
    """
    names = [name for name in ("log_likelihood", "posterior_predictive") if fit.settings[name]]
    if not names:
        return {}
    scene, shared = fit.scene(), fit.shared_draws
    pixels, state = scene.packed.pixels, new_state(scene.packed)
    every = np.arange(len(pixels.counts))
    slots = np.concatenate(
        [scene.as_observed(every, k)[frame.fitted] for k, frame in enumerate(fit.frames)]
    )
    perfect, rng = perfect_log_likelihood(pixels), np.random.default_rng(fit.settings["seed"])
    values = {name: np.empty((len(shared), len(slots))) for name in names}
    for draw, labelled in enumerate(fit.labelled.pooled):
        stars = fit.draws[draw].stars if fit.crowded else free_stars(labelled)
        load(scene.packed, state, Config(fit.in_scene(stars), shared[draw]))
        if "log_likelihood" in values:
            pointwise = perfect - pixel_deviance(pixels, pixels.counts, state.expected) / 2
            values["log_likelihood"][draw] = pointwise[slots]
        if "posterior_predictive" in values:
            values["posterior_predictive"][draw] = replicate(pixels, state.expected, rng)[slots]
    return values


def write_groups(groups: dict[str, xr.Dataset], path: Path) -> None:
    """Built in memory first, because HDF5 reports a full disk by crashing."""
    buffer, encoding = io.BytesIO(), {}
    if "observed_data" in groups:  # a sparse list's bins are millions, and nearly all empty
        packing = {"zlib": True, "complevel": 1, "shuffle": True}
        encoding["/observed_data"] = dict.fromkeys(groups["observed_data"].variables, packing)
    xr.DataTree.from_dict(groups).to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    path.write_bytes(buffer.getbuffer())


def read_groups(netcdf: bytes) -> dict[str, xr.Dataset]:
    with xr.open_datatree(io.BytesIO(netcdf), engine="h5netcdf") as tree:
        return {str(name): node.to_dataset().load() for name, node in tree.children.items()}
