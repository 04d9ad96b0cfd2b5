"""A PSF that is free to differ from its base in width, wings, elongation and finer shape."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import Airy, Moffat
from bayestars.support.arrays import Array

LEARNT_SHAPE_ERROR = 0.1
GIVEN_SIZE_ERROR = 0.03  # seeing and focus change by about so much across a field or a night
_WINGS_OVER_SIZE = 6.0  # a Moffat's beta is known far less well than its width
NARROWEST = 0.7  # pixels; a narrower PSF can hardly be measured, and needs a huge table
_LEARNT_SIZE_ERROR = 0.7  # in the logs of the width, beta - 1 and far light: a factor of two
_SLIGHT_LUMPS = 0.1  # of the usual error: about 1%, as of a well-focused telescope in seeing
_GEOMETRY = ("width", "wings", "stretch_plus", "stretch_cross", "coma_x", "coma_y")
_FIRST_SHAPE = len(_GEOMETRY)
_STRETCH, _COMA = slice(2, 4), slice(4, 6)
_RINGS = (0.5, 1.1, 2.5, 5.5)  # radii of the shape terms, in FWHM
_RING_WIDTH = 0.5  # in log radius
# A power law that is fitted near a star says little of the light far from it, which the sky hides.
_FAR = 4.0  # FWHM; beyond here a typical Moffat has 1% of its light, and one of beta 1.3 has 32%

# (angular order, ring, phase). Order 1 lacks ring 0, which is spent on holding the centre still.
_SHAPES = [(0, ring, "cos") for ring in range(4)] + [
    (order, ring, phase)
    for order in (1, 2, 3)
    for ring in range(order == 1, 3)
    for phase in ("cos", "sin")
]
TERMS = (*_GEOMETRY, *(f"ring{ring}_{phase}{order}" for order, ring, phase in _SHAPES), "far_wings")
_FAR_WINGS = TERMS.index("far_wings")


@dataclass(frozen=True, eq=False)
class FlexiblePSF(PSF):
    """`base`, rescaled and stretched, times the exponential of a sum of smooth shapes.

    `values` holds one number for each of `TERMS`. Each has a Normal(0, `errors`) prior, and those
    with no error are fixed.
    """

    base: PSF
    errors: Array
    values: Array

    @classmethod
    def around(cls, base: PSF, error: float) -> FlexiblePSF:
        """A PSF whose every term is uncertain by the fraction `error`."""
        errors = np.full(len(TERMS), float(error))
        errors[1] *= isinstance(base, Moffat)
        errors[_FAR_WINGS] = 0.0
        errors[_COMA] *= isinstance(base, Airy)  # smooth shapes cannot move its dark rings
        return cls(base, errors, np.zeros(len(TERMS)))

    @classmethod
    def resized(cls, base: PSF) -> FlexiblePSF:
        """A given PSF, whose size and wings may be slightly off.

        It stays as round as it was given, since an elongation would mimic any close pair.
        """
        psf = cls.around(base, GIVEN_SIZE_ERROR)
        psf.errors[:] *= [term in _GEOMETRY[:2] or "cos0" in term for term in TERMS]
        psf.errors[1] *= _WINGS_OVER_SIZE
        return psf

    @classmethod
    def unknown(cls, base: PSF, shape_error: float) -> FlexiblePSF:
        """A PSF whose width and wings are hardly known."""
        psf = cls.around(base, shape_error)
        psf.errors[:2] = _LEARNT_SIZE_ERROR, _LEARNT_SIZE_ERROR * isinstance(base, Moffat)
        psf.errors[_FAR_WINGS] = psf.errors[1] * (shape_error > 0)
        return psf

    @classmethod
    def smooth(cls, base: PSF, elongation_error: float) -> FlexiblePSF:
        """A PSF of unknown size, which may be elongated but has no finer shape."""
        psf = cls.unknown(base, 0.0)
        psf.errors[_STRETCH] = elongation_error
        return psf

    def nearly_round(self) -> FlexiblePSF:
        """The same, with its lopsided and lobed terms expected to be slight."""
        lumps = np.array(["cos0" not in term for term in TERMS])
        lumps[: _STRETCH.stop] = lumps[_FAR_WINGS] = False
        return replace(self, errors=np.where(lumps, _SLIGHT_LUMPS, 1.0) * self.errors)

    def narrow_way(self) -> FlexiblePSF:
        """Round, and as wide as the minor axis, which an unresolved pair does not widen."""
        values = self.values.copy()
        values[0] -= math.log(self.axis_ratio) / 2
        values[_STRETCH] = 0.0
        return replace(self, values=values)

    def sized_like(self, other: FlexiblePSF) -> FlexiblePSF:
        """This base with the other's width, wings and prior, and no further shape."""
        values = np.zeros(len(TERMS))
        values[0] = math.log(other.fwhm / self.base.fwhm)
        if isinstance(self.base, Moffat):
            values[1] = math.log((other.round_part().beta - 1) / (self.base.beta - 1))
        return replace(self, errors=other.errors, values=values)

    def __str__(self) -> str:
        base = self.round_part() if isinstance(self.base, Moffat) else self.base
        return f"{base}, fitted to FWHM {self.fwhm:.3g} and axis ratio {self.axis_ratio:.3f}"

    @property
    def free(self) -> Array:
        """Indices of the terms that are fitted."""
        return np.flatnonzero(self.errors)

    @property
    def fwhm(self) -> float:  # type: ignore[override]
        return self.base.fwhm * math.exp(self.values[0])

    @property
    def axis_ratio(self) -> float:
        return math.exp(math.hypot(*self.values[2:4]))

    @property
    def integrated(self) -> bool:
        return self.base.integrated

    @property
    def extent(self) -> float:
        return self.base.extent * math.exp(self.values[0])

    def round_part(self) -> Moffat:
        """The Moffat base with the fitted width and wings."""
        return replace(self._with_wings(), fwhm=self.fwhm)

    def with_terms(self, free_values: Array) -> FlexiblePSF:
        """The same family of PSFs, at other values of the fitted terms."""
        values = self.values.copy()
        values[self.free] = free_values
        return replace(self, values=values)

    def density(self, dx: Array, dy: Array) -> Array:
        shaped = self._stretched(dx, dy) / self._total
        if not self.values[_FIRST_SHAPE:].any():
            return shaped
        return shaped * np.exp(np.tensordot(self.values[_FIRST_SHAPE:], self._shapes(dx, dy), 1))

    def derivatives(self, dx: Array, dy: Array) -> list[Array]:
        """The derivative of `density` with respect to each fitted term."""
        density, slopes, step = self.density(dx, dy), [], 1e-6
        shapes = (
            self._shapes(dx, dy)
            if self.errors[_FIRST_SHAPE:].any()
            else np.zeros((len(_SHAPES) + 1, 1, 1))
        )
        shaping = np.exp(np.tensordot(self.values[_FIRST_SHAPE:], shapes, 1))
        for term in self.free:
            nudged = replace(self, values=self.values + step * (np.arange(len(TERMS)) == term))
            if term < _FIRST_SHAPE:
                slopes.append(
                    (nudged._stretched(dx, dy) * shaping / nudged._total - density) / step
                )
            else:
                slopes.append(
                    density
                    * (shapes[term - _FIRST_SHAPE] - (nudged._total / self._total - 1) / step)
                )
        return slopes

    def _with_wings(self) -> Moffat:
        assert isinstance(self.base, Moffat)
        return replace(self.base, beta=1 + (self.base.beta - 1) * math.exp(self.values[1]))

    def _stretched(self, dx: Array, dy: Array) -> Array:
        base = self._with_wings() if self.values[1] else self.base
        shrink, plus, cross = math.exp(-self.values[0]), self.values[2] / 2, self.values[3] / 2
        even = math.sqrt(1 + plus**2 + cross**2)  # keeps the area unchanged
        u, v = (even - plus) * dx - cross * dy, (even + plus) * dy - cross * dx
        if isinstance(base, Airy) and self.values[_COMA].any():
            return shrink**2 * base._with_coma(shrink * u, shrink * v, *self.values[_COMA])
        return shrink**2 * base.density(shrink * u, shrink * v)

    @cached_property
    def _quadrature(self) -> tuple[Array, Array, Array]:
        """Offsets and areas of a polar grid that covers every shape term."""
        log_radius, step = np.linspace(-4, 4, 160, retstep=True)
        radius = self.base.fwhm * np.exp(log_radius)[:, None]
        angle = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        return radius * np.cos(angle), radius * np.sin(angle), radius**2 * step * angle[1]

    @cached_property
    def _total(self) -> float:
        if not self.values[_FIRST_SHAPE:].any():
            return 1.0
        dx, dy, area = self._quadrature
        added = np.expm1(np.tensordot(self.values[_FIRST_SHAPE:], self._shapes(dx, dy), 1))
        shares = self._stretched(dx, dy) * area
        beyond = (1 - shares.sum()) * math.expm1(self.values[_FAR_WINGS])
        return 1 + float(np.sum(shares * added) + beyond)

    def _rings(self, dx: Array, dy: Array) -> list[Array]:
        log_radius = np.log(np.hypot(dx, dy) / self.base.fwhm + 1e-9)
        return [np.exp(-0.5 * ((log_radius - math.log(r)) / _RING_WIDTH) ** 2) for r in _RINGS]

    def _shapes(self, dx: Array, dy: Array) -> Array:
        # A lopsided term also shifts the PSF, which would blur every star's position. So each is
        # offset by the innermost one until a fit of the core finds the same centre.
        qx, qy, area = self._quadrature
        radius = np.hypot(qx, qy) / self.base.fwhm
        pull = self.base.density(qx, qy) * area * radius / (1 + 2 * radius**2)
        shifts = [np.sum(pull * ring) for ring in self._rings(qx, qy)]

        rings, turn = self._rings(dx, dy), np.exp(1j * np.arctan2(dy, dx))
        waves = [np.ones(turn.shape), turn, turn * turn, turn * turn * turn]
        shapes = np.empty((len(_SHAPES) + 1, *turn.shape))
        shapes[-1] = 1 - 1 / (1 + (np.hypot(dx, dy) / (_FAR * self.base.fwhm)) ** 4)
        for shape, (order, ring, phase) in zip(shapes[:-1], _SHAPES, strict=True):
            radial = rings[ring] - (order == 1) * shifts[ring] / shifts[0] * rings[0]
            shape[...] = radial * (waves[order].real if phase == "cos" else waves[order].imag)
        return shapes
