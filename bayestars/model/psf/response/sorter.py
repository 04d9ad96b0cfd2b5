"""`ModeSorter`: spatial-mode demultiplexing, or SPADE.

Tsang, Nair and Lu (2016), "Quantum theory of superresolution for two incoherent optical point
sources".
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from bayestars.model.psf.profiles import FWHM_PER_SIGMA
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.mirrors import Mirror
from bayestars.observations.layouts import Bounds
from bayestars.support import options
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

_HIGHEST_ORDER = 20
_LAST_LIGHT = 1e-3  # the share of a source's photons that the modes catch at the region's edge


class ModeSorter(Response):
    """A `Response` that counts photons in the Hermite-Gauss modes of a Gaussian PSF.

    Parameters
    ----------
    fwhm
        That of the PSF, as a camera would see it.
    order
        It has every mode (m, n) with ``m + n <= order``, where m counts the nodes along x.
    centre
        The (x, y) that the modes are centred on.
    centre_error
        The standard error of each coordinate of the centre, which is then sampled with the stars.
    crosstalk
        ``[channel, mode]``: the share of each mode's photons that each channel counts. It can also
        hold losses, or add modes together. A number is the share that leaks evenly into the others.
    region
        As in `Response`. By default it holds every source that the modes catch.

    Attributes
    ----------
    modes
        Each mode's (m, n), in the order (0, 0), (0, 1), ..., (1, 0), (1, 1), ...
    """

    def __init__(
        self,
        fwhm: float,
        order: int = 3,
        *,
        centre: tuple[float, float] = (0.0, 0.0),
        centre_error: float = 0.0,
        crosstalk: Any = 0.0,
        region: Bounds | None = None,
    ) -> None:
        self.fwhm = options.between("The sorter's fwhm", fwhm, 0, math.inf)
        self.order = options.whole("order", order, 1, _HIGHEST_ORDER)
        self.modes = [(m, n) for m in range(order + 1) for n in range(order + 1 - m)]
        self.centre_error = options.checked_number(centre_error, "centre_error", at_least=0) or 0.0
        self.crosstalk, self.centre = _mixing(crosstalk, len(self.modes)), _position(centre)
        # The orders of a source's photons are Poisson, with a mean of (distance / 2 sigma) squared.
        reach = 2 * fwhm / FWHM_PER_SIGMA * math.sqrt(special.gammainccinv(order + 1, _LAST_LIGHT))
        x, y = self.centre
        self.mirrors = Mirror(1.0, 0.0, x), Mirror(0.0, 1.0, y)
        around = x - reach, x + reach, y - reach, y + reach
        super().__init__(self._shares, around if region is None else region)

    def _shares(self, x: Array, y: Array) -> Array:
        shares, unit = np.ones((len(x), len(self.modes))), 2 * self.fwhm / FWHM_PER_SIGMA
        for position, centre, nodes in zip(
            (x, y), self.centre, np.transpose(self.modes), strict=True
        ):
            mean = ((position[:, None] - centre) / unit) ** 2
            shares *= np.exp(special.xlogy(nodes, mean) - mean - special.gammaln(nodes + 1))
        return shares @ self.crosstalk.T

    @property
    def labels(self) -> list[str]:
        """The mode that each channel counts best, if each has its own."""
        best = self.crosstalk.argmax(axis=1)
        if self.channels != len(self.modes) or len(set(best)) < self.channels:
            return super().labels
        return ["{},{}".format(*self.modes[mode]) for mode in best]


def _position(centre: Any) -> tuple[float, float]:
    if np.shape(centre) != (2,):
        raise InputError(f"The sorter's centre is {options.shown(centre)}; give (x, y).")
    x, y = (options.between("The sorter's centre", one, -math.inf, math.inf) for one in centre)
    return x, y


def _mixing(crosstalk: Any, modes: int) -> Array:
    try:
        matrix = np.array(crosstalk, float)
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(modes), 1 - matrix, matrix / (modes - 1))
    if matrix.shape[1:] != (modes,) or not (
        matrix.any() and np.all(matrix >= 0) and matrix.max() <= 1
    ):
        raise InputError(
            f"Cannot read crosstalk; give a share from 0 to 1, or a matrix of them with a row for "
            f"each channel and a column for each of the {modes} modes."
        )
    return matrix
