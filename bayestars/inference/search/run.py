"""The search: one loop that fits each part in turn, run in a few orders that then compete.

Stars, galaxies, the sky, the PSF, artefacts and raised errors can all take the same light, and
whichever is fitted first tends to keep it. A new failure has three cures: a new candidate, a better
cost, or a row in `RETRIES`. The search uses no random numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestars.inference.fitting.stars import leaves_only_noise
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.noise.estimate import estimate_noise, without_raised_errors
from bayestars.inference.search.parts.artefacts import with_doubted_rows
from bayestars.inference.search.plan import plan_for
from bayestars.inference.search.psf_stars import psf_is_confirmed
from bayestars.inference.search.score import better, cost, log_odds, logged_odds, misfit
from bayestars.support.arrays import TINY


class Retry(NamedTuple):
    """Some parts are reset, and one has the first claim on the light that they had taken."""

    reset: set[Name]
    first: Name


OTHER_LIGHT = frozenset({Name.SKY, Name.ARTEFACTS, Name.GALAXIES, Name.ERRORS})
RETRIES = (
    Retry({Name.PROFILE, Name.CORRECTIONS}, first=Name.COMPANIONS),
    Retry({Name.PROFILE, Name.CORRECTIONS, Name.SKY, Name.GALAXIES}, first=Name.GALAXIES),
    Retry({Name.CORRECTIONS, Name.SKY, Name.GALAXIES}, first=Name.GALAXIES),
    Retry({Name.PROFILE}, first=Name.COMPANIONS),
    Retry({Name.ARTEFACTS, Name.GALAXIES, Name.ERRORS}, first=Name.COMPANIONS),
)
_SETTLED = 5.0  # in log evidence: less than a faint star is worth
_SETTLED_A_STAR = 0.3  # and so much more for each star, since a field always has a little to gain
_FIRST_LOOK_STARS = 26  # a frame with more is seldom plain, so the other parts are tried first
_FEW_FOR_OTHER_LIGHT = 3  # stars; more in one blob could be patching a galaxy or a glow
_MOST_RETRY_ROUNDS = 3  # after the first in which every part is free again
_DARK = 0.1  # of the pixels, which show the level that a glow stands on
_BROAD = 0.3  # of the frame, in effective area; a galaxy covers less
_BRIGHT = 1.5  # sigmas a pixel, RMS; the wings of stars give the sky less
_LUCK = 3.0  # sigmas, by which a perfect fit may leave less than the expected noise


def settle(
    draft: Draft,
    fixed: Collection[Name] = (),
    rounds: int | None = None,
    until: Callable[[Draft], bool] = lambda draft: False,
) -> Draft:
    """Estimate the noise and fit each part that is not `fixed`, until the evidence stays put."""
    for turn in range(1, (rounds or plan_for(draft).rounds) + 1):
        before, draft = draft, estimate_noise(draft, plan_for(draft).noise, fixed)
        for name in Name:
            plan = plan_for(draft, fixed)
            if name not in plan.barred and (name not in fixed or name in plan.forced):
                draft = next((p.refit(draft) for p in plan.parts if p.name is name), draft)
        if turn >= (rounds or plan.rounds) or until(draft):
            break
        if abs(log_odds(draft, before)) < _SETTLED + _SETTLED_A_STAR * len(draft.stars):
            break
    return draft


def reset(draft: Draft, names: Collection[Name]) -> Draft:
    for part in plan_for(draft).parts:
        draft = part.reset(draft) if part.name in names else draft
    return without_raised_errors(draft) if Name.ERRORS in names else draft


def search(empty: Draft) -> Draft:
    only_stars = OTHER_LIGHT | {Name.CORRECTIONS}
    plain = settle(empty, only_stars, until=lambda draft: len(draft.stars) > _FIRST_LOOK_STARS)
    if _is_enough(plain):
        return _stars_first(plain)
    best = _stars_last(empty)
    if _is_enough(best) or not (plan_for(best).retries or _has_other_light(best)):
        return better(best, plain, "stars alone")
    if not best.confused:
        if not (best.frame.extended or best.frame.artefacts):  # what lost there would lose here
            plain = replace(plain, tried=best.tried, doubts=best.doubts)
        plain = settle(plain, only_stars, until=lambda draft: _is_hopeless(draft, best))
        if not _is_hopeless(plain, best):
            best = better(best, _stars_first(plain), "stars first")
    tried = {frozenset[Name]()}
    for retry in RETRIES if plan_for(best).retries else ():
        in_use = frozenset(name for name in retry.reset if reset(best, {name}) is not best)
        if in_use in tried or _is_enough(best) or (Name.SKY in in_use and _has_a_glow(best)):
            continue
        tried.add(in_use)
        best = better(best, _retried(best, retry), f"{' and '.join(sorted(in_use))} afresh")
    return best


def _retried(best: Draft, retry: Retry) -> Draft:
    # Companions and raised errors would patch the misfit that a reset leaves, and keep it.
    trial = reset(best, {*retry.reset, Name.COMPANIONS, Name.ERRORS})
    waiting = {*retry.reset, Name.COMPANIONS, Name.ARTEFACTS, Name.GALAXIES, Name.ERRORS}
    trial = settle(trial, waiting - {retry.first}, rounds=1)
    if _is_hopeless(trial, best):
        return trial
    trial = settle(trial, rounds=1)
    for _ in range(_MOST_RETRY_ROUNDS):
        before, trial = trial, settle(trial, rounds=1)
        # It goes on only while one more such gain would matter, and would catch up.
        if log_odds(trial, before) < max(log_odds(best, trial), _SETTLED):
            break
    return trial


def _stars_first(plain: Draft) -> Draft:
    """Each other part may still take light from the stars, if it beats them on the evidence."""
    richer = settle(plain)
    if not _has_other_light(richer):
        return richer
    alone = settle(plain, OTHER_LIGHT, until=lambda draft: _is_hopeless(draft, richer))
    odds = logged_odds(richer, alone, "other light beside the stars")
    return richer if odds > 0 else with_doubted_rows(alone, richer, odds)


def _stars_last(empty: Draft) -> Draft:
    """Light that every star carries at the same offset goes into the PSF before it can be stars."""
    late = {Name.COMPANIONS, Name.GALAXIES}
    draft = settle(empty, {*late, Name.CORRECTIONS}, until=lambda one: plan_for(one).looks_confused)
    # Only lone stars can show confusion, since companions would also carpet any other light.
    if plan_for(draft).looks_confused:
        draft = settle(replace(draft, confused=True), {Name.CORRECTIONS})
        return settle(draft, {Name.COMPANIONS}, rounds=1)
    return settle(settle(draft, late))


def revise(draft: Draft) -> Draft:
    """Judge the parts again, once a sampler has given the draft its stars.

    In a crowd, those fit far better than the first ones. On a smooth sky, they gather on the
    galaxies that the sky had hidden.
    """
    draft = replace(draft, revisions=draft.revisions + 1, tried=frozenset(), doubts=())
    draft = replace(draft, confused=plan_for(draft).looks_confused)
    if draft.confused and not draft.frame.noise.floor:
        # A chain strays as far as the PSF's error allows, so one that starts too high stays so.
        draft = settle(draft, {Name.ERRORS, Name.SKY}, rounds=1)
    return settle(draft, rounds=1)


def _has_other_light(draft: Draft) -> bool:
    frame = draft.frame
    raised = frame.noise.floor or np.any(frame.noise.halo)
    return bool(frame.background.knots or frame.artefacts or frame.extended or raised)


def _has_a_glow(draft: Draft) -> bool:
    """Whether the sky's relief is too broad and too bright for stars or galaxies to replace."""
    relief = np.maximum(draft.sky() - np.quantile(draft.sky(), _DARK), TINY)
    share = relief.mean() ** 2 / np.mean(relief**2)
    return bool(share > _BROAD and np.mean(relief**2 * draft.precision()) > _BRIGHT**2)


def _is_enough(draft: Draft) -> bool:
    """Whether stars alone leave only noise, with a PSF that they cannot be patching."""
    # Noise that is as smooth as the stars may itself be light that was not fitted.
    if (
        not draft.frame.optics.gridded
        or _has_other_light(draft)
        or draft.frame.noise.correlation > 1
    ):
        return False
    lumpy = draft.frame.corrections is not None and draft.frame.corrections.free_form
    # A PSF that the search may not change is left to the ladders.
    settled = {Name.PROFILE, Name.CORRECTIONS} <= plan_for(draft).barred
    settled = settled and len(draft.stars) <= _FEW_FOR_OTHER_LIGHT
    confirmed = settled or psf_is_confirmed(draft.stars, draft.scene.fwhm)
    return not lumpy and confirmed and leaves_only_noise(draft.view)


def _is_hopeless(trial: Draft, best: Draft) -> bool:
    """Whether its parts already cost more than even a perfect fit could repay."""

    def most_gain(judge: Draft) -> float:
        noise = np.count_nonzero(judge.frame.plain.weight) / judge.frame.noise.correlation / 2
        return max(misfit(best, judge) - noise, 0) + _LUCK * math.sqrt(noise)

    return cost(trial) > cost(best) + max(most_gain(best), most_gain(trial))
