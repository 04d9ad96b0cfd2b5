"""What `select` asks of anything that competes with stars."""

from __future__ import annotations

from typing import Protocol, Self

from bayestars.model.artefacts import Artefact
from bayestars.model.extended import Extended
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array


class Candidate(Protocol):
    """Light that might take the place of some stars."""

    @property
    def kind(self) -> str: ...

    @property
    def guess(self) -> Array:
        """Of its parameters."""

    @property
    def pixels(self) -> Array:
        """The flat indices of those that bear on it."""

    @property
    def members(self) -> Array:
        """True for the draft's stars that it may replace."""

    @property
    def old(self) -> Extended | Artefact | None:
        """The earlier fit that it would replace."""

    @property
    def old_light(self) -> Array | float:
        """In those pixels, of the earlier fit that it would replace."""

    def beside(self, stars: Array) -> Array:
        """A guess for when these members are kept."""

    def draw(self, values: Array) -> Array:
        """In those pixels: its light, and then its derivative by each parameter."""

    def log_abundance(self, values: Array) -> float:
        """The part of its log prior that does not steer its fit."""

    def prior(self, values: Array) -> tuple[float, Array, Array]:
        """The rest of its log prior, its gradient, and a vague precision for each parameter."""

    def moved(self, values: Array, step: Array) -> Array:
        """After as much of a step as is near linear, and within bounds."""

    def grown(self, values: Array) -> Self | None:
        """The candidate on a larger patch, if these values need one."""

    def without(self, frame: Frame) -> Frame:
        """The frame without the earlier fit that it would replace."""

    def added(self, frame: Frame, values: Array, cost: float, odds: float, stars: int) -> Frame: ...
