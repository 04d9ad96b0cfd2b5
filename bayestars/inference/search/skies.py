"""The choice of a sky: level or smooth, and how supple."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting import stars
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.inference.parts import sky
from bayestars.inference.search.draft import CONFUSED, CROWDED, Draft
from bayestars.inference.search.evidence import unless_worse
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Lattice, Smooth

_STARLIGHT_ERROR = 0.1  # how far a star's light is distrusted while the sky is fitted
_MOST_HELD = 3.0  # times the stars' light; a sky with more relief than that is no part of them
_WHOLE_STAR = 0.25  # of the relief; a star that is fitted to a true glow takes less
_DARK = 0.1  # the quantile of the sky that its relief stands on
_MOST_REWEIGHTINGS, _STEADY_TRUST = 6, 0.03  # weights that change by so little hardly move a fit
_FEW_MORE = 0.2  # of the stars; so few more or fewer cannot have hidden a glow
_STIFFER, _SPACING_SLACK = 4.0, 0.1
_WINGS = 5.0  # FWHM across, within which a wrong profile misplaces most light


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

    def fit(self) -> None:
        draft = self.draft
        proved_flat = abs(len(draft.stars) - self.flat_with) < _FEW_MORE * self.flat_with
        if self.wanted is False or (proved_flat and not self.smooth):
            return
        light, optics = np.abs(draft.light()), draft.frame.optics
        if optics.gridded and draft.corrections is None:  # the wings are not yet known
            light += ndimage.uniform_filter(
                draft.image(light), int(_WINGS * optics.fwhm / optics.step) | 1
            ).ravel()
        doubt = 1 + draft.precision() * (_STARLIGHT_ERROR * light) ** 2
        trust = draft.trust()
        for _ in range(_MOST_REWEIGHTINGS):  # a bright glow is distrusted until the sky nears it
            sky.settle(draft, self.lattice, trust / doubt, bool(self.wanted))
            if not (self.smooth and len(draft.stars)):  # or it would near the stars too
                break
            before, trust = trust, draft.trust()
            if np.mean(np.log(trust / before)) < _STEADY_TRUST:
                break
        many = len(draft.stars) > MOST_IN_CLUSTER and draft.crowding < CROWDED
        self.flat_with = (many and not self.smooth) * len(draft.stars)

    def stays_level(self, fit_stars: Callable[[], None]) -> bool:
        """Whether a sky that is held level while the stars are fitted then proves to be so."""
        wanted, self.wanted = self.wanted, False
        fit_stars()
        self.wanted = wanted
        self.fit()
        return not self.smooth

    def forget(self) -> None:
        """Start again from a level sky."""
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

    def _relief_of_stars(self) -> float:
        """The light in a smooth sky's relief, if so little could be the stars', or else 0."""
        if not self.smooth or self.stiff:
            return 0.0
        glow = self.draft.sky()
        relief = float(np.sum(glow - np.quantile(glow, _DARK)))
        return relief * (relief <= _MOST_HELD * self.draft.light().sum())

    def give_back_stars(self) -> int:
        """On a dark frame, a sky that is fitted before any star may hold one whole. How many."""
        draft, frame, config = self.draft, self.draft.frame, self.draft.config
        if not (relief := self._relief_of_stars()):
            return 0
        with unless_worse(draft):
            self.forget()
            stars.polish(draft)
            if stars.add_stars(draft, companions=False, least_flux=_WHOLE_STAR * relief):
                stars.polish(draft)
                self.fit()
                stars.polish(draft)
            else:
                draft.rebuild(frame, config)
        return len(draft.stars) - len(config.stars)

    def fit_after(self, *steps: Callable[[Draft], object]) -> None:
        """A smooth sky that is fitted first holds some of the stars' light, and hides that.

        So the stars are fitted on a level sky, then the `steps` are taken, and the sky comes last.
        """
        if not self._relief_of_stars():
            return
        draft = self.draft
        with unless_worse(draft):
            self.forget()
            stars.polish(draft)
            for step in steps:
                step(draft)
            self.fit()
            stars.polish(draft)
