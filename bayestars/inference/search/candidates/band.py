"""What candidates that run along a curve share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayestars.inference.fitting.design import design
from bayestars.inference.fitting.stars import stand_out
from bayestars.inference.search.candidates.curves import Curve
from bayestars.inference.search.draft import Draft
from bayestars.kernels.source import FLUX, FREE, KNOWN
from bayestars.model.artefacts import Artefact
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

HALF_WIDTH = 2.5  # FWHM, which hold the light of a line as thin as a star
_MEMBERS = 1.2  # FWHM; stars that are fitted to such a line stray no further from it


@dataclass(frozen=True, eq=False)
class Band:
    draft: Draft
    guess: Array  # it starts with a curve's values
    old: Artefact | None
    room: float  # FWHM beyond the curve's ends

    @cached_property
    def curve(self) -> Curve:
        return Curve.of(self.draft, self.guess)

    @cached_property
    def places(self) -> Array:
        """Of every pixel of the frame."""
        plain = self.draft.frame.plain
        return self.draft.in_pixels(np.column_stack([plain.x, plain.y]))

    @cached_property
    def pixels(self) -> Array:
        fwhm = self.draft.fwhm_pixels
        return np.flatnonzero(
            self.curve.holds(self.places, HALF_WIDTH * fwhm, (HALF_WIDTH + self.room) * fwhm)
        )

    @cached_property
    def members(self) -> Array:
        fwhm, places = self.draft.fwhm_pixels, self.draft.in_pixels(self.draft.stars)
        return self.curve.holds(places, _MEMBERS * fwhm, (_MEMBERS + self.room) * fwhm)

    @property
    def old_light(self) -> Array | float:
        return 0.0 if self.old is None else self.old.light[self.pixels]

    def beside(self, stars: Array) -> Array:
        return self.guess

    def light_left(self) -> Array:
        """The residual without its earlier fit, or else without the stars that it would replace."""
        if self.old is not None:
            return self.draft.residual() + self.old.light
        stars = self.draft.stars[self.members & (self.draft.stars[:, KNOWN] == FREE)]
        stars = stars[~stand_out(stars, np.ones(len(stars), bool))]
        stars = stars[stars[:, FLUX] <= stars[:, FLUX].sum() / 2]  # an even line gives none so much
        return (
            self.draft.residual()
            + design(self.draft.view, stars, True)[:, FLUX::3] @ stars[:, FLUX]
        )

    def without(self, frame: Frame) -> Frame:
        return replace(
            frame, artefacts=tuple(one for one in frame.artefacts if one is not self.old)
        )
