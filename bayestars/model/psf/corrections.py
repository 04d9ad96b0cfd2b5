"""Corrections that all stars share, added to a PSF's table.

They are smooth modes, which may change across the frame, and a free-form spline. Each is made
orthogonal to a star's own flux and place, so that the two can be sampled in turn. A star's sampled
flux is therefore that of its core, and `Corrections.totals` turns it into the whole.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from bayestars.kernels.packed import PAD
from bayestars.model.psf.tables import Optics
from bayestars.support.arrays import Array

GROUPS = ("size", "shape", "size_slope", "shape_slope", "size_curve", "shape_curve", "wings")
"""Sets of modes that share a prior width. The spline's rings follow them."""
FIRST_RING = len(GROUPS)
SIZE_MODES = ("width", "stretch_plus", "stretch_cross", "blur_x", "blur_y", "blur_xy", "wings")
GAUGES = 3  # flux, x and y
WING_HEIGHT = 0.05  # of the peak: the scale of lumps at one FWHM, which falls as radius cubed
_RING_EDGES = (0.7, 1.4, 2.2, 3.2, 4.5, 6.0)  # FWHM
_WINDOW = 14.0  # FWHM
_SHAPE_RINGS = (0.5, 1.1, 2.5, 5.5, 11.0)  # FWHM
_WING_MODES = 3  # the last: round rings from 2.5 FWHM outwards
_LEAST_TOTAL = 0.4  # of a star's light before its PSF was corrected, anywhere in the frame
_MOST_KNOTS = 15  # from the centre outwards


class Basis:
    """Everything that corrections to one table are made of.

    Parameters are the modes of each layer in turn, then the spline's knots within a disc.
    `peak_share` is the brightest stars' peak over the level at which their own noise takes over.
    """

    def __init__(self, optics: Optics, peak_share: float, reach: float) -> None:
        self.optics, self.entry = optics, optics.step / optics.phases
        middle = (optics.half + PAD) * optics.phases
        half = min(math.ceil(_WINDOW * optics.fwhm / self.entry), optics.half * optics.phases)
        self.window = (slice(None), *[slice(middle - half, middle + half + 1)] * 2)
        self.reach = math.ceil(half / optics.phases)  # in pixels
        base = optics.unfolded(optics.tables[:1])[self.window][0]
        offsets = np.arange(-half, half + 1) * self.entry / optics.fwhm
        place = offsets + 1j * offsets[:, None]
        radius = np.abs(place)
        taper = np.clip((offsets[-1] - radius) / (0.25 * offsets[-1]), 0, 1)
        # Any PSF may have faint wings and lumps where its model is dark.
        blur = 0.4 * optics.fwhm / self.entry
        self.envelope = ndimage.gaussian_filter(np.abs(base), blur) + (
            WING_HEIGHT * base.max() * (1 + radius**2) ** -1.5
        )
        by_y, by_x = np.gradient(base, offsets[1] - offsets[0])
        self.gauges = np.array([base, by_x, by_y]) * taper
        self.modes = _modes(base, place, by_x, by_y, self.envelope) * taper

        stride = max(2, round((0.34 if optics.fwhm < 2.6 * optics.step else 0.5) * blur / 0.4))
        knots = max(min(math.ceil(reach / self.entry / stride), half // stride - 2, _MOST_KNOTS), 0)
        self.knot_spacing, self.splines = stride * self.entry, _refined(half, knots, stride)
        steps = np.arange(-knots, knots + 1)
        self.disc = np.hypot(steps, steps[:, None]) <= knots + 0.3
        at_knots = np.ix_(half + stride * steps, half + stride * steps)

        layers = np.repeat([0, 2, 2, 4, 4, 4], len(self.modes))
        in_layer = np.tile(np.arange(len(self.modes)), 6)
        self.first_knot = len(layers)
        rings = FIRST_RING + np.searchsorted(_RING_EDGES, radius[at_knots][self.disc])
        self.groups = np.append(layers + (in_layer >= len(SIZE_MODES)), rings)
        self.groups[len(self.modes) - _WING_MODES : len(self.modes)] = GROUPS.index("wings")
        self.units = np.append(np.ones(len(layers)), self.envelope[at_knots][self.disc])

        weighted = self.gauges / (1 + peak_share * np.maximum(base, 0) / base.max())
        flat = weighted.reshape(GAUGES, -1)
        inverse = np.linalg.inv(flat @ self.gauges.reshape(GAUGES, -1).T)
        overlaps = inverse @ flat @ self.modes.reshape(len(self.modes), -1).T
        self.modes -= np.tensordot(overlaps.T, self.gauges, 1)
        self.knot_gauges = inverse @ (self.splines.T @ weighted @ self.splines)[:, self.disc]
        along, self._mode_sums = self.splines.sum(axis=0), self.modes.sum(axis=(1, 2))
        # Reading them is most of a move's time, and subnormal numbers would slow it tenfold.
        self.modes = (self.modes * (np.abs(self.modes) > 1e-12 * base.max())).astype(np.float32)
        self._knot_sums = np.outer(along, along)[self.disc]
        self._knot_sums -= self.gauges.sum(axis=(1, 2)) @ self.knot_gauges
        self._modes, self._gauges = (
            self._as_patches(images) for images in (self.modes, self.gauges.astype(np.float32))
        )
        self._splines = self._by_phase(self.splines, 0).swapaxes(0, 1).copy()

    def _by_phase(self, values: Array, axis: int) -> Array:
        """With one axis of the window split into the pixels within reach, and their phases."""
        phases, room = self.optics.phases, [(0, 0)] * values.ndim
        before = self.reach * phases - values.shape[axis] // 2
        room[axis] = before, before + phases - 1
        shape = *values.shape[:axis], 2 * self.reach + 1, phases, *values.shape[axis + 1 :]
        return np.pad(values, room).reshape(shape)

    def _as_patches(self, images: Array) -> Array:
        split = self._by_phase(self._by_phase(images, 2), 1)
        return split.transpose(0, 2, 4, 1, 3).reshape(len(images), -1)

    def patch_of(self, tables: Array) -> Array:
        """A view of all that corrections change, in tables of any size.

        It is ``[layer, row phase, column phase, row, column]``.
        """
        phases = self.optics.phases
        side = math.isqrt(tables.shape[1]) // phases
        near = slice(side // 2 - self.reach, side // 2 + self.reach + 1)
        return tables.reshape(-1, phases, phases, side, side)[..., near, near]

    def blank_tables(self, layers: int) -> Array:
        """The smallest tables that hold a patch."""
        return np.zeros((layers, ((2 * (self.reach + PAD) + 1) * self.optics.phases) ** 2))

    def mode_tables(self, modes: Array | None) -> Array:
        """Some modes, or else the gauges, in such tables."""
        rows = self._gauges if modes is None else self._modes[modes]
        patch = self.patch_of(tables := self.blank_tables(len(rows)))
        patch[:] = rows.reshape(patch.shape)
        return tables

    def patches(self, values: Array, layers: int) -> Array:
        """The change to each layer."""
        amounts = values[: self.first_knot].reshape(6, -1)[:layers].astype(np.float32)
        patches = np.empty((layers, self._modes.shape[1]), np.float32)
        for patch, own in zip(patches, amounts, strict=True):
            used = 1 + np.flatnonzero(own).max(initial=0)  # most slopes have only the first few
            np.matmul(own[:used], self._modes[:used], out=patch)
        if (knots := values[self.first_knot :]).any():
            lattice = np.zeros(self.disc.shape)
            lattice[self.disc] = knots
            patches[0] += ((self._splines @ lattice)[:, None] @ self._splines.mT).ravel()
            patches[0] -= (self.knot_gauges @ knots).astype(np.float32) @ self._gauges
        return patches.reshape(layers, *[self.optics.phases] * 2, *[2 * self.reach + 1] * 2)

    def sums(self, values: Array) -> Array:
        """The light in each of the six `patches`."""
        sums = values[: self.first_knot].reshape(6, -1) @ self._mode_sums
        sums[0] += values[self.first_knot :] @ self._knot_sums
        return sums * self.entry**2

    def gather(self, patches: Array, chosen: Array) -> Array:
        """The transpose of `patches`, for the `chosen` parameters."""
        found, count = np.zeros(len(self.groups)), len(self.modes)
        flat = patches.astype(np.float32).reshape(len(patches), -1)
        for layer, patch in enumerate(flat):
            used = 1 + np.max(chosen[chosen // count == layer] % count, initial=-1)
            found[layer * count :][:used] = self._modes[:used] @ patch
        if np.any(chosen >= self.first_knot):
            knots = (self._splines.mT @ (patches[0] @ self._splines).sum(axis=1)).sum(axis=0)
            found[self.first_knot :] = knots[self.disc] - self._gauges @ flat[0] @ self.knot_gauges
        return found[chosen]


def _modes(base: Array, place: Array, by_x: Array, by_y: Array, envelope: Array) -> Array:
    x, y, radius = place.real, place.imag, np.abs(place)
    step = x[0, 1] - x[0, 0]
    by_xy, by_xx = np.gradient(by_x, step)
    by_yy = np.gradient(by_y, step, axis=0)
    widen = -2 * base - x * by_x - y * by_y
    again_y, again_x = np.gradient(widen, step)
    modes = [widen, y * by_y - x * by_x, -x * by_y - y * by_x]
    modes += [0.05 * by_xx, 0.05 * by_yy, 0.07 * by_xy]
    modes.append(-0.1 * (2 * widen + x * again_x + y * again_y))
    turn, log_radius = place / (radius + 1e-9), np.log(radius + 1e-9)
    wings: list[Array] = []
    for index, ring in enumerate(_SHAPE_RINGS):
        shell = (base if ring < 1 else envelope) * np.exp(-2 * (log_radius - math.log(ring)) ** 2)
        (modes if ring < 2 else wings).append(shell * (1 if ring < 2 else 2))
        for order in range(1, 4) if index < 3 else ():
            wave = shell * turn**order
            modes += [wave.real, wave.imag]
    return np.array(modes + wings)


def _refined(half: int, knots: int, stride: int) -> Array:
    """Cubic B-splines `stride` entries apart, as exact sums of the table's own."""
    mask = np.ones(1)
    for _ in range(4):
        mask = np.convolve(mask, np.ones(stride))
    splines, reach = np.zeros((2 * half + 1, 2 * knots + 1)), len(mask) // 2
    for column in range(2 * knots + 1):
        centre = half + (column - knots) * stride
        splines[centre - reach : centre + reach + 1, column] = mask / stride**3
    return splines


@dataclass(frozen=True, eq=False)
class Corrections:
    basis: Basis
    strengths: Array  # [group]: its prior width; 0 leaves the group out
    values: Array

    @property
    def widths(self) -> Array:
        return self.strengths[self.basis.groups] * self.basis.units

    @property
    def layers(self) -> int:
        return 6 if self.strengths[4:6].any() else 3 if self.strengths[2:4].any() else 1

    @property
    def free_form(self) -> bool:
        return bool(self.strengths[FIRST_RING:].any())

    def tables(self) -> Array:
        """The corrected tables."""
        own = self.basis.optics.tables
        tables = np.pad(own, [(0, max(self.layers - len(own), 0)), (0, 0)])
        self.write(tables)
        return tables

    @cached_property
    def shares(self) -> Array:
        return self.basis.optics.shares_of(self.tables())

    def write(self, tables: Array) -> None:
        """Over tables that hold other corrections to the same PSF."""
        basis, change = self.basis, self.basis.patches(self.values, self.layers)
        own, patch = basis.patch_of(basis.optics.tables)[: len(change)], basis.patch_of(tables)
        np.add(own, change[: len(own)], out=patch[: len(own)])
        patch[len(own) : len(change)] = change[len(own) :]

    def added(self, layers: int) -> Array:
        """The light that they add to each of so many layers."""
        return self._sums[:layers]

    @cached_property
    def _sums(self) -> Array:
        return self.basis.sums(self.values)

    @property
    def keep_the_light(self) -> bool:
        """A supple sky could make up for negative wings that cancel the core. No PSF has those."""
        added = self.added(6)
        return bool(1 + added[0] - np.abs(added[1:]).sum() > _LEAST_TOTAL)

    def totals(self, x: Array, y: Array) -> Array:
        """The light of a star of unit flux at these positions."""
        if self.layers == 1:
            return np.full(np.shape(x), 1 + self._sums[0])
        return 1 + self._sums @ self.basis.optics.powers(x, y)
