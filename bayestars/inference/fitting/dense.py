"""The best fit of a given number of stars, within bounds, from the compiled normal equations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayestars.kernels.derivatives import measure
from bayestars.kernels.likelihood import load
from bayestars.kernels.optimiser import admit, climb_from_state, room_for
from bayestars.kernels.source import FITTED, FLUX, FREE, KNOWN, brightnesses, flux_end
from bayestars.kernels.state import MOST_IN_BLOCK, Config, State, snapshot
from bayestars.model.scene import Scene
from bayestars.support.arrays import Array


class Peak(NamedTuple):
    config: Config
    log_likelihood: float
    score: float  # the log likelihood plus the normal priors, which is what was maximised


def fisher_matrix(scene: Scene, state: State, members: Array, shared: int, vague: bool) -> Array:
    """The curvature of the log posterior at `state`. Its gradient is left in `state.gradient`."""
    measure(scene.packed, state, members, shared, True, vague)
    size = flux_end(state.stars) * len(members) + shared
    lower = state.fisher[:size, :size]
    return lower + lower.T - np.diag(np.diag(lower))


def maximise(
    scene: Scene,
    state: State,
    start: Config,
    *,
    steps: int = 100,
    tolerance: float = 1e-3,
    fit_psf: bool = True,
    rival: float = -np.inf,
) -> Peak:
    """Climb from `start`. Positions and fluxes have flat priors within their bounds.

    Of more stars than a block holds, the brightest are fitted. It gives up once it plainly cannot
    reach the score of a `rival`.
    """
    members = np.sort(np.argsort(-brightnesses(start.stars), kind="stable")[:MOST_IN_BLOCK])
    shared, count = len(start.shared) if fit_psf else scene.first_term, len(start.stars)
    state.filled[0], state.stars[:count], state.shared[:] = count, *start
    room = room_for(state, len(members))
    found = climb_from_state(scene.packed, state, members, shared, room, steps, tolerance, rival)
    return Peak(snapshot(state), *found)


def maximise_near(
    scene: Scene,
    state: State,
    start: Config,
    reach: float,
    steps: int,
    tolerance: float,
    rival: float,
) -> Peak:
    """As `maximise`, for only the stars within `reach` of the last one. The sky is fixed."""
    gaps = np.hypot(*(start.stars[:, :FLUX] - start.stars[-1, :FLUX]).T)
    members, before = np.flatnonzero(gaps < reach), load(scene.packed, state, start)
    room = room_for(state, len(members))
    found = climb_from_state(
        scene.packed, state, members, 0, room, steps, tolerance, rival - before
    )
    return Peak(snapshot(state), before + found[0], before + found[1])


def admitted(scene: Scene, stars: Array) -> Array:
    """The nearest stars that lie within the prior's bounds."""
    admit(scene.packed, stars := np.array(stars, order="C"))
    return stars


def known_prior(scene: Scene, stars: Array) -> tuple[float, Array]:
    """The log prior of the known stars' positions, less its peak; and every star's gradient."""
    gradient, known = np.zeros(stars[:, FITTED].shape), stars[:, KNOWN] != FREE
    given = scene.packed.prior.known[stars[known, KNOWN].astype(int)]
    sigmas = (given[:, :FLUX] - stars[known, :FLUX]) / given[:, FLUX:]
    gradient[known, :FLUX] = sigmas / given[:, FLUX:]
    return -0.5 * float(np.sum(sigmas**2)), gradient
