"""The priors that a user can set. `defaults` fills in those that are left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayestars.observations.layouts import Bounds
from bayestars.readers.catalogs import is_table
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError

LEARNT, UNIFORM = "learnt", "uniform"
COUNT_LAWS = ("geometric", "scale-free")


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """Priors on the count, fluxes, positions and background. What is left out gets a default.

    Attributes
    ----------
    count
        ``"scale-free"`` (the default, a Poisson distribution of unknown mean), ``"geometric"``
        (each further star halves the probability), the mean of a Poisson distribution, or
        ``{count: probability}``. This count does not include the `known` stars.
    flux_min, flux_max
        The range of fluxes, in the catalogue's unit. By default it runs from the faintest star
        that could be detected to well above all the light in the frame.
    flux_slope
        The luminosity function is proportional to ``flux**-flux_slope``, so 1 is uniform in
        magnitude. Give ``(low, high)`` to sample the slope within that range. The default,
        ``"learnt"``, is a broken power law whose slopes and knee are sampled.
    region
        ``(x_min, x_max, y_min, y_max)`` of the area in which stars may lie. By default it is the
        frame, with a margin of one FWHM.
    density
        The spatial density of stars. The default, ``"learnt"``, is sampled, and can describe star
        clusters and filaments. Like ``"uniform"``, it is reduced where the detector would record
        little of a star's light. A function of arrays x and y sets the relative density exactly.
    known
        Stars that are known to exist, as rows of ``(x, y, error)``. Each has a normal prior on its
        position, and may be up to 1,000 times fainter than `flux_min`. You may also give a table or
        file with those columns, or with ``ra``, ``dec`` and an ``error`` in arcseconds. Its rows
        outside the frame are left out.
    background
        ``(median, log_width)`` of the log-normal prior on the background per pixel, or on the scale
        of a background map. For data with errors, it is ``(mean, width)`` of a normal prior.
    """

    count: str | float | Mapping[int, float] | None = None
    flux_min: float | None = None
    flux_max: float | None = None
    flux_slope: str | float | tuple[float, float] | None = None
    region: Bounds | None = None
    density: str | Callable[[Array, Array], Array] | None = None
    known: Any = None
    background: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        slope = (2,) if np.iterable(self.flux_slope) else ()
        shapes = {"flux_min": (), "flux_max": (), "flux_slope": slope, "region": (4,)}
        shapes["background"] = (2,)
        if isinstance(self.flux_slope, str) and self.flux_slope == LEARNT:
            del shapes["flux_slope"]
        if not isinstance(self.count, str | Mapping):
            shapes["count"] = ()
        for name, shape in shapes.items():
            if getattr(self, name) is not None:
                plain = _numbers(getattr(self, name), name, shape).tolist()
                object.__setattr__(self, name, tuple(plain) if shape else plain)
        self._check()

    def _check(self) -> None:
        for name in ("flux_min", "flux_max"):
            if (value := getattr(self, name)) is not None and value <= 0:
                raise InputError(f"The prior's {name} is {value:g}; give a positive flux.")
        if self.flux_min and self.flux_max and self.flux_min >= self.flux_max:
            raise InputError("The prior's flux_min is not below its flux_max; lower it.")
        if isinstance(self.flux_slope, tuple) and self.flux_slope[0] > self.flux_slope[1]:
            raise InputError("The prior's flux_slope runs backwards; give (low, high).")
        if self.region and np.any(np.diff(self.region)[::2] <= 0):
            raise InputError("The prior's region is empty; give (x_min, x_max, y_min, y_max).")
        if self.background and self.background[1] <= 0:
            raise InputError("The prior's background has no width; give (level, width).")
        named = isinstance(self.density, str) and self.density in (LEARNT, UNIFORM)
        if not (self.density is None or named or callable(self.density)):
            raise InputError(
                f"The prior's density cannot be used; give {LEARNT!r}, {UNIFORM!r}, or a function "
                "of x and y."
            )
        if np.any(self._known_rows[:, 2] <= 0):
            raise InputError("A known star has no positive error; give rows of (x, y, error).")
        if self.count is not None:
            log_count_prior(self.count, 1)

    @property
    def _known_rows(self) -> Array:
        if self.known is None or is_table(self.known):
            return np.empty((0, 3))
        try:
            rows = np.array(self.known, float, ndmin=2)
            if rows.size == 0 or (rows.shape[1:] == (3,) and np.isfinite(rows).all()):
                return rows.reshape(-1, 3)
        except (TypeError, ValueError):
            pass
        raise InputError("Cannot read the prior's known stars; give rows of (x, y, error).")


def _numbers(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    try:
        numbers = np.array(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.shape != shape or not np.all(np.isfinite(numbers)):
        wanted = f"finite numbers in the shape {shape}" if shape else "one finite number"
        raise InputError(f"The prior's {name} cannot be used; give {wanted}.")
    return numbers


def log_count_prior(law: str | float | Mapping[int, float], most: int) -> Array:
    """Log prior weights of the counts 0 to `most`. They sum to 1 over all counts."""
    n = np.arange(most + 1)
    if law == "geometric":
        return -(n + 1) * math.log(2)
    if law == "scale-free":
        return -np.log((n + 1.0) * (n + 2.0))
    if isinstance(law, Mapping):
        weights = _numbers(list(law.values()), "count", (len(law),))
        whole = all(isinstance(count, int | np.integer) and count >= 0 for count in law)
        if whole and np.all(weights >= 0) and weights.sum() > 0:
            with np.errstate(divide="ignore"):
                return np.log([law.get(count, 0.0) / weights.sum() for count in range(most + 1)])
    elif not isinstance(law, str) and _numbers(law, "count", ()) > 0:
        return n * math.log(law) - law - special.gammaln(n + 1)
    raise InputError(
        f"The prior's count is {law!r}; give one of {COUNT_LAWS}, a positive mean, "
        "or {count: probability}."
    )
