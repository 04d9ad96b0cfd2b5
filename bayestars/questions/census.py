"""How many stars are there above a flux, and at each flux? And how many are missed?"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from scipy.spatial import KDTree

from bayestars.inference.catalogue.counts import counts_above, counts_between
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.source import FLUX, free_stars
from bayestars.kernels.state import Config, first_shared
from bayestars.model.scene import Scene
from bayestars.questions import patches
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.threads import one_thread

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_SPACING = 5.0  # FWHM between artificial stars, so that they hardly crowd each other
_TRIALS = 40  # artificial stars for each flux, which give a fraction to about 0.08
_MOST_ROUNDS = 60  # fits, which bounds the time in a frame with room for few
_DRAWS = 80  # in each; enough to tell whether a star is more likely than not
_MATCH_RADIUS, _MATCH_MAGNITUDES = 0.5, 0.75  # the first in FWHM
_SENSITIVITY_DRAWS = (2000, 200)  # of a small group, and of a field


def count_above(fit: Fit, flux: float) -> dict[int, float]:
    shares = np.bincount(
        counts_above(fit.draws, options.between("flux", flux, -math.inf, math.inf))
    )
    return {count: int(n) / len(fit.draws) for count, n in enumerate(shares) if n}


def _rising(name: str, values: Any, fewest: int) -> Array:
    try:
        numbers = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if (
        numbers.ndim != 1
        or len(numbers) < fewest
        or not np.all(np.diff(numbers, prepend=-1e-300) > 0)
    ):
        raise InputError(
            f"Cannot read {name}; give at least {fewest} positive fluxes, in rising order."
        )
    return numbers


def luminosity_function(fit: Fit, edges: Any) -> Table:
    edges, draws, interval = _rising("edges", edges, 2), fit.draws, fit.settings["interval"]
    counts = counts_between(draws, edges)
    table = Table({"flux_min": edges[:-1], "flux_max": edges[1:]}, meta={"interval": interval})
    table["count"] = counts.mean(axis=1)
    table["count_lo"], table["count_hi"] = np.quantile(
        counts, [0.5 - interval / 2, 0.5 + interval / 2], axis=1
    )
    table["listed"] = np.histogram(fit.catalog["flux"], edges)[0]
    table["below_limit"] = edges[:-1] < fit.prior.flux_min
    return table


def completeness(fit: Fit, fluxes: Any) -> Table:
    if not fit.imaging:  # artificial stars are added many at a time, which must not interfere
        raise InputError("Artificial stars need images alone; for a response, use forecast.")
    fluxes, rng = _rising("fluxes", fluxes, 1), np.random.default_rng(fit.settings["seed"])
    if not np.isfinite(fluxes).all() or fluxes[0] == 0:
        raise InputError("Cannot inject stars of no flux or of infinite flux; give finite ones.")
    ceiling = max(fit.prior.flux_max or 0, 10 * fluxes[-1])
    kinds, ratios = np.empty(0, int), np.empty(0)
    with one_thread():
        for _ in range(_MOST_ROUNDS):
            patch = patches.some_patch(fit, rng)
            scene = patches.scene_of(fit, patch, flux_max=ceiling, count=None)
            spots = _spots(scene, rng)
            chosen = _next_fluxes(kinds, ratios, len(fluxes), len(spots))
            kinds = np.append(kinds, chosen)
            ratios = np.append(ratios, _recovered(fit, scene, spots, fluxes[chosen], rng))
            if len(kinds) >= _TRIALS * len(fluxes):
                break
    rows = []
    for index, flux in enumerate(fluxes):
        own = ratios[kinds == index]
        found = own[np.isfinite(own)]
        error = math.sqrt(_trial_variance(own) / (len(own) + 1))
        bias, scatter = (np.median(found) - 1, np.std(found)) if len(found) > 1 else (np.nan,) * 2
        rows.append((flux, len(found) / max(len(own), 1), error, bias, scatter, len(own)))
    return Table(
        rows=rows, names=["flux", "recovered", "recovered_err", "bias", "scatter", "injected"]
    )


def _trial_variance(ratios: Array) -> float:
    """Of whether one star is recovered, by Laplace's rule, which is never zero."""
    share = (np.isfinite(ratios).sum() + 1) / (len(ratios) + 2)
    return float(share * (1 - share))


def _next_fluxes(kinds: Array, ratios: Array, fluxes: int, stars: int) -> Array:
    """Each star takes the flux whose completeness is least sure: few are needed near 0 or 1."""
    variances = np.array([_trial_variance(ratios[kinds == index]) for index in range(fluxes)])
    trials, chosen = np.bincount(kinds, minlength=fluxes), np.empty(stars, int)
    for star in range(stars):
        chosen[star] = np.argmax(variances / (trials + 1))
        trials[chosen[star]] += 1
    return chosen


def _spots(scene: Scene, rng: np.random.Generator) -> Array:
    """A shaken lattice over the first frame's usable pixels, in no order."""
    frame, bounds = scene.frames[0], np.reshape(scene.observation.pixels.bounds, (2, 2))
    spacing = np.minimum(_SPACING * scene.fwhm, np.diff(bounds)[:, 0])
    axes = [
        np.arange(low + rng.uniform(0, step), high, step)
        for (low, high), step in zip(bounds, spacing, strict=True)
    ]
    spots = np.reshape(np.meshgrid(*axes), (2, -1)).T
    spots = np.clip(spots + rng.uniform(-0.5, 0.5, spots.shape) * scene.fwhm, *bounds.T)
    nearest = KDTree(np.column_stack([frame.plain.x, frame.plain.y])).query(spots)[1]
    return rng.permutation(spots[frame.plain.weight[nearest] > 0])


def _recovered(
    fit: Fit, scene: Scene, spots: Array, fluxes: Array, rng: np.random.Generator
) -> Array:
    """Each artificial star's measured flux over its true one; NaN if it was not recovered."""
    pixels, listed = scene.packed.pixels, fit.in_scene(fit.labelled.centres)[:, FLUX:]
    colour = np.median(listed / listed[:, :1], axis=0) if len(listed) else np.ones(scene.bands)
    stars = free_stars(np.hstack([spots, np.outer(fluxes, colour)]))
    work = Workspace(scene, Config(stars[:0], first_shared(scene.packed)))
    dark = work.state.expected.copy()
    work.restart(work.config._replace(stars=stars))
    light = np.maximum(work.state.expected - dark, 0)
    for index, frame in enumerate(scene.frames):
        own, photon = scene.span(index), frame.photon
        light[own] = photon * rng.poisson(light[own] / photon) if photon else light[own]
    seen = scene.with_pixels(pixels._replace(counts=pixels.counts + light))
    rows = patches.sampled_again(fit, seen, _DRAWS, rng)[1].centres
    ratios = np.full(len(spots), np.nan)
    for star, near in enumerate(
        KDTree(rows[:, :FLUX]).query_ball_point(spots, _MATCH_RADIUS * scene.fwhm)
    ):
        misses = np.abs(2.5 * np.log10(rows[near, FLUX] / fluxes[star]))
        if np.any(misses < _MATCH_MAGNITUDES):
            ratios[star] = rows[near[misses.argmin()], FLUX] / fluxes[star]
    return ratios


def prior_sensitivity(fit: Fit) -> Table:
    limit, rng, bounds = (
        fit.prior.flux_min or 0,
        np.random.default_rng(fit.settings["seed"]),
        patches.some_patch(fit),
    )
    priors: dict[str, dict[str, Any]] = {
        "as fitted": {},
        "flux_min / 2": {"flux_min": limit / 2},
        "flux_min x 2": {"flux_min": min(2 * limit, (fit.prior.flux_max or math.inf) / 2)},
        "uniform in magnitude": {"flux_slope": 1.0},
        "faint stars commoner (slope 2)": {"flux_slope": 2.0},
        "stars spread uniformly": {"density": "uniform"},
        "fewer stars (geometric count)": {"count": "geometric"},
    }
    rows = []
    with one_thread():
        for name, changes in priors.items():
            scene = patches.scene_of(fit, bounds, **changes)
            counts = patches.sampled_again(fit, scene, _SENSITIVITY_DRAWS[fit.crowded], rng)[
                0
            ].counts
            rows += [
                (name, count, n / len(counts)) for count, n in enumerate(np.bincount(counts)) if n
            ]
    table = Table(rows=rows, names=["prior", "count", "probability"])
    table.meta["region"] = [float(one) for one in bounds or fit.prior.region or ()]
    return table
