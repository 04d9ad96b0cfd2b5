"""Stars through all epochs: one position and velocity each, and a free, signed flux in every one.

The best fit is found by Gauss-Newton steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayestars.inference.epochs.blocks import Block, Solution, solve
from bayestars.inference.epochs.epoch import POSITION, VELOCITY, Epoch
from bayestars.inference.epochs.galaxies import galaxy_prior
from bayestars.inference.epochs.transparency import Reference, references
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

MOST_STARS = 1000  # whose positions are solved for at once
SURE = 5.0  # sigmas
_LONGEST_STEP = 0.3  # FWHM
_LONGEST_GALAXY_STEP = 0.5  # in any of its parameters
_SETTLED = 0.05  # of an error
_MOST_STEPS = 12
_AT_REST = 1e-9  # FWHM over all the epochs: the error of a velocity that is held at zero


class Tracks:
    """`paths` are rows of x, y, vx and vy, and `anchors` rows of a known x, y and error."""

    def __init__(self, epochs: Sequence[Epoch], galaxies: Array) -> None:
        self.epochs, self.galaxies = list(epochs), galaxies.copy()
        self.fwhm = min(one.frame.optics.fwhm / one.frame.placement.scale for one in epochs)
        self.paths, self.anchors = np.empty((0, 4)), np.empty((0, 3))
        self.ages = np.array([one.age for one in epochs])
        self.bands = np.array([one.frame.placement.band for one in epochs])

    @property
    def fluxes(self) -> Array:
        """As ``[epoch, star]``, in each frame's own unit."""
        return np.array([one.fluxes for one in self.epochs])

    def add(self, positions: Array, fluxes: Array, errors: Array | float = np.inf) -> None:
        """Stars at rest, with fluxes in the scene's unit, and any error of their positions."""
        self.paths = np.vstack([self.paths, np.pad(positions, ((0, 0), (0, 2)))])
        self.anchors = np.vstack([self.anchors, np.column_stack([positions, errors + 0 * fluxes])])
        self._refill(
            [np.append(e.fluxes, fluxes * e.frame.placement.flux_unit) for e in self.epochs]
        )

    def keep(self, rows: Array) -> None:
        self.paths, self.anchors = self.paths[rows], self.anchors[rows]
        self._refill([one.fluxes[rows] for one in self.epochs])

    def _refill(self, fluxes: Sequence[Array]) -> None:
        pairs = zip(self.epochs, fluxes, strict=True)
        self.epochs = [replace(one, fluxes=own, reference=None) for one, own in pairs]

    def block(self, epoch: Epoch) -> Block:
        return epoch.block(self.paths, self.galaxies)

    def split(self, shared: Array) -> tuple[Array, Array]:
        """Shared parameters, in the last axis, as those of `paths` and of `galaxies`."""
        paths, galaxies = np.split(shared, [self.paths.size], axis=-1)
        paths = paths.reshape(*shared.shape[:-1], *self.paths.T.shape).swapaxes(-1, -2)
        return paths, galaxies.reshape(*shared.shape[:-1], *self.galaxies.shape)

    def solution(self, moving: bool, chosen: Array | None = None) -> Solution:
        """The next step, from all the epochs or the `chosen` ones."""
        chosen = np.arange(len(self.epochs)) if chosen is None else chosen
        if len(self.paths) > MOST_STARS:
            raise InputError(f"The epochs hold over {MOST_STARS:,} stars; take a cutout.")
        stars, known = len(self.paths), np.tile(self.anchors[:, 2] ** -2.0, 2)
        speed = self.fwhm / (np.ptp(self.ages[chosen]) or 1.0) * (1.0 if moving else _AT_REST)
        gaps = (self.anchors[:, POSITION] - self.paths[:, POSITION]).T.ravel()
        priors = [
            (known + self.fwhm**-2.0, known * gaps),
            (np.full(2 * stars, speed**-2.0), np.zeros(2 * stars)),
            *(galaxy_prior(values, self.fwhm) for values in self.galaxies),
        ]
        return solve((self.block(self.epochs[k]) for k in chosen), *np.hstack(priors))

    def fit(self, moving: bool, chosen: Array | None = None) -> Solution:
        """Returns the step that it did not take, since it was negligible or one too many."""
        chosen = np.arange(len(self.epochs)) if chosen is None else chosen
        for turn in range(_MOST_STEPS + 1):
            found = self.solution(moving, chosen)
            steps = np.concatenate([found.shared, *found.own()])
            errors = np.concatenate([found.errors, *found.own_errors()])
            if turn == _MOST_STEPS or np.all(np.abs(steps) <= _SETTLED * errors):
                break
            paths, galaxies = self.split(found.shared)
            far = np.hypot(*paths[:, POSITION].T)
            far += np.hypot(*paths[:, VELOCITY].T) * np.ptp(self.ages[chosen]) / 2
            share = 1 / max(
                np.max(far, initial=0) / (_LONGEST_STEP * self.fwhm),
                np.abs(galaxies).max(initial=0) / _LONGEST_GALAXY_STEP,
                1,
            )
            self.paths += share * paths
            self.galaxies += share * galaxies
            for k, own in zip(chosen, found.own(), strict=True):
                self.epochs[k] = self.epochs[k].stepped(share * own)
        return found

    def flux_errors(self, found: Solution) -> Array:
        return np.array([one[: len(self.paths)] for one in found.own_errors()])

    def tie_transparency(self, found: Solution | None) -> list[int]:
        """To each band's steady stars, whose number is returned; or with None to the headers."""
        steady, stars = [], len(self.paths)
        ties = [Reference.held(stars)] * len(self.epochs)
        if found is not None:
            scales = np.array([one.per_flux(self.paths) for one in self.epochs])
            fluxes, errors = scales * self.fluxes, scales * self.flux_errors(found)
            header = 1 / np.array([one.total[0] for one in self.epochs])
            positions = self.paths[:, POSITION] / self.fwhm
            for rows in (np.flatnonzero(self.bands == band) for band in np.unique(self.bands)):
                own, count = references(fluxes[rows], errors[rows], header[rows], positions)
                steady.append(count)
                for k, one in zip(rows, own, strict=True):
                    ties[k] = one._replace(levers=one.levers * scales[k])
        self.epochs = [replace(e, reference=one) for e, one in zip(self.epochs, ties, strict=True)]
        return steady

    def signs_of_motion(self) -> tuple[str, ...]:
        if not np.ptp(self.ages):
            return ()
        freed = self.solution(True)
        sigmas = np.hypot(*self.split(freed.shared / freed.errors)[0][:, VELOCITY].T)
        if not np.any(sigmas > SURE):
            return ()
        x, y = self.paths[sigmas.argmax(), POSITION]
        return (note("moving", stars=np.sum(sigmas > SURE), x=x, y=y),)
