"""Stars through all epochs: one position and velocity each, and a free, signed flux in every one.

The fit is by Gauss-Newton steps. The epochs of a band share their galaxies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayestars.inference.epochs.blocks import Block, Painter, Solution, sky_columns, solve
from bayestars.inference.parts.extended import pixels_under, vague_precisions
from bayestars.kernels.pointwise import precision
from bayestars.model.extended import PARAMETERS, SHAPE, SHAPE_RANGE, shape_prior
from bayestars.model.frame import Frame
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

POSITION, VELOCITY = slice(0, 2), slice(2, 4)
MOST_STARS = 1000  # whose positions are solved for at once
SURE = 5.0  # sigmas
_LONGEST_STEP = 0.3  # FWHM
_SETTLED, _MOST_STEPS = 0.05, 12  # of an error
_LOOSE = 1e3  # times the flux limit and a star's own flux; so loose a hold biases nothing


class Curves(NamedTuple):
    """Of the catalogue's stars. Fluxes are ``[epoch, star]``, in the unit of the band's first."""

    fluxes: Array
    errors: Array
    velocities: Array  # [star, (vx, vy)]
    velocity_errors: Array


def check_count(stars: int) -> None:
    if stars > MOST_STARS:
        raise InputError(f"The epochs hold over {MOST_STARS:,} stars; take a cutout.")


class Tracks:
    """`ages` are from the mean time. Fluxes are ``[epoch, star]``, in each frame's own unit."""

    def __init__(self, frames: Sequence[Frame], skies: Sequence[Array], ages: Array) -> None:
        self.frames, self.skies, self.ages = frames, [sky.copy() for sky in skies], ages
        self.painters = [Painter(replace(frame, extended=())) for frame in frames]
        self.sky_columns = [sky_columns(one, one.background.knots > 0) for one in frames]
        self.fwhm = min(one.optics.fwhm / one.placement.scale for one in frames)
        self.offsets, self.paths = np.zeros((len(frames), 2)), np.empty((0, 4))
        self.fluxes, self.anchors = np.empty((len(frames), 0)), np.empty((0, 3))
        bands = {frame.placement.band: frame for frame in frames[::-1]}
        self.galaxies = {
            band: np.reshape([s.values for s in one.extended], (-1, len(PARAMETERS)))
            for band, one in bands.items()
        }
        # A band's galaxies are in the coordinates and the unit of its first frame.
        self.homes = [bands[frame.placement.band] for frame in frames]

    def add(self, positions: Array, fluxes: Array, errors: Array | float = np.inf) -> None:
        """Stars at rest, with fluxes in the scene's unit, and any error of their positions."""
        units = np.array([frame.placement.flux_unit for frame in self.frames])
        self.paths = np.vstack([self.paths, np.pad(positions, ((0, 0), (0, 2)))])
        self.anchors = np.vstack([self.anchors, np.column_stack([positions, errors + 0 * fluxes])])
        self.fluxes = np.hstack([self.fluxes, np.outer(units, fluxes)])

    def keep(self, rows: Array) -> None:
        self.paths, self.anchors, self.fluxes = (
            self.paths[rows],
            self.anchors[rows],
            self.fluxes[:, rows],
        )

    def positions(self, epoch: int) -> Array:
        return self.paths[:, POSITION] + self.ages[epoch] * self.paths[:, VELOCITY]

    def starlight(self, epoch: int, positions: Array, fluxes: Array) -> Array:
        return self.painters[epoch].columns(positions, fluxes, self.offsets[epoch])[0] @ fluxes

    def galaxy_columns(self, epoch: int) -> tuple[Array, Array]:
        """Their light, and its slopes by the parameters of the galaxies of every band."""
        frame, home, size = self.frames[epoch], self.homes[epoch], len(PARAMETERS)
        band, light = frame.placement.band, np.zeros(len(frame.plain.x))
        ends = dict(
            zip(self.galaxies, np.cumsum([one.size for one in self.galaxies.values()]), strict=True)
        )
        slopes, first = (
            np.zeros((len(light), max(ends.values()))),
            ends[band] - self.galaxies[band].size,
        )
        for row, (values, own) in enumerate(zip(self.galaxies[band], frame.extended, strict=True)):
            under, seen = pixels_under(own.stamp), own.values + values - home.extended[row].values
            seen[POSITION] += self.offsets[epoch]
            drawn = own.stamp.draw(seen, True).reshape(size + 1, -1) * frame.plain.collecting[under]
            light[under] += drawn[0]
            slopes[under, first + size * row : first + size * (row + 1)] = drawn[1:].T
        return light, slopes

    def block(self, epoch: int) -> Block:
        frame, flux, age = self.frames[epoch], self.fluxes[epoch], self.ages[epoch]
        unit, *slopes = self.painters[epoch].columns(
            self.positions(epoch), flux, self.offsets[epoch]
        )
        galaxies, by_galaxy = self.galaxy_columns(epoch)
        expected = self.skies[epoch] + galaxies + unit @ flux
        by_position = sparse.hstack([one @ sparse.diags_array(flux) for one in slopes])
        linear = np.reshape(frame.placement.matrix, (2, 3))[:, :2]
        by_offset = np.column_stack([one @ flux for one in slopes]) @ np.linalg.inv(linear)
        sky, limit = self.sky_columns[epoch], self.painters[epoch].work.scene.packed.prior.flux_min
        error = frame.placement.offset_error
        holding = [(_LOOSE * (limit + np.abs(flux))) ** -2.0, [error**-2.0 if error else 1.0] * 2]
        return Block(
            sparse.hstack([unit, sparse.csc_array(by_offset * bool(error)), sky]),
            sparse.hstack([by_position, age * by_position, sparse.csc_array(by_galaxy)]),
            frame.plain.counts - expected,
            precision(frame.pixels, np.maximum(expected, self.skies[epoch] / 2)),
            np.concatenate([*holding, np.full(sky.shape[1], (_LOOSE * limit) ** -2.0)]),
        )

    def solution(self, epochs: Array, moving: bool) -> Solution:
        """Its shared parameters are every x, y, vx and vy in turn, and then the galaxies'."""
        stars, known = len(self.paths), np.tile(self.anchors[:, 2] ** -2.0, 2)
        speed = self.fwhm / (np.ptp(self.ages[epochs]) or 1.0) * (1.0 if moving else 1e-9)
        holding = [known + self.fwhm**-2.0, np.full(2 * stars, speed**-2.0)]
        pull = [known * (self.anchors - self.paths[:, :3])[:, :2].T.ravel(), np.zeros(2 * stars)]
        for values in (one for sources in self.galaxies.values() for one in sources):
            holding.append(vague_precisions(values, self.fwhm))
            pull.append(shape_prior(values, self.fwhm)[1])
        return solve([self.block(k) for k in epochs], np.concatenate(holding), np.concatenate(pull))

    def fit(self, epochs: Array, moving: bool) -> Solution:
        stars = len(self.paths)
        for _ in range(_MOST_STEPS):
            found = self.solution(epochs, moving)
            step = found.shared[: 4 * stars].reshape(4, stars).T
            far = (
                np.hypot(*step[:, POSITION].T)
                + np.hypot(*step[:, VELOCITY].T) * np.ptp(self.ages[epochs]) / 2
            )
            share = 1 / max(
                np.max(far, initial=0) / (_LONGEST_STEP * self.fwhm),
                np.abs(found.shared[4 * stars :]).max(initial=0) / 0.5,
                1,
            )
            self.paths += share * step
            first = 4 * stars
            for sources in self.galaxies.values():
                sources += share * found.shared[first : (first := first + sources.size)].reshape(
                    sources.shape
                )
                sources[:, SHAPE] = np.clip(sources[:, SHAPE], *SHAPE_RANGE)
            for epoch, own in zip(epochs, found.own, strict=True):
                self.fluxes[epoch] += share * own[:stars]
                self.offsets[epoch] += share * own[stars : stars + 2]
                self.skies[epoch] += share * (self.sky_columns[epoch] @ own[stars + 2 :])
            steps = np.concatenate([found.shared, *(one[:stars] for one in found.own)])
            errors = np.sqrt(
                np.concatenate([np.diag(found.covariance), *(v[:stars] for v in found.variances)])
            )
            if np.all(np.abs(steps) <= _SETTLED * errors):
                break
        return found

    def flux_errors(self, found: Solution) -> Array:
        return np.sqrt([one[: len(self.paths)] for one in found.variances])

    def path_errors(self, found: Solution) -> Array:
        return np.sqrt(np.diag(found.covariance))[: self.paths.size].reshape(4, -1).T


def signs_of_motion(tracks: Tracks, excess: float = 1.0) -> tuple[str, ...]:
    """`excess` multiplies the errors."""
    if not np.ptp(tracks.ages):
        return ()
    freed = tracks.solution(np.arange(len(tracks.frames)), True)
    steps = freed.shared[: tracks.paths.size].reshape(4, -1).T
    sigmas = np.hypot(*(steps / tracks.path_errors(freed))[:, VELOCITY].T) / excess
    if not np.any(sigmas > SURE):
        return ()
    x, y = tracks.paths[sigmas.argmax(), POSITION]
    return (note("moving", stars=np.sum(sigmas > SURE), x=x, y=y),)
