"""Which star did a photon come from?"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from bayestars.kernels.likelihood import load
from bayestars.kernels.state import Config, free_stars, new_state
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.record import Fit

_DRAWS = 100
_MOST_VALUES = 1e8


def membership(fit: Fit, x: Any, y: Any) -> Array:
    """Each star's share of each pixel's expected counts, averaged over draws."""
    layout, stars = fit.observation.pixels, len(fit.catalog)
    pixels = (
        np.arange(fit.first.expected.size) if x is None and y is None else _pixels_at(fit, x, y)
    )
    if len(pixels) * stars > _MOST_VALUES:
        raise InputError(
            f"{len(pixels):,} places by {stars:,} stars is too many; give fewer x and y."
        )
    scene, labelled = fit.scene(), fit.labelled
    state, shared = new_state(scene.packed), labelled.shared.reshape(len(labelled.pooled), -1)
    slots = scene.as_observed(np.arange(fit.first.expected.size)).astype(int).ravel()[pixels]

    def light(config: Config) -> Array:
        load(scene.packed, state, config)
        return np.maximum(state.expected[slots], 0)

    shares = np.zeros((len(pixels), stars + 1))
    chosen = np.linspace(0, len(shared) - 1, min(_DRAWS, 20_000 // (stars + 1) + 2)).astype(int)
    for draw in chosen:
        rows, dark = free_stars(labelled.pooled[draw]), shared[draw].copy()
        dark[: scene.sky_levels] = 0
        alone = np.zeros((len(pixels), stars))
        for star in np.flatnonzero(~np.isnan(rows[:, 0])):
            alone[:, star] = light(Config(rows[[star]], dark))
        total = light(fit.draws[draw] if fit.crowded else Config(rows, shared[draw]))
        shares[:, :-1] += alone / np.maximum(total, alone.sum(axis=1) + 1e-300)[:, None]
    shares /= len(chosen)
    shares[:, -1] = np.maximum(1 - shares.sum(axis=1), 0)
    shares[(pixels < 0) | ~fit.observation.usable.ravel()[pixels]] = np.nan
    return shares.reshape(*(layout.shape if x is None else np.shape(x)), stars + 1)


def _pixels_at(fit: Fit, x: Any, y: Any) -> Array:
    """The flat index of the pixel under each place, or -1."""
    try:
        places = np.column_stack([np.ravel(x).astype(float), np.ravel(y).astype(float)])
    except (TypeError, ValueError):
        places = np.array(np.nan)
    if x is None or y is None or not np.isfinite(places).all():
        raise InputError("Cannot read the photons' places; give finite x and y of the same length.")
    layout = fit.observation.pixels
    gaps, pixels = KDTree(np.column_stack([layout.x.ravel(), layout.y.ravel()])).query(places)
    # Binning trims a rim narrower than a bin, whose photons take the nearest bin's shares.
    return np.where(gaps < 2 * np.sqrt(layout.area.ravel()[pixels]), pixels, -1)
