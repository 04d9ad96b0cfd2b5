"""Where the chains start. They start apart, so that their agreement means something."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bayestars.inference.fitting.dense import admitted
from bayestars.inference.fitting.stars import polish
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.ladder.rival import Rival
from bayestars.inference.ladder.rungs import Rung
from bayestars.kernels.source import FLUX, FLUXES, FREE, KNOWN, brightnesses
from bayestars.kernels.state import Config, first_shared
from bayestars.model.scene import Scene

LADDER_CHAINS = 4
HOPELESS = 25.0  # in log likelihood or evidence, below the best
_DOUBTFUL = 2.0  # times the flux limit


class Origin(NamedTuple):
    scene: Scene
    config: Config


def from_rungs(rivals: Sequence[Rival]) -> list[Origin]:
    """The best rung of each rival, and then those beside the very best."""
    scene, ladder = rivals[0].scene, rivals[0].allowed

    def evidence(rung: Rung) -> float:
        """Laplace's knows nothing of the prior's hold on colours, and overrates each one."""
        return rung.log_laplace - (scene.bands - 1) * rung.count

    best = max(ladder, key=evidence)
    # A missing star is soon born, but a needless one can be slow to merge away in many bands.
    # A PSF with terms would bend to make up for the missing one, and could trap the chain.
    fewer = [r for r in ladder if r.count < best.count and not scene.flexible]
    near = (r for r in ladder if r in fewer or evidence(r) > evidence(best) - HOPELESS)
    nearest = sorted(near, key=lambda rung: abs(rung.count - best.count - 0.1))
    origins = [Origin(one.scene, max(one.allowed, key=evidence).config) for one in rivals]
    origins += [Origin(scene, rung.config) for rung in nearest[1:]]
    return [origins[index % len(origins)] for index in range(LADDER_CHAINS)]


def with_and_without_faint(scene: Scene, config: Config, rng: np.random.Generator) -> list[Origin]:
    """A field's first stars, and the same without those that might come and go."""
    secure = brightnesses(config.stars) > _DOUBTFUL * scene.packed.prior.flux_min
    secure |= config.stars[:, KNOWN] != FREE
    fewer = config._replace(stars=config.stars[secure])
    if not np.isfinite(scene.log_count_prior(len(fewer.stars))):
        fewer = allowed_start(scene, fewer, rng)
    return [Origin(scene, config), Origin(scene, fewer)]


def allowed_start(scene: Scene, found: Config, rng: np.random.Generator) -> Config:
    """The first stars as the user's prior allows them: its known stars, bounds and counts."""
    prior, shared = scene.packed.prior, first_shared(scene.packed)
    kept = min(scene.first_term, len(found.shared))
    shared[:kept] = found.shared[:kept]
    stars = found.stars[np.argsort(-brightnesses(found.stars), kind="stable")]
    known = np.full((scene.known, stars.shape[1]), prior.flux_min / 2)
    known[:, :FLUX], known[:, KNOWN] = prior.known[:, :2], np.arange(scene.known)
    if scene.known and len(stars):
        gaps, nearest = KDTree(known[:, :2]).query(stars[:, :2])
        same = gaps < scene.fwhm / 2 + 2 * prior.known[nearest, 2]
        np.add.at(known[:, FLUXES], nearest[same], stars[same, FLUXES])
        stars = stars[~same]
    inside = np.all(
        (stars[:, :2] >= prior.region[::2]) & (stars[:, :2] <= prior.region[1::2]), axis=1
    )
    stars = stars[inside & (brightnesses(stars) > prior.flux_min / 2)][: len(prior.log_count) - 1]
    extra = np.full((np.isfinite(prior.log_count[len(stars) :]).argmax(), stars.shape[1]), 1e-9)
    extra[:, :FLUX] = rng.uniform(prior.region[::2], prior.region[1::2], (len(extra), 2))
    extra[:, KNOWN] = FREE
    work = Workspace(scene, Config(stars[:0], shared))
    work.restart(Config(admitted(work.scene, np.vstack([known, stars, extra])), shared))
    if scene.known or scene.flexible:
        polish(work)
    return work.config
