"""A PSF's corrections: which the data call for, their best values, and their move.

Each group's prior width is set in turn to that of highest evidence, as in Tipping and Faul (2003),
"Fast marginal likelihood maximisation for sparse Bayesian models".
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayestars.inference.fitting.design import design, vague_precisions
from bayestars.inference.fitting.marginal import Free
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.carrying import Carried, CarryingMover
from bayestars.inference.parts.psf_design import MOST_HOSTS, regress, within_reach
from bayestars.inference.parts.sky import SkyMover
from bayestars.kernels.design import table_gradient
from bayestars.kernels.simd import LANES
from bayestars.kernels.source import FITTED, FLUX
from bayestars.kernels.state import Config
from bayestars.model.frame import Frame
from bayestars.model.psf.corrections import GROUPS, Basis, Corrections
from bayestars.support.arrays import Array

_WORTHWHILE = 8.0  # in log evidence; noise seldom gains so much
_WORTH_KEEPING = 3.0  # less, so that the choice does not flicker
_STRENGTHS = np.geomspace(0.002, 5.0, 35)
_WIDEST_MODE = 0.5  # of the prior; a larger change is far from linear
_WIDEST_WINGS = 1.0  # wings may be wholly wrong
_WINGS = GROUPS.index("wings")
_CROWDED_REACH = 4.0  # FWHM


def uncorrected(work: Workspace, crowded: bool) -> Corrections:
    """No corrections yet, on a basis that reaches as far as the stars can show anything."""
    frame, flux = work.scene.frames[0], np.sort(work.config.stars[:, FLUX])[::-1]
    peaks = flux * frame.shares.max() * np.median(frame.plain.collecting) / frame.optics.step**2
    clearness = np.linalg.norm(peaks) / math.sqrt(frame.sky[1])
    reach = frame.optics.fwhm * max((0.1 * clearness) ** (1 / 3), 2.5)
    reach = min(reach, _CROWDED_REACH * frame.optics.fwhm) if crowded else reach
    share = np.median(peaks[:5]) / (
        1e2 * math.sqrt(frame.sky[1]) if frame.gaussian else frame.sky[1] / frame.photon
    )
    basis = Basis(frame.optics, min(share, 100.0), reach)
    return Corrections(basis, np.zeros(basis.groups.max() + 1), np.zeros(len(basis.groups)))


def settle(
    work: Workspace,
    start: Corrections,
    least: Mapping[int, float],
    trust: Array,
) -> tuple[Corrections, Config, float]:
    """The first frame's best corrections, the stars that go with them, and the Occam penalty.

    `least` names the groups to consider, each with the least prior width that it must have.
    """
    basis, config, strengths = start.basis, work.config, start.strengths.copy()
    least = {group: width for group, width in least.items() if np.any(basis.groups == group)}
    chosen = np.flatnonzero(np.isin(basis.groups, list(least)))
    hosts = np.argsort(-config.stars[:, FLUX], kind="stable")[:MOST_HOSTS]
    stars = config.stars[hosts]
    free = Free(design(work, stars), vague_precisions(stars, work.scene))
    found = regress(work, 0, basis, chosen, free, trust)
    units, groups = basis.units[chosen], basis.groups[chosen]
    fisher = found.normal[1:, 1:] * units * units[:, None]
    target = found.normal[1:] @ np.append(1.0, start.values[chosen]) * units
    for group, width in least.items():
        strengths[group] = max(strengths[group], width)
    for group, width in least.items():
        own, others = groups == group, (groups != group) & (strengths[groups] > 0)
        needed = 0.0 if width else _WORTH_KEEPING if strengths[group] else _WORTHWHILE
        best = _best_strength(fisher, target, own, others, strengths[groups[others]], needed)
        widest = _WIDEST_MODE if group < _WINGS else _WIDEST_WINGS if group == _WINGS else np.inf
        strengths[group] = max(min(best, widest), width)

    active, values = np.flatnonzero(strengths[groups]), np.zeros(len(basis.groups))
    widths = strengths[groups[active]]
    factor = _factor(fisher[np.ix_(active, active)], widths)
    standard = linalg.cho_solve((factor, True), widths * target[active]) if len(active) else widths
    values[chosen[active]] = standard * widths * units[active]
    step = (found.stars @ np.append(1.0, (start.values - values)[chosen])).reshape(-1, 3)
    limits = np.column_stack([np.full((len(hosts), 2), work.scene.fwhm / 4), stars[:, FLUX] / 2])
    config.stars[hosts, FITTED] += np.clip(step, -limits, limits)
    penalty = 0.5 * standard @ standard + np.log(np.diag(factor)).sum()
    return Corrections(basis, strengths, values), config, float(penalty)


def _factor(fisher: Array, widths: Array) -> Array:
    """Of the posterior's precision, in units of the prior's widths."""
    scaled = fisher * widths * widths[:, None]
    scaled[np.diag_indices_from(scaled)] += 1 + 1e-9 * np.abs(np.diag(scaled)).max(initial=0)
    return linalg.cholesky(scaled, True, True, False)


def _best_strength(
    fisher: Array, target: Array, own: Array, others: Array, widths: Array, needed: float
) -> float:
    """0 unless the group gains what is `needed` in log evidence."""
    left, pull = fisher[np.ix_(own, own)], target[own]
    if others.any():
        cross = np.column_stack([target[others], fisher[np.ix_(others, own)]]) * widths[:, None]
        factor = _factor(fisher[np.ix_(others, others)], widths)
        cross = linalg.solve_triangular(factor, cross, lower=True, check_finite=False)
        left, pull = left - cross[:, 1:].T @ cross[:, 1:], pull - cross[:, 0] @ cross[:, 1:]
    information, directions = np.linalg.eigh(left)
    ratio = _STRENGTHS[:, None] ** 2 * np.maximum(information, 0)
    fitted = _STRENGTHS[:, None] ** 2 * (pull @ directions) ** 2 / (1 + ratio)
    gains = 0.5 * np.sum(fitted - np.log1p(ratio), axis=1)
    return float(_STRENGTHS[gains.argmax()]) if gains.max() > needed else 0.0


class PsfMover(CarryingMover):
    def __init__(self, work: Workspace, index: int, sky: SkyMover | None) -> None:
        corrections = work.scene.frames[index].corrections
        assert corrections is not None
        self.index, self.first = index, corrections
        self.active = np.flatnonzero(corrections.widths)
        self.widths, carried = corrections.widths[self.active], Carried.of(work, index)
        found = regress(work, index, corrections.basis, self.active, carried.free)
        self.factor = _factor(found.normal[1:, 1:], self.widths)
        self.carry(sky, carried, found, self.widths)
        # Reading the modes and writing the tables are most of it.
        self.cost = corrections.basis.modes.size / 2 + corrections.tables().size

    def values(self, frame: Frame) -> Array:
        assert frame.corrections is not None
        return frame.corrections.values[self.active] / self.widths

    def at(self, frame: Frame, values: Array) -> Frame | None:
        whole = np.zeros(len(self.first.values))
        whole[self.active] = values * self.widths
        moved = replace(self.first, values=whole)
        return replace(frame, corrections=moved) if moved.keep_the_light else None

    def own_prior(self, values: Array) -> tuple[float, Array]:
        return -0.5 * float(values @ values), -values

    def gather(self, work: Workspace, pull: Array) -> Array:
        basis, index = self.first.basis, self.index
        pull = np.append(pull * work.pixels(index).collecting, np.zeros(LANES))
        tables = basis.blank_tables(self.first.layers)
        table_gradient(within_reach(work, index, basis), work.state, index, pull, tables)
        return basis.gather(basis.patch_of(tables), self.active) * self.widths
