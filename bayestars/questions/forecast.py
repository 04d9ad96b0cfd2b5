"""How many photons would I need?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from bayestars.inference.fitting.dense import fisher_matrix
from bayestars.inference.ladder.rungs import TOP_RUNG
from bayestars.kernels.likelihood import load
from bayestars.kernels.prior import inside
from bayestars.kernels.source import free_stars
from bayestars.kernels.state import Config, first_shared, new_state
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.spec import as_psf
from bayestars.model.scene import Scene
from bayestars.model.simulate import as_pixels, checked_map, star_rows, starlight
from bayestars.observations.layouts import Pixels
from bayestars.observations.observation import Observation
from bayestars.questions.detectability import chance_and_gain, least_that
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.wording import aligned

_MOST_PHOTONS = 1e10


@dataclass(frozen=True, eq=False)
class Forecast:
    """The number of photons needed to find every star of a scene.

    Attributes
    ----------
    photons
        The total flux at which no star is missed, with probability `confidence`. It is infinite if
        even 1e10 photons are too few.
    exposure_factor
        The factor by which the exposure must be multiplied to reach that flux.
    confidence
        The probability that was asked for.
    table
        For several total fluxes: the chance that no star is missed, the noise-free gain in log
        likelihood, and the Cramér-Rao bound on the worst star's error in one coordinate.
    """

    photons: float
    exposure_factor: float
    confidence: float
    table: Table

    def __repr__(self) -> str:
        photons, factor = _short(self.photons, 2), _short(self.exposure_factor, 2)
        need = f"about {photons} photons, {factor} times this exposure"
        if self.photons == math.inf:
            need = f"more than {_MOST_PHOTONS:.0e} photons"
        columns = {name: [_short(v, 3) for v in self.table[name]] for name in self.table.colnames}
        verdict = f"Finding every star {self.confidence:.0%} of the time takes {need}."
        return f"{verdict}\n\n{aligned(columns)}"


def _short(value: float, digits: int) -> str:
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def forecast(
    stars: Any, psf: Any, shape: Any = 32, *, background: Any = 0.1, confidence: float = 0.9
) -> Forecast:
    """Forecast the photons needed to find every star of a scene, under the default priors.

    The arguments are those of `simulate`. A longer exposure raises the background with the stars.
    """
    rows, psf = star_rows(stars), as_psf(psf)
    pixels = as_pixels(shape, psf)
    confidence = options.between("confidence", confidence, 0, 1)
    sky = np.maximum(checked_map("background", background, pixels), 1e-9)
    if not 1 <= len(rows) <= TOP_RUNG or np.any(rows[:, 2] == 0):
        raise InputError(f"A forecast takes 1 to {TOP_RUNG} stars, each with a positive flux.")
    if not all(inside(pixels.bounds, x, y) for x, y, _ in rows):
        raise InputError("A star lies outside the frame; move it, or give a larger shape.")
    own, expected = rows[:, 2].sum(), starlight(rows, psf, pixels) + sky

    def outlook(photons: float) -> tuple[float, float, float, float]:
        return photons, *_outlook(rows, psf, pixels, expected, sky, photons / own)

    needed = least_that(lambda photons: outlook(photons)[1] >= confidence, 1.0, _MOST_PHOTONS)
    around = needed * np.array([0.1, 0.3, 1, 3]) if needed < math.inf else np.array([_MOST_PHOTONS])
    names = ["photons", "p_all_found", "gain", "place_error"]
    table = Table(rows=[outlook(photons) for photons in sorted({own, *around})], names=names)
    return Forecast(needed, needed / own, confidence, table)


def _outlook(
    rows: Array, psf: Any, pixels: Pixels, expected: Array, sky: Array, factor: float
) -> tuple[float, float, float]:
    mapped = sky.ndim or isinstance(psf, Response)  # whose dark counts are taken as measured
    maps = np.broadcast_to(sky * factor, pixels.shape) if mapped else None
    scene = Scene.plain(Observation(expected * factor, pixels, background=maps), psf)
    truth = Config(free_stars(rows * [1, 1, factor]), first_shared(scene.packed))
    truth.shared[0] = 1.0 if mapped else sky * factor
    state = new_state(scene.packed)
    load(scene.packed, state, truth)
    fisher = fisher_matrix(scene, state, np.arange(len(rows)), len(truth.shared), vague=False)
    scale = np.diag(fisher) ** -0.5
    variances = np.diag(np.linalg.inv(fisher * scale * scale[:, None] + 1e-13 * np.eye(len(scale))))
    error = float(np.sqrt(np.abs(variances * scale**2)[: rows.size].reshape(-1, 3)[:, :2].max()))

    # Stars below the default flux limit are fitted at it, and that would hide how faint they are.
    lowered = scene.with_prior(flux_min=min(scene.packed.prior.flux_min, truth.stars[:, 2].min()))
    return *chance_and_gain(lowered, truth), error
