"""Joining the fits of overlapping tiles, with no star lost or doubled at a seam."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayestars.inference.checks.parts import pooled
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.fields.condense import as_points, match
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled
from bayestars.inference.pipeline import Inference
from bayestars.inference.record import FrameFit
from bayestars.inference.request import Shot
from bayestars.inference.tiles.mosaic import mosaic
from bayestars.kernels.packed import FLUX, FREE, KNOWN, X, Y
from bayestars.model.scene import Scene
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Piece:
    """What is kept of one tile's fit."""

    draws: Draws
    labelled: Labelled
    flags: list[str]
    frames: dict[int, FrameFit]  # by their places among the whole image's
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
        stars = _in_every_band(found.draws.stars[:, :KNOWN], bands, all_bands)
        stars = np.column_stack([stars, index[found.draws.stars[:, KNOWN].astype(int)]])
        levels = found.draws.shared[:, : found.scene.packed.geometry["levels"][0]]
        draws = replace(found.draws, stars=stars, shared=levels.mean(axis=1, keepdims=True))
        labelled = replace(
            found.labelled,
            stars=_in_every_band(found.labelled.stars, bands, all_bands),
            known=index[found.labelled.known],
        )
        found.extended[..., -1] = np.take(frames, found.extended[..., -1].astype(int))
        fits = dict(zip(frames, found.frames, strict=True))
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
    x, y = stars[:, X], stars[:, Y]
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
            twin = match(as_points(means[a][near[a]], fwhm), as_points(means[b][near[b]], fwhm))
            i, j = near[a][twin >= 0], near[b][twin[twin >= 0]]
            first = depths[a][i] > depths[b][j]
            kept[a][i[first]] = kept[b][j[~first]] = True
            beaten[a][i[~first]] = beaten[b][j[first]] = True
    return [keep & ~lost for keep, lost in zip(kept, beaten, strict=True)]


def stitch(
    whole: Scene, shots: Sequence[Shot], cores: list[Bounds], pieces: list[Piece]
) -> Inference:
    kept = owned_rows(cores, [piece.means for piece in pieces], whole.fwhm)
    draws = _join_draws([_owned_draws(*tile) for tile in zip(cores, pieces, kept, strict=True)])
    parts = [piece.labelled.only(rows) for piece, rows in zip(pieces, kept, strict=True)]
    stats = {"count": draws.counts, "flux_slope": draws.slope}
    labelled = Labelled(
        stars=np.concatenate([part.stars for part in parts], axis=2),
        shared=draws.by_chain(draws.shared),
        p_exists=np.concatenate([part.p_exists for part in parts]),
        known=np.concatenate([part.known for part in parts]),
        stats={name: draws.by_chain(values) for name, values in stats.items()},
    )
    flags = [
        words
        for piece, rows in zip(pieces, kept, strict=True)
        for words in np.compress(rows, piece.flags)
    ]
    order = np.argsort(-np.nan_to_num(labelled.centres[:, FLUX]), kind="stable")

    length = min(len(piece.check.observed) for piece in pieces)
    check = PredictiveCheck(*np.sum([np.array(p.check)[:, :length] for p in pieces], axis=0))
    extended = [
        piece.extended[:, depth(core, piece.extended.mean(axis=0)) >= 0]
        for core, piece in zip(cores, pieces, strict=True)
    ]
    frames = tuple(
        mosaic(
            shot,
            frame,
            [(core, p.frames[k]) for core, p in zip(cores, pieces, strict=True) if k in p.frames],
        )
        for k, (shot, frame) in enumerate(zip(shots, whole.frames, strict=True))
    )
    return Inference(
        scene=whole,
        ladder=[],
        draws=draws,
        labelled=labelled.only(order),
        flags=[str(flags[row]) for row in order],
        frames=frames,
        check=check,
        extended=np.concatenate(extended, axis=1),
        notes=pooled([piece.notes for piece in pieces]),
        warnings=pooled([piece.warnings for piece in pieces]),
    )


def _owned_draws(core: Bounds, piece: Piece, kept: Array) -> Draws:
    """A drawn star follows its catalogue row if it has one, and else its own place."""
    draws, rows = piece.draws, piece.labelled.pooled
    own = depth(core, draws.stars) >= 0
    for draw in range(len(draws)):
        span = slice(*draws.starts[draw : draw + 2])
        own[span] &= ~np.isin(draws.stars[span, X], rows[draw, ~kept, X])
        own[span] |= np.isin(draws.stars[span, X], rows[draw, kept, X])
    return replace(
        draws, stars=draws.stars[own], counts=np.bincount(draws.owner[own], minlength=len(draws))
    )


def _join_draws(parts: list[Draws]) -> Draws:
    """The tiles are independent, so their draws can be paired in order."""
    order = np.argsort(np.concatenate([part.owner for part in parts]), kind="stable")
    return Draws(
        stars=np.concatenate([part.stars for part in parts])[order],
        counts=np.sum([part.counts for part in parts], axis=0),
        chain=parts[0].chain,
        shared=np.mean([part.shared for part in parts], axis=0),
        slope=np.mean([part.slope for part in parts], axis=0),
        log_likelihood=np.sum([part.log_likelihood for part in parts], axis=0),
        log_prior=np.sum([part.log_prior for part in parts], axis=0),
    )
