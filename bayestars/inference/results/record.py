"""The record that inference ends in, which questions, views and storage take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.results.extended_table import extended_table
from bayestars.inference.results.units import flux_unit
from bayestars.kernels.source import FLUX
from bayestars.model.background.plain import Held
from bayestars.model.colours import Colours
from bayestars.model.density import Density
from bayestars.model.frame import Frame, Placement
from bayestars.model.noise import Stated, Weighed
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.corrections import SIZE_MODES
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.readout import flattened
from bayestars.model.scene import Scene
from bayestars.observations.cutouts import crop, select
from bayestars.observations.layouts import Bounds, Channels
from bayestars.observations.observation import Observation, mean_date
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError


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
    sky_map: Array | None = None  # the mean shape of a smooth sky, which its level multiplies
    diffuse: Array | None = None  # the mean light that no level or star accounts for
    weight: Array | None = None  # of each pixel, if not as the observation states
    gaussian: bool = False  # whether `weight` is an inverse variance, or scales Poisson's
    correlation: float = 1.0  # by how much shared noise lowered the weights
    outliers: Array | None = None
    set_aside: Array | None = None  # True where the model fails, and the errors were raised
    matrix: Sequence[float] = Placement.matrix
    offset_error: float = 0.0
    band: int = 0
    modes: bool = False  # whether the draws end in the corrections that `psf` already holds
    corrected: bool = False  # whether `psf` holds corrections that were sampled
    sky: Array | None = None  # the mean background; format 1 lacks it
    galaxies: Array | None = None  # the mean light of the extended sources
    flux_scale: float = 1.0  # the frame's flux for each unit of the scene's
    transparency: float = 1.0  # of an epoch, against its band's median
    transparency_error: float = 0.0  # 0 if it was held

    def frame(self) -> Frame:
        """As it was fitted, with each part held at its mean."""
        pixels = self.observation.pixels
        noise: Stated | Weighed = Stated()
        if self.weight is not None:
            noise = Weighed(weight=flattened(self.weight, pixels), gaussian=self.gaussian)
        frame = Frame.of(self.observation, self.psf, self.flexible, noise)
        if self.weight is None and self.noise_floor:  # as format 1 kept it
            sky = frame.sky[0] * frame.pixels.sky_maps.sum(axis=0)
            noise = Stated(floor=self.noise_floor, sky=sky, light=frame.plain.counts - sky)
        background = frame.background
        if self.sky_map is not None or self.diffuse is not None:
            maps = (
                frame.pixels.sky_maps
                if self.sky_map is None
                else flattened(self.sky_map, pixels)[None]
            )
            background = Held(
                maps, flattened(0.0 if self.diffuse is None else self.diffuse, pixels)
            )
        placement = Placement(tuple(self.matrix), self.offset_error, self.band, self.flux_scale)
        return replace(frame, noise=noise, background=background, placement=placement)

    def within(self, bounds: Bounds) -> FrameFit | None:
        """The part within these bounds of its own coordinates; None if none of that was fitted."""
        pixels = self.observation.pixels
        try:
            index = select(pixels, bounds)[1]
        except InputError:
            return None
        maps = {k: v for k, v in vars(self).items() if getattr(v, "shape", None) == pixels.shape}
        cut = {name: values[index] for name, values in maps.items()}
        part = replace(self, observation=crop(self.observation, bounds), **cut)
        return part if part.fitted.any() else None

    @property
    def imaging(self) -> bool:
        """Whether it is a camera's, and not a response's channels."""
        return not isinstance(self.observation.layout, Channels)

    @property
    def fitted(self) -> Array:
        """True for the pixels that are neither masked nor outliers."""
        usable = self.observation.usable
        return usable if self.outliers is None else usable & (self.outliers == 0)

    @property
    def psf_terms(self) -> list[str]:
        if self.modes:
            return list(SIZE_MODES)
        free: Any = self.psf.free if self.flexible and isinstance(self.psf, FlexiblePSF) else []
        return [TERMS[term] for term in free]

    def psf_draws(self, shared: Array) -> Array:
        """Of a scene's first frame, whose terms end the `shared` draws."""
        return shared[..., shared.shape[2] - len(self.psf_terms) :]

    def fitted_psf(self, shared: Array) -> PSF:
        """At the median of any terms."""
        if self.psf_terms and isinstance(self.psf, FlexiblePSF):
            return self.psf.with_terms(np.median(self.psf_draws(shared), axis=(0, 1)))
        return self.psf


class EpochDraws(NamedTuple):
    """Chain after chain. They may be more than the labelled draws, which are then every so many."""

    fluxes: Array  # [draw, epoch, star], in the unit of the band's first frame
    velocities: Array | None  # [draw, star, (vx, vy)]
    transparencies: Array | None  # [draw, epoch]


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """All that a fit found. `bayestars.Result` describes the fields that it shares."""

    frames: tuple[FrameFit, ...]
    prior: Prior  # with its defaults filled in
    density: Density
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
    extended_draws: Array  # [draw, source, EXTENDED_COLUMNS]
    bands: tuple[str, ...] = ()  # the names of a joint fit's flux columns
    colours: Colours | None = None  # a joint fit's prior on them
    epoch_draws: EpochDraws | None = None  # a loaded fit has them only in its NetCDF file

    @property
    def first(self) -> FrameFit:
        """The frame whose coordinates and flux unit the catalogue has."""
        return self.frames[0]

    @property
    def imaging(self) -> bool:
        return all(frame.imaging for frame in self.frames)

    @property
    def observation(self) -> Observation:
        return self.first.observation

    @property
    def dates(self) -> list[float | None]:
        """Each frame's MJD, as it was given or read."""
        given = self.settings.get("time_unit") == "MJD"
        return self.settings["times"] if given else [one.observation.mjd for one in self.frames]

    @property
    def date(self) -> float | None:
        """The MJD of the catalogue's positions."""
        given = self.settings.get("time_unit") == "MJD"
        return (
            self.catalog.meta["epoch"] if given else mean_date(f.observation for f in self.frames)
        )

    @cached_property
    def extended(self) -> Table:
        observations = [frame.observation for frame in self.frames]
        return extended_table(self.extended_draws, observations, self.settings["interval"])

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
        if len(self.frames) > 1 or self.first.offset_error:
            return shared[
                ..., : min(4 if self.observation.sloped_background else 1, shared.shape[2])
            ]
        return shared[..., : shared.shape[2] - len(self.first.psf_terms)]

    @property
    def shared_draws(self) -> Array:
        """The shared parameters of `scene`, with a row for each labelled draw."""
        shared = self.labelled.shared.reshape(len(self.labelled.pooled), -1)
        return shared[:, : shared.shape[1] - self.first.modes * len(SIZE_MODES)]

    @property
    def psf_draws(self) -> Array:
        """The first frame's fitted PSF terms, as ``[chain, draw, term]``."""
        return self.first.psf_draws(self.labelled.shared)

    @property
    def psf(self) -> PSF:
        """The first frame's PSF, at the posterior median of any fitted terms."""
        return self.first.fitted_psf(self.labelled.shared)

    def scene(self, prior: Prior | None = None, most_stars: int | None = None) -> Scene:
        """The scene that was fitted, or the same data under another prior or highest count."""
        most = self.most_stars if most_stars is None else most_stars
        frames = [frame.frame() for frame in self.frames]
        return Scene.of(frames, prior or self.prior, max_stars=most, colours=self.colours)

    def in_scene(self, stars: Array) -> Array:
        """Rows that start with x, y and each band's flux, with the fluxes as `scene` takes them."""
        scales, stars = {frame.band: frame.flux_scale for frame in self.frames[::-1]}, stars.copy()
        for band, scale in scales.items():
            stars[..., FLUX + band] /= scale
        return stars
