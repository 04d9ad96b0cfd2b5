"""Splitting a star in two, or merging neighbours, with total flux and centroid unchanged.

Richardson and Green (1997), "On Bayesian analysis of mixtures with an unknown number of
components". The first of a pair keeps the parent's identity; the second is always a free star.
"""

from __future__ import annotations

import math

import numpy as np

from bayestars.kernels.compiled import inner
from bayestars.kernels.jump.moves.proposal import NO_MOVE, Proposal
from bayestars.kernels.jump.walker import (
    Patch,
    Walker,
    any_star,
    closeness,
    copy,
    log_uniform,
    pick_partner,
    total_closeness,
)
from bayestars.kernels.packed import Packed, PackedPrior
from bayestars.kernels.prior import draw_colours, log_normal, log_scale_mixture, log_sum
from bayestars.kernels.source import FLUX, FREE, KNOWN, X, Y, bands_of, flux_end, summed_flux
from bayestars.kernels.state import State
from bayestars.support.arrays import Array

_TYPICAL_GAP = 0.4  # FWHM
_GAP_LOG_WIDTH = 0.8
# In FWHM, times the root of the pair's reduced flux in sigmas: the gap that the data can hardly
# show. Half of all splits aim for it, since in a cluster a bright star may well be such a pair.
_HIDDEN_GAP = 0.4
# The two differ in colour as any two stars do; or if one is odd, by about this in each log.
_ODD_SPREAD = (1.5,)
_LEAST_SHARE = 1e-4  # half of all splits give the second star a log-uniform share above this


@inner
def logit(a: Array, b: Array, column: int) -> float:
    """The log odds that a photon of the pair, in one band, comes from `b`."""
    return math.log(b[column] / a[column])


@inner
def share_out(whole: Array, column: int, log_odds: float, a: Array, b: Array) -> None:
    a[column] = whole[column] / (1 + math.exp(log_odds))
    b[column] = whole[column] / (1 + math.exp(-log_odds))


@inner
def separate(whole: Array, dx: float, dy: float, a: Array, b: Array) -> None:
    """Put `b` at (dx, dy) from `a`, with their centroid on `whole`. Their fluxes are set."""
    share = summed_flux(b) / summed_flux(whole)
    a[X], a[Y] = whole[X] - share * dx, whole[Y] - share * dy
    b[X], b[Y] = whole[X] + (1 - share) * dx, whole[Y] + (1 - share) * dy


@inner
def combine(a: Array, b: Array, whole: Array) -> None:
    copy(whole, a)
    for column in range(FLUX, flux_end(a)):
        whole[column] += b[column]
    share = summed_flux(b) / summed_flux(whole)
    whole[X] += share * (b[X] - a[X])
    whole[Y] += share * (b[Y] - a[Y])


@inner
def _log_colour_gap_density(prior: PackedPrior, a: Array, b: Array) -> float:
    root, colours = prior.colour_root, len(prior.colour_centre)
    squares, whitened, usual = 0.0, 0.0, math.log(1 - prior.odd_colours)
    for band in range(colours):
        normal = 0.0
        for other in range(band + 1):
            gap = logit(a, b, FLUX + 1 + other) - logit(a, b, FLUX)
            normal += root[band, other] * gap
        squares, whitened = squares + gap**2, whitened + normal**2 / 2
        usual += math.log(root[band, band] / math.sqrt(2))
    usual += log_scale_mixture(whitened, colours, prior.colour_scales)
    odd = math.log(prior.odd_colours) + log_scale_mixture(squares, colours, _ODD_SPREAD)
    return log_sum(usual, odd)


@inner
def _draw_colour_gaps(prior: PackedPrior, gaps: Array) -> None:
    odd = np.random.random() < prior.odd_colours
    draw_colours(prior, gaps)
    for band in range(len(gaps)):
        gaps[band] = (
            _ODD_SPREAD[0] * np.random.standard_normal() if odd else math.sqrt(2) * gaps[band]
        )


@inner
def _hidden_gap(packed: Packed, flux: float, share: float) -> float:
    sigmas = share * (1 - share) * flux / math.sqrt(packed.shot * flux + packed.sky_variance)
    return min(_HIDDEN_GAP / math.sqrt(sigmas), _TYPICAL_GAP)


@inner
def _log_split_density(packed: Packed, a: Array, b: Array) -> float:
    """The density of the pair given its parent. The total fluxes are the Jacobian."""
    flux, gap = a[FLUX] + b[FLUX], math.hypot(b[X] - a[X], b[Y] - a[Y])
    share = b[FLUX] / flux
    by_share = 0.5 - (0.5 / (share * math.log(_LEAST_SHARE)) if share > _LEAST_SHARE else 0.0)
    log_gap, hidden = math.log(gap / packed.fwhm), _hidden_gap(packed, flux, share)
    total = log_normal(log_gap, math.log(_TYPICAL_GAP), _GAP_LOG_WIDTH)
    total = log_sum(total, log_normal(log_gap, math.log(hidden), _GAP_LOG_WIDTH)) - math.log(2)
    total += math.log(by_share / (2 * math.pi * gap * gap * flux))
    if bands_of(a) == 1:
        return total
    for column in range(FLUX + 1, flux_end(a)):
        total += math.log(1 / a[column] + 1 / b[column])
    return total + _log_colour_gap_density(packed.prior, a, b)


@inner
def split(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    stars, fwhm = state.filled[0] - patch.first, packed.fwhm
    if stars == 0:
        return NO_MOVE
    parent = walker.leaving[0] = any_star(state, patch)
    share = np.random.random() if np.random.random() < 0.5 else log_uniform(_LEAST_SHARE, 1.0)
    hidden = _hidden_gap(packed, state.stars[parent, FLUX], share)
    gap = _TYPICAL_GAP if np.random.random() < 0.5 else hidden
    gap *= fwhm * math.exp(_GAP_LOG_WIDTH * np.random.standard_normal())
    angle = 2 * math.pi * np.random.random()
    a, b = walker.arriving[0], walker.arriving[1]
    if bands_of(b) > 1:
        _draw_colour_gaps(packed.prior, b[FLUX + 1 : flux_end(b)])
    for column in range(FLUX, flux_end(a)):
        colour = b[column] if column > FLUX else 0.0
        share_out(state.stars[parent], column, math.log(share / (1 - share)) + colour, a, b)
    separate(state.stars[parent], gap * math.cos(angle), gap * math.sin(angle), a, b)
    a[KNOWN], b[KNOWN] = state.stars[parent, KNOWN], FREE
    mutual = closeness(a, b, fwhm)
    chance = mutual / (mutual + total_closeness(state, patch, b, fwhm, parent, parent))
    return 1, 2, math.log(chance * stars / (stars + 1)) - _log_split_density(packed, a, b)


@inner
def merge(packed: Packed, state: State, walker: Walker, patch: Patch) -> Proposal:
    stars, fwhm = state.filled[0] - patch.first, packed.fwhm
    if stars < 2:
        return NO_MOVE
    second = any_star(state, patch)
    if state.stars[second, KNOWN] != FREE:
        return NO_MOVE
    first, chance = pick_partner(state, patch, second, fwhm)
    walker.leaving[0], walker.leaving[1] = first, second
    a, b = state.stars[first], state.stars[second]
    combine(a, b, walker.arriving[0])
    return 2, 1, _log_split_density(packed, a, b) - math.log(chance * (stars - 1) / stars)
