"""The smooth background: whether there is one, how strong and on what scale, and its move."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayestars.inference.fitting.marginal import field_slope
from bayestars.inference.fitting.workspace import Workspace
from bayestars.inference.parts.langevin import Mover
from bayestars.kernels.pointwise import pixel_deviance, precision
from bayestars.model.background.plain import Level
from bayestars.model.background.smooth import Lattice, Smooth, Spectrum
from bayestars.model.frame import Frame
from bayestars.support.arrays import TINY, Array

_WORTHWHILE = 12.0  # in log evidence; noise seldom gains so much
_WORTH_KEEPING = 7.0  # less, so that the choice does not flicker
_STRENGTHS = (1e-4, 3.0)  # the range of the field's standard deviation
_SCALES = (0.25, 16.0)  # and of its scale, in knots
_PEDESTAL = 10.0  # sigmas below the dark sky
_LOWER_SIGMA = (0.16, 0.5)  # quantiles that lie a sigma apart, and that stars hardly move
_STALE = 3.0  # the factor by which a pedestal may come to be off before the sky is fitted afresh
_JITTER = 1e-12  # on the diagonal, since nothing else holds the level of a sky that has gone dark
_HIGHEST = 15.0  # of the field; taking so bright a sky out again would leave only rounding errors


def curvature(work: Workspace, index: int, smooth: Smooth) -> Array:
    weights = work.precision(index) * field_slope(work, index, smooth.pedestal) ** 2
    banded = smooth.lattice.gram(weights) + smooth.spectrum.banded()
    banded[0] *= 1 + _JITTER
    return banded


def _mean_sky(work: Workspace, index: int, pedestal: float) -> tuple[float, float]:
    """The mean of the field's exponential over the usable pixels, and the mean sky."""
    plain = work.scene.frames[index].plain
    usable = plain.weight > 0
    mean = work.pixels(index).sky_maps[0] @ usable / (plain.sky_maps[0] @ usable)
    return mean, (work.levels(index)[0] + pedestal) * mean - pedestal


def _normalise(work: Workspace, index: int) -> None:
    """Move the field's mean into the level, which then stays the mean sky."""
    frame = work.scene.frames[index]
    smooth = frame.background.field
    assert smooth
    mean, level = _mean_sky(work, index, smooth.pedestal)
    moved = replace(smooth, values=smooth.values - math.log(mean))
    work.put(index, replace(frame, background=moved), level=level)


def _dark_sky(work: Workspace) -> tuple[float, float]:
    """Its level, and how far below that the field's zero belongs if the data have none.

    That is below any hollow. But a glow is roughest where it is brightest, which a field that stood
    on a far lower zero would not allow.
    """
    frame, usable = work.scene.frames[0], work.pixels().weight > 0
    typical = np.median(frame.plain.sky_maps[0][usable]) or 1.0
    dark, median = np.quantile((work.sky() + work.residual())[usable], _LOWER_SIGMA) / typical
    headroom = _PEDESTAL * math.sqrt(frame.sky[1]) / typical + median - dark
    return min(dark, frame.sky[0], work.levels()[0]), headroom


def settle(work: Workspace, lattice: Lattice, trust: Array, forced: bool) -> None:
    """Give the first frame the background that the data favour, each pixel weighted by `trust`."""
    frame, pixels = work.scene.frames[0], work.pixels()
    pixels, smooth = pixels._replace(weight=pixels.weight * trust), frame.background.field
    was_on, pedestal = smooth is not None, 0.0
    if frame.gaussian:
        dark, headroom = _dark_sky(work)
        pedestal = headroom - dark
        if smooth and not 1 / _STALE < (dark + smooth.pedestal) / headroom < _STALE:
            work.put(0, frame := replace(frame, background=Level()))
    if (smooth := frame.background.field) is None:
        smooth = Smooth(
            lattice, Spectrum(lattice.shape, 0.1, 2.0), np.zeros(lattice.size), pedestal
        )
    for attempt in range(5):
        slope, weight = field_slope(work, 0, smooth.pedestal), precision(pixels, work.expected())
        information = weight * slope**2
        gram, pull = lattice.gram(information), weight * slope * work.residual()
        target = lattice.gather(pull + information * lattice.spread(smooth.values))
        if attempt in (0, 2):
            spectrum, gain = _best_spectrum(gram, target, information.sum(), smooth.spectrum)
            if attempt == 0 and not forced and gain < (_WORTH_KEEPING if was_on else _WORTHWHILE):
                if was_on:
                    work.put(0, replace(frame, background=Level()))
                return
            smooth = replace(smooth, spectrum=spectrum)
        best = linalg.solveh_banded(gram + smooth.spectrum.banded(), target, lower=True)

        def cost(values: Array, spectrum: Spectrum = smooth.spectrum) -> float:
            deviance = pixel_deviance(pixels, pixels.counts, work.expected()).sum()
            return float(deviance + values @ spectrum.times(values))

        before, step = cost(smooth.values), np.clip(best - smooth.values, -2, 2)
        for share in (1.0, 0.4, 0.1, 0.0):
            moved = replace(smooth, values=smooth.values + share * step)
            work.put(0, replace(frame, background=moved))
            if (after := cost(moved.values)) <= before:
                break
        smooth = moved
        if before - after < 5:
            break
    _normalise(work, 0)


def _best_spectrum(
    gram: Array, target: Array, information: float, start: Spectrum
) -> tuple[Spectrum, float]:
    """The prior of highest evidence, by a local search, and its log gain over a level alone."""
    level_alone = 0.5 * (target.sum() ** 2 / information - math.log(information / len(target)))
    gains: dict[tuple[int, int], float] = {}

    def spectrum(node: tuple[int, int]) -> Spectrum:
        return start.changed(1.15 ** node[0], 2.0 ** node[1])

    def gain(node: tuple[int, int]) -> float:
        prior = spectrum(node)
        allowed = _STRENGTHS[0] <= prior.strength <= _STRENGTHS[1]
        if not (allowed and _SCALES[0] <= prior.scale <= _SCALES[1]):
            return -math.inf
        if node not in gains:
            try:
                factor = linalg.cholesky_banded(gram + prior.banded(), True, True, False)
            except linalg.LinAlgError:
                return -math.inf
            fitted = target @ linalg.cho_solve_banded((factor, True), target, check_finite=False)
            volume = 0.5 * prior.log_determinant() - np.log(factor[0]).sum()
            gains[node] = 0.5 * fitted + volume - level_alone
        return gains[node]

    best, moving = (0, 0), True
    while moving:
        moving = False
        for way in ((6, 0), (-6, 0), (1, 0), (-1, 0), (0, 1), (0, -1)):
            while gain(node := (best[0] + way[0], best[1] + way[1])) > gain(best) + 0.5:
                best, moving = node, True
    return spectrum(best), gain(best)


def penalty(work: Workspace) -> float:
    """What the first frame's smooth sky costs in log evidence, beyond a level one."""
    if (smooth := work.scene.frames[0].background.field) is None:
        return 0.0
    factor = linalg.cholesky_banded(curvature(work, 0, smooth), lower=True)
    level = np.mean(
        smooth.lattice.gather(work.precision() * field_slope(work, 0, smooth.pedestal) ** 2)
    )
    volume = np.log(factor[0]).sum() - 0.5 * (
        smooth.spectrum.log_determinant() + math.log(level + TINY)
    )
    return float(0.5 * smooth.values @ smooth.spectrum.times(smooth.values) + volume)


class SkyMover(Mover):
    eager = True  # a faint star can come or go only as fast as the sky makes room

    def __init__(self, work: Workspace, index: int) -> None:
        smooth = work.scene.frames[index].background.field
        assert smooth
        self.index, self.smooth = index, smooth
        self.factor = linalg.cholesky_banded(curvature(work, index, smooth), lower=True)
        # The level's prior bears on the field's mean, and adds a term of rank one to the curvature.
        shares = work.pixels(index).sky_maps[0] * (work.scene.frames[index].plain.weight > 0)
        self.shares = smooth.lattice.gather(shares / shares.sum())
        self.along = self._banded_solve(self.shares, False)
        square = self.along @ self.along
        self.shrink = (1 - (1 + square * self._level_prior(work)[2]) ** -0.5) / square

    def _level_prior(self, work: Workspace) -> tuple[float, float, float]:
        """Its log density, slope and curvature, in the log of the mean sky above the pedestal."""
        prior, pedestal = work.scene.packed.prior, self.smooth.pedestal
        k, level = (
            work.scene.packed.geometry["first_level"][self.index],
            _mean_sky(work, self.index, pedestal)[1],
        )
        value, rate = (math.log(level), 1.0) if prior.logarithmic[k] else (level, level + pedestal)
        miss, stiffness = (value - prior.centre[k]) / prior.width[k], rate / prior.width[k]
        return math.log(abs(rate)) - 0.5 * miss**2, -miss * stiffness, stiffness**2

    def solve(self, vector: Array, transposed: bool) -> Array:
        vector = vector if transposed else self._banded_solve(vector, False)
        vector = vector - self.shrink * (self.along @ vector) * self.along
        return self._banded_solve(vector, True) if transposed else vector

    def _banded_solve(self, vector: Array, transposed: bool) -> Array:
        return linalg.lapack.dtbtrs(self.factor, vector, "L", "T" if transposed else "N")[0]

    def values(self, frame: Frame) -> Array:
        assert frame.background.field
        return frame.background.field.values

    def at(self, frame: Frame, values: Array) -> Frame | None:
        if not values.max() < _HIGHEST:
            return None
        return replace(frame, background=replace(self.smooth, values=values))

    def log_prior(self, work: Workspace) -> float:
        values = self.values(work.scene.frames[self.index])
        return self._level_prior(work)[0] - 0.5 * float(values @ self.smooth.spectrum.times(values))

    def gradient(self, work: Workspace) -> Array:
        values = self.values(work.scene.frames[self.index])
        pull = work.precision(self.index) * work.residual(self.index)
        by_field = self.smooth.lattice.gather(
            pull * field_slope(work, self.index, self.smooth.pedestal)
        )
        return (
            by_field + self._level_prior(work)[1] * self.shares - self.smooth.spectrum.times(values)
        )

    def tidy(self, work: Workspace) -> None:
        _normalise(work, self.index)
