"""Rival models of a small group, compared by their evidence.

A first fit can leave a tight group unresolved, and take it for a galaxy, a flaw of the PSF, or the
PSF itself. So ladders are climbed without those parts too.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from bayestars.inference.fitting.stars import leaves_only_noise
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rival import WITHIN_REACH, Rival
from bayestars.inference.ladder.rungs import TOP_RUNG, best_rung, climb
from bayestars.inference.options.request import Request
from bayestars.inference.parts import sky
from bayestars.inference.parts.psf import uncorrected
from bayestars.inference.search.psf_stars import (
    BLOB_LINK,
    ENOUGH_PSF_STARS,
    PSF_STAR_SHARE,
    count_psf_stars,
    independent,
)
from bayestars.inference.starting.start import Start
from bayestars.kernels.source import FLUX, brightnesses
from bayestars.kernels.state import Config, first_shared
from bayestars.model.background.plain import Level
from bayestars.model.defaults import faintest_flux
from bayestars.model.frame import Frame, Placement
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.corrections import GROUPS
from bayestars.model.psf.flexible import GIVEN_SIZE_ERROR, NARROWEST, FlexiblePSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import Moffat, typical_of
from bayestars.model.scene import Scene

_NARROWER = 0.75  # from one trial width to the next; a ladder's own fit reaches those between
_MOST_NARROWINGS = 4  # which reach a third of the first width
_DISTINCT = 0.85  # of the width; the chains reach a nearer one by their own moves
_HIDDEN_STARS = 8  # at most, beyond those first found
_MOST_IN_GROUP = 10  # stars; more may be rings and spikes
_FAR_OFF = 3.0  # sigmas of the prior on a given PSF's size
_MOST_HIDDEN = 10.0  # times the light that was found as stars


def rivals_of(start: Start, request: Request, at_least: int) -> list[Rival]:
    """The best model, and the best at another count if the chains should visit that too."""
    forced = request.switches.psf_corrections or request.switches.psf_varies
    stacked = request.learns_psf and isinstance(start.frames[0].psf, ImagePSF)
    if forced or stacked or _has_psf_stars(start):
        return [_climbed(start, request, at_least, start.frames)]
    if len(start.frames) > 1:
        return [_of_several_frames(start, request, at_least)]
    (frame,) = start.frames
    if np.any(frame.noise.halo) and not frame.artefacts:
        # Where the first fit failed, the right stars may not.
        trusting = replace(start, frames=(replace(frame, noise=replace(frame.noise, halo=0.0)),))
        if _leaves_only_noise((found := _of_a_lone_group(trusting, request, at_least))[0]):
            return found
    return _of_a_lone_group(start, request, at_least)


def _of_several_frames(start: Start, request: Request, at_least: int) -> Rival:
    """Each frame has learnt its PSF from the group itself, and may have stretched it over a blend.

    Such a PSF would give one star the light of another, and so falsify their colours.
    """
    first = _climbed(start, request, at_least, start.frames)
    if not (first.allowed and request.shape_error):
        return first
    own, frames = replace(request, prior=Prior(), stars=None), list(start.frames)
    resolved = {
        index: found[0]
        for index, frame in enumerate(frames)
        if isinstance(frame.psf, FlexiblePSF) and frame.optics.gridded and frame.corrections is None
        if (found := _smooth_rivals(replace(frame, placement=Placement()), own, first.count))
        if found[0].count > 0
    }
    most = max([first.count, *(one.count for one in resolved.values())])
    for index, rival in resolved.items():
        psf = rival.psf
        assert isinstance(psf, FlexiblePSF)
        frames[index] = frames[index].with_psf(psf if rival.count == most else psf.narrow_way())
        alone = Scene.of([replace(frames[index], placement=Placement())])
        config = best_rung(rival.allowed).config
        work = Workspace(alone, config._replace(shared=config.shared[: alone.sky_levels]))
        corrections = uncorrected(work, crowded=False)
        corrections.strengths[GROUPS.index("size")] = request.shape_error
        frames[index] = replace(frames[index], corrections=corrections)
    return _climbed(start, request, at_least, frames) if resolved else first


def _leaves_only_noise(rival: Rival) -> bool:
    if not rival.allowed or rival.count > _MOST_IN_GROUP + rival.scene.known:
        return False
    return leaves_only_noise(Workspace(rival.scene, best_rung(rival.allowed).config))


def _of_a_lone_group(start: Start, request: Request, at_least: int) -> list[Rival]:
    first = _climbed(start, request, at_least, start.frames)
    frame, rivals = _bare(start.frames[0], start.config, request), [first]
    if not request.learns_psf:
        parts = ("corrections", "extended", "background")
        if any(getattr(frame, part) != getattr(start.frames[0], part) for part in parts):
            rivals.append(_climbed(start, request, at_least, [frame]))
        best = max(rivals, key=lambda one: one.evidence)
        may_change = request.psf_error is None and request.switches.psf_corrections is None
        if may_change and any(map(_may_patch_its_psf, rivals)):
            resized = frame.with_psf(FlexiblePSF.resized(frame.psf), flexible=True)
            other = _climbed(start, request, at_least, [resized])
            # It includes the exact PSF, so its chains can weigh both counts. But in a rich cluster
            # one star more or less is chance, and terms would only slow the chains.
            fewer = other.allowed and other.count < min(best.count, _MOST_IN_GROUP)
            if other.evidence > best.evidence - WITHIN_REACH * bool(fewer):
                return [other]
        return [best]
    for rank, rival in enumerate(_smooth_rivals(frame, request, len(start.config.stars))):
        lumpy = with_fitted_terms(frame.with_psf(rival.psf), request).psf
        assert isinstance(lumpy, FlexiblePSF)
        is_new = rank == 0 and lumpy.fwhm < _DISTINCT * frame.psf.fwhm
        for psf in [lumpy.nearly_round(), lumpy][: 1 + is_new]:
            frames = [frame.with_psf(psf, flexible=True)]
            scene = Scene.of(frames, request.prior, max_stars=request.most_stars)
            rivals.append(Rival.climbed(scene, request.prior, at_least, _cost(start, scene)))
    best, *others = _contenders(rivals) or [first]
    if not others or not (best.is_plain and others[0].is_plain):
        return [best]
    return [best, _in_terms_of(best.scene, others[0].psf, at_least)]


def _may_patch_its_psf(rival: Rival) -> bool:
    """Whether a slightly wrong size could explain its last star, or what it leaves over."""
    frame = rival.scene.frames[0]
    if not (rival.allowed and frame.optics.gridded) or frame.psf.varies:
        return False
    gains = np.diff([rung.log_likelihood for rung in rival.ladder if rung.count <= rival.count])
    weak = len(gains) > 1 and gains[-1] < (_FAR_OFF * GIVEN_SIZE_ERROR) ** 2 * gains.sum()
    return bool(weak or (len(gains) and not _leaves_only_noise(rival)))


def _contenders(rivals: list[Rival]) -> list[Rival]:
    """The best two that differ in their count and have a chance."""
    by_count: dict[int, Rival] = {}
    for one in sorted((one for one in rivals if one.allowed), key=lambda one: -one.evidence):
        by_count.setdefault(one.count, one)
    ranked = list(by_count.values())
    return [one for one in ranked[:2] if one.evidence > ranked[0].evidence - WITHIN_REACH]


def _chose_smooth(frame: Frame, request: Request) -> bool:
    forced = request.switches.smooth or frame.observation.background_form == "smooth"
    return frame.background.knots > 0 and not forced


def _has_psf_stars(start: Start) -> bool:
    """Whether enough separate blobs show the PSF, or else nothing does."""
    fwhm, stars = start.frames[0].optics.fwhm, start.config.stars
    stars = independent(np.column_stack([stars[:, :FLUX], brightnesses(stars)]), fwhm)
    if len(stars) == 0:
        return not start.frames[0].extended
    # Two that carry the same lumps, and need no companions, vouch for each other.
    lumps, flux = start.frames[0].corrections, stars[:, FLUX]
    pair = len(stars) == ENOUGH_PSF_STARS - 1 and flux.min() > PSF_STAR_SHARE * flux.max()
    alike = pair and lumps is not None and lumps.free_form
    return bool(
        alike or count_psf_stars(stars, fwhm, faintest_flux(start.frames[0])) >= ENOUGH_PSF_STARS
    )


def _bare(frame: Frame, config: Config, request: Request) -> Frame:
    """Without the parts that may have been made of a group's own light."""
    sources = np.array([one.values[:FLUX] for one in frame.extended]).reshape(-1, 1, FLUX)
    gaps = np.linalg.norm(sources - config.stars[:, :FLUX], axis=2)
    apart = gaps.min(axis=1, initial=np.inf) > BLOB_LINK * frame.optics.fwhm
    needed = apart & bool(len(config.stars)) | bool(request.switches.extended)
    kept = tuple(compress(frame.extended, needed))
    frame = replace(frame, corrections=None, extended=kept)
    if _chose_smooth(frame, request) and _may_be_starlight(Scene.of([frame]), config):
        return replace(frame, background=Level())
    return frame


def _smooth_rivals(frame: Frame, request: Request, found: int) -> list[Rival]:
    """The contenders among smooth PSFs, from the frame's own width downwards."""
    assert isinstance(frame.psf, FlexiblePSF)
    family, width, rivals = type(frame.psf.base).__name__.lower(), frame.psf.fwhm, []
    most = min(
        found + _HIDDEN_STARS, TOP_RUNG if request.most_stars is None else request.most_stars
    )
    for narrowings in range(_MOST_NARROWINGS + 1):
        guess = typical_of(family, width * _NARROWER**narrowings)
        if guess.fwhm < NARROWEST * frame.optics.step:
            break
        smooth = frame.with_psf(FlexiblePSF.smooth(guess, request.shape_error), flexible=True)
        prior = replace(request.prior, count=None)
        scene = Scene.of([smooth], prior, max_stars=max(most, len(prior._known_rows)))
        rivals.append(Rival(scene, climb(scene) or []))
        best = max(one.evidence for one in rivals)
        if narrowings > 1 and rivals[-1].evidence < best - WITHIN_REACH:
            break
    return _contenders(rivals)


def _in_terms_of(scene: Scene, psf: PSF, at_least: int) -> Rival:
    """The scene tabulated at another PSF's size, so that the two share their terms."""
    ours = scene.psf
    assert isinstance(ours, FlexiblePSF)
    assert isinstance(psf, FlexiblePSF)
    moved = scene.with_frames([scene.frames[0].with_psf(ours.sized_like(psf), flexible=True)])
    found = Rival.climbed(moved, scene.prior, at_least)
    return replace(found, scene=scene.with_frames(found.scene.frames))


def with_fitted_terms(frame: Frame, request: Request, stretched: bool = False) -> Frame:
    """The frame with an uncertain PSF as terms, which move together with the stars."""
    psf = frame.psf
    if not (isinstance(request.psf, str) and isinstance(psf, FlexiblePSF)):
        return frame.with_psf(FlexiblePSF.around(psf, request.shape_error), flexible=True)
    base = psf.round_part() if isinstance(psf.base, Moffat) else typical_of(request.psf, psf.fwhm)
    terms = FlexiblePSF.unknown(base, request.shape_error)
    terms.values[2:4] = stretched * psf.values[2:4]
    return frame.with_psf(terms, flexible=True)


def is_uncertain(request: Request) -> bool:
    return request.learns_psf or request.shape_error > 0


def _climbed(start: Start, request: Request, at_least: int, frames: Sequence[Frame]) -> Rival:
    """With an uncertain PSF as terms, where a blend needs that or NUTS could use it."""
    frame, corrections = frames[0], frames[0].corrections
    detailed = corrections is not None and (corrections.free_form or corrections.layers > 1)
    wanted = corrections is None or request.psf_error or request.sampler == "pymc"
    if len(frames) == 1 and wanted and is_uncertain(request) and not (frame.psf.varies or detailed):
        frames = [with_fitted_terms(frame, request)]
    scene = Scene.of(frames, request.prior, max_stars=request.most_stars, colours=start.colours)
    return Rival.climbed(scene, request.prior, at_least, _cost(start, scene))


def _cost(start: Start, scene: Scene) -> float:
    """In log evidence, of the parts that a ladder holds fixed."""
    frame = scene.frames[0]
    cost = sum(one.cost for one in frame.extended)
    cost += start.psf_cost * (frame.corrections is not None)
    shared = first_shared(scene.packed)
    shared[: scene.sky_levels] = start.config.shared[: scene.sky_levels]
    return cost + sky.penalty(Workspace(scene, start.config._replace(shared=shared)))


def _may_be_starlight(scene: Scene, config: Config) -> bool:
    """Whether the sky's relief is faint enough to be the stars' wings or their neighbours."""
    glow = Workspace(scene, config).sky()
    return bool(np.sum(glow - np.quantile(glow, 0.1)) < _MOST_HIDDEN * config.stars[:, FLUX].sum())
