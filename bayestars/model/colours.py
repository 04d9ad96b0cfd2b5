"""The prior on how a star's light is shared among bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayestars.support.arrays import Array

_BROAD = 1.0  # the width of each colour before any is measured
_NARROWEST = 0.03
# Nor is that width known: the stars of a movie may all be steady. Under one wide law, a sum of two
# stars would seem likelier than one to be as steady as that.
_BROAD_SCALES = (1.0, 1.0, 0.3, 0.1, 0.03)
_BEYOND_ERROR = 2.0  # a lone star's errors then shrink by a tenth at most
_BEST_SHARE = 0.2  # of the stars, whose errors are small enough to show the colours' own spread
_BEST_STARS = 100  # at least, since a covariance needs many
FEWEST_TO_LEARN = 12


@dataclass(frozen=True, eq=False)
class Colours:
    """A normal law for the log of each band's flux over the first's, and a share that ignore it."""

    centre: Array
    covariance: Array
    odd: float = 0.5
    scales: tuple[float, ...] = (1.0,)  # equally likely factors on one star's spread

    @classmethod
    def broad(cls, centre: Array, error: float = 0.0) -> Colours:
        """No law is narrow beside the centre's own `error`, or the data would count twice."""
        scales = tuple(max(scale, _BEYOND_ERROR * error / _BROAD) for scale in _BROAD_SCALES)
        return cls(centre, _BROAD**2 * (np.eye(len(centre)) + 1) / 2, scales=scales)

    @classmethod
    def learnt(cls, fluxes: Array) -> Colours:
        """From well-measured stars, as ``[star, band]``. It is a little wider than they are.

        The spread is that of the brightest, since in the others it is mostly their own errors.
        """
        colours = np.log(fluxes[:, 1:] / fluxes[:, :1])
        centre, best = np.median(colours, axis=0), np.argsort(-np.linalg.norm(fluxes, axis=1))
        offsets = colours[best[: max(_BEST_STARS, int(_BEST_SHARE * len(best)))]] - centre
        kept = np.ones(len(offsets), bool)
        others = colours.shape[1]
        floor = _NARROWEST**2 * (np.eye(others) + 1)
        for _ in range(3):
            covariance = offsets[kept].T @ offsets[kept] / kept.sum() + floor / 100
            distance = np.sum(offsets * np.linalg.solve(covariance, offsets.T).T, axis=1)
            # The typical star sets the width, so that a branch of giants is left to the odd share.
            excess = max(np.median(distance) / special.chdtri(others, 0.5), 1e-6)
            kept = distance <= max(np.quantile(distance, 0.8), (2 * others + 6) * excess)
        covariance, widening = excess * covariance + floor, 1.1 + 8 * others / len(offsets)
        return cls(centre, widening * covariance, 0.05)

    def odd_chance(self, fluxes: Array) -> Array:
        """That a star with these fluxes, in the last axis, is one of those that ignore the law."""
        offsets, bands = np.log(fluxes[..., 1:] / fluxes[..., :1]) - self.centre, fluxes.shape[-1]
        squares, scales = np.sum((offsets @ self.root.T) ** 2, axis=-1), np.array(self.scales)
        each = np.exp(-squares[..., None] / 2 / scales**2) / (np.sqrt(2 * np.pi) * scales) ** (
            bands - 1
        )
        usual = (1 - self.odd) * np.linalg.det(self.root) * each.mean(axis=-1)
        shares = fluxes / fluxes.sum(axis=-1, keepdims=True)
        odd = self.odd * special.gamma(bands) * shares.prod(axis=-1)
        return np.asarray(odd / (odd + usual))

    @property
    def root(self) -> Array:
        """The lower-triangular matrix that whitens the colours."""
        return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(self.covariance)))
