"""The choice of a sky: level or smooth, and how supple."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.inference.initialise import profile, stars
from bayestars.inference.initialise.draft import CONFUSED, CROWDED, Draft
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.inference.parts import sky
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Lattice, Smooth

_STARLIGHT_ERROR = 0.1  # how far a star's light is distrusted while the sky is fitted
_WINGS_SHARE, _MOST_HELD = 0.5, 3.0  # of the stars' light: what a sky may often, and ever, take
_STIFFER, _SPACING_SLACK = 4.0, 0.1


class SkyChoice:
    """`wanted` forces a smooth sky on or off, or with None leaves it to the data."""

    def __init__(self, draft: Draft, wanted: bool | None) -> None:
        frame, form = draft.frame, draft.frame.observation.background_form
        self.draft, self.stiff = draft, False
        self.wanted = form == "smooth" or (wanted if form == "auto" else False)
        self.lattice = Lattice(frame.observation.pixels, frame.plain, frame.optics.fwhm)
        self.flat_with = 0  # the stars found when the sky last proved flat

    @property
    def smooth(self) -> bool:
        return isinstance(self.draft.frame.background, Smooth)

    def fit(self, wings_known: bool) -> None:
        draft = self.draft
        if self.wanted is False or 0.9 * self.flat_with < len(draft.stars) < 1.1 * self.flat_with:
            return
        light, optics = np.abs(draft.light()), draft.frame.optics
        if optics.gridded and not wings_known:
            light += ndimage.uniform_filter(
                draft.image(light), int(5 * optics.fwhm / optics.step) | 1
            ).ravel()
        doubt = 1 + draft.precision() * (_STARLIGHT_ERROR * light) ** 2
        sky.settle(draft, self.lattice, draft.trust() / doubt, bool(self.wanted))
        many = len(draft.stars) > MOST_IN_CLUSTER and draft.crowding < CROWDED
        self.flat_with = (many and not self.smooth) * len(draft.stars)

    def forget(self) -> None:
        """Start again from a level sky, since other light has found a better home.

        A bright glow stays, as the stars and that light would be fitted to it meanwhile.
        """
        if self._fainter_than(_MOST_HELD):
            self.draft.rebuild(replace(self.draft.frame, background=Level()))
        self.flat_with = 0

    def stiffen_if_confused(self) -> bool:
        """Among so many stars, a sky as supple as usual would hold their wings."""
        if self.stiff or self.draft.crowding <= CONFUSED:
            return False
        self.stiff = True
        self.suit_psf()
        return True

    def suit_psf(self) -> bool:
        """Space the knots for the PSF as now known. Whether a smooth sky had to be dropped."""
        frame = self.draft.frame
        width = frame.optics.fwhm * (_STIFFER if self.stiff else 1.0)
        lattice = Lattice(frame.observation.pixels, frame.plain, width)
        if abs(lattice.spacing / self.lattice.spacing - 1) < _SPACING_SLACK:
            return False
        self.lattice = lattice
        if dropped := self.smooth:
            self.draft.rebuild(replace(frame, background=Level()))
        return dropped

    def _fainter_than(self, share: float) -> bool:
        """Whether the sky's relief holds less than that share of the sources' light."""
        glow = self.draft.sky()
        return bool(np.sum(glow - np.quantile(glow, 0.1)) < share * self.draft.light().sum())

    def drop_if_a_level_will_do(self) -> bool:
        """A sky that was fitted with fewer stars holds some of their light, and hides that."""
        draft = self.draft
        if not self.smooth or self.wanted or self.stiff or not self._fainter_than(_MOST_HELD):
            return False
        frame, config, evidence = draft.frame, draft.config, draft.log_likelihood()
        evidence -= sky.penalty(draft) + sky.WORTH_KEEPING
        self.forget()
        stars.polish(draft)
        for _ in range(2 * draft.frame.flexible):  # and some of their wings
            profile.fit_profile(draft)
        if not (dropped := draft.log_likelihood() > evidence):
            draft.rebuild(frame, config)
        return dropped

    def drop_if_it_may_be_wings(self) -> bool:
        """A smooth sky that is fitted first can hold the stars' wings, so the PSF goes first."""
        draft, faint = self.draft, self._fainter_than(_WINGS_SHARE)
        if dropped := bool(faint and self.smooth and draft.crowding <= CROWDED):
            draft.rebuild(replace(draft.frame, background=Level()))
            stars.polish(draft)
        return dropped
