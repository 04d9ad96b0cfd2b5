"""One frame's fit, put together from those of its tiles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.options.request import Shot
from bayestars.inference.partition.cutting import cropped, holds
from bayestars.inference.partition.quiet import Quiet, sky_map
from bayestars.inference.results.record import FrameFit
from bayestars.kernels.noise_law import LEAST_MEAN
from bayestars.model.frame import Frame
from bayestars.model.psf.assembled import across_tiles
from bayestars.model.readout import as_observed, read_out
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Bounds
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_SINGLE = ("sky_map", "diffuse", "weight", "sky", "galaxies")  # kept in single precision


def compacted(fit: FrameFit) -> FrameFit:
    """A tile's fit, to be held until the last tile is done."""
    maps = {name: values for name in _SINGLE if (values := getattr(fit, name)) is not None}
    return replace(fit, **{name: values.astype(np.float32) for name, values in maps.items()})


def mosaic(
    shot: Shot,
    pilot: Frame,
    tiles: Sequence[tuple[Bounds, FrameFit]],
    calm: Sequence[tuple[Quiet, float]],
) -> FrameFit:
    """Each pixel comes from the tile whose core holds it, or else from a quiet tile's level."""
    observation, fits, placement = shot.observation, [fit for _, fit in tiles], pilot.placement
    gaussian = any(fit.gaussian for fit in fits)

    def patches(name: str) -> Iterator[tuple[Bounds, Observation, Array | float]]:
        for tile, level in calm:
            if part := cropped(shot, tile.bounds):
                values = _plain(part.observation, name, level)
                if name == "weight" and gaussian:
                    values = values / _variance(part.observation, level * sky_map(part.observation))
                yield tile.core, part.observation, values
        for core, fit in tiles:
            values = getattr(fit, name)
            if values is None:
                values = _plain(fit.observation, name)
            if name == "weight" and gaussian and not fit.gaussian:
                values = values / _variance(fit.observation, fit.expected)
            yield core, fit.observation, values

    def joined(name: str, dtype: type = np.float32) -> Array | None:
        if all(getattr(fit, name) is None for fit in fits):
            return None
        whole: Array = np.zeros(observation.counts.shape, dtype)
        for core, part, values in patches(name):
            grid = part.pixels
            window = whole[select(observation.pixels, grid.bounds)[1]]
            np.copyto(window, values, "unsafe", holds(core, *placement.back(grid.x, grid.y)))
        return whole

    psf = shot.psf
    assert not isinstance(psf, str)
    if any(fit.psf.fwhm != psf.fwhm for fit in fits):
        psf = across_tiles(
            [(fit.psf, fit.observation.pixels.bounds) for fit in fits], observation.pixels.bounds
        )
    return replace(
        fits[0],
        observation=observation,
        psf=psf,
        noise_floor=float(np.median([fit.noise_floor for fit in fits])),
        correlation=float(np.median([fit.correlation for fit in fits])),
        expected=np.asarray(joined("expected", float)),
        sky_map=joined("sky_map"),
        diffuse=joined("diffuse"),
        weight=joined("weight"),
        gaussian=gaussian,
        outliers=joined("outliers", bool),
        set_aside=joined("set_aside", bool),
        matrix=placement.matrix,
        offset_error=0.0,
        modes=False,
        band=placement.band,
        corrected=any(fit.corrected for fit in fits),
        sky=joined("sky"),
        galaxies=joined("galaxies"),
        flux_scale=placement.flux_unit,
    )


def _plain(observation: Observation, name: str, level: float = 0.0) -> Array | float:
    """What a tile has in place of a part that it did not need."""
    if name == "weight":
        return as_observed(read_out(observation).weight, observation.pixels)
    factor = {"sky_map": 1.0, "sky": level, "expected": level}.get(name)
    return factor * sky_map(observation) if factor else 0.0


def _variance(observation: Observation, expected: Array) -> Array:
    """What a Poisson tile's weights scale, for a frame whose weights are inverse variances."""
    shift = as_observed(read_out(observation).shift, observation.pixels)
    return np.maximum(expected + shift, LEAST_MEAN)
