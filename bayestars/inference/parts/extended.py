"""The move of one extended source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.langevin import Mover
from bayestars.kernels.pointwise import part_of, precision
from bayestars.model.extended import LOG_SIZE, SHAPE, SHAPE_RANGE, Extended, Stamp, shape_prior
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array


def pixels_under(stamp: Stamp) -> Array:
    """Flat indices into the frame."""
    rows, columns = (np.arange(part.start, part.stop) for part in stamp.window)
    return (rows[:, None] * stamp.grid.shape[1] + columns).ravel()


def vague_precisions(values: Array, fwhm: float) -> Array:
    """The shape's prior, and what holds the source to about a FWHM and a factor of e."""
    precisions = shape_prior(values, fwhm)[2]
    precisions[:LOG_SIZE] = fwhm**-2, fwhm**-2, 1.0
    return precisions


class ExtendedMover(Mover):
    def __init__(self, work: Workspace, index: int, source: Extended) -> None:
        frame, self.index, self.stamp = work.scene.frames[index], index, source.stamp
        self.fwhm, self.under = frame.optics.fwhm, pixels_under(source.stamp)
        self.pixels, self.first = part_of(work.pixels(index), self.under), source.values
        self.slopes = source.stamp.draw(source.values, True)[1:].reshape(len(source.values), -1)
        self.slopes *= frame.plain.collecting[self.under]
        weight = precision(self.pixels, work.expected(index)[self.under])
        fisher = self.slopes * weight @ self.slopes.T
        self.factor = np.linalg.cholesky(fisher + np.diag(vague_precisions(self.first, self.fwhm)))

    def find(self, frame: Frame) -> Extended | None:
        """A source whose kind is in doubt comes and goes."""
        return next((one for one in frame.extended if one.stamp is self.stamp), None)

    def move(self, work: Workspace, angle: float, rng: np.random.Generator) -> bool | None:
        return super().move(work, angle, rng) if self.find(work.scene.frames[self.index]) else None

    def values(self, frame: Frame) -> Array:
        return next(one.values for one in frame.extended if one.stamp is self.stamp)

    def allows(self, values: Array) -> bool:
        """Position and log flux have flat priors, wide enough never to matter."""
        near = np.all(np.abs(values - self.first)[:LOG_SIZE] < (3 * self.fwhm, 3 * self.fwhm, 3.0))
        return bool(near and SHAPE_RANGE[0] <= values[SHAPE] <= SHAPE_RANGE[1])

    def at(self, frame: Frame, values: Array) -> Frame | None:
        sources = (
            replace(s, values=values) if s.stamp is self.stamp else s for s in frame.extended
        )
        return replace(frame, extended=tuple(sources)) if self.allows(values) else None

    def log_prior(self, work: Workspace) -> float:
        return shape_prior(self.values(work.scene.frames[self.index]), self.fwhm)[0]

    def gradient(self, work: Workspace) -> Array:
        values = self.values(work.scene.frames[self.index])
        expected = work.expected(self.index)[self.under]
        pull = precision(self.pixels, expected) * (self.pixels.counts - expected)
        return self.slopes @ pull + shape_prior(values, self.fwhm)[1]
