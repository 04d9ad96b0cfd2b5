"""What the search may do with a draft. No other code reads its crowding or the user's switches."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.search.candidates.galaxy import Sizes
from bayestars.inference.search.draft import Draft, Name, Part
from bayestars.inference.search.noise.estimate import NoisePlan
from bayestars.inference.search.parts.artefacts import Artefacts
from bayestars.inference.search.parts.companions import Companions
from bayestars.inference.search.parts.corrections import PsfCorrections
from bayestars.inference.search.parts.galaxies import Galaxies
from bayestars.inference.search.parts.profile import Profile
from bayestars.inference.search.parts.sky import Sky
from bayestars.inference.search.parts.stars import Stars
from bayestars.inference.search.psf_stars import (
    ENOUGH_PSF_STARS,
    MANY_STARS,
    count_psf_stars,
    independent,
    one_blob,
)
from bayestars.kernels.source import FLUX
from bayestars.model.psf.corrections import FIRST_RING, GROUPS

_CROWDED = 0.13  # stars a noise area, beyond which a best fit leaves much light unexplained
_CONFUSED = 0.33  # and beyond which a clump is no sign of a galaxy
_FEW_STARS = 30  # so few are no crowd, however close
_PROBES = 500  # pixels at which the crowding is measured
_MOST_ROUNDS = 6  # a tight group gives up only a few of its stars in each
_ROUNDS_IN_A_CROWD = 3  # the sampler finds the rest of a crowd far sooner
_STIFFER = 4.0  # times the usual knot spacing; a supple sky would take a confused field's wings
_FIRST_FIT_EXCESS = 0.8  # a learnt profile takes in lumps and neighbours, and comes out too wide
_FORCED_WIDTH = 0.02  # of the prior on corrections that the user has switched on
_SMALL_FRAME = 2500.0  # square FWHM; in a larger one, no one source sways the PSF or the sky
_WIDEST_STAMP = 64  # pixels, in radius, which bounds the time that a galaxy takes
_WIDEST_GALAXY = 16.0  # FWHM, of its stamp; any wider light is left to a smooth sky
_BROAD_GALAXY = 1.9  # FWHM, in half-light radius; a smooth sky can follow any broader light
_COMMON_GALAXIES = 3  # among so many, small ones are expected too
# In FWHM: the half-light radius below which galaxies are taken to be rarer than groups of stars.
_RESOLVED_ALONE = 0.85  # a blob alone in its frame was most likely cut out as a group of stars
_RESOLVED_IN_FIELD = 0.52  # there a small galaxy is about as common as a close triple
_RESOLVED_IF_COMMON = 0.33  # where galaxies abound, it is as common as a close pair


@dataclass(frozen=True)
class Plan:
    parts: tuple[Part, ...]  # all of them; `Name` gives the order in which they are fitted
    barred: frozenset[Name]  # those that may not be fitted
    forced: frozenset[Name]  # those that are fitted even where they would be kept fixed
    noise: NoisePlan
    rounds: int
    looks_confused: bool
    retries: bool  # whether parts are tried in other orders
    provisional: bool  # whether a sampler's stars should judge the parts again


_plans = WeakKeyDictionary[Draft, dict[bool, Plan]]()


def plan_for(draft: Draft, fixed: Collection[Name] = ()) -> Plan:
    plans, wait = _plans.setdefault(draft, {}), Name.COMPANIONS in fixed
    if wait not in plans:
        plans[wait] = _plan(draft, wait)
    return plans[wait]


def _plan(draft: Draft, companions_wait: bool) -> Plan:
    request, frame, switches = draft.request, draft.frame, draft.request.switches
    gridded, form = frame.optics.gridded, frame.observation.background_form
    crowding, confused, alone = _crowding(draft), draft.confused, _is_one_blob(draft)
    crowded = crowding > _CROWDED or confused
    smooth = form == "smooth" or (switches.smooth if form == "auto" else False)
    # A PSF that is learnt from one blob may be far wider than its stars are.
    blend = request.learns_psf and alone
    corrects = bool(gridded and len(draft.stars)) and bool(
        switches.psf_corrections or switches.psf_varies or (request.psf_error != 0 and not alone)
    )
    spoilt = gridded and switches.outliers is not False
    galaxies = not (confused or blend) if switches.extended is None else switches.extended
    sampled = crowded and draft.revisions > 0  # a best fit would undo what the sampler found
    allowed = {
        Name.SKY: smooth is not False,
        Name.STARS: not sampled,
        Name.ARTEFACTS: spoilt and not confused,
        Name.PROFILE: frame.flexible,
        Name.CORRECTIONS: corrects,
        Name.COMPANIONS: not draft.revisions,
        Name.GALAXIES: gridded and galaxies and not sampled,
    }
    parts = (
        Sky(frame.optics.fwhm * (_STIFFER if confused else 1.0), bool(smooth)),
        Stars(),
        Profile(),
        PsfCorrections(_correction_groups(draft), confused, moves_stars=not sampled),
        Companions(),
        Artefacts(short_ones=not (crowded or blend or companions_wait)),
        Galaxies(_galaxy_sizes(draft, smooth is not False)),
    )
    fits_psf = corrects or request.learns_psf
    noise = NoisePlan(
        # A chain's stars take up noise that is as smooth as they are, which then seems ever lower.
        measures=draft.measures_noise and not (draft.revisions and frame.noise.correlation > 1),
        may_keep_stated=not switches.measure_noise,
        may_raise=switches.measure_noise is not False,
        sparse=crowding <= _CROWDED / 2,
        floor=request.psf_error != 0 and not (confused and not draft.revisions),
        psf_star=request.psf_error != 0,
        floor_is_hidden=crowded and draft.revisions > 1,
        local_errors=gridded and not confused,
        fits_psf=fits_psf,
        psf_comes_later=bool(request.psf_error) and not fits_psf,
        psf_is_known=not blend and (len(draft.stars) > 0 or not request.learns_psf),
        outliers=spoilt,
        hits=spoilt and not (crowded or frame.observation.binned),
    )
    small = len(frame.plain.x) < _SMALL_FRAME * draft.fwhm_pixels**2
    return Plan(
        parts=parts,
        barred=frozenset(name for name, may in allowed.items() if not may),
        forced=frozenset([Name.SKY] * bool(smooth)),
        noise=noise,
        rounds=_ROUNDS_IN_A_CROWD if crowded else _MOST_ROUNDS,
        looks_confused=confused or crowding > _CONFUSED,
        retries=small and not confused,
        provisional=crowded or (frame.background.knots > 0 and allowed[Name.GALAXIES]),
    )


def _crowding(draft: Draft) -> float:
    """Stars a noise area, over most of the frame. A compact cluster leaves the rest of it clear."""
    stars, plain = draft.stars, draft.frame.plain
    stars = stars[stars[:, FLUX] >= draft.scene.packed.prior.flux_min / 2]  # known ones may be dark
    if len(stars) <= _FEW_STARS:
        return 0.0
    usable = np.flatnonzero(plain.weight)
    probes = usable[:: len(usable) // _PROBES + 1]
    gaps = KDTree(stars[:, :FLUX]).query(np.c_[plain.x[probes], plain.y[probes]])[0]
    # This is the density of random points that would leave half of all pixels so far from one.
    typical = math.log(2) / (math.pi * np.median(gaps) ** 2) * draft.frame.optics.step**2
    return min(len(stars) / len(usable), typical) * draft.frame.noise_area


def _is_one_blob(draft: Draft) -> bool:
    fwhm = draft.frame.psf.fwhm * (_FIRST_FIT_EXCESS if draft.request.learns_psf else 1)
    stars, flux_min = independent(draft.stars, fwhm), draft.scene.packed.prior.flux_min
    return 0 < len(stars) < MANY_STARS and one_blob(stars, fwhm, flux_min)


def _galaxy_sizes(draft: Draft, may_be_smooth: bool) -> Sizes:
    fwhm, galaxies = draft.scene.fwhm, len(draft.frame.extended)
    broad, widest = math.inf, _WIDEST_STAMP * draft.frame.optics.step
    if may_be_smooth:
        broad, widest = _BROAD_GALAXY * fwhm, min(widest, _WIDEST_GALAXY * fwhm)
    if draft.request.switches.extended or galaxies >= _COMMON_GALAXIES:
        return Sizes(_RESOLVED_IF_COMMON * fwhm, broad, widest, True)
    blobs = galaxies + count_psf_stars(draft.stars, fwhm, draft.scene.packed.prior.flux_min)
    in_field = blobs >= ENOUGH_PSF_STARS
    resolved = _RESOLVED_IN_FIELD if in_field else _RESOLVED_ALONE
    return Sizes(resolved * fwhm, broad, widest, in_field)


def _correction_groups(draft: Draft) -> dict[int, float]:
    """The groups of corrections to the PSF that may come in, with the least prior width of each."""
    request, switches, fitted = draft.request, draft.request.switches, draft.corrections
    groups, forced = dict[str, float](), _FORCED_WIDTH * bool(switches.psf_corrections)
    if request.shape_error or switches.psf_corrections is not False:
        groups = dict.fromkeys(("size", "shape", "wings"), request.shape_error or forced)
    if switches.psf_varies or (switches.psf_varies is None and len(draft.stars) >= MANY_STARS):
        groups["size_slope"] = _FORCED_WIDTH * bool(switches.psf_varies)
        if fitted and fitted.strengths[GROUPS.index("size_slope")]:
            groups |= dict.fromkeys(("size_curve", "shape_slope"), 0.0)
    numbered = {GROUPS.index(name): width for name, width in groups.items()}
    if switches.psf_corrections is not False and request.free_form:
        numbered[FIRST_RING] = forced
    return numbered
