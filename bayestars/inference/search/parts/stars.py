"""The stars that no flaw of a brighter star's PSF could have made, and the cost of all stars."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayestars.inference.fitting.dense import admitted
from bayestars.inference.fitting.design import design, scaled_rows, vague_precisions
from bayestars.inference.fitting.stars import add_stars, polish, prune
from bayestars.inference.search.draft import Draft, Name
from bayestars.kernels.marginal_prior import log_marginal_prior
from bayestars.kernels.source import FREE, KNOWN


class Stars:
    name = Name.STARS

    def reset(self, draft: Draft) -> Draft:
        known = draft.stars[:, KNOWN] != FREE
        return draft if known.all() else draft.with_stars(draft.stars[known])

    def refit(self, draft: Draft) -> Draft:
        add_stars(work := draft.scratch(), companions=False)
        polish(work)
        prune(work)
        return draft.after(work)

    def cost(self, draft: Draft) -> float:
        """By Laplace's approximation, under the prior that the sampler uses."""
        stars = admitted(draft.scene, draft.stars)
        log_prior = log_marginal_prior(draft.scene.packed, draft.view.state, stars)
        if len(stars) == 0:
            return -log_prior
        columns = scaled_rows(design(draft.view, stars), np.sqrt(draft.precision()))
        fisher = columns.T @ columns + sparse.diags_array(vague_precisions(stars, draft.scene))
        pivots = splu(sparse.csc_array(fisher), "MMD_AT_PLUS_A", 0.0).U.diagonal()
        return float(np.log(np.abs(pivots) / (2 * math.pi)).sum() / 2 - log_prior)
