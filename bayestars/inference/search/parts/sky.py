"""The background: a level, or a smooth field if the evidence calls for one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bayestars.inference.parts import sky
from bayestars.inference.search.draft import Draft, Name
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Lattice, knot_spacing

_STARLIGHT_ERROR = 0.1  # how far a star's light is distrusted while the sky is fitted
_WINGS = 5.0  # FWHM across, within which a wrong profile misplaces most light
_MOST_REWEIGHTINGS = 6  # a bright glow is distrusted until the sky comes near it
_STEADY_TRUST = 0.03  # in the mean log weight; so small a change hardly moves a fit
_SPACING_SLACK = 0.1  # as a fraction; knots so nearly right are kept as the PSF changes


@dataclass(frozen=True)
class Sky:
    width: float  # of the sources that the field must not be able to mimic
    forced: bool
    name = Name.SKY

    def reset(self, draft: Draft) -> Draft:
        if not draft.frame.background.knots:
            return draft
        return draft.with_frame(replace(draft.frame, background=Level()))

    def refit(self, draft: Draft) -> Draft:
        frame, field = draft.frame, draft.frame.background.field
        spacing = knot_spacing(frame.observation.pixels, self.width)
        if field and abs(field.knot_spacing / spacing - 1) < _SPACING_SLACK:
            lattice = field.lattice
        else:
            draft = self.reset(draft)
            lattice = Lattice(frame.observation.pixels, frame.plain, self.width)
        light = np.abs(draft.light())
        if frame.optics.gridded and draft.corrections is None:  # the wings are not yet known
            side = int(_WINGS * draft.fwhm_pixels) | 1
            light += ndimage.uniform_filter(draft.image(light), side).ravel()
        doubt, trust = 1 + draft.precision() * (_STARLIGHT_ERROR * light) ** 2, draft.trust()
        for _ in range(_MOST_REWEIGHTINGS):
            sky.settle(work := draft.scratch(), lattice, trust / doubt, self.forced)
            if work.scene.frames[0] is not draft.frame:
                draft = draft.after(work)
            if not (draft.frame.background.knots and len(draft.stars)):  # or it would take them
                break
            before, trust = trust, draft.trust()
            if np.mean(np.log(trust / before)) < _STEADY_TRUST:
                break
        return draft

    def cost(self, draft: Draft) -> float:
        return sky.penalty(draft.view)
