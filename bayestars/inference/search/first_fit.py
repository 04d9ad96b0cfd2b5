"""From an observation to the search's first draft, and from its last draft to a first fit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.fitting.stars import saturated_stars
from bayestars.inference.options.request import Request
from bayestars.inference.parts.kinds import Doubt
from bayestars.inference.search import run
from bayestars.inference.search.draft import Draft, Name
from bayestars.inference.search.noise.estimate import doubtful_hits, final_noise
from bayestars.inference.search.noise.variance import first_noise
from bayestars.inference.search.plan import plan_for
from bayestars.inference.search.restarts.saturation import is_saturated, with_cores_saturated
from bayestars.inference.search.restarts.shared_shape import Shape, shared_shape
from bayestars.inference.search.score import better, cost
from bayestars.inference.search.width.blobs import rough_width
from bayestars.kernels.prior import inside
from bayestars.kernels.source import FITTED, FLUX, FREE, KNOWN, free_stars, no_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.defaults import extent
from bayestars.model.frame import Frame, with_pixels
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.profiles import typical_of
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Photons
from bayestars.observations.observation import Observation
from bayestars.support.arrays import Array

_MOST_BINNINGS = 2  # of a photon list, before the one that is searched
_DRIFT = 0.35  # in log width, beyond which a list's bins no longer suit its PSF


@dataclass(frozen=True, eq=False)
class FirstFit:
    frame: Frame
    config: Config
    doubts: tuple[Doubt, ...] = ()
    psf_cost: float = 0.0  # the Occam factor of the PSF's corrections
    confused: bool = False
    provisional: Draft | None = None  # the last draft, if a sampler's stars should judge it again


def first_fit(observation: Observation, request: Request) -> FirstFit:
    """The request's known stars are in the observation's own coordinates."""
    best = _searched(observation, request)
    if not best.frame.optics.gridded or best.confused:
        return _concluded(best)
    if request.finds_saturation and (saturated := with_cores_saturated(best)):
        trial = _on_pixels_of(best, _searched(saturated, request))
        best = better(best, trial, "saturated cores") if is_saturated(trial) else best
    free_form = request.free_form and request.switches.psf_corrections is not False
    if request.learns_psf and request.shape_error and free_form and (shape := shared_shape(best)):
        best = better(best, _with_shape(best, shape), "a shape that all share")
    return _concluded(best)


def _searched(observation: Observation, request: Request) -> Draft:
    if not isinstance(family := request.psf, str):
        return run.search(first_draft(observation, request, family))

    def guessed(width: float) -> Draft:
        guess = FlexiblePSF.smooth(typical_of(family, width), 2 * request.shape_error)
        return first_draft(observation, request, guess)

    draft = guessed(rough_width(observation))
    for _ in range(_MOST_BINNINGS * isinstance(observation.layout, Photons)):
        rough = run.settle(draft, {Name.COMPANIONS, Name.CORRECTIONS, Name.GALAXIES})
        if abs(math.log(rough.frame.psf.fwhm / draft.frame.psf.fwhm)) < _DRIFT:
            break
        draft = guessed(rough.frame.psf.fwhm)
    return run.search(draft)


def _with_shape(rival: Draft, shape: Shape) -> Draft:
    """The shape costs what the rival paid to describe it once, and the noise that it has fitted."""
    request = replace(rival.request, psf=shape.psf, psf_error=rival.request.shape_error)
    trial = run.search(first_draft(rival.frame.observation, request, shape.psf))
    once = max(cost(rival) - cost(trial), 0) / shape.blobs
    return replace(_on_pixels_of(rival, trial), premise_cost=once + shape.parameters / 2)


def _on_pixels_of(rival: Draft, trial: Draft) -> Draft:
    """So that both are judged on the pixels as they were read."""
    return replace(trial, first=replace(trial.first, plain=rival.first.plain))


def first_draft(observation: Observation, request: Request, psf: PSF) -> Draft:
    """A level sky, with the known stars and any saturated ones."""
    observation = with_pixels(observation, psf)
    noise, measures = first_noise(observation, request.switches.measure_noise)
    frame = Frame.of(observation, psf, request.learns_psf, noise)
    region, rows = extent([(observation, None)], frame.optics.fwhm / 2), request.prior._known_rows
    known = np.flatnonzero([inside(region, x, y) for x, y, _ in rows])
    scene = Scene.of([frame], prior := Prior(region=region, known=rows[known]))
    draft = Draft(
        scene=scene,
        config=Config(no_stars(), first_shared(scene.packed)),
        request=request,
        prior=prior,
        known=known,
        first=frame,
        measures_noise=measures,
    )
    flux = np.full(len(known), scene.packed.prior.flux_min)
    stars = np.column_stack([rows[known, :2], flux, range(len(known))])
    stars = np.vstack([stars, _apart(saturated_stars(draft.view), stars, scene.fwhm)])
    return draft.with_stars(stars).polished() if len(stars) else draft


def revised(draft: Draft, frame: Frame, config: Config) -> FirstFit:
    """A provisional fit, judged again from a sampler's frame and stars."""
    stars, rows = config.stars.copy(), dict(zip(draft.known, range(len(draft.known)), strict=True))
    stars[:, KNOWN] = [rows.get(tag, FREE) for tag in stars[:, KNOWN]]
    draft = replace(draft, corrections=frame.corrections or draft.corrections)
    return _concluded(run.revise(draft.with_frame(frame, config._replace(stars=stars))))


def _concluded(draft: Draft) -> FirstFit:
    draft = draft.with_profile_fixed()
    draft = final_noise(draft, (plan := plan_for(draft)).noise)
    stars, fwhm, frame = draft.stars, draft.scene.fwhm, draft.frame
    galaxies = np.reshape([one.values[:FLUX] for one in frame.extended], (-1, FLUX))
    doubts: list[Doubt] = []
    for one in reversed(draft.doubts):  # of those at one spot, the latest stands
        as_galaxy = one.galaxy and not len(_apart(one.galaxy.values[None], galaxies, fwhm))
        as_line = one.linear and one.log_odds > 0 and frame.artefacts
        stands = as_galaxy or as_line or not len(_apart(one.stars, stars, fwhm))
        if stands and all(len(_apart(one.stars[:1], old.stars, 2 * fwhm)) for old in doubts):
            doubts.append(one)
    # Every later step matches the known stars afresh, and must not count one that is not seen.
    seen = (stars[:, KNOWN] == FREE) | (stars[:, FLUX] > draft.scene.packed.prior.flux_min)
    return FirstFit(
        frame=frame,
        config=draft.config._replace(stars=free_stars(stars[seen, FITTED])),
        doubts=(*doubts, *doubtful_hits(draft, plan.noise)),
        psf_cost=draft.psf_cost,
        confused=draft.confused,
        provisional=draft if plan.provisional else None,
    )


def _apart(rows: Array, others: Array, reach: float) -> Array:
    """The rows that have none of the others within reach."""
    gaps = np.linalg.norm(rows[:, None, :FLUX] - others[:, :FLUX], axis=2)
    return rows[gaps.min(axis=1, initial=np.inf) >= reach]
