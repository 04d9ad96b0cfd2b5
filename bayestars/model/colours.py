"""The prior on how a star's light is shared among bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayestars.support.arrays import Array

_BROAD = 1.0  # the width of each colour before any is measured
_NARROWEST = 0.05
FEWEST_TO_LEARN = 12


@dataclass(frozen=True, eq=False)
class Colours:
    """A normal law for the log of each band's flux over the first's, and a share that ignore it."""

    centre: Array
    covariance: Array
    odd: float = 0.5

    @classmethod
    def broad(cls, centre: Array) -> Colours:
        return cls(centre, _BROAD**2 * (np.eye(len(centre)) + 1) / 2)

    @classmethod
    def learnt(cls, fluxes: Array) -> Colours:
        """From well-measured stars, as ``[star, band]``. It is a little wider than they are."""
        colours = np.log(fluxes[:, 1:] / fluxes[:, :1])
        offsets, kept = colours - np.median(colours, axis=0), np.ones(len(colours), bool)
        floor = _NARROWEST**2 * (np.eye(colours.shape[1]) + 1)
        for _ in range(3):
            covariance = offsets[kept].T @ offsets[kept] / kept.sum() + floor
            distance = np.sum(offsets * np.linalg.solve(covariance, offsets.T).T, axis=1)
            kept = distance <= max(np.quantile(distance, 0.8), 2 * colours.shape[1] + 6)
        widening = 1.3 + 3 * colours.shape[1] / len(colours)
        return cls(np.median(colours, axis=0), widening * covariance, 0.05)

    @property
    def root(self) -> Array:
        """The lower-triangular matrix that whitens the colours."""
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))
