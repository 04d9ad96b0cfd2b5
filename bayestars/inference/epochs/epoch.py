"""One epoch: the parameters that are its own, and its expected counts given those it shares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayestars.inference.epochs.blocks import Block
from bayestars.inference.epochs.galaxies import Seen
from bayestars.inference.epochs.painter import Painter, sky_columns
from bayestars.inference.epochs.transparency import Reference
from bayestars.kernels.pointwise import precision
from bayestars.model.background.plain import Level, Slope
from bayestars.model.extended import LOG_FLUX
from bayestars.model.frame import Frame
from bayestars.support.arrays import TINY, Array

POSITION, VELOCITY = slice(0, 2), slice(2, 4)
_LOOSE = 1e3  # times the flux limit and a star's own flux; so loose a hold biases nothing
_FIXED = 1e-9  # the error of an offset that is not fitted
_LEAST_SKY = 0.1  # photons in the whole frame; a Poisson sky must stay above zero
_UNMEASURED = 0.3  # the error of a transparency, until the stars have been compared


class Steps(NamedTuple):
    """Changes to an epoch's own parameters, in the order of its block's columns."""

    fluxes: Array
    offset: Array
    dimming: Array
    psf: Array
    artefacts: Array  # as fractions of their light
    sky: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Epoch:
    """Fluxes are in the frame's unit, and are those of the core if the PSF has corrections."""

    frame: Frame
    painter: Painter
    age: float  # from the mean time
    sky: Array  # without the artefacts
    fluxes: Array
    offset: Array
    dimming: float = 1.0  # what multiplies the galaxies, and divides `fluxes` for a light curve
    galaxies: tuple[Seen, ...] = ()
    reference: Reference | None = None
    excess: float = 1.0  # multiplies the pixels' errors

    @classmethod
    def of(cls, frame: Frame, sky: Array, age: float, galaxies: tuple[Seen, ...] = ()) -> Epoch:
        frame = replace(frame, extended=())
        blank = {"fluxes": np.empty(0), "offset": np.zeros(2), "galaxies": galaxies}
        return cls(frame=frame, painter=Painter(frame), age=age, sky=sky, **blank)  # type: ignore[arg-type]

    @cached_property
    def sky_columns(self) -> sparse.sparray:
        return sky_columns(self.frame, self.frame.background.knots > 0)

    @cached_property
    def modes(self) -> Array:
        """The PSF's smooth corrections that the search let in. They are fitted again."""
        if (own := self.frame.corrections) is None:
            return np.empty(0, int)
        return np.flatnonzero(own.widths[: own.basis.first_knot])

    @cached_property
    def total(self) -> tuple[float, Array]:
        """The light of a star of unit flux amid the frame, and its slopes by the `modes`."""
        if (own := self.frame.corrections) is None:
            return 1.0, np.empty(0)
        slopes = [own.basis.sums(one)[0] for one in np.eye(len(own.values))[self.modes]]
        return 1 + own.added(1)[0], np.array(slopes)

    def per_flux(self, paths: Array) -> Array:
        """What turns `fluxes` into the scene's unit, allowing for a PSF that varies."""
        own, placement = self.frame.corrections, self.frame.placement
        totals = (
            own.totals(*placement.onto(*self.positions(paths).T)) if own else np.ones(len(paths))
        )
        return totals / self.total[0] / placement.flux_unit

    def positions(self, paths: Array) -> Array:
        return paths[:, POSITION] + self.age * paths[:, VELOCITY]

    def split(self, own: Array) -> Steps:
        sizes = len(self.fluxes), 2, 1, len(self.modes), len(self.frame.artefacts)
        return Steps(*np.split(own, np.cumsum(sizes), axis=-1))

    def galaxy_light(self, galaxies: Array, offset: Array) -> Array:
        """Before it is dimmed."""
        light = np.zeros(len(self.sky))
        for under, drawn in (one.drawn(galaxies, offset) for one in self.galaxies):
            light[under] += drawn[0]
        return light * self.frame.plain.collecting

    def underlying(self, paths: Array, galaxies: Array) -> Array:
        """The flux that each star would need to match the galaxies' light beneath it."""
        unit = self.painter.columns(self.positions(paths), self.fluxes, self.offset)[0]
        overlap = self.dimming * self.galaxy_light(galaxies, self.offset) @ unit
        return overlap / np.maximum((unit * unit).sum(axis=0), TINY)

    def block(self, paths: Array, galaxies: Array) -> Block:
        """The shared columns are every x, y, vx and vy in turn, and then the galaxies'."""
        frame, stars = self.frame, (self.positions(paths), self.fluxes, self.offset)
        unit, *slopes = self.painter.columns(*stars)
        linear = np.reshape(frame.placement.matrix, (2, 3))[:, :2]
        by_offset = np.column_stack([one.sum(axis=1) for one in slopes]) @ np.linalg.inv(linear)
        glow, by_galaxy = np.zeros(len(self.sky)), np.zeros((len(self.sky), *galaxies.shape))
        for one in self.galaxies:
            under, drawn = one.drawn(galaxies, self.offset, slopes=True)
            drawn *= frame.plain.collecting[under]
            glow[under] += drawn[0]
            by_galaxy[under, one.row] = self.dimming * drawn[1:].T @ one.linear
            by_offset[under] += self.dimming * drawn[1 : 1 + LOG_FLUX].T
        dense = [by_offset, glow]
        if frame.corrections is not None:
            dense.append(self.painter.psf_columns(*stars, frame.corrections.basis, self.modes))
        dense += [one.light for one in frame.artefacts]
        own = sparse.hstack(
            [unit, sparse.csc_array(np.column_stack(dense)), self.sky_columns], "csc"
        )
        by_galaxy = sparse.csc_array(by_galaxy.reshape(len(glow), galaxies.size))
        expected = self.sky + frame.stray + self.dimming * glow + unit @ self.fluxes
        return Block(
            own,
            sparse.hstack([*slopes, *(self.age * one for one in slopes), by_galaxy], "csc"),
            frame.plain.counts - expected,
            precision(frame.pixels, np.maximum(expected, self.sky / 2)) / self.excess**2,
            *self._prior(own.shape[1]),
        )

    def _prior(self, size: int) -> tuple[Array, Array]:
        """The precision matrix and the gradient."""
        widths, pull, tie = np.ones(size), np.zeros(size), np.zeros(size)
        own, limit = self.split(widths), self.painter.limit
        own.fluxes[:] = _LOOSE * (limit + np.abs(self.fluxes))
        own.offset[:] = self.frame.placement.offset_error or _FIXED
        own.dimming[:], own.sky[:] = _LOOSE, _LOOSE * limit
        if (corrections := self.frame.corrections) is not None:
            own.psf[:] = corrections.widths[self.modes]
            self.split(pull).psf[:] = -corrections.values[self.modes] / own.psf**2
        # The dimming is tied to the reference stars' fluxes, and to the header's scale.
        levers, header, error = self.reference or Reference.held(len(self.fluxes), _UNMEASURED)
        (total, slopes), own = self.total, self.split(tie)
        own.fluxes[:], own.dimming[:], own.psf[:] = -levers, 1.0, header * slopes / total**2
        gap = self.dimming - levers @ self.fluxes - header / total
        return np.diag(widths**-2) + np.outer(tie, tie) / error**2, pull - tie * gap / error**2

    def stepped(self, own: Array) -> Epoch:
        """The painter is shared with the result, so this epoch must not be painted again."""
        steps, frame, galaxies = self.split(own), self.frame, self.galaxies
        pixels = frame.pixels
        if (old := frame.corrections) is not None:
            values = old.values + np.bincount(self.modes, steps.psf, len(old.values))
            if (new := replace(old, values=values)).keep_the_light:
                self.painter.correct(new)
                frame = replace(frame, corrections=new)
                galaxies = tuple(one.through(frame) for one in galaxies)
        if frame.artefacts:
            pairs = zip(frame.artefacts, steps.artefacts, strict=True)
            scaled = tuple(replace(one, light=one.light * (1 + more)) for one, more in pairs)
            frame = replace(frame, artefacts=scaled)
        darkest = np.where(pixels.gaussian, -np.inf, _LEAST_SKY / len(self.sky) - pixels.shift)
        return replace(
            self,
            frame=frame,
            galaxies=galaxies,
            fluxes=self.fluxes + steps.fluxes,
            offset=self.offset + steps.offset,
            dimming=self.dimming + steps.dimming[0],
            sky=np.maximum(self.sky + self.sky_columns @ steps.sky, darkest),
        )

    def plainer(self, keep_smooth: bool) -> Iterator[tuple[Epoch, float]]:
        """Without each of its artefacts or its smooth sky, and what that saves in log evidence."""
        frame = self.frame
        for one in frame.artefacts:
            others = tuple(other for other in frame.artefacts if other is not one)
            yield replace(self, frame=replace(frame, artefacts=others)), one.cost
        if frame.background.knots and not keep_smooth:
            data, shape = frame.observation, frame.plain.sky_maps.sum(axis=0)
            plain = Slope(data.pixels.bounds) if data.sloped_background else Level()
            sky = shape * self.sky.sum() / shape.sum()
            # The splines have no prior, so each is charged as in Akaike's criterion.
            saving = self.sky_columns.shape[1]
            yield replace(self, frame=replace(frame, background=plain), sky=sky), saving
