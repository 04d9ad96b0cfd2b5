"""The stars that lie so near a brighter one that a flaw of the PSF could have made them."""

from __future__ import annotations

from bayestars.inference.fitting.stars import add_stars, are_companions, polish, prune
from bayestars.inference.search.draft import Draft, Name

_PASSES = 5  # a blend shows its next stars only once the last ones are fitted
_BLEND_STEPS = 4  # of polishing; blends settle more slowly than lone stars


class Companions:
    name = Name.COMPANIONS

    def reset(self, draft: Draft) -> Draft:
        companions = are_companions(draft.stars, draft.scene.fwhm)
        return draft.with_stars(draft.stars[~companions]).polished() if companions.any() else draft

    def refit(self, draft: Draft) -> Draft:
        work, passes = draft.scratch(), 0
        while passes < _PASSES and add_stars(work, companions=True):
            polish(work, _BLEND_STEPS)
            prune(work)
            passes += 1
        return draft.after(work) if passes else draft

    def cost(self, draft: Draft) -> float:
        """Stars have one joint prior, so theirs is part of the cost of all stars."""
        return 0.0
