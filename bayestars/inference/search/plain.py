"""The plainest reading of a frame: stars alone, on a level sky, through the PSF as given.

It is tried first, since a richer part that is fitted before the stars are all found takes some of
their light, and is slow to give it back.
"""

from __future__ import annotations

import numpy as np

from bayestars.inference.fitting import stars
from bayestars.inference.fitting.robust import filtered
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rungs import MOST_IN_CLUSTER
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.strings import find_beads
from bayestars.kernels.source import FLUX
from bayestars.model.psf.profiles import FWHM_PER_SIGMA

_CLEAN = 4.0  # sigmas, which the noise of a small frame seldom reaches at the scale of a star
_NEARLY_CLEAN = 6.0  # a few photons, or a star at the limit of detection, can leave so many
_MOST_ROUNDS = 6  # a tight group gives up only a few of its stars in each
_MOST_COMPANIONS = 2  # more may be the rings and spikes of a flawed PSF
_VOUCHING_SHARE = 0.3  # of the brightest star; one this bright would show the same flaws


def leaves_only_noise(work: Workspace, limit: float = _CLEAN) -> bool:
    frame = work.scene.frames[0]
    sigmas = (work.residual() * np.sqrt(work.precision())).reshape(frame.observation.counts.shape)
    width = frame.optics.fwhm / frame.optics.step / FWHM_PER_SIGMA
    return bool(np.abs(filtered(sigmas, width, surround=True)).max() < limit)


def read_plainly(draft: Draft) -> bool:
    """Whether the plainest reading leaves little but noise. If not, the draft is left as it was."""
    before = draft.config
    for _ in range(_MOST_ROUNDS):
        if not stars.add_stars(draft, companions=True) or len(draft.stars) > MOST_IN_CLUSTER:
            break
        stars.polish(draft)
        stars.prune(draft)
    if len(draft.stars) <= MOST_IN_CLUSTER:
        stars.polish(draft)
        clean = leaves_only_noise(draft, _NEARLY_CLEAN)
        if clean and not find_beads(draft, np.empty(0, complex)).any():
            return True
    draft.restart(before)
    return False


def psf_is_vouched_for(draft: Draft) -> bool:
    """Companions could be patching a wrong PSF, unless some bright star does without any."""
    found, fwhm = draft.stars, draft.scene.fwhm
    companion = found[:, FLUX] <= stars.shadow(found, found, fwhm)
    if not 0 < companion.sum() <= _MOST_COMPANIONS:
        return not companion.any()
    bright = found[~companion & (found[:, FLUX] > _VOUCHING_SHARE * found[:, FLUX].max())]
    lent = [stars.shadow(found[companion], host[None], fwhm) for host in bright]
    return bool(np.any(np.all(found[companion, FLUX] > lent, axis=1)))
