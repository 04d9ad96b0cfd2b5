"""The camera and the arrangements of stars that the studies share."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from bayestars.api import fit
from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import Airy
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.result import Result
from bayestars.support.arrays import Array

RAYLEIGH = 4.0
AIRY = Airy(RAYLEIGH)
PIXELS = Grid((32, 32))
BACKGROUND = 0.1
PHOTONS = 1e4


def scattered(count: int, contrast: float, rng: np.random.Generator) -> Array:
    """Stars in a disc, half a Rayleigh radius apart or more, with fluxes within `contrast`."""
    radius = RAYLEIGH * (2 if count > 3 else 1)
    while True:
        positions = rng.uniform(-radius, radius, (4 * count, 2))
        positions = positions[np.hypot(*positions.T) < radius][:count]
        if len(positions) == count and np.all(pdist(positions) >= RAYLEIGH / 2):
            return _near_middle(positions, contrast ** rng.random(count), PHOTONS, rng)


def ring(count: int, side: float, rng: np.random.Generator, photons: float = PHOTONS) -> Array:
    """Equal stars at the corners of a regular polygon, whose side is in Rayleigh radii."""
    angles = rng.uniform(0, 2 * np.pi) + np.linspace(0, 2 * np.pi, count, endpoint=False)
    positions = np.column_stack([np.cos(angles), np.sin(angles)])
    positions *= side * RAYLEIGH / pdist(positions)[0] if count > 1 else 0
    return _near_middle(positions, np.ones(count), photons, rng)


def _near_middle(
    positions: Array, weights: Array, photons: float, rng: np.random.Generator
) -> Array:
    middle = np.array([PIXELS.x.mean(), PIXELS.y.mean()]) + rng.uniform(-1, 1, 2)
    return np.column_stack([positions + middle, weights * photons / weights.sum()])


def expose(stars: Array, rng: np.random.Generator, psf: PSF = AIRY) -> Array:
    return rng.poisson(starlight(stars, psf, PIXELS) + BACKGROUND)


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def quiet_fit(counts: Array, rng: np.random.Generator, **options: Any) -> Result:
    options.setdefault("sampler", "jump")
    return fit(counts, AIRY, seed=new_seed(rng), progress=False, **options)
