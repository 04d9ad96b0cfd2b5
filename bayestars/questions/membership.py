"""Which star did a photon come from?"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.joint import lookup
from bayestars.kernels.source import FLUX, X, Y, free_stars, no_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Pixels
from bayestars.support.arrays import TINY, Array
from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

_DRAWS = 100
_MOST_VALUES = 1e8


def membership(fit: Fit, x: Any, y: Any, name: str | None) -> Array:
    """Each star's share of each pixel's expected counts, averaged over draws.

    The sky and the extended sources are fixed at their means.
    """
    frame, stars = lookup.frame_named(fit, name), len(fit.catalog)
    if not (frame.imaging or (x is None and y is None)):
        raise InputError("A channel's photons have no position; leave out x and y.")
    layout, size = frame.observation.pixels, frame.expected.size
    pixels = np.arange(size) if x is None and y is None else _pixels_at(layout, x, y)
    if len(pixels) * stars > _MOST_VALUES:
        raise InputError(
            f"{len(pixels):,} positions by {stars:,} stars is too many; give fewer x and y."
        )
    scene, labelled = _starlight_alone(fit, frame), fit.labelled
    work = Workspace(scene, Config(no_stars(), first_shared(scene.packed)))
    slots = scene.as_observed(np.arange(size)).astype(int).ravel()[pixels]
    diffuse = lookup.mean_sky(fit, frame) + (0.0 if frame.galaxies is None else frame.galaxies)
    diffuse = np.maximum(diffuse.ravel()[pixels], 0)

    def light(rows: Array) -> sparse.csc_array:
        """As ``[pixel, star]``."""
        own = free_stars(rows[:, [X, Y, FLUX + frame.band]])
        each = design(work, own, whole=True)[:, FLUX::3] @ sparse.diags_array(own[:, FLUX])
        return each.tocsr()[slots].maximum(0)

    shares, shared = np.zeros((len(pixels), stars + 1)), fit.shared_draws
    chosen = np.linspace(0, len(shared) - 1, min(_DRAWS, 20_000 // (stars + 1) + 2)).astype(int)
    for draw in chosen:
        terms = shared[draw, shared.shape[1] - len(scene.packed.origin) :]
        work.restart(Config(no_stars(), np.append(np.zeros(scene.sky_levels), terms)))
        present = np.flatnonzero(~np.isnan(labelled.pooled[draw, :, X]))
        alone = light(labelled.pooled[draw, present]).tocoo()
        total = alone.sum(axis=1)
        if fit.crowded:  # its draws also hold stars that the catalogue lacks
            total = np.maximum(total, light(fit.draws[draw].stars).sum(axis=1))
        shares[alone.row, present[alone.col]] += alone.data / (total + diffuse + TINY)[alone.row]
    shares /= len(chosen)
    shares[:, -1] = np.maximum(1 - shares.sum(axis=1), 0)
    shares[(pixels < 0) | ~frame.fitted.ravel()[pixels]] = np.nan
    return shares.reshape(*(layout.shape if x is None else np.shape(x)), stars + 1)


def _starlight_alone(fit: Fit, frame: FrameFit) -> Scene:
    """One frame with no diffuse light, which takes fluxes in its own unit."""
    own = replace(replace(frame, diffuse=None).frame(), placement=lookup.placement_of(fit, frame))
    prior = replace(fit.prior, count=None, known=None, density=None, background=None)
    return Scene.of([own], prior, max_stars=int(fit.draws.counts.max()) + 1)


def _pixels_at(layout: Pixels, x: Any, y: Any) -> Array:
    """The flat index of the pixel under each position, or -1."""
    try:
        positions = np.column_stack([np.ravel(x).astype(float), np.ravel(y).astype(float)])
    except (TypeError, ValueError):
        positions = np.array(np.nan)
    if x is None or y is None or not np.isfinite(positions).all():
        raise InputError(
            "Cannot read the photons' positions; give finite x and y of the same length."
        )
    gaps, pixels = KDTree(np.column_stack([layout.x.ravel(), layout.y.ravel()])).query(positions)
    # Binning trims a rim narrower than a bin, whose photons take the nearest bin's shares.
    return np.where(gaps < 2 * np.sqrt(layout.area.ravel()[pixels]), pixels, -1)
