"""The only code of the search that writes the pixels' weights or the mask."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestars.inference.parts.kinds import LEAST_LOG_ODDS, Doubt
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.noise import variance
from bayestars.inference.search.noise.growth import with_growth
from bayestars.inference.search.noise.hits import possible_hits
from bayestars.inference.search.noise.model_error import (
    core_error,
    edge_error,
    halos,
    local_error,
    psf_star_error,
    spike_error,
)
from bayestars.inference.search.noise.outliers import find_outliers, within_model_error
from bayestars.inference.search.noise.uneven import uneven_noise
from bayestars.model.noise import Noise, Stated

# In a crowd the sampler's stars patch more of the PSF's flaws each time, which hides its error.
_FLOOR_KEPT = 0.95


class NoisePlan(NamedTuple):
    measures: bool  # whether the sky's noise is measured
    may_keep_stated: bool  # whether a stated noise that proves right is used after all
    may_raise: bool  # whether errors may be raised at all
    sparse: bool  # whether too few stars were found for a crowd to explain what pixels share
    floor: bool  # whether the PSF may be in error
    floor_is_hidden: bool  # whether that error may fall only slowly
    psf_star: bool  # whether a given PSF's own noise counts
    local_errors: bool
    fits_psf: bool
    psf_comes_later: bool  # whether a given PSF is in doubt, and only the sampler will fit it
    psf_is_known: bool  # well enough to say that a pixel is too sharp
    outliers: bool
    hits: bool  # whether faint stars are compared with cosmic rays


def estimate_noise(draft: Draft, plan: NoisePlan, fixed: Collection[Name] = ()) -> Draft:
    """Judge the noise, the outliers and the model's errors from the residual as it now stands.

    While companions are `fixed`, a blend's misfit is no error of the PSF.
    """
    resolved = Name.COMPANIONS not in fixed and len(draft.stars) > 0
    raises = Name.ERRORS not in fixed
    draft = _without_hits(draft, plan)
    noise = _own_noise(draft, plan, resolved)
    if raises and resolved and plan.floor:
        least = _FLOOR_KEPT * draft.frame.noise.floor * plan.floor_is_hidden
        noise = replace(noise, floor=max(core_error(draft, noise), least))
    draft = draft.with_weights(replace(draft.frame, noise=noise))
    outliers = _outliers(draft, plan)
    draft = draft.with_weights(replace(draft.frame, outliers=outliers if outliers.any() else None))
    halo = sum(one.variance for one in draft.frame.artefacts)
    spikes: np.ndarray | float = 0.0
    if plan.local_errors and plan.may_raise and len(draft.stars):
        flawed = resolved and plan.floor
        if raises:
            spikes = spike_error(draft) if flawed and not plan.psf_comes_later else 0.0
            halo += np.maximum(local_error(draft, flawed and plan.fits_psf), spikes)
        noise = replace(noise, known=noise.known + edge_error(draft))
    halo, outliers = within_model_error(draft, halo, outliers)
    frame = replace(draft.frame, outliers=outliers if outliers.any() else None)
    draft = replace(draft, spikes=spikes)
    return draft.with_weights(replace(frame, noise=replace(noise, halo=halo)))


def final_noise(draft: Draft, plan: NoisePlan) -> Draft:
    """The tests that only a finished fit can pass or fail."""
    noise = draft.frame.noise
    if draft.measures_noise and plan.may_keep_stated and variance.stated_after_all(draft):
        noise = Stated(floor=noise.floor, halo=noise.halo, sky=noise.sky, light=noise.light)
        noise = replace(noise, known=psf_star_error(draft) if plan.psf_star else 0.0)
        draft = replace(draft, measures_noise=False).with_frame(replace(draft.frame, noise=noise))
    if plan.may_raise and plan.sparse and noise.correlation == 1:
        draft = draft.with_weights(replace(draft.frame, noise=variance.against_its_negative(draft)))
    return _without_hits(draft, plan)


def without_raised_errors(draft: Draft) -> Draft:
    noise = draft.frame.noise
    if not (noise.floor or np.any(noise.halo)):
        return draft
    draft = replace(draft, spikes=0.0)
    return draft.with_frame(replace(draft.frame, noise=noise.without_model_error()))


def doubtful_hits(draft: Draft, plan: NoisePlan) -> list[Doubt]:
    return [one for one in _hits(draft, plan).values() if one.log_odds > LEAST_LOG_ODDS]


def _own_noise(draft: Draft, plan: NoisePlan, resolved: bool) -> Noise:
    noise = replace(draft.frame.noise, sky=draft.sky(), light=draft.light(), floor=0.0, known=0.0)
    if plan.measures:
        noise = variance.measured(
            draft, noise, may_be_a_crowd=not (resolved and plan.sparse), sparse=plan.sparse
        )
    elif resolved and plan.floor and plan.may_raise and draft.frame.observation.error is not None:
        noise = with_growth(draft, noise)  # errors that are right on the sky may lack shot noise
    noise = replace(noise, halo=0.0)
    uneven = uneven_noise(draft, noise) if draft.measures_noise and plan.local_errors else 0.0
    return replace(noise, known=uneven + (psf_star_error(draft) if plan.psf_star else 0.0))


def _outliers(draft: Draft, plan: NoisePlan) -> np.ndarray:
    if not plan.outliers:
        return np.zeros(len(draft.frame.plain.x), bool)
    outliers = find_outliers(draft, plan.psf_is_known)
    if plan.psf_comes_later:  # its terms may yet move the rings
        outliers &= np.abs(draft.residual()) > halos(draft)
    return outliers if draft.hits is None else outliers | draft.hits


def _hits(draft: Draft, plan: NoisePlan) -> dict[int, Doubt]:
    return possible_hits(draft) if plan.hits and not plan.psf_comes_later else {}


def _without_hits(draft: Draft, plan: NoisePlan) -> Draft:
    """With the stars that are likelier to be cosmic rays masked."""
    struck = {
        row: np.asarray(one.hit) for row, one in _hits(draft, plan).items() if one.log_odds > 0
    }
    if not struck:
        return draft
    hits = np.isin(np.arange(len(draft.frame.plain.x)), np.hstack(list(struck.values())))
    hits |= False if draft.hits is None else draft.hits
    outliers = hits | (False if draft.frame.outliers is None else draft.frame.outliers)
    draft = replace(draft, hits=hits).with_stars(np.delete(draft.stars, list(struck), axis=0))
    return draft.with_frame(replace(draft.frame, outliers=outliers))
