"""One fitting problem: a list of frames, and the prior on the stars that they share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.kernels.packed import Packed, Readout
from bayestars.model import defaults
from bayestars.model.colours import Colours
from bayestars.model.frame import Frame
from bayestars.model.packing import narrowest, pack
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.readout import as_observed
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Scene:
    """Positions are in the first frame's coordinates, and only its PSF can have fitted terms."""

    frames: tuple[Frame, ...]
    prior: Prior  # with its defaults filled in
    colours: Colours
    packed: Packed

    @classmethod
    def of(
        cls,
        frames: Sequence[Frame],
        prior: Prior | None = None,
        *,
        max_stars: int | None = None,
        colours: Colours | None = None,
        density: Array | None = None,
    ) -> Scene:
        prior = defaults.with_defaults(prior or Prior(), frames, narrowest(frames))
        colours = colours or Colours.broad(np.zeros(max(one.placement.band for one in frames)))
        return cls(tuple(frames), prior, colours, pack(frames, prior, colours, max_stars, density))

    @classmethod
    def plain(
        cls,
        observation: Observation,
        psf: PSF,
        prior: Prior | None = None,
        *,
        flexible: bool = False,
        max_stars: int | None = None,
    ) -> Scene:
        """The scene of one observation, with nothing in it but stars and a plain sky."""
        return cls.of([Frame.of(observation, psf, flexible)], prior, max_stars=max_stars)

    @property
    def observation(self) -> Observation:
        return self.frames[0].observation

    @property
    def psf(self) -> PSF:
        return self.frames[0].psf

    @property
    def flexible(self) -> bool:
        return self.frames[0].flexible

    @property
    def psf_terms(self) -> list[str]:
        return self.frames[0].psf_terms

    @property
    def imaging(self) -> bool:
        """Whether every frame is a camera's, and none a response's channels."""
        return all(frame.optics.imaging for frame in self.frames)

    @property
    def fwhm(self) -> float:
        return self.packed.fwhm

    @property
    def bands(self) -> int:
        return len(self.colours.centre) + 1

    @property
    def sky_levels(self) -> int:
        return int(self.packed.geometry["levels"].sum())

    @property
    def first_term(self) -> int:
        """Where the PSF's terms start among the shared parameters, after levels and offsets."""
        return len(self.packed.prior.centre) - len(self.packed.origin)

    @property
    def known(self) -> int:
        return len(self.packed.prior.known)

    @property
    def most_stars(self) -> int:
        return len(self.packed.prior.log_count) - 1 + self.known

    def span(self, index: int) -> slice:
        """Where a frame's pixels lie among those of all."""
        start = int(self.packed.geometry["start"][index])
        return slice(start, start + len(self.frames[index].plain.counts))

    def log_count_prior(self, count: int) -> float:
        if not 0 <= (free := count - self.known) < len(self.packed.prior.log_count):
            return -math.inf
        return float(self.packed.prior.log_count[free] - math.lgamma(free + 1))

    def with_prior(self, **changes: Any) -> Scene:
        """With some fields of the packed prior changed."""
        prior = self.packed.prior._replace(**changes)
        return replace(self, packed=self.packed._replace(prior=prior))

    def with_frames(self, frames: Sequence[Frame]) -> Scene:
        """Other frames of the same data, under the very same prior on the stars."""
        old = self.packed.prior
        options: dict[str, Any] = {"colours": self.colours, "density": old.density}
        scene = Scene.of(frames, self.prior, max_stars=self.most_stars, **options)
        return scene.with_prior(log_count=old.log_count, leaf=old.leaf)

    def with_density(self, nodes: Array) -> Scene:
        """With the density of stars fixed at this table."""
        return self.with_prior(density=nodes, clustered=False)

    def with_pixels(self, pixels: Readout) -> Scene:
        return replace(self, packed=self.packed._replace(pixels=pixels))

    def with_count(self, count: int) -> Scene:
        """The same scene, holding exactly `count` stars."""
        free = count - self.known
        return self.with_prior(log_count=np.append(np.full(free, -np.inf), math.lgamma(free + 1)))

    def psf_at(self, shared: Array) -> PSF:
        if self.flexible and isinstance(self.psf, FlexiblePSF):
            return self.psf.with_terms(shared[self.first_term :])
        return self.psf

    def as_observed(self, values: Array, index: int = 0) -> Array:
        """One frame's part of the values for all pixels, in its observation's order and shape."""
        return as_observed(values[self.span(index)], self.frames[index].observation.pixels)
