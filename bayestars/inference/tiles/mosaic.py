"""One frame's fit, put together from those of its tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.record import FrameFit
from bayestars.inference.request import Shot
from bayestars.model.frame import Frame
from bayestars.model.psf.assembled import across_tiles
from bayestars.model.readout import as_observed, read_out
from bayestars.observations.cutouts import select
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array


def mosaic(shot: Shot, pilot: Frame, tiles: Sequence[tuple[Bounds, FrameFit]]) -> FrameFit:
    """Each pixel comes from the tile whose core holds it."""
    observation, fits, placement = shot.observation, [fit for _, fit in tiles], pilot.placement

    def joined(name: str, dtype: type = np.float32) -> Array | None:
        if all(getattr(fit, name) is None for fit in fits):
            return None
        whole: Array = np.zeros(observation.counts.shape, dtype)
        for (left, right, bottom, top), fit in tiles:
            grid, values = fit.observation.pixels, getattr(fit, name)
            if values is None:
                values = _plain(fit, name)
            x, y = placement.back(grid.x, grid.y)
            own = (x >= left) & (x < right) & (y >= bottom) & (y < top)
            window = select(observation.pixels, grid.bounds)[1]
            whole[window] = np.where(own, values, whole[window])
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
        outliers=joined("outliers", bool),
        matrix=placement.matrix,
        offset_error=0.0,
        modes=False,
        band=placement.band,
        corrected=any(fit.corrected for fit in fits),
        sky=joined("sky"),
        galaxies=joined("galaxies"),
        flux_scale=placement.flux_unit,
    )


def _plain(fit: FrameFit, name: str) -> Array | float:
    """What a tile has in place of a part that it did not need."""
    if name not in ("sky_map", "weight"):
        return 0.0
    plain = read_out(fit.observation)
    return as_observed(
        plain.weight if name == "weight" else plain.sky_maps[0], fit.observation.pixels
    )
