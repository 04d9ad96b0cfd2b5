"""Where would one more star help most? A likelihood scan over the cells of the region."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize, special

from bayestars.kernels.likelihood import load
from bayestars.kernels.scan import scan_cells
from bayestars.kernels.source import FREE, X, Y
from bayestars.kernels.state import Config, State, new_state
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_MOST_CELLS = 600  # along one side


class Scan(NamedTuple):
    """For a new star in each cell: its best fluxes, and the gain in log likelihood."""

    x: Array
    y: Array
    stars: Array  # [row, column, as a list of stars has]
    gain: Array

    def peaks(self, least_gain: float) -> tuple[Array, Array]:
        """The stars at the local maxima, best first, and their gains."""
        highest = self.gain == ndimage.maximum_filter(self.gain, 3, mode="constant")
        rows, columns = np.nonzero(highest & (self.gain > least_gain))
        order = np.argsort(-self.gain[rows, columns], kind="stable")
        rows, columns = rows[order], columns[order]
        return self.stars[rows, columns], self.gain[rows, columns]


@cache
def gain_as_rare(gain: float, bands: int) -> float:
    """The gain that noise reaches in so many bands as seldom as it reaches `gain` in one.

    Each band's flux is free, but positive. So twice the gain is a chi-square with a degree of
    freedom for each band whose noise lies high, as each does half the time.
    """
    high = np.arange(1, bands + 1)
    shares, chance = special.binom(bands, high) * 0.5**bands, special.chdtrc(1, 2 * gain) / 2
    if bands == 1:
        return gain
    return float(
        optimize.brentq(
            lambda level: shares @ special.chdtrc(high, 2 * level) - chance, 0, 2 * (gain + bands)
        )
    )


def scan(scene: Scene, state: State, most_cells: float = _MOST_CELLS) -> Scan:
    """Scan the residual of `state`, whose expected counts must be up to date."""
    prior = scene.packed.prior
    left, right, bottom, top = prior.region
    spacing = max(scene.fwhm / 2.2, max(right - left, top - bottom) / most_cells)
    x, y = _centres(left, right, spacing), _centres(bottom, top, spacing)
    stars = np.full((len(y), len(x), state.stars.shape[1]), FREE)
    stars[..., X], stars[..., Y] = x, y[:, None]
    found = Scan(x, y, stars, np.zeros((len(y), len(x))))
    scan_cells(scene.packed, state, stars.reshape(found.gain.size, -1), found.gain.reshape(-1))
    # A star that the prior all but forbids, as under a mask, is not worth trying.
    density = prior.density
    for axis, shares in enumerate([(y - bottom) / (top - bottom), (x - left) / (right - left)]):
        past, nodes = np.modf(shares * (density.shape[axis] - 1))
        low, high = (density.take(nodes.astype(int) + k, axis) for k in (0, 1))
        density = low + (high - low) * np.expand_dims(past, 1 - axis)
    found.gain[...] = np.maximum(found.gain + np.log(density / density.max()), 0)
    return found


def _centres(low: float, high: float, spacing: float) -> Array:
    cells = math.ceil((high - low) / spacing)
    return low + (np.arange(cells) + 0.5) * (high - low) / cells


def birth_weights(
    scene: Scene, best: Config, without: Array | None = None, anywhere: float = 0.5
) -> Array:
    """How often to try a birth in each cell: where there is light, `without` that of some stars."""
    state = new_state(scene.packed)
    load(scene.packed, state, Config(best.stars[:0] if without is None else without, best.shared))
    promise = np.exp(np.minimum(scan(scene, state).gain, 6.0))
    return anywhere / promise.size + (1 - anywhere) * promise / promise.sum()
