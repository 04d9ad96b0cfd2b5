"""How often each move is made, where births are tried, and what a step costs."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from bayestars.inference.fitting.scan import birth_weights
from bayestars.inference.sample.chain import Chain
from bayestars.kernels.jump.sweep import ALL_STARS, MOVES, NEIGHBOURS, PSF_TERMS, SKY, Plan
from bayestars.kernels.source import FLUX, X, Y, brightnesses
from bayestars.kernels.state import Config
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array

_BOLD_FROM = 0.4  # the share accepted from which the posterior seems normal enough for full steps
_MOST_BOLD = 0.9  # of the steps; the short ones that remain can free a chain in a tail
_FEW = 20  # stars; about so many still move well all at once, and need few moves of their own
_PATCH_CELLS = 14  # some 6 FWHM, so that few blends straddle a border
_PATCH_STARS = 30  # a patch is widened to hold so many, which repays gathering them
_BEAMS_A_MOVE = 50  # a few stars in a large frame can be moved often for little more than its sky
_SECURE = 2.0  # times the flux limit
_BIRTH_SHARES = (0.3, 0.45, 0.25)  # where there is light, where a faint star may be, and near stars
_NEAR_CELLS = 5
_SPLITS_WITH_TERMS = 5  # times as many more; they cost little beside the moves of a PSF's terms
# What things cost, in the time that it takes to paint and judge a pixel.
_MOVE_COST, _PYTHON_COST = 300, 1e5
_GUIDED_COST = 6  # stamps: a blend's stars are painted whole, and differentiated twice


def make_plan(
    rates: Mapping[str, float], patch_cells: int = 0, sweeps: int = 1, period: int = 1
) -> Plan:
    """A plan from the mean number of each move a sweep."""
    ordered = np.array([float(rates.get(move, 0.0)) for move in MOVES])
    return Plan(ordered, np.cumsum(ordered[:NEIGHBOURS]), 0 * ordered, patch_cells, sweeps, period)


def emboldened(plan: Plan, tally: Array) -> Plan:
    """With more full steps in the moves that have so far been accepted most."""
    accepted = tally[:, 1] / (tally[:, 0] + 1)
    return plan._replace(bold=np.clip(2 * (accepted - _BOLD_FROM), 0, _MOST_BOLD))


def is_confused(scene: Scene, config: Config) -> bool:
    """Whether there is more than one star to a noise area."""
    frame = scene.frames[0]
    return bool(len(config.stars) * frame.noise_area > np.count_nonzero(frame.plain.weight))


def plan_for(scene: Scene, config: Config, cells: int) -> Plan:
    """`cells` is the longer side of the birth map."""
    left, right, bottom, top = scene.packed.prior.region
    beams, found = (right - left) * (top - bottom) / scene.fwhm**2, len(config.stars)
    few, confused = 1 / (1 + (found / _FEW) ** 4), is_confused(scene, config)
    stars = max(found, math.sqrt(found * beams / _BEAMS_A_MOVE))
    blended = min(0.35 + 6 * stars / beams, 1.0)  # about the share of stars with a close neighbour
    varies, terms = np.isfinite(scene.packed.prior.log_count).sum() > 1, scene.flexible
    # A step along the gradient costs two blind ones, and is worth five unless stars are confused.
    guided = (found > 2) * (0.3 + 0.5 * (not confused))
    # Blind steps slow down as bands add parameters, and guided ones do not.
    together = min((0.15 if terms or found > 2 else 0.3) * math.sqrt(scene.bands), 1.0)
    splits = 1 + _SPLITS_WITH_TERMS * terms
    among_few_and_many = {
        "step": (0.5 + (0.7 - guided / 2) * stars, (1.5 if confused else 0.2) * stars),
        "trade": (0.35 * stars, 0.7 * blended * stars),
        "birth_death": varies
        * np.array([2.5 + 0.25 * stars + 0.005 * beams, 1.2 * stars + 0.06 * beams]),
        "split_merge": varies
        * np.array([(1.5 + stars) * splits, 1.3 * math.sqrt(blended) * stars]),
        "neighbours": (guided * stars, (0.05 if confused else 0.7) * stars),
        "sky": (0.15, 1.0 if stars > 0.2 * beams else 0.2),
        "all_stars": (together, 0.0),
        "psf": (0.3 * terms, 0.15 * terms),
        "reshape": (0.1 * terms * varies, 0.0),
    }
    rates = {move: np.dot(pair, (few, 1 - few)) for move, pair in among_few_and_many.items()}
    side = max(_PATCH_CELLS, round(cells * math.sqrt(_PATCH_STARS / max(found, 1))))
    # A smooth sky moves after every step, at the cost of a sweep or two.
    sweeps = 1 + (confused or any(one.background.knots > 0 for one in scene.frames))
    plan = make_plan(rates, side * (side < cells), sweeps, 2 if confused else 6)
    # A crowd, or a group whose PSF is unknown, starts far from its fit and needs drastic changes.
    return plan._replace(screens=bool(blended < 1 and not terms))


def step_cost(chain: Chain, plan: Plan) -> float:
    """Runs are limited by work and never by seconds, so that a seed decides the result."""
    scene, config = chain.scene, chain.config
    lit, pixels = np.zeros(len(config.stars)), len(scene.packed.pixels.counts)
    for frame, enough in zip(scene.frames, scene.packed.enough_for, strict=True):
        radii = np.searchsorted(enough, config.stars[:, FLUX + frame.placement.band])
        lit += np.minimum((2 * radii + 1) ** 2, len(frame.plain.counts))
    repaint, terms = pixels + lit.sum(), len(scene.packed.origin)
    moves = plan.rates[:SKY].sum()
    local = moves * (_MOVE_COST * len(scene.frames) + (np.median(lit) if len(lit) else 0))
    local += _GUIDED_COST * plan.rates[NEIGHBOURS] * (lit.mean() if len(lit) else 0)
    shared = 2 * plan.rates[SKY] * repaint + 8 * plan.rates[ALL_STARS] * repaint
    shared += plan.rates[PSF_TERMS:].sum() * (
        (8 + 2 * terms) * repaint + scene.packed.slopes.size / 3
    )
    parts = sum(
        (_PYTHON_COST + 2 * pixels + mover.cost) / period
        for mover, period in zip(chain.movers, chain.periods(plan), strict=True)
    )
    return float(plan.sweeps * (local + shared) + parts)


def birth_map(scene: Scene, config: Config) -> Array:
    """Where to work: where a faint star may be, near any star, and a little anywhere."""
    lit = birth_weights(scene, config)
    if is_confused(scene, config):  # a faint star may be anywhere
        return lit
    secure = brightnesses(config.stars) > _SECURE * scene.packed.prior.flux_min
    faint = birth_weights(scene, config, config.stars[secure], anywhere=0.0)
    left, right, bottom, top = scene.packed.prior.region
    y, x = config.stars[:, Y], config.stars[:, X]
    held = np.histogram2d(y, x, lit.shape, [(bottom, top), (left, right)])[0]
    held = ndimage.uniform_filter(held, _NEAR_CELLS).clip(0) + 1e-12
    return np.tensordot(_BIRTH_SHARES, [lit, faint, held / held.sum()], 1)
