"""`Response`: any linear measurement of point sources."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.psf.response.mirrors import Mirror, find_mirrors
from bayestars.model.psf.response.table import Shares, ShareTable, scattered_over
from bayestars.observations.layouts import Bounds, Channels
from bayestars.observations.observation import Observation
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

# Interpolation may add 1 to chi-square, at the worst position, for so many entries of the table.
# So a smooth function is followed very closely, and one with kinks takes some megabytes.
_ENTRIES_A_CHI_SQUARE = 2**18
_FEWEST_CELLS, _FINER = 16, math.sqrt(2)  # each refinement quarters a smooth function's error
_MOST_ENTRIES = 2**23  # of a table, which then takes 64 MB
_MOST_CELLS = 1024
_SURVEYED = 1000  # positions; kinks and nulls are lines, which so many cannot all miss
_DARKEST = 0.01  # counts; a sorter learns most from channels that expect well under one
_BLOCK = 2**20  # shares asked for at once, which bounds the function's own memory


class Response(PSF):
    """An instrument that counts photons in channels. It goes wherever a PSF does.

    The data are then one count for each channel, and `background` is their dark counts.

    Parameters
    ----------
    function
        ``function(x, y)`` takes arrays of positions, and returns the share of a source's photons
        that each channel counts, along a last axis. It should be continuous. It is tabulated as
        finely as the counts need, so it may be slow.
    region
        ``(left, right, bottom, top)``, within which the function holds. A source outside gives the
        channels no light.

    Attributes
    ----------
    channels
        How many there are.
    fwhm
        That of the Gaussian PSF whose photons tell as much about a position.
    """

    centre_error = 0.0  # the prior width of a fitted shift of the whole instrument

    def __init__(self, function: Shares, region: Bounds) -> None:
        if not callable(function):
            raise InputError("The response's function cannot be called; give one of x and y.")
        self.function, self.region = function, _checked_region(region)
        self.channels = self._asked(*scattered_over(self.region, 3)).shape[-1]
        if self.channels * (_FEWEST_CELLS + 3) ** 2 > _MOST_ENTRIES:
            raise InputError(f"The response has {self.channels:,} channels; add some together.")
        self._surveyed = self(*scattered_over(self.region, _SURVEYED))
        if not self._surveyed.any():
            raise InputError("The response is zero all over its region; check the region's units.")
        self._tables: dict[int, ShareTable] = {}

    def __repr__(self) -> str:
        region = ", ".join(f"{side:g}" for side in self.region)
        return f"<{type(self).__name__} of {self.channels} channels, over ({region})>"

    def __call__(self, x: Any, y: Any) -> Array:
        """The shares of the channels, along a last axis."""
        x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
        left, right, bottom, top = self.region
        inside = np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))
        shares, length = np.zeros((x.size, self.channels)), max(_BLOCK // self.channels, 1)
        for first in range(0, len(inside), length):
            some = inside[first : first + length]
            shares[some] = self._asked(x.ravel()[some], y.ravel()[some], self.channels)
        return shares.reshape(*x.shape, self.channels)

    def _asked(self, x: Array, y: Array, channels: int | None = None) -> Array:
        with np.errstate(all="ignore"):  # what comes of it is judged below
            given = self.function(x, y)
        try:
            shares = np.asarray(given)
        except ValueError:
            shares = np.asarray(None)
        if shares.dtype.kind not in "biuf":
            kind = "complex amplitudes" if shares.dtype.kind == "c" else "no array of numbers"
            raise InputError(f"The response's function gave {kind}; return shares of the photons.")
        if (
            shares.shape[:-1] != x.shape
            or shares.size == 0
            or channels not in (None, shares.shape[-1])
        ):
            raise InputError(
                f"The response's function gave shape {shares.shape} for {len(x)} positions; "
                "return a row for each position, with the channels along the last axis."
            )
        # A rounding error may take a null below zero.
        for row, channel in np.argwhere(~np.isfinite(shares) | (shares < -1e-12))[:1]:
            raise InputError(
                f"The response's function gave channel {channel} the share "
                f"{shares[row, channel]:.3g} at ({x[row]:.4g}, {y[row]:.4g}); shares must be "
                "finite and not negative, all over the region."
            )
        return np.maximum(shares.astype(float), 0)

    @property
    def layout(self) -> Channels:
        return Channels(self.channels, self.region)

    @property
    def labels(self) -> list[str]:
        return [str(channel) for channel in range(self.channels)]

    @cached_property
    def fwhm(self) -> float:  # type: ignore[override]
        left, right, bottom, top = self.region
        span = max(right - left, top - bottom)
        # A step this long passes over kinks, and is far shorter than the finest table's cell.
        step, (x, y) = span / (4 * _MOST_CELLS), scattered_over(self.region, _SURVEYED)
        beside = self(x + np.where(x < right - step, step, -step), y)
        above = self(x, y + np.where(y < top - step, step, -step))
        gaps = np.sum((np.sqrt([beside, above]) - np.sqrt(self._surveyed)) ** 2)
        information = 2 * gaps / step**2 / self._surveyed.sum()  # a photon's, along one axis
        return float(FWHM_PER_SIGMA / max(math.sqrt(information), FWHM_PER_SIGMA / span))

    @cached_property
    def mirrors(self) -> tuple[Mirror, ...]:
        return find_mirrors(self, self.region)

    def table_for(self, observation: Observation) -> ShareTable:
        """The coarsest table that these counts can hardly tell from the function, if one fits."""
        if isinstance(self.function, ShareTable):  # as it was saved
            return self.function
        most = min(math.isqrt(_MOST_ENTRIES // self.channels) - 3, _MOST_CELLS)
        flux = np.abs(observation.counts).sum() / self._surveyed.sum(axis=1).max()
        cells, positions = _FEWEST_CELLS, scattered_over(self.region, _SURVEYED)
        while True:
            if cells not in self._tables:
                self._tables[cells] = ShareTable.of(self, self.region, cells)
            table = self._tables[cells]
            worst = chi_square(observation, flux * self._surveyed, flux * table(*positions)).max()
            if cells == most or worst * _ENTRIES_A_CHI_SQUARE < table.coefficients.size:
                return table
            cells = min(round(cells * _FINER), most)

    def density(self, dx: Array, dy: Array) -> Array:
        raise InputError("A response forms no image of a star; this needs a camera's PSF.")


def chi_square(observation: Observation, exact: Array, rough: Array) -> Array:
    """Between two lights, with channels along their last axis, in the noise of these counts."""
    photons = (
        np.maximum(np.maximum(observation.counts, exact), _DARKEST) + observation.read_noise**2
    )
    variance = photons if observation.error is None else observation.error**2
    return np.sum(observation.usable * (rough - exact) ** 2 / variance, axis=-1)


def _checked_region(region: Any) -> Bounds:
    try:
        left, right, bottom, top = map(float, region)
    except (TypeError, ValueError):
        left = right = bottom = top = math.nan
    if not (0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise InputError(
            f"The response's region is {options.shown(region)}; give (left, right, bottom, top)."
        )
    return left, right, bottom, top
