"""What the user asked for, apart from the data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from bayestars.model.frame import Placement
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import LEARNT_SHAPE_ERROR
from bayestars.observations.observation import Observation


@dataclass(frozen=True)
class Switches:
    """Parts of the richer model: forced on, forced off, or with None left to the data."""

    smooth: bool | None = None
    extended: bool | None = None
    outliers: bool | None = None
    psf_corrections: bool | None = None
    psf_varies: bool | None = None
    measure_noise: bool | None = None


@dataclass(frozen=True)
class Request:
    psf: PSF | str = "moffat"  # given in full, or the family to learn
    psf_error: float | None = None
    prior: Prior = field(default_factory=Prior)
    stars: int | None = None
    max_stars: int | None = None
    sampler: str = "auto"
    draws: int | None = None
    switches: Switches = Switches()
    fits_offsets: bool = True
    source_ids: Any = None  # of the known stars
    times: tuple[float, ...] | None = None  # if the frames are epochs
    motion: bool = False
    transparency: bool = True  # whether the epochs' steady stars may measure it
    date: float | None = None  # the MJD of the catalogue's positions, if the headers do not give it
    free_form: bool = True  # whether to look for lumps in the PSF; tiles follow the first one
    finds_saturation: bool = True  # whether to look for any that the data do not mark
    among: int = 1  # how many fits, of tiles or windows, share the image

    @property
    def most_stars(self) -> int | None:
        return self.max_stars if self.stars is None else self.stars

    @property
    def ages(self) -> list[float]:
        """The epochs' times, from their mean."""
        times = self.times or ()
        return [time - sum(times) / len(times) for time in times]

    @property
    def learns_psf(self) -> bool:
        return isinstance(self.psf, str)

    @property
    def shape_error(self) -> float:
        """The prior width of the PSF's shape; 0 if it is given and believed."""
        return self.learns_psf * LEARNT_SHAPE_ERROR if self.psf_error is None else self.psf_error


@dataclass(frozen=True, eq=False)
class Shot:
    """One frame as the user gave it."""

    name: str
    observation: Observation
    psf: PSF | str
    band: str = ""
    placement: Placement | None = None  # None if only its stars can say where it lies
