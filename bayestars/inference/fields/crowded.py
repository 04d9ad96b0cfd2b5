"""Running the jump sampler on a field with too many stars for a ladder."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from bayestars.inference.checks.diagnostics import NEGLIGIBLE_COUNT_ERROR, count_error
from bayestars.inference.convergence import r_hat_and_ess
from bayestars.inference.jump.chains import Chain, Trail, join_rounds, make_plan, run_all
from bayestars.inference.jump.draws import Draws
from bayestars.inference.ladder.search import birth_weights
from bayestars.inference.parts.movers import movers_for
from bayestars.inference.survey.stars import admitted, polish
from bayestars.inference.workspace import Workspace
from bayestars.kernels.flux_law import LOG_KNEE, knee_limits
from bayestars.kernels.jump.sweep import Plan
from bayestars.kernels.packed import FLUX, FREE, KNOWN, X, Y
from bayestars.kernels.state import Config, brightnesses, first_shared
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array
from bayestars.support.progress import Progress

CHAINS = 2
_PATCH_CELLS = 14  # about 6 FWHM
_ROUNDS = 10
_SWEEPS_A_DRAW = 2
_ROUND, _MOST_BURN_IN_ROUNDS = 5, 8  # draws a round of the burn-in
_SECURE = 2.0  # times the flux limit
_SETTLED_R_HAT, _SETTLED_ESS = 1.08, 15.0
_LONGEST, _MOST_MOVES = 7, 3.2e6  # times the least run; moves a chain, a parameter of a star


def is_confused(scene: Scene, detected: Config) -> bool:
    """Whether there is more than one star to a noise area.

    The faint end of the flux distribution then trades with the sky too slowly to be learnt.
    """
    frame = scene.frames[0]
    return bool(len(detected.stars) * frame.noise_area > np.count_nonzero(frame.plain.weight))


def field_plan(scene: Scene, stars: float) -> Plan:
    left, right, bottom, top = scene.packed.prior.region
    beams = (right - left) * (top - bottom) / scene.fwhm**2
    # A few stars in a large frame can be moved often for little more than its sky costs.
    stars = max(stars, math.sqrt(stars * beams / 50), 3)
    blended = min(0.35 + 6 * stars / beams, 1.0)  # about the share of stars with a close neighbour
    rates = {
        "step": 1.5 * stars,
        "trade": 0.7 * blended * stars,
        "birth_death": 1.2 * stars + 0.06 * beams,
        "split_merge": 1.3 * math.sqrt(blended) * stars,
        "neighbours": 0.05 * stars,
        "sky": 1.0 if stars > 0.2 * beams else 0.4,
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


def _nursery(chain: Workspace) -> Array:
    """Where to work: where a faint star may be, near any star, and a little anywhere."""
    scene, config = chain.scene, chain.config
    secure = brightnesses(config.stars) > _SECURE * scene.packed.prior.flux_min
    lit = birth_weights(scene, config)
    if is_confused(scene, config):  # a faint star may be anywhere
        return lit
    faint = birth_weights(scene, config, config.stars[secure], anywhere=0.0)
    left, right, bottom, top = scene.packed.prior.region
    y, x = config.stars[:, Y], config.stars[:, X]
    held = np.histogram2d(y, x, lit.shape, [(bottom, top), (left, right)])[0]
    held = ndimage.uniform_filter(held, 5).clip(0) + 1e-12
    return 0.3 * lit + 0.45 * faint + 0.25 * held / held.sum()


def warm_up(scene: Scene, start: Config, rng: np.random.Generator) -> Chain:
    """A chain that has run for long enough to show how well the frames' parts fit.

    In a crowd its PSFs are held, since they are slow to move and about to be fitted again.
    """
    work = Workspace(scene, start)
    confused = is_confused(scene, start)
    movers = movers_for(work, psfs=not confused)
    chain = Chain(scene, start, _nursery(work), rng, 0, movers, 1 if confused else 2)
    for _ in range(4 if confused else 10):
        chain.run(field_plan(scene, len(chain.config.stars)), _ROUND, _SWEEPS_A_DRAW)
    return chain


def _burn_in(chains: list[Chain], bend: bool) -> Plan:
    """Run until the fit stops improving, learning where faint stars are on the way."""
    prior, before = chains[0].scene.packed.prior, -math.inf

    def one_round() -> tuple[Plan, float]:
        plan = field_plan(chains[0].scene, len(chains[0].config.stars))
        parts = run_all(chains, plan, _ROUND, _SWEEPS_A_DRAW)
        return plan, float(np.mean([part.log_likelihood for part in parts]))

    for _ in range(_MOST_BURN_IN_ROUNDS):
        plan, reached = one_round()
        if reached - before < math.sqrt(len(chains[0].config.stars) + 10):
            break
        before = reached
    nursery = np.mean([_nursery(chain) for chain in chains], axis=0)
    for chain in chains:
        chain.walker = chain.walker._replace(nursery=nursery)
        if bend:  # stars rearrange fastest with many faint ones about, so the bend comes last
            chain.scene = chain.scene.with_prior(bends=True)
            chain.state.law[LOG_KNEE] = np.mean(knee_limits(prior.flux_min, prior.flux_max))
    for _ in range(2):
        plan = one_round()[0]
    return plan


def _latest(made: int, wanted: int) -> Array:
    """Which of a chain's draws to keep. Of a run that had to go on, the start is left out."""
    kept = np.zeros(made, bool)
    kept[np.linspace((made - wanted) // 5, made - 1, wanted).round().astype(int)] = True
    return kept


def _settled(counts: Array) -> bool:
    r_hat, ess = r_hat_and_ess(counts)
    agreed = r_hat < _SETTLED_R_HAT and ess > _SETTLED_ESS
    return bool(agreed or count_error(counts, float(ess)) < NEGLIGIBLE_COUNT_ERROR / 2)


def sample_field(
    scene: Scene,
    start: Config,
    draws: int,
    bend: bool,
    rng: np.random.Generator,
    progress: Progress,
    patient: bool = True,
) -> tuple[Draws, Trail]:
    """If `patient`, run until the count settles or the budget is spent.

    With `bend`, the flux law may bend.
    """
    work, confused = Workspace(scene, start), is_confused(scene, start)
    nursery, movers = _nursery(work), movers_for(work)
    chains = [
        Chain(scene, start, nursery, own, k, movers, stride=2 if confused else 4)
        for k, own in enumerate(rng.spawn(CHAINS))
    ]
    progress.stage("Sampling the field", _ROUNDS + 1)
    each, plan = math.ceil(draws / (CHAINS * _ROUNDS)), _burn_in(chains, bend)
    progress.advance()
    for chain in chains:
        chain.tuning = False
    moves = plan.rates.sum() * each * _SWEEPS_A_DRAW
    affordable = min(_MOST_MOVES * (FLUX + scene.bands) / moves, patient * _LONGEST * _ROUNDS)
    # Colours come out of a confusion far more slowly than the count settles.
    least = _ROUNDS * (1.5 * scene.bands - 0.5) if confused else 0
    rounds: list[list[Draws]] = []
    while True:
        rounds.append(run_all(chains, plan, each, _SWEEPS_A_DRAW))
        if len(rounds) <= _ROUNDS:
            progress.advance()
        if len(rounds) >= _ROUNDS:
            kept = np.tile(_latest(each * len(rounds), each * _ROUNDS), CHAINS)
            counts = np.hstack([[part.counts for part in parts] for parts in rounds])
            settled = len(rounds) >= least and _settled(counts.ravel()[kept].reshape(CHAINS, -1))
            if settled or len(rounds) >= affordable:
                break
            if len(rounds) == _ROUNDS:
                progress.stage("Letting the count settle")
    trail = [frames for chain in chains for frames in chain.trail]
    return join_rounds(rounds).select(kept), list(compress(trail, kept))
