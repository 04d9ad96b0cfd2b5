"""Cataloguing the stars of a window, which may have only a handful of photons each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.checks.flags import flag_stars
from bayestars.inference.fields.condense import condense
from bayestars.inference.pipeline import Inference
from bayestars.inference.survey.galaxies import Doubt
from bayestars.kernels.packed import FLUX, KNOWN

_UNLISTED = 0.05  # stars a draw that no row stands for


def rematched(found: Inference, doubts: Sequence[Doubt]) -> Inference:
    """With the draws matched again, on the cube roots of their fluxes, if many had no row.

    So faint a star's flux ranges more widely than a field's matching allows. Its draws would be
    shared between a bright row and a faint one, and neither might have enough to be listed.
    """
    draws, scene = found.draws, found.scene
    if draws.counts.mean() - found.labelled.p_exists.sum() < _UNLISTED:
        return found
    stars = draws.stars.copy()
    stars[:, FLUX:KNOWN] = np.cbrt(stars[:, FLUX:KNOWN])
    labelled = condense(replace(draws, stars=stars), scene.fwhm)
    labelled.stars[..., FLUX:] **= 3
    labelled = labelled.brightest_first()
    return replace(found, labelled=labelled, flags=flag_stars(scene, labelled, doubts))
