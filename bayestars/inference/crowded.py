"""Running the jump sampler on a field with too many stars for a ladder."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayestars.inference.chains import Chain, join_rounds, make_plan, run_all
from bayestars.inference.draws import Draws
from bayestars.inference.learn_psf import retabulate
from bayestars.inference.optimise import maximise
from bayestars.inference.search import birth_weights, scan
from bayestars.inference.sweep import Plan
from bayestars.model.beliefs import FLUX, FREE
from bayestars.model.defaults import detection_limit
from bayestars.model.priors import Prior
from bayestars.model.scene import Scene
from bayestars.model.state import Config, new_state
from bayestars.progress import Progress

CHAINS = 2
SLOPES = (1.0, 3.0)
_DETECTION_GAIN = 10.0
_CONFUSED = 0.1  # stars in a noise area, above which the undetected ones matter too
_CONFUSED_SIGMAS = 2.0
_PATCH_CELLS = 24  # about 11 FWHM
_ROUNDS = 20
_SWEEPS_A_DRAW = 3
_BURN_IN_SHARE = 0.6


def field_prior(prior: Prior) -> Prior:
    """A field's density of stars and slope of fluxes are learnt, unless the user set them."""
    return replace(
        prior,
        count="scale-free" if prior.count is None else prior.count,
        flux_slope=SLOPES if prior.flux_slope is None else prior.flux_slope,
    )


def field_plan(scene: Scene, stars: int, jumps: bool = True) -> Plan:
    left, right, bottom, top = scene.model.beliefs.region
    beams = (right - left) * (top - bottom) / scene.fwhm**2
    stars = max(stars, 1)
    rates = {
        "step": 2.5 * stars,
        "trade": 1.0 * stars,
        "birth_death": jumps * (2.0 * stars + 0.1 * beams),
        "split_merge": jumps * 2.0 * stars,
        "neighbours": 0.1 * stars,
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


def with_faint_stars(scene: Scene, prior: Prior, found: Config) -> Scene:
    """Where stars are confused, lower the default flux limit.

    The light of undetected stars would otherwise be credited to their detected neighbours.
    """
    frame, optics = scene.model.frame, scene.model.optics
    crowding = len(found.stars) * optics.noise_area / np.sum(frame.weight > 0)
    if prior.flux_min is not None or crowding < _CONFUSED:
        return scene
    limit = detection_limit(
        scene.model.variance, optics.noise_area, _CONFUSED_SIGMAS, frame.gaussian
    )
    limit = min(limit, scene.model.beliefs.flux_min)
    return replace(scene.with_beliefs(flux_min=limit), prior=replace(scene.prior, flux_min=limit))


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
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Scene, Draws]:
    """The draws, and the scene with the PSF tabulated where the burn-in left it."""
    nursery = birth_weights(scene, start)
    chains = [Chain(scene, start, nursery, own, k) for k, own in enumerate(rng.spawn(CHAINS))]
    each = math.ceil(draws / (CHAINS * _ROUNDS))
    burn_in = round(_BURN_IN_SHARE * _ROUNDS)
    progress.stage("Sampling the field", burn_in + _ROUNDS)
    for done in range(burn_in):
        plan = field_plan(scene, len(chains[0].config.stars))
        run_all(chains, plan, 1, each * _SWEEPS_A_DRAW)
        if scene.flexible and done % 3 == 1:
            peak = maximise(scene, new_state(scene), chains[0].config, steps=5)
            moved, peak = retabulate(scene, replace(prior, flux_min=scene.prior.flux_min), peak)
            scene = moved.with_beliefs(log_count=scene.model.beliefs.log_count)
            chains = [Chain(scene, peak.config, nursery, old.rng, old.index) for old in chains]
        progress.advance()
    rounds = []
    for _ in range(_ROUNDS):
        rounds.append(run_all(chains, plan, each, _SWEEPS_A_DRAW))
        progress.advance()
    return scene, join_rounds(rounds)
