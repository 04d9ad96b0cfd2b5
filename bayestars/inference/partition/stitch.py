"""Joining the fits of overlapping tiles, with no star lost or doubled at a seam."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.catalogue.matching import Gate, Rows
from bayestars.inference.checks.parts import pooled, without
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.options.request import Shot
from bayestars.inference.partition.cutting import holds
from bayestars.inference.partition.mosaic import compacted, mosaic
from bayestars.inference.partition.quiet import QuietSky, sky_map
from bayestars.inference.pipeline import Inference
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.results.record import FrameFit
from bayestars.kernels.source import FITTED, FLUX, FREE, KNOWN, X, Y
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array
from bayestars.support.notes import note


@dataclass(frozen=True, eq=False)
class Piece:
    """What is kept of one tile's fit."""

    draws: Draws
    labelled: Labelled
    flags: list[str]
    frames: dict[int, FrameFit]  # by their indices among the whole image's
    check: PredictiveCheck
    extended: Array
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, found: Inference, known: Array, frames: list[int], bands: list[int], all_bands: int
    ) -> Piece:
        """The lists give the tile's known stars, frames and bands their indices in the whole."""
        index = np.append(known, int(FREE))
        stars = _in_every_band(found.draws.stars[:, FITTED], bands, all_bands)
        stars = np.column_stack([stars, index[found.draws.stars[:, KNOWN].astype(int)]])
        levels = found.draws.shared[:, : found.scene.packed.geometry["levels"][0]]
        draws = replace(found.draws, stars=stars, shared=levels.mean(axis=1, keepdims=True))
        labelled = replace(
            found.labelled,
            stars=_in_every_band(found.labelled.stars, bands, all_bands),
            known=index[found.labelled.known],
        )
        found.extended[..., -1] = np.take(frames, found.extended[..., -1].astype(int))
        fits = dict(zip(frames, map(compacted, found.frames), strict=True))
        return cls(
            draws,
            labelled,
            found.flags,
            fits,
            found.check,
            found.extended,
            found.notes,
            found.warnings,
        )

    def sharing(self, parts: Mapping[int, Shot]) -> Piece:
        """With views of the whole frames' data, in place of the copies that a worker sends back."""
        fits = self.frames.items()
        return replace(
            self, frames={k: replace(fit, observation=parts[k].observation) for k, fit in fits}
        )

    @property
    def means(self) -> Array:
        return np.column_stack([self.labelled.centres[:, : FLUX + 1], self.labelled.known])


def _in_every_band(stars: Array, bands: list[int], all_bands: int) -> Array:
    """A band that does not cover the tile has no flux there."""
    if len(bands) == all_bands:
        return stars
    widened = np.full((*stars.shape[:-1], FLUX + all_bands), np.nan)
    widened[..., [X, Y, *(FLUX + band for band in bands)]] = stars
    return widened


def depth(core: Bounds, stars: Array) -> Array:
    """How far inside the core each star lies; negative outside."""
    x, y = stars[..., X], stars[..., Y]
    return np.min([x - core[0], core[1] - x, y - core[2], core[3] - y], axis=0)


def _touch(a: Bounds, b: Bounds) -> bool:
    return a[0] <= b[1] and b[0] <= a[1] and a[2] <= b[3] and b[2] <= a[3]


def owned_rows(cores: list[Bounds], means: list[Array], fwhm: float) -> list[Array]:
    """For each tile, which rows of its catalogue to keep.

    Two tiles may put a star on opposite sides of their seam. So rows near a seam are matched
    across tiles, and of each match the one that lies deeper in its own core is kept.
    """
    depths = [depth(core, rows) for core, rows in zip(cores, means, strict=True)]
    kept = [inside >= 0 for inside in depths]
    beaten = [np.zeros(len(rows), bool) for rows in means]
    near = [np.flatnonzero(np.abs(inside) < fwhm) for inside in depths]
    for a in range(len(cores)):
        for b in range(a):
            if not _touch(cores[a], cores[b]):
                continue
            ours, theirs, gate = means[a][near[a]], means[b][near[b]], Gate(fwhm, fwhm)
            (twin,) = Rows.at(ours, gate).match(theirs, np.array([len(theirs)]), gate)
            i, j = near[a][twin >= 0], near[b][twin[twin >= 0]]
            first = depths[a][i] > depths[b][j]
            kept[a][i[first]] = kept[b][j[~first]] = True
            beaten[a][i[~first]] = beaten[b][j[first]] = True
    return [keep & ~lost for keep, lost in zip(kept, beaten, strict=True)]


def stitch(
    whole: Scene,
    shots: Sequence[Shot],
    cores: list[Bounds],
    pieces: list[Piece],
    calm: QuietSky,
    rng: np.random.Generator,
) -> Inference:
    """The pieces are whole tiles, and the windows of the `calm` ones."""
    means = [piece.means for piece in pieces]
    kept = owned_rows(cores, means, whole.fwhm)
    owned = [_owned_stars(*tile) for tile in zip(cores, pieces, kept, strict=True)]
    level = _mean_level(cores, pieces, calm, rng)
    draws = _join_draws([piece.draws for piece in pieces], owned, level)

    def of_rows(values: Sequence[Any]) -> Array:
        pairs = zip(kept, values, strict=True)
        return np.concatenate([np.compress(rows, own, axis=0) for rows, own in pairs])

    order = np.argsort(-np.nan_to_num(of_rows(means)[:, FLUX]), kind="stable")
    stats = {"count": draws.counts, **draws.law_by_name}
    labelled = Labelled(
        stars=_join_rows([piece.labelled.stars for piece in pieces], kept, order),
        shared=draws.by_chain(draws.shared),
        p_exists=of_rows([piece.labelled.p_exists for piece in pieces])[order],
        known=of_rows([piece.labelled.known for piece in pieces])[order],
        stats={name: draws.by_chain(values) for name, values in stats.items()},
    )
    flags = of_rows([np.array(piece.flags, object) for piece in pieces])[order].tolist()

    length = min(len(piece.check.observed) for piece in pieces)
    checks = [np.array(piece.check)[:, :length] for piece in pieces]
    if calm.tiles:
        checks.append(calm.deviances(whole, length, rng))
    extended = [
        piece.extended[:, depth(core, piece.extended.mean(axis=0)) >= 0]
        for core, piece in zip(cores, pieces, strict=True)
    ]
    sources = sum(part.shape[1] for part in extended)  # two tiles may have found the same one
    counted = [note("extended", sources=sources)] * bool(sources)
    frames = tuple(
        mosaic(
            shot,
            frame,
            [(core, p.frames[k]) for core, p in zip(cores, pieces, strict=True) if k in p.frames],
            [(one, one.levels[k]) for one in calm.tiles if one.levels is not None],
        )
        for k, (shot, frame) in enumerate(zip(shots, whole.frames, strict=True))
    )
    return Inference(
        scene=whole,
        ladder=[],
        draws=draws,
        labelled=labelled,
        flags=flags,
        frames=frames,
        check=PredictiveCheck(*np.sum(checks, axis=0)),
        extended=np.concatenate(extended, axis=1),
        notes=(*without(pooled([piece.notes for piece in pieces]), ["extended"]), *counted),
        warnings=pooled([piece.warnings for piece in pieces]),
    )


def _mean_level(
    cores: list[Bounds], pieces: list[Piece], calm: QuietSky, rng: np.random.Generator
) -> Array:
    """Draws of the first frame's sky level, averaged over the image."""
    levels, weights = [piece.draws.shared[:, 0] for piece in pieces], []
    if not calm.tiles:  # whole tiles are all of a size
        return np.mean(levels, axis=0)[:, None]
    for core, piece in zip(cores, pieces, strict=True):
        observation = piece.frames[0].observation
        own = holds(core, observation.pixels.x, observation.pixels.y)
        weights.append(float(sky_map(observation)[own].sum()) + 1e-9)
    if pixels := calm.pixels[0]:
        levels.append(calm.level_draws(len(levels[0]), rng))
        weights.append(pixels)
    return np.average(levels, axis=0, weights=weights)[:, None]


def _owned_stars(core: Bounds, piece: Piece, kept: Array) -> Array:
    """A drawn star follows its catalogue row if it has one, and else its own position."""
    draws, rows = piece.draws, piece.labelled.pooled
    own = depth(core, draws.stars) >= 0
    astray = ((depth(core, rows) >= 0) != kept) & ~np.isnan(rows[..., X])
    for draw in np.flatnonzero(astray.any(axis=1)):
        span = slice(*draws.starts[draw : draw + 2])
        own[span] ^= np.isin(draws.stars[span, X], rows[draw, astray[draw], X])
    return own


def _join_rows(parts: list[Array], kept: list[Array], order: Array) -> Array:
    """The kept rows' draws, in this order. They are large, so each is copied only once."""
    chains, length, _, columns = parts[0].shape
    stars = np.empty((chains, length, len(order), columns))
    slots = np.split(np.argsort(order), np.cumsum([rows.sum() for rows in kept])[:-1])
    for part, rows, own in zip(parts, kept, slots, strict=True):
        stars[:, :, own] = part[:, :, rows]
    return stars


def _join_draws(parts: list[Draws], owned: list[Array], shared: Array) -> Draws:
    """The tiles are independent, so their draws can be paired in order."""
    pairs = list(zip(parts, owned, strict=True))
    each = np.array([np.bincount(part.owner[own], minlength=len(part)) for part, own in pairs])
    firsts = (np.cumsum(each.T) - each.T.ravel()).reshape(each.T.shape).T  # [tile, draw]
    stars = np.empty((each.sum(), parts[0].stars.shape[1]))
    for (part, own), counts, first in zip(pairs, each, firsts, strict=True):
        shifts = np.repeat(first - (np.cumsum(counts) - counts), counts)
        stars[shifts + np.arange(len(shifts))] = part.stars[own]
    return Draws(
        stars=stars,
        counts=each.sum(axis=0),
        chain=parts[0].chain,
        shared=shared,
        law=np.mean([part.law for part in parts], axis=0),
        log_likelihood=np.sum([part.log_likelihood for part in parts], axis=0),
        log_prior=np.sum([part.log_prior for part in parts], axis=0),
    )
