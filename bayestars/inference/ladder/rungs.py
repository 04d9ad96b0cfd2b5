"""The ladder: the best fit for each count of stars, each rung started from the one below."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayestars.inference.fitting.dense import Peak, fisher_matrix, maximise, maximise_near
from bayestars.inference.fitting.scan import gain_as_rare, scan
from bayestars.kernels.likelihood import load
from bayestars.kernels.marginal_prior import log_marginal_prior
from bayestars.kernels.pointwise import precision
from bayestars.kernels.prior import log_shared_prior
from bayestars.kernels.source import FLUXES, FREE, KNOWN, X, Y, brightnesses
from bayestars.kernels.state import MOST_IN_BLOCK, Config, State, first_shared, new_state
from bayestars.model.scene import Scene

TOP_RUNG = MOST_IN_BLOCK - 2
MOST_IN_GROUP = 26
_CLEAR_GAIN = 12.0
_USELESS_RUNGS = 2  # a ring of four stars gains little from a third, but much from a fourth
_PULL = 2.5  # FWHM; farther stars hardly make room for a new one
_ALL_NEAR = 2  # stars; the sky still holds much of the light of so few, and must move with them
_BLIND_ANGLES = (np.arange(4) + 0.5) * math.pi / 4  # off the axes, where a mirror makes a saddle

Starts = Callable[[Scene, State, Config], list[Config]]


@dataclass(frozen=True, eq=False)
class Rung:
    config: Config
    log_likelihood: float
    score: float
    log_laplace: float  # approximate log of P(count) times its evidence

    @property
    def count(self) -> int:
        return len(self.config.stars)


def promising_starts(scene: Scene, state: State, below: Config) -> list[Config]:
    """Ways to add a star: at the residual's best peaks, or by splitting one that fits badly."""
    load(scene.packed, state, below)
    found = scan(scene, state)
    peaks = found.peaks(0.0)[0][:3]
    if len(peaks) == 0:
        peaks = found.stars[None, len(found.y) // 2, len(found.x) // 2]
    splits = _elongated(scene, state, below)[:2]
    if scene.imaging:
        peaks = peaks[:2]
    else:  # channels show no direction in which a star is stretched
        brightest = np.argsort(-brightnesses(below.stars), kind="stable")[:2]
        splits += [(int(index), angle) for index in brightest for angle in _BLIND_ANGLES]
    starts = [Config(np.vstack([below.stars, peak]), below.shared) for peak in peaks]
    for index, angle in splits:
        offset = 0.15 * scene.fwhm * np.array([math.cos(angle), math.sin(angle)])
        stars = np.vstack([below.stars, below.stars[index]])
        stars[[index, -1], FLUXES] /= 2
        stars[[index, -1], :2] += [offset, -offset]
        stars[-1, KNOWN] = FREE
        starts.append(Config(stars, below.shared))
    return starts


def _elongated(scene: Scene, state: State, config: Config) -> list[tuple[int, float]]:
    """Stars in order of how much their residual looks like a split, each with its direction."""
    pixels, sigma, ranked = scene.packed.pixels, scene.fwhm / 2.355, []
    weight = precision(pixels, state.expected)
    pull = weight * (pixels.counts - state.expected)
    x, y = np.hstack([frame.placement.back(frame.plain.x, frame.plain.y) for frame in scene.frames])
    for index, star in enumerate(config.stars):
        near = np.flatnonzero(np.abs(y - star[Y]) < 3 * sigma)
        offset = (x[near] - star[X] + 1j * (y[near] - star[Y])) / sigma
        quadrupole = offset**2 * np.exp(-0.5 * np.abs(offset) ** 2)
        signal = np.sum(pull[near] * quadrupole)
        noise = math.sqrt(np.sum(weight[near] * np.abs(quadrupole) ** 2)) + 1e-300
        ranked.append((abs(signal) / noise, index, float(np.angle(signal)) / 2))
    return [(index, angle) for _, index, angle in sorted(ranked, reverse=True)]


def ground(scene: Scene, state: State, fit_psf: bool = True) -> Peak:
    """The fit with no stars but the known ones."""
    known = scene.packed.prior.known
    config = Config(state.stars[:0].copy(), first_shared(scene.packed))
    if len(known):
        load(scene.packed, state, config)
        found = scan(scene, state)
        columns = np.abs(found.x - known[:, :1]).argmin(axis=1)
        rows = np.abs(found.y - known[:, 1:2]).argmin(axis=1)
        fluxes = found.stars[rows, columns, FLUXES]
        config = Config(np.column_stack([known[:, :2], fluxes, range(len(known))]), config.shared)
    return maximise(scene, state, config, fit_psf=fit_psf)


def _best_from(
    scene: Scene, state: State, starts: list[Config], rival: float = -math.inf, added: bool = False
) -> Peak:
    """The highest of some short climbs, with the PSF held. A star just `added` moves few others."""
    peaks, short = [], dict[str, Any](steps=12, tolerance=0.05)
    for start in starts:
        if added and scene.imaging and len(start.stars) > _ALL_NEAR:
            peak = maximise_near(scene, state, start, _PULL * scene.fwhm, rival=rival, **short)
        else:
            peak = maximise(scene, state, start, fit_psf=False, rival=rival, **short)
        peaks.append(peak)
        rival = max(rival, peak.score)
    return max(peaks, key=lambda peak: peak.score)


def next_peak(scene: Scene, state: State, below: Config, starts: Starts = promising_starts) -> Peak:
    """The best fit with one more star."""
    if scene.flexible:  # with too few stars, the PSF was bent to stand in for the missing ones
        unbent = np.append(below.shared[: scene.first_term], scene.packed.origin)
        below = maximise(scene, state, Config(below.stars, unbent), steps=8, fit_psf=False).config
    best = _best_from(scene, state, starts(scene, state, below), added=True).config
    return maximise(scene, state, best, steps=12 if scene.flexible else 60, tolerance=0.01)


def as_rung(scene: Scene, state: State, peak: Peak) -> Rung:
    config = peak.config
    load(scene.packed, state, config)
    members = np.arange(len(config.stars))
    fisher = fisher_matrix(scene, state, members, len(config.shared), vague=True)
    volume = 0.5 * (len(fisher) * math.log(2 * math.pi) - np.linalg.slogdet(fisher)[1])
    prior = log_marginal_prior(scene.packed, state, state.stars[: len(members)])
    prior += log_shared_prior(scene.packed.prior, config.shared)
    return Rung(config, peak.log_likelihood, peak.score, peak.log_likelihood + prior + volume)


def climb(scene: Scene, at_least: int = 0) -> list[Rung] | None:
    """The ladder up to `at_least` stars, and on until more stop helping.

    Returns None for a field with more stars than a ladder holds.
    """
    state = new_state(scene.packed)
    ladder = [as_rung(scene, state, ground(scene, state))]
    while ladder[-1].count < scene.most_stars:
        top, best = ladder[-1], best_rung(ladder)
        stalled = top.count - best.count >= _USELESS_RUNGS and best.log_laplace > -math.inf
        if stalled and top.count >= min(at_least, TOP_RUNG):
            break
        if scene.most_stars > TOP_RUNG and not stalled and looks_crowded(scene, state, top.config):
            return None
        ladder.append(as_rung(scene, state, next_peak(scene, state, top.config)))
    return _descend(scene, ladder)


def looks_crowded(scene: Scene, state: State, config: Config) -> bool:
    if len(config.stars) >= MOST_IN_GROUP:
        return True
    if len(config.stars) < 2 or not scene.imaging:  # in channels, any peak may be a sidelobe
        return False
    load(scene.packed, state, config)
    gains = scan(scene, state).peaks(gain_as_rare(_CLEAR_GAIN, scene.bands))[1]
    # Far weaker peaks may be the rings of a star that is not yet subtracted.
    return len(gains) > 0 and np.sum(gains > 0.05 * gains[0]) > MOST_IN_GROUP + 10


def improve(scene: Scene, ladder: list[Rung], starts: list[Config]) -> list[Rung]:
    """The ladder, bettered or lengthened by climbing from `starts`, such as the best draws."""
    state, rungs = new_state(scene.packed), {rung.count: rung for rung in ladder}
    for start in starts:
        count = len(start.stars)
        if count <= MOST_IN_BLOCK and (count in rungs or count - 1 in rungs):
            peak = maximise(scene, state, start, steps=30)
            if count not in rungs or peak.score > rungs[count].score:
                rungs[count] = as_rung(scene, state, peak)
    return [rungs[count] for count in sorted(rungs)]


def _descend(scene: Scene, ladder: list[Rung]) -> list[Rung]:
    """Improve the rungs near the best by taking a star from the rung above.

    A climb can settle on a poor arrangement, which the spare star of the next rung then undoes.
    """
    state, lowest = new_state(scene.packed), max(best_rung(ladder).count - 1, ladder[0].count + 2)
    for index in range(len(ladder) - 2, lowest - ladder[0].count - 1, -1):
        if ladder[index + 1].score - ladder[index].score < 6:
            continue  # no rearrangement could gain enough to matter
        best = _best_from(scene, state, reductions(ladder[index + 1].config), ladder[index].score)
        if best.score > ladder[index].score:
            ladder[index] = as_rung(scene, state, maximise(scene, state, best.config))
    return ladder


def reductions(above: Config) -> list[Config]:
    """The three gentlest ways to merge a free star into its neighbour."""
    stars = above.stars
    if len(stars) == 1:
        return [Config(stars[:0], above.shared)]
    gaps = np.sum((stars[:, None, :2] - stars[:, :2]) ** 2, axis=2) + np.diag([np.inf] * len(stars))
    harm = np.where(stars[:, KNOWN] == FREE, brightnesses(stars) * gaps.min(axis=1), np.inf)
    starts = []
    for index in np.argsort(harm, kind="stable")[:3]:
        if np.isfinite(harm[index]):
            pair, merged = [index, gaps[index].argmin()], stars.copy()
            merged[pair[1], :2] = np.average(
                stars[pair, :2], axis=0, weights=brightnesses(stars[pair])
            )
            merged[pair[1], FLUXES] = stars[pair, FLUXES].sum(axis=0)
            starts.append(Config(np.delete(merged, index, axis=0), above.shared))
    return starts


def best_rung(ladder: list[Rung]) -> Rung:
    return max(ladder, key=lambda rung: rung.log_laplace)
