"""The record that inference ends in, which questions, views and storage take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.interpolate import RegularGridInterpolator

from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled
from bayestars.inference.units import flux_unit
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Stands in for a user's function of x and y, which cannot be saved."""

    region: Bounds
    nodes: Array

    def __call__(self, x: Array, y: Array) -> Array:
        ys = np.linspace(*self.region[2:], self.nodes.shape[0])
        xs = np.linspace(*self.region[:2], self.nodes.shape[1])
        return RegularGridInterpolator((ys, xs), self.nodes, bounds_error=False, fill_value=0)(
            (y, x)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameFit:
    """One frame as fitted. A further array or number with a default is saved with no more code."""

    name: str
    observation: Observation
    psf: PSF  # as tabulated
    flexible: bool  # whether the PSF's terms were fitted
    fwhm: float  # as the pixels see it
    noise_floor: float
    expected: Array  # the posterior mean of each pixel's counts

    @property
    def psf_terms(self) -> list[str]:
        free: Any = self.psf.free if self.flexible and isinstance(self.psf, FlexiblePSF) else []
        return [TERMS[term] for term in free]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """All that a fit found. `bayestars.Result` describes the fields that it shares."""

    frames: tuple[FrameFit, ...]
    prior: Prior  # with its defaults filled in
    most_stars: int
    count: int
    catalog: Table  # its rows are the stars of `labelled`
    ladder: Table
    draws: Draws  # of the jump chains, at every count
    labelled: Labelled
    check: PredictiveCheck
    diagnostics: dict[str, float]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    crowded: bool
    sampler: str
    settings: dict[str, Any]
    versions: dict[str, str]

    @property
    def first(self) -> FrameFit:
        """The frame whose coordinates and flux unit the catalogue has."""
        return self.frames[0]

    @property
    def observation(self) -> Observation:
        return self.first.observation

    @property
    def count_probabilities(self) -> dict[int, float]:
        return {int(n): float(p) for n, p in self.ladder.iterrows("count", "probability") if p}

    @property
    def count_errors(self) -> dict[int, float]:
        """The Monte Carlo error of P(count), at the counts that were sampled."""
        rows = self.ladder.iterrows("count", "probability_err", "method")
        return {int(n): float(error) for n, error, method in rows if method == "sampled"}

    @property
    def flux_unit(self) -> str:
        return flux_unit(self.observation, self.settings.get("gain"))

    @property
    def sky_draws(self) -> Array:
        """The first frame's background, as ``[chain, draw, level]``."""
        shared = self.labelled.shared
        return shared[..., : shared.shape[2] - len(self.first.psf_terms)]

    @property
    def psf_draws(self) -> Array:
        """The first frame's fitted PSF terms, as ``[chain, draw, term]``."""
        return self.labelled.shared[..., self.sky_draws.shape[2] :]

    @property
    def psf(self) -> PSF:
        """The first frame's PSF, at the posterior median of any fitted terms."""
        psf = self.first.psf
        if self.first.psf_terms and isinstance(psf, FlexiblePSF):
            return psf.with_terms(np.median(self.psf_draws, axis=(0, 1)))
        return psf

    def scene(self, prior: Prior | None = None, most_stars: int | None = None) -> Scene:
        """The scene that was fitted, or the same data under another prior or highest count."""
        (frame,) = self.frames
        scene = Scene.build(
            frame.observation,
            frame.psf,
            prior or self.prior,
            flexible=frame.flexible,
            max_stars=self.most_stars if most_stars is None else most_stars,
        )
        return scene.with_noise_floor(frame.noise_floor)
