"""Giving each star the same label in every draw of a small cluster, by optimal assignment.

Stephens (2000), "Dealing with label switching in mixture models", with a heavy-tailed cost so that
one wandering faint star cannot drag a bright one's label along.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayestars.inference.jump.draws import Draws
from bayestars.kernels.packed import FLUX, KNOWN
from bayestars.kernels.state import free_stars
from bayestars.support.arrays import Array

_FORBIDDEN = 1e6  # the cost of giving a known star another's label


@dataclass(frozen=True, eq=False)
class Labelled:
    """Draws of the catalogue's stars, brightest first."""

    stars: (
        Array  # [chain, draw, star, (x, y, flux in each band)]; NaN where the draw lacks the star
    )
    shared: Array  # [chain, draw, shared parameter]
    p_exists: Array  # [star]
    known: Array  # [star]: its index among the known stars, or -1
    stats: dict[str, Array] = field(default_factory=dict)  # each [chain, draw]

    @property
    def pooled(self) -> Array:
        """The stars as ``[draw, star, (x, y, flux)]``."""
        chains, draws, *rest = self.stars.shape
        return self.stars.reshape(chains * draws, *rest)

    def only(self, rows: Array) -> Labelled:
        stars, p_exists = self.stars[:, :, rows], self.p_exists[rows]
        return replace(self, stars=stars, p_exists=p_exists, known=self.known[rows])

    def by_brightness(self) -> Array:
        """The rows, brightest first."""
        return np.argsort(-np.linalg.norm(self.centres[:, FLUX:], axis=1), kind="stable")

    @property
    def centres(self) -> Array:
        """The catalogue's values: medians, or means for a field, where matching cut the tails."""
        if len(self.p_exists) == 0:
            return np.empty((0, self.stars.shape[-1]))
        return (np.nanmean if "count" in self.stats else np.median)(self.pooled, axis=0)

    def brightest_first(self) -> Labelled:
        return self.only(self.by_brightness())


def _features(stars: Array) -> Array:
    features = stars.copy()
    fluxes = stars[..., FLUX:KNOWN]
    # A band where the star is dark says little about which star it is.
    features[..., FLUX:KNOWN] = np.log(fluxes + 0.1 * (fluxes.max(axis=-1, keepdims=True) - fluxes))
    return features


def _centre_and_spread(features: Array) -> tuple[Array, Array]:
    low, centre, high = np.quantile(features, [0.16, 0.5, 0.84], axis=0)
    return centre, (high - low)[:, :KNOWN] / 2 + 1e-12


def _costs(features: Array, centre: Array, spread: Array) -> Array:
    """As ``[draw, label, star]``."""
    offsets = (features[:, None, :, :KNOWN] - centre[:, None, :KNOWN]) / spread[:, None]
    mismatched = features[:, None, :, KNOWN] != centre[:, None, KNOWN]
    return np.log1p(np.sum(offsets**2, axis=-1) / 8) + _FORBIDDEN * mismatched


def align(stars: Array, reference: Array, fwhm: float) -> Array:
    """Reorder each draw of ``[draw, star, column]`` to match the `reference` stars."""
    if stars.shape[1] < 2:
        return stars
    widths = [fwhm / 8, fwhm / 8, *[0.3] * (reference.shape[1] - 3)]
    centre, spread = _features(reference), np.tile(widths, (len(reference), 1))
    for _ in range(6):
        costs = _costs(_features(stars), centre, spread)
        order = costs.argmin(axis=2)
        for draw in np.flatnonzero((np.diff(np.sort(order), axis=1) == 0).any(axis=1)):
            order[draw] = linear_sum_assignment(costs[draw])[1]
        stars = np.take_along_axis(stars, order[..., None], axis=1)
        centre, spread = _centre_and_spread(_features(stars))
        if np.mean(order != np.arange(order.shape[1])) < 0.002:
            break
    return stars


def in_order_of(labelled: Labelled, stars: Array) -> Array:
    """Rows of (x, y, flux), one for each label, ordered as a further draw would be."""
    draws = free_stars(labelled.pooled.reshape(-1, 3)).reshape(-1, len(stars), 4)
    centre, spread = _centre_and_spread(_features(draws))
    costs = _costs(_features(free_stars(stars))[None], centre, spread)[0]
    return stars[linear_sum_assignment(costs)[1]]


def existence(draws: Draws, aligned: Array, fwhm: float) -> Array:
    """For each label, the share of draws of any count that put its star within a FWHM of it."""
    found = np.zeros(aligned.shape[1])
    if len(found) == 0:
        return found
    centre, spread = _centre_and_spread(_features(aligned))
    for count in np.unique(draws.counts[draws.counts > 0]):
        rows = draws.select(draws.counts == count).stars
        features = _features(rows.reshape(-1, count, rows.shape[1]))
        gaps = np.linalg.norm(features[:, None, :, :2] - centre[:, None, :2], axis=-1)
        for costs, gap in zip(_costs(features, centre, spread), gaps, strict=True):
            labels, stars = linear_sum_assignment(costs)
            found[labels] += gap[labels, stars] < fwhm
    return found / len(draws)


def at_count(draws: Draws, count: int) -> Draws:
    """The draws with this many stars, cut again into chains of equal length."""
    kept = draws.counts == count
    chains = min(draws.chains, int(kept.sum()))
    kept[np.flatnonzero(kept)[: kept.sum() % chains]] = False
    chosen = draws.select(kept)
    return replace(chosen, chain=np.arange(len(chosen)) // (len(chosen) // chains))


def label(chosen: Draws, everything: Draws, fwhm: float, stats: dict[str, Array]) -> Labelled:
    """Label draws that share one count. `everything`, of all counts, gives `p_exists`."""
    reference = chosen[int(np.argmax(chosen.log_likelihood + chosen.log_prior))].stars
    aligned = align(chosen.stars.reshape(len(chosen), *reference.shape), reference, fwhm)
    stats = {"lp": chosen.log_likelihood + chosen.log_prior, **stats}
    return Labelled(
        stars=chosen.by_chain(aligned[..., :KNOWN]),
        shared=chosen.by_chain(chosen.shared),
        p_exists=existence(everything, aligned, fwhm),
        known=aligned[0, :, KNOWN].astype(int),
        stats={name: chosen.by_chain(values) for name, values in stats.items()},
    ).brightest_first()
