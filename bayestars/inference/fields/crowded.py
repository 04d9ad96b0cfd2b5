"""Running the jump sampler on a field with too many stars for a ladder."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.jump.chains import Chain, Trail, join_rounds, make_plan, run_all
from bayestars.inference.jump.draws import Draws
from bayestars.inference.ladder.search import birth_weights
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.survey.stars import admitted, polish
from bayestars.inference.workspace import Workspace
from bayestars.kernels.flux_law import LOG_KNEE, knee_limits
from bayestars.kernels.jump.sweep import Plan
from bayestars.kernels.packed import FLUX, FREE, KNOWN
from bayestars.kernels.state import Config, brightnesses, first_shared
from bayestars.model.scene import Scene
from bayestars.support.progress import Progress

CHAINS = 2
_PATCH_CELLS = 14  # about 6 FWHM
_ROUNDS = 20
_SWEEPS_A_DRAW = 3
_BURN_IN_ROUNDS = 8
_WARM_UP_DRAWS = 5


def is_confused(scene: Scene, detected: Config) -> bool:
    """Whether there is more than one star to a noise area.

    The faint end of the flux distribution then trades with the sky too slowly to be learnt.
    """
    frame = scene.frames[0]
    return bool(len(detected.stars) * frame.noise_area > np.count_nonzero(frame.plain.weight))


def field_plan(scene: Scene, stars: int) -> Plan:
    left, right, bottom, top = scene.packed.prior.region
    beams = (right - left) * (top - bottom) / scene.fwhm**2
    stars = max(stars, 1)
    rates = {
        "step": 1.5 * stars,
        "trade": 0.7 * stars,
        "birth_death": 2.0 * stars + 0.1 * beams,
        "split_merge": 1.3 * stars,
        "neighbours": 0.05 * stars,
        "sky": 1.0,
        "psf": 0.15 * scene.flexible,
    }
    return make_plan(rates, _PATCH_CELLS)


def allowed_start(scene: Scene, found: Config, rng: np.random.Generator) -> Config:
    """The survey's stars as the user's prior allows them: its known stars, bounds and counts."""
    prior, shared = scene.packed.prior, first_shared(scene.packed)
    kept = min(scene.first_term, len(found.shared))
    shared[:kept] = found.shared[:kept]
    stars = found.stars[np.argsort(-brightnesses(found.stars), kind="stable")]
    known = np.full((scene.known, stars.shape[1]), prior.flux_min / 2)
    known[:, :FLUX], known[:, KNOWN] = prior.known[:, :2], np.arange(scene.known)
    if scene.known and len(stars):
        gaps, nearest = KDTree(known[:, :2]).query(stars[:, :2])
        same = gaps < scene.fwhm / 2 + 2 * prior.known[nearest, 2]
        np.add.at(known[:, FLUX:KNOWN], nearest[same], stars[same, FLUX:KNOWN])
        stars = stars[~same]
    inside = np.all(
        (stars[:, :2] >= prior.region[::2]) & (stars[:, :2] <= prior.region[1::2]), axis=1
    )
    stars = stars[inside & (brightnesses(stars) > prior.flux_min / 2)][: len(prior.log_count) - 1]
    extra = np.full((np.isfinite(prior.log_count[len(stars) :]).argmax(), stars.shape[1]), 1e-9)
    extra[:, :FLUX] = rng.uniform(prior.region[::2], prior.region[1::2], (len(extra), 2))
    extra[:, KNOWN] = FREE
    work = Workspace(scene, Config(stars[:0], shared))
    work.restart(Config(admitted(work, np.vstack([known, stars, extra])), shared))
    if scene.known or scene.flexible:
        polish(work)
    return work.config


def warm_up(scene: Scene, start: Config, rng: np.random.Generator) -> Chain:
    """A chain that has run for long enough to show how well the frames' parts fit."""
    movers = movers_for(Workspace(scene, start))
    chain = Chain(scene, start, birth_weights(scene, start), rng, movers=movers)
    for _ in range(3):
        chain.run(field_plan(scene, len(chain.config.stars)), _WARM_UP_DRAWS, _SWEEPS_A_DRAW)
    return chain


def sample_field(
    scene: Scene,
    start: Config,
    draws: int,
    bend: bool,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, Trail]:
    """With `bend`, the flux distribution may bend."""
    nursery, movers = birth_weights(scene, start), movers_for(Workspace(scene, start))
    chains = [
        Chain(scene, start, nursery, own, k, movers) for k, own in enumerate(rng.spawn(CHAINS))
    ]
    each = math.ceil(draws / (CHAINS * _ROUNDS))
    progress.stage("Sampling the field", _BURN_IN_ROUNDS + _ROUNDS)
    for done in range(_BURN_IN_ROUNDS):
        plan = field_plan(scene, len(chains[0].config.stars))
        # Stars rearrange fastest with many faint ones about, so the bend comes last.
        for chain in chains if bend and done == _BURN_IN_ROUNDS - 2 else ():
            prior, chain.scene = scene.packed.prior, chain.scene.with_prior(bends=True)
            chain.state.law[LOG_KNEE] = np.mean(knee_limits(prior.flux_min, prior.flux_max))
        run_all(chains, plan, each, _SWEEPS_A_DRAW)
        progress.advance()
    rounds = []
    for chain in chains:
        chain.tuning = False
    for _ in range(_ROUNDS):
        rounds.append(run_all(chains, plan, each, _SWEEPS_A_DRAW))
        progress.advance()
    return join_rounds(rounds), [frames for chain in chains for frames in chain.trail]
