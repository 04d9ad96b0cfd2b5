"""Running the jump sampler on a field with too many stars for a ladder."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestars.inference.fields.noise_floor import measure_floor
from bayestars.inference.jump.chains import Chain, join_rounds, make_plan, run_all
from bayestars.inference.jump.draws import Draws
from bayestars.inference.ladder.learn_psf import retabulate
from bayestars.inference.ladder.optimise import maximise
from bayestars.inference.ladder.rungs import ground
from bayestars.inference.ladder.search import birth_weights, scan
from bayestars.kernels.beliefs import FLUX, FREE
from bayestars.kernels.jump.sweep import Plan
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import Config, new_state
from bayestars.model.frame import flatten
from bayestars.model.priors import Prior
from bayestars.model.psf.ringing import without_ringing
from bayestars.model.scene import Scene
from bayestars.support.notes import note
from bayestars.support.progress import Progress

CHAINS = 2
SLOPES = (1.0, 3.0)
_DETECTION_GAIN = 10.0
_PATCH_CELLS = 14  # about 6 FWHM
_ROUNDS = 20
_SWEEPS_A_DRAW = 3
_BURN_IN_ROUNDS = 8
_FLOOR_UPDATES = 3  # a round: a floor loosens the fit that measures it, so it settles slowly


class Freedom(NamedTuple):
    """What the burn-in may add to the model."""

    floor: bool  # a noise floor
    bend: bool  # a bend in the flux distribution


def field_prior(prior: Prior) -> Prior:
    """A field's density of stars and slope of fluxes are learnt, unless the user set them."""
    return replace(
        prior,
        count="scale-free" if prior.count is None else prior.count,
        flux_slope=SLOPES if prior.flux_slope is None else prior.flux_slope,
    )


def is_confused(scene: Scene, detected: Config) -> bool:
    """Whether there is more than one star to a noise area.

    The faint end of the flux distribution then trades with the sky too slowly to be learnt.
    """
    usable = np.count_nonzero(scene.model.frame.weight)
    return bool(len(detected.stars) * scene.model.optics.noise_area > usable)


def field_plan(scene: Scene, stars: int, jumps: bool = True) -> Plan:
    left, right, bottom, top = scene.model.beliefs.region
    beams = (right - left) * (top - bottom) / scene.fwhm**2
    stars = max(stars, 1)
    rates = {
        "step": 1.5 * stars,
        "trade": 0.7 * stars,
        "birth_death": jumps * (2.0 * stars + 0.1 * beams),
        "split_merge": jumps * 1.3 * stars,
        "neighbours": 0.05 * stars,
        "sky": 1.0,
        "psf": 0.15 * scene.flexible,
    }
    return make_plan(rates, _PATCH_CELLS)


def greedy_start(
    scene: Scene, prior: Prior, start: Config, rng: np.random.Generator
) -> tuple[Scene, Config]:
    """Add the residual's peaks, brightest first, and let the stars settle between batches."""
    config, nursery = start, birth_weights(scene, start)
    for _ in range(20):
        chain = Chain(scene, config, nursery, rng)
        peaks, gains = scan(scene, chain.state).peaks(_DETECTION_GAIN)
        room = scene.most_stars - len(config.stars)
        if len(peaks) == 0 or room == 0:
            break
        # Far weaker peaks may be the rings or wings of stars that are not yet subtracted.
        added = peaks[gains > 0.03 * gains[0]][:room]
        chain.restart(Config(np.vstack([config.stars, added]), config.shared))
        config = maximise(scene, chain.state, chain.config, steps=3, fit_psf=False).config
        chain.restart(config)
        chain.run(field_plan(scene, len(config.stars), jumps=False), 1, thin=8)
        config = chain.config
        if scene.flexible:
            scene, peak = retabulate(scene, prior, maximise(scene, chain.state, config, steps=5))
            config = peak.config
        if gains[0] * 0.03 < _DETECTION_GAIN and len(added) <= 0.05 * len(config.stars):
            break
    return scene, config


def first_guess(
    scene: Scene, prior: Prior, max_stars: int | None, rng: np.random.Generator
) -> tuple[Scene, Config, tuple[str, ...]]:
    """The field's scene and greedy start. Of a ringing PSF and its repair, the data choose."""
    tries = []
    for psf in filter(None, (scene.psf, without_ringing(scene.psf))):
        field = Scene.build(
            scene.observation, psf, prior, flexible=scene.flexible, max_stars=max_stars
        )
        field, start = greedy_start(
            field, prior, ground(field, new_state(field), fit_psf=False).config, rng
        )
        score = load(field.model, new_state(field), start) - _DETECTION_GAIN * len(start.stars)
        tries.append((score, field, start))
    best = max(tries, key=lambda attempt: attempt[0])
    return best[1], best[2], (note("psf_ringing"),) * (best is not tries[0])


def fill_to_allowed(scene: Scene, config: Config, rng: np.random.Generator) -> Config:
    """Scatter the faintest allowed stars until the count is one that the prior allows."""
    beliefs = scene.model.beliefs
    missing = np.isfinite(beliefs.log_count[len(config.stars) - scene.known :]).argmax()
    extra = np.full((missing, 4), FREE)
    extra[:, :2] = rng.uniform(beliefs.region[::2], beliefs.region[1::2], (len(extra), 2))
    extra[:, FLUX] = beliefs.flux_min
    return Config(np.vstack([config.stars, extra]), config.shared)


def sample_field(
    scene: Scene,
    prior: Prior,
    start: Config,
    draws: int,
    freedom: Freedom,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Scene, Draws]:
    """The draws, and the scene with its PSF and noise floor as the burn-in left them."""
    nursery = birth_weights(scene, start)
    chains = [Chain(scene, start, nursery, own, k) for k, own in enumerate(rng.spawn(CHAINS))]
    each = math.ceil(draws / (CHAINS * _ROUNDS))
    progress.stage("Sampling the field", _BURN_IN_ROUNDS + _ROUNDS)
    for done in range(_BURN_IN_ROUNDS):
        plan = field_plan(scene, len(chains[0].config.stars))
        last = done == _BURN_IN_ROUNDS - 1
        for _ in range(_FLOOR_UPDATES):
            run_all(chains, plan, 1, math.ceil(each * _SWEEPS_A_DRAW / _FLOOR_UPDATES))
            if freedom.floor and not last:
                _update_floor(chains)
        if done % 2 == 0:
            # Stars rearrange fastest with many faint ones about, so the bend comes last.
            _adapt(chains, prior, bend=freedom.bend and done == _BURN_IN_ROUNDS - 2)
        scene = chains[0].scene
        progress.advance()
    rounds = []
    for _ in range(_ROUNDS):
        rounds.append(run_all(chains, plan, each, _SWEEPS_A_DRAW))
        progress.advance()
    return scene, join_rounds(rounds)


def _update_floor(chains: list[Chain]) -> None:
    scene, state = chains[0].scene, chains[0].state
    sky = float(state.shared[: scene.sky_levels].mean())
    floor = measure_floor(flatten(scene.observation), state.expected, sky)
    if floor != scene.noise_floor:
        scene = scene.with_noise_floor(floor)
        for chain in chains:
            chain.move_to(scene, chain.config)


def _adapt(chains: list[Chain], prior: Prior, bend: bool) -> None:
    """Tabulate an uncertain PSF again, let the flux law bend, and move the chains there."""
    scene = chains[0].scene
    configs = [chain.config for chain in chains]
    if scene.flexible:
        peak = maximise(scene, new_state(scene), configs[0], steps=5)
        moved, peak = retabulate(scene, replace(prior, flux_min=scene.prior.flux_min), peak)
        if moved is not scene:
            moved = moved.with_noise_floor(scene.noise_floor)
            scene = moved.with_beliefs(log_count=scene.model.beliefs.log_count)
            configs = [peak.config] * len(chains)
    scene = scene.with_beliefs(bends=bend)
    for chain, config in zip(chains, configs, strict=True):
        chain.move_to(scene, config)
