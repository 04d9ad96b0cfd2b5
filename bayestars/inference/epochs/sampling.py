"""Joint draws of the stars' paths, the galaxies, and all that is each epoch's own.

The posterior is nearly normal about the best fit, and that normal distribution is the proposal of
an independence Metropolis sampler. Given the shared parameters the epochs are independent, so each
is drawn and weighed in turn, and the time is linear in their number.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bayestars.inference.epochs.blocks import Solution
from bayestars.inference.epochs.epoch import Epoch
from bayestars.inference.epochs.one_flux import flux_quantiles
from bayestars.inference.epochs.tracks import Tracks
from bayestars.kernels.pointwise import pixel_deviance
from bayestars.support.arrays import Array

NORMAL, WEIGHED, SKEWED = "normal", "weighed", "skewed"
_PILOT = 100  # proposals, which show whether the sampler would mix
_LEAST_EFFICIENCY = 0.25  # effective draws for each proposal; with fewer the chains often stick


class Curves(NamedTuple):
    """Draws, along the first axis. Fluxes are in the scene's unit, and allow for transparency."""

    paths: Array  # [draw, star, (x, y, vx, vy)]
    galaxies: Array  # [draw, galaxy, PARAMETERS]
    fluxes: Array  # [draw, epoch, star]
    offsets: Array  # [draw, epoch, (x, y)]
    transparencies: Array  # [draw, epoch]
    levels: Array  # [draw, epoch]: of the sky

    def at(self, draws: Array) -> Curves:
        return Curves(*(values[draws] for values in self))


def sample(
    tracks: Tracks, found: Solution, chains: int, length: int, rng: np.random.Generator
) -> tuple[Curves, bool]:
    """The chains, one after another, and whether they are exact.

    They are not if too few proposals would be accepted, as among many faint stars. The proposals
    are then all kept, with each flux distributed as its own likelihood says.
    """
    weights = special.softmax(proposals(tracks, found, _PILOT, rng, WEIGHED)[1])
    exact = bool(1 / np.sum(weights**2) > _LEAST_EFFICIENCY * _PILOT)
    drawn, log_weights = proposals(
        tracks, found, chains * length, rng, WEIGHED if exact else SKEWED
    )
    states, luck = np.arange(chains * length), rng.exponential(size=chains * length)
    for k in states[states % length > 0]:
        if log_weights[k] + luck[k] < log_weights[states[k - 1]]:
            states[k] = states[k - 1]
    return drawn.at(states), exact


def proposals(
    tracks: Tracks, found: Solution, draws: int, rng: np.random.Generator, form: str
) -> tuple[Curves, Array]:
    """With the log of the posterior's density over theirs, or 0 if they are not weighed."""
    shared = found.shared + rng.standard_normal((draws, len(found.shared))) @ found.spread.T
    paths, galaxies = tracks.split(shared)
    paths, galaxies = paths + tracks.paths, galaxies + tracks.galaxies
    parts, log_weights = [], np.zeros(draws)
    for epoch, conditional in zip(tracks.epochs, found.frames, strict=True):
        own = conditional.drawn(shared, rng)
        if form == SKEWED:
            epoch.split(own).fluxes[:] = _skewed(tracks, epoch, epoch.split(own).fluxes)
        elif form == WEIGHED:
            log_weights += _log_weights(tracks, epoch, own, shared)
        steps, (total, slopes) = epoch.split(own), epoch.total
        dimming, maps = epoch.dimming + steps.dimming, epoch.frame.plain.sky_maps
        fluxes = (epoch.fluxes + steps.fluxes) * epoch.per_flux(tracks.paths) / dimming
        level = (epoch.sky.sum() + steps.sky @ epoch.sky_columns.sum(axis=0)) / maps.sum()
        transparency = dimming[:, 0] * (total + steps.psf @ slopes)
        parts.append((fluxes, epoch.offset + steps.offset, transparency, level))
    each = (np.stack(values, axis=1) for values in zip(*parts, strict=True))
    return Curves(paths, galaxies, *each), log_weights


def _skewed(tracks: Tracks, epoch: Epoch, steps: Array) -> Array:
    """Normal steps in the fluxes, moved to the same quantiles of each one's exact distribution."""
    block, skewed = tracks.block(epoch), steps.copy()
    expected, errors = epoch.frame.plain.counts - block.residual, steps.std(axis=0)
    shares = special.ndtr((steps - steps.mean(axis=0)) / errors)
    for row, flux in enumerate(epoch.fluxes):
        star = block.own[:, [row]].toarray().ravel()
        if information := block.precision @ star**2:
            rest, others = expected - flux * star, max(errors[row] ** 2 - 1 / information, 0)
            rest = np.where(epoch.frame.pixels.gaussian, rest, np.maximum(rest, epoch.sky / 2))
            skewed[:, row] = (
                flux_quantiles(epoch.frame, star, rest, flux, others, shares[:, row]) - flux
            )
    return skewed


def _log_weights(tracks: Tracks, epoch: Epoch, own: Array, shared: Array) -> Array:
    """The likelihood over its quadratic form. The priors are normal, and so cancel."""
    block, pixels, steps = tracks.block(epoch), epoch.frame.pixels, epoch.split(own)
    # The light is linear in the PSF's modes, the artefacts and the sky, which end the columns.
    linear = own.shape[1] - sum(one.shape[1] for one in (steps.psf, steps.artefacts, steps.sky))
    by_source, by_rest = block.own[:, :linear], block.own[:, linear:]
    paths, galaxies = tracks.split(shared)
    log_weights = np.empty(len(own))
    for k, (fluxes, offset, dimming, *_) in enumerate(zip(*steps, strict=True)):
        rest, offset = by_rest @ own[k, linear:], epoch.offset + offset
        positions = epoch.positions(tracks.paths + paths[k])
        expected = epoch.sky + epoch.frame.stray + rest
        expected += epoch.painter.light(positions, epoch.fluxes + fluxes, offset)
        expected += (epoch.dimming + dimming) * epoch.galaxy_light(
            tracks.galaxies + galaxies[k], offset
        )
        left = block.residual - rest - by_source @ own[k, :linear] - block.shared @ shared[k]
        deviance = pixel_deviance(pixels, pixels.counts, expected).sum()
        log_weights[k] = (block.precision @ left**2 - deviance) / 2
    return log_weights
