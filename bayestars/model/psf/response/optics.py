"""A response as one frame uses it, with the figures that a camera takes from its PSF and sky."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayestars.kernels.packed import Readout
from bayestars.kernels.pointwise import precision
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.table import ShareTable, scattered_over
from bayestars.model.psf.tables import Optics
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_SURVEYED = 500  # positions
_LEAST_HALF = 3  # so that `step` is no coarser than the nodes of the prior on positions
_LEAST_EVIDENCE = 0.01  # so that even a lone channel has a finite flux limit
_CLIP = 3.0  # sigmas above the median count, beyond which a channel is lit


def rough_dark(pixels: Readout) -> float:
    """The mean count of the channels that are not plainly lit."""
    counts, weight = (values[pixels.weight > 0] for values in (pixels.counts, pixels.weight))
    middle = np.median(counts)
    noise = np.sqrt((1 if pixels.gaussian[0] else middle + 1) / weight)
    level = float(counts[counts <= middle + _CLIP * noise].mean())
    if pixels.gaussian[0]:
        return level
    # If every channel were at a higher level, none would have counted so few.
    ceiling = (math.sqrt(max(counts.min(), 0)) + math.sqrt(math.log(len(counts) + 1))) ** 2
    return max(min(level, ceiling), 0.5 / len(counts))


@dataclass(frozen=True, eq=False)
class ChannelOptics(Optics):
    """`phases` is the table's cells along a side. A stamp of radius `half` holds every channel."""

    imaging: ClassVar[bool] = False

    table: ShareTable
    typical: Array  # how the usable channels share the photons of a source of the usual visibility
    efficiency: float  # the share of its photons that they count
    sky: tuple[float, float]  # the rough dark level, and the variance that such a source stands in

    @classmethod
    def of(cls, response: Response, observation: Observation, pixels: Readout) -> ChannelOptics:
        table, usable = response.table_for(observation), pixels.weight > 0
        level = rough_dark(pixels) if observation.background is None else 1.0
        # No channel need be dark, so a further source competes with all that was counted.
        weight = precision(pixels, np.maximum(pixels.counts, level * pixels.sky_maps[0]))
        shares = table(*scattered_over(table.region, _SURVEYED)) * usable * pixels.collecting
        totals = shares.sum(axis=1)
        efficiency = float(totals @ totals / totals.sum())
        seen = shares[totals >= efficiency / 2] / totals[totals >= efficiency / 2, None]
        # Of its light, only what a change in the others' fluxes cannot mimic is evidence of it.
        own, lit = seen**2 @ weight, np.maximum(pixels.counts - level * pixels.sky_maps[0], 0)
        mimicked = (seen @ (weight * lit)) ** 2 / (lit**2 @ weight + _CLIP**2 * len(lit))
        information = np.maximum(own - mimicked, _LEAST_EVIDENCE * own)
        usual = np.argsort(information, kind="stable")[len(seen) // 2]
        half = max(math.ceil(math.sqrt(response.channels) / 2), _LEAST_HALF)
        return cls(
            tables=table.coefficients.reshape(1, -1),
            slopes=np.empty((0, table.coefficients.size)),
            origin=np.empty(0),
            step=response.fwhm / half,
            phases=table.cells,
            half=half,
            gridded=False,
            span=table.region,
            fwhm=response.fwhm,
            table=table,
            typical=seen[usual],
            efficiency=efficiency,
            sky=(level, float(seen[usual] @ seen[usual] / information[usual])),
        )

    def shares_of(self, tables: Array) -> Array:
        return self.typical

    def caught(self, x: Array, y: Array, pixels: Readout) -> Array:
        """The share of a source's photons that is counted, over the usual share."""
        left, right, bottom, top = self.span
        weights = (pixels.weight > 0) * pixels.collecting
        totals = ShareTable(self.span, (self.table.coefficients @ weights)[..., None])
        inside = (x >= left) & (x <= right) & (y >= bottom) & (y <= top)
        return inside * totals(x, y)[..., 0] / self.efficiency
