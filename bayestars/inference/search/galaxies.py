"""Is this clump of stars a galaxy? Each is put to a contest, and the winner goes in."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayestars.inference.fitting.dense import admitted
from bayestars.inference.fitting.stars import add_stars, polish, prune, shadow
from bayestars.inference.parts import sky
from bayestars.inference.parts.kinds import LEAST_LOG_ODDS, Doubt
from bayestars.inference.search.clumps import BUMP_SIZE, bumps_in_sky, clumps_of, first_guess
from bayestars.inference.search.contest import LONGEST_SHIFT, Contest, Reading, Round, smallness
from bayestars.inference.search.draft import Draft
from bayestars.inference.search.evidence import evidence
from bayestars.inference.search.plain import leaves_only_noise
from bayestars.inference.search.profile import refit_profile
from bayestars.inference.search.psfs import MANY_STARS, WITNESS_SHARE, WITNESSES, witnesses
from bayestars.kernels.source import FITTED, FLUX, free_stars
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Smooth
from bayestars.model.extended import (
    LOG_FLUX,
    LOG_SIZE,
    PARAMETERS,
    Extended,
    Stamp,
    described,
)
from bayestars.observations.layouts import Grid
from bayestars.support.arrays import Array

_DOUBTFUL, _MOST_IN_DOUBT = (LEAST_LOG_ODDS, 6.0), 3  # log odds and stars, if the kind is sampled
_COMMON = 3  # galaxies; among so many, small ones are expected too
# In FWHM. A blob alone in its frame was most likely cut out as a group of stars. In a field,
# a small galaxy is about as common as a close triple.
RESOLVED_ALONE, _RESOLVED_IN_FIELD, _RESOLVED_IF_COMMON = 0.85, 0.52, 0.33
_SWAYED_KNOTS, _MOST_TRIALS = 500, 2  # one galaxy can set the strength of a sky so small
_UNDER_GALAXY = 3.2  # FWHM; a wider half-light radius is a glow's
_FEWEST_CONTESTS, _PIXELS_A_CONTEST = 30, 1500  # a round; the brightest clumps go first
_SLACK = 12.0  # in log likelihood, for each star dropped
_REFITS = 2
_MOST_MEMBERS = 40  # a larger clump is a cluster
_WIDEST_STAMP = 64  # pixels, in radius
_WIDEST_ON_SMOOTH = 10.0  # FWHM; anything wider is the smooth sky's to hold
_STAMP_RADII, _SPARE = 4.0, 1.1  # half-light radii that hold the light; and room for them to grow
_SMALLEST_STAMP = 4  # pixels across, or it could not show a shape
_MEMBER_RADII = 1.5  # half-light radii, within which a star may be part of a galaxy
_TRIAL_SIGMAS, _CONTEST_SIGMAS = 1.0, 3.0  # of a bump; one that sways the sky hides its own height
_STRENGTH_GRAIN = 2 / 3  # in log; a lesser change of the sky's strength overturns no verdict
_DEEPEST_FALL = 0.8  # of the sky in one step, which must leave it positive


class Spot(NamedTuple):
    cells: tuple[tuple[int, ...], ...]
    sky: float | None  # the smooth sky's rough strength, or None for any
    tried_afresh: bool = False


def _key(positions: Array, draft: Draft, grain: float) -> Spot:
    """A verdict stands until the positions move, or the smooth sky that rivals a galaxy weakens."""
    smooth = draft.frame.background
    strength = math.log(smooth.spectrum.strength) if isinstance(smooth, Smooth) else math.inf
    cells = np.rint(positions / (grain * draft.scene.fwhm)).astype(int)
    return Spot(tuple(sorted(map(tuple, cells.tolist()))), np.rint(strength / _STRENGTH_GRAIN))


def _reach(values: Array, fwhm: float) -> float:
    return _STAMP_RADII * float(described(values)["size"]) + 2 * fwhm


def _is_within(position: Array, values: Array, fwhm: float) -> bool:
    return math.dist(position[:2], values[:2]) < _reach(values, fwhm)


def _in_a_field(draft: Draft) -> bool:
    stars = witnesses(draft.stars, draft.scene.fwhm, draft.scene.packed.prior.flux_min)
    return stars + len(draft.frame.extended) >= WITNESSES


def resolved_radius(draft: Draft, forced: bool = False) -> float:
    """The half-light radius below which this frame's galaxies are taken to be rare."""
    if forced or len(draft.frame.extended) >= _COMMON:
        return _RESOLVED_IF_COMMON * draft.scene.fwhm
    return (_RESOLVED_IN_FIELD if _in_a_field(draft) else RESOLVED_ALONE) * draft.scene.fwhm


def sort_out_galaxies(draft: Draft, verdicts: dict[Spot, Doubt], resolved: float) -> int:
    """Fit the galaxies again and look for more. Returns how many stars or galaxies went or came.

    `verdicts` remembers the clumps that were judged.
    """
    fwhm, changes = draft.scene.fwhm, 0
    smooth = draft.frame.background
    swayed = isinstance(smooth, Smooth) and smooth.lattice.size < _SWAYED_KNOTS
    stars, guesses = draft.stars, list(bumps_in_sky(draft, _TRIAL_SIGMAS)[: _MOST_TRIALS * swayed])
    if swayed and len(clump := max(clumps_of(draft), key=len, default=())) > 1:
        guesses.append(first_guess(stars[clump], fwhm))
    for guess in guesses:
        if _is_new(draft, guess, verdicts, afresh=True):
            # With no glow at all; or with one that may not follow the light under the galaxy.
            changes += any(_try_afresh(draft, guess, r, resolved) for r in (np.inf, _UNDER_GALAXY))
    shared = Round(draft, resolved)
    changes += refit_galaxies(draft, shared)
    stars, affordable = draft.stars, _FEWEST_CONTESTS + len(shared.root) // _PIXELS_A_CONTEST
    for clump in sorted(clumps_of(draft), key=lambda rows: -stars[rows, FLUX].sum())[:affordable]:
        key = _key(stars[clump, :2], draft, 0.5)
        members = np.flatnonzero(np.isin(draft.stars[:, 0], stars[clump, 0]))
        lost = verdicts.get(key._replace(sky=None))  # so clearly that the sky does not matter
        if not lost and key not in verdicts and len(clump) == len(members) <= _MOST_MEMBERS:
            changed, doubt = _judge(draft, members, None, first_guess(stars[clump], fwhm), shared)
            verdicts[key._replace(sky=None) if doubt.log_odds < -_SLACK else key] = doubt
            changes += changed
    for guess in bumps_in_sky(draft, _CONTEST_SIGMAS):
        if _is_new(draft, guess, verdicts, afresh=False):
            changes += _judge(draft, _near(draft, guess, BUMP_SIZE * fwhm), None, guess, shared)[0]
    return changes


def refit_galaxies(draft: Draft, shared: Round) -> int:
    """Returns how many stars or galaxies went."""
    return sum(
        _judge(draft, _members(draft, old.values), old, old.values, shared)[0]
        for old in draft.frame.extended
    )


def take_out_plain_galaxies(draft: Draft) -> bool:
    """Those that no flaw of the PSF could have made, before its corrections learn their light.

    Without any, the draft is left as it was.
    """
    frame, config, few = draft.frame, draft.config, len(draft.stars) < MANY_STARS
    if not few and leaves_only_noise(draft):
        return False
    for _ in range(_REFITS):  # or a tight group would have no other way to be wide
        add_stars(draft, companions=True)
        polish(draft)
        prune(draft)
    if few and _in_a_field(draft):
        # A galaxy among so few has widened the PSF to suit itself, and so looks far too small.
        sort_out_galaxies(draft, {}, resolved=0.0)
        # Only the widest goes, for if the PSF is too narrow then true stars look wide too.
        if not _keep_plain_galaxies(draft, resolved=0.0, most=1):
            draft.rebuild(frame, config)
            return False
        refit_profile(draft)
    sort_out_galaxies(draft, {}, resolved := resolved_radius(draft))
    if not (found := _keep_plain_galaxies(draft, resolved)):
        draft.rebuild(frame, config)
    return found


def _keep_plain_galaxies(draft: Draft, resolved: float, most: int | None = None) -> bool:
    """The widest first, with the stars that are no one's companions. Whether there are any."""
    sources, stars, fwhm = draft.frame.extended, draft.stars, draft.scene.fwhm
    values = np.reshape([one.values for one in sources], (-1, len(PARAMETERS)))
    rows = free_stars(np.c_[values[:, :LOG_FLUX], np.exp(values[:, LOG_FLUX])])
    # Fainter ones could be a star's halo or its spikes, and could hardly sway the PSF.
    least = np.maximum(shadow(rows, stars, fwhm), WITNESS_SHARE * stars[:, FLUX].max(initial=0))
    wide = np.array([smallness(one, resolved) < _DOUBTFUL[1] for one in values], bool)
    plain = list(compress(sources, wide & (rows[:, FLUX] > least)))
    if plain := sorted(plain, key=lambda one: -one.values[LOG_SIZE])[:most]:
        draft.put(0, replace(draft.frame, extended=tuple(plain)))
        draft.set_stars(stars[stars[:, FLUX] > shadow(stars, stars, fwhm)])
        add_stars(draft, companions=False)
        polish(draft)
    return bool(plain)


def _near(draft: Draft, values: Array, reach: float) -> Array:
    return np.flatnonzero(np.hypot(*(draft.stars[:, :2] - values[:2]).T) < reach)[:_MOST_MEMBERS]


def _members(draft: Draft, values: Array) -> Array:
    """The stars that may stand for this galaxy's light."""
    return _near(draft, values, _MEMBER_RADII * float(described(values)["size"]) + draft.scene.fwhm)


def _is_new(draft: Draft, guess: Array, verdicts: dict[Spot, Doubt], afresh: bool) -> bool:
    """Whether no galaxy stands there, and none was tried. From now on, one was."""
    gaps = [math.dist(one.values[:2], guess[:2]) for one in draft.frame.extended]
    key, tried = (
        _key(guess[None, :2], draft, 2.0)._replace(tried_afresh=afresh),
        Doubt(draft.stars[:0], -math.inf),
    )
    return (
        min(gaps, default=np.inf) > 2 * draft.scene.fwhm
        and verdicts.setdefault(key, tried) is tried
    )


def _try_afresh(draft: Draft, values: Array, reach: float, resolved: float) -> int:
    """A sky that holds a galaxy is so rough that it holds it cheaply. So fit both afresh."""
    frame, config, before, fwhm = draft.frame, draft.config, evidence(draft), draft.scene.fwhm
    if not isinstance(smooth := frame.background, Smooth):
        return 0
    # A bump in a galaxy's outskirts is most likely its own light, so that galaxy is fitted instead.
    host = next((one for one in frame.extended if _is_within(values, one.values, fwhm)), None)
    source, values = host, host.values if host else values
    away = np.hypot(frame.plain.x - values[0], frame.plain.y - values[1]) > reach * fwhm
    draft.rebuild(replace(frame, background=Level()))
    if away.any():
        sky.settle(draft, smooth.lattice, draft.trust() * away, False)
    for turn in range(1 + _REFITS):
        members = _near(draft, values, BUMP_SIZE * fwhm)
        if source:  # fainter stars may hold its outskirts
            around = _near(draft, values, _reach(values, fwhm))
            members = np.union1d(
                members, around[np.log(draft.stars[around, FLUX]) < values[LOG_FLUX]]
            )
        if (
            fitted := _contest(draft, members, source, values, Round(draft, resolved), True)
        ) is None:
            break
        source = _put_in(draft, fitted, members, source)
        if math.exp((values := source.values)[LOG_SIZE]) > _UNDER_GALAXY * fwhm:
            break
        if turn:  # at first the galaxy lacks its outskirts, and the sky would take them back
            sky.settle(draft, smooth.lattice, np.ones(len(away)), False)
        polish(draft)
        prune(draft)
    compact = source and math.exp(values[LOG_SIZE]) < _UNDER_GALAXY * fwhm
    log_odds = evidence(draft) - before - smallness(values, resolved) if compact else 0.0
    if source and log_odds > 0:
        gone = max(len(config.stars) - len(draft.stars), 0)
        source = source if host else replace(source, log_odds=log_odds, stars=gone)
        others = (one for one in frame.extended if one is not host)
        draft.put(0, replace(draft.frame, extended=(*others, source)))
        return 1
    draft.rebuild(frame, config)
    return 0


class _Outcome(NamedTuple):
    contest: Contest
    found: Reading  # the best with a galaxy
    log_odds: float  # on that
    stars: Array  # the best reading without, of those that a chain could swap it for


def _contest(
    draft: Draft, members: Array, old: Extended | None, values: Array, shared: Round, sure: bool
) -> _Outcome | None:
    """On a stamp that suits the galaxy. Unless `sure`, a hopeless one is soon given up."""
    frame, fwhm, grid = draft.frame, draft.scene.fwhm, draft.frame.observation.pixels
    assert isinstance(grid, Grid)
    widest, spread = _WIDEST_STAMP * grid.step, np.abs(draft.stars[members, :2] - values[:2])
    if isinstance(frame.background, Smooth):
        widest = min(widest, _WIDEST_ON_SMOOTH * fwhm)
    for _ in range(1 + _REFITS):
        radius = min(max(_SPARE * _reach(values, fwhm), spread.max(initial=0) + 2 * fwhm), widest)
        stamp = Stamp(grid, frame.shares, values[0], values[1], radius)
        if min(part.stop - part.start for part in stamp.window) < _SMALLEST_STAMP:
            return None
        contest = Contest(draft, members, old, stamp, shared)
        plain = contest.fit(None, tuple(range(len(members)))).log_evidence
        found = contest.best_with_galaxy(values, -math.inf if sure else plain)
        assert found.values is not None
        values, hopeless = found.values, not sure and found.log_evidence < plain - _SLACK
        if _reach(values, fwhm) < _SPARE**2 * radius or radius == widest or hopeless:
            break
    could_be_stars = math.exp(values[LOG_SIZE]) < fwhm or _stands_for_few(old)
    readings = [(plain, contest.members)]
    if len(members) <= _MOST_IN_DOUBT + 1 and could_be_stars and not hopeless:
        readings += contest.as_more_stars(values)
    log_odds = found.log_evidence - float(np.logaddexp.reduce([one[0] for one in readings]))
    stars = max(readings, key=lambda one: (len(one[1]) <= _MOST_IN_DOUBT, one[0]))[1]
    return _Outcome(contest, found, log_odds, stars)


def _stands_for_few(old: Extended | None) -> bool:
    """Whether a star or a pair is its rival, so that each new contest gives its odds afresh."""
    return old is not None and old.stars <= 2


def _put_in(draft: Draft, outcome: _Outcome, members: Array, old: Extended | None) -> Extended:
    """The galaxy takes the place of its stars, and their neighbours and the sky make room."""
    contest, found, odds, _ = outcome
    assert found.values is not None
    frame, stars, dropped = draft.frame, draft.stars, np.delete(members, found.kept)
    odds = odds if old is None or _stands_for_few(old) else old.log_odds
    source = Extended(contest.stamp, found.values, odds, old.stars if old else len(dropped))
    frame = replace(frame, extended=(*(one for one in frame.extended if one is not old), source))
    (kept, nearby, knots), most = (
        contest.steps(found),
        np.array([LONGEST_SHIFT * contest.fwhm] * 2 + [np.inf]),
    )
    for rows, step in ((members[sorted(found.kept)], kept), (contest.others, nearby)):
        stars[rows, FITTED] += np.clip(step, -most, most)
    if isinstance(smooth := frame.background, Smooth):
        field = smooth.values.copy()
        # The step is for the sky itself, and the field is its log.
        field[contest.knots] += np.log1p(np.maximum(knots, -_DEEPEST_FALL))
        frame = replace(frame, background=replace(smooth, values=field))
    draft.put(0, frame)
    draft.set_stars(admitted(draft.scene, np.delete(stars, dropped, axis=0)))
    return source


def _judge(
    draft: Draft, members: Array, old: Extended | None, values: Array, shared: Round
) -> tuple[int, Doubt]:
    """Put in the better reading. Returns the changes made, and what is known of the other."""
    frame, config, doubt = draft.frame, draft.config, Doubt(draft.stars[members], -math.inf)
    if (fitted := _contest(draft, members, old, values, shared, old is not None)) is None:
        return 0, doubt
    contest, found, log_odds, as_stars = fitted
    assert found.values is not None
    dropped, size = len(members) - len(found.kept), found.values[LOG_SIZE]
    few = 0 < dropped == len(members) and len(as_stars) <= _MOST_IN_DOUBT
    if few and _DOUBTFUL[0] < log_odds < _DOUBTFUL[1]:
        galaxy = Extended(contest.stamp, found.values, log_odds, dropped)
        doubt = Doubt(as_stars, log_odds, galaxy, contest.log_abundance(found.values))
    if log_odds <= 0 or (old is None and size >= contest.largest):
        draft.put(0, replace(frame, extended=tuple(s for s in frame.extended if s is not old)))
        if old is not None:  # stars take its light, before a neighbour's contest can
            add_stars(draft, companions=True)
            polish(draft)
        return int(old is not None), doubt._replace(log_odds=min(log_odds, 0))
    # The stamp's problem is only linear, so the exact likelihood has the last word.
    least = draft.log_likelihood() - _SLACK * (dropped + 3)
    source, smooth = _put_in(draft, fitted, members, old), frame.background
    for _ in range(_REFITS):
        if draft.log_likelihood() < least and isinstance(smooth, Smooth):  # it has far to fall
            sky.settle(draft, smooth.lattice, np.ones(len(shared.root)), True)
            afresh = Round(draft, shared.resolved)
            again = _contest(draft, members[:0], source, source.values, afresh, True)
            source = _put_in(draft, again, members[:0], source) if again else source
    if draft.log_likelihood() >= least:
        return dropped + (old is None), doubt
    draft.put(0, frame)
    draft.restart(config)
    return 0, Doubt(doubt.stars, -math.inf)
