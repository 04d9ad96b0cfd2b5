"""From each epoch's own first fit to one scene, which all the epochs decide together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from bayestars.inference.epochs.blocks import Solution
from bayestars.inference.epochs.epoch import POSITION, Epoch
from bayestars.inference.epochs.tracks import SURE, Tracks
from bayestars.inference.options.request import Request
from bayestars.inference.search.first_fit import FirstFit
from bayestars.kernels.source import FLUX
from bayestars.support.arrays import Array

_PROFILE_ERROR = 0.03  # of a galaxy's light; no real one follows Spergel's profile more closely
_STAGES = 6  # in which moving stars are followed outwards in time, each to a longer span


def follow(tracks: Tracks, firsts: Sequence[FirstFit], request: Request, compares: bool) -> None:
    """From the epoch that shows most stars. It `compares` them to find each one's transparency."""
    known, epochs = request.prior._known_rows, len(firsts)
    order = np.argsort([-len(one.config.stars) for one in firsts], kind="stable")
    _add_new(tracks, order[0], firsts[order[0]])
    if request.motion:
        outwards = np.argsort(np.abs(tracks.ages - tracks.ages[order[0]]), kind="stable")
        for reach in np.unique(np.geomspace(2, epochs, _STAGES).round().astype(int)):
            tracks.fit(True, outwards[:reach])
    free, rows = np.arange(len(tracks.paths)), adopt(tracks, known * [1, 1, 0], known)
    tracks.keep(np.append(rows, np.setdiff1d(free, rows)))
    for epoch in order[1:]:
        _add_new(tracks, epoch, firsts[epoch])
    while True:
        solution = tracks.fit(request.motion)
        faint = _faint(tracks, solution)
        before = tracks.epochs
        tracks.epochs = [_plainest(tracks, one, request) for one in before]
        if faint.any():
            tracks.keep(~faint)
        elif tracks.epochs == before:
            break
    tracks.tie_transparency(solution if compares else None)
    tracks.fit(request.motion)


def adopt(tracks: Tracks, stars: Array, anchors: Array) -> Array:
    """The rows of these stars among the tracks. Each takes over one that it lies on, or is added.

    `stars` are rows of x, y and flux, and `anchors` of a known x, y and error.
    """
    old = len(tracks.paths)
    tracks.add(stars[:, POSITION], stars[:, FLUX])
    rows = old + np.arange(len(stars))
    if old and len(stars):
        gaps, nearest = KDTree(stars[:, POSITION]).query(tracks.paths[:old, POSITION])
        for track in np.argsort(-gaps, kind="stable")[np.sum(gaps > tracks.fwhm / 2) :]:
            rows[nearest[track]] = track
    tracks.anchors[rows] = anchors
    return rows


def _add_new(tracks: Tracks, index: int, first: FirstFit) -> None:
    epoch, stars = tracks.epochs[index], first.config.stars
    placement = epoch.frame.placement
    positions = np.column_stack(placement.back(*stars[:, :FLUX].T))
    new = KDTree(epoch.positions(tracks.paths)).query(positions)[0] > tracks.fwhm
    tracks.add(positions[new], stars[new, FLUX] / placement.flux_unit)


def _faint(tracks: Tracks, found: Solution) -> Array:
    """The free stars that are neither clear over all the epochs, nor clearly change in any one."""
    fluxes, errors, stars = tracks.fluxes, tracks.flux_errors(found), len(tracks.paths)
    # An error in a shared parameter, or in a galaxy's profile, is the same in every epoch.
    shared, variance, flaw = 0.0, 0.0, 0.0
    for epoch, own, weights in zip(tracks.epochs, found.frames, 1 / errors, strict=True):
        shared = shared + weights[:, None] * own.follows[:stars]
        variance = variance + weights**2 * np.sum(own.spread[:stars] ** 2, axis=1)
        flaw = flaw + weights * _PROFILE_ERROR * epoch.underlying(tracks.paths, tracks.galaxies)
    variance = variance + np.sum((shared @ found.spread) ** 2, axis=1) + flaw**2
    steady = np.sum(fluxes / errors, axis=0) / np.sqrt(variance)
    units = np.array([[one.frame.placement.flux_unit] for one in tracks.epochs])
    change = np.max(np.abs(fluxes - units * np.median(fluxes / units, axis=0)) / errors, axis=0)
    varies = stats.norm.sf(change) * len(fluxes) < stats.norm.sf(SURE)
    faint = ~((steady > SURE) | varies) & np.isinf(tracks.anchors[:, 2])
    # Of two that share one star's light, neither is clear until the other has gone.
    pairs = KDTree(tracks.paths[:, POSITION]).query_pairs(tracks.fwhm, output_type="ndarray")
    pairs = pairs[faint[pairs].all(axis=1)]
    faint[np.where(steady[pairs[:, 0]] > steady[pairs[:, 1]], *pairs.T)] = False
    return faint


def _plainest(tracks: Tracks, epoch: Epoch, request: Request) -> Epoch:
    """Its smooth sky and artefacts must earn their cost beside the scene that all share."""
    forced = request.switches.smooth or epoch.frame.observation.background_form == "smooth"
    for trial, saving in epoch.plainer(bool(forced)):
        rich = tracks.block(epoch)
        plain = tracks.block(trial)._replace(precision=rich.precision)
        if (plain.reduced()[0].misfit - rich.reduced()[0].misfit) / 2 < saving:
            return _plainest(tracks, trial, request)
    return epoch
