"""The figures of a result, reached as ``result.plot``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from bayestars.support.errors import InputError
from bayestars.views.plots import canvas, chains, checks, counts, images, regions
from bayestars.views.plots.rasters import Raster, rasterise
from bayestars.views.plots.style import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.record import Fit
    from bayestars.support.arrays import Array

__all__ = ["Plots"]


class Plots:
    """The figures of a result. Each draws on the axes given, or on new ones, and returns them.

    New axes show sky coordinates if the observation has a WCS. On any axes, the data coordinates
    are the catalogue's x and y.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(name for name in vars(Plots) if name[0] != '_')}>"

    @cached_property
    def _raster(self) -> Raster:
        return rasterise(self._fit.observation, self._fit.first.expected)

    def residuals(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """The data, the posterior mean of the model, and the residual in sigmas, on three axes."""
        axes = axes_or_new(axes, 3, canvas.projection(self._fit))
        images.draw_residuals(self._fit, self._raster, axes)
        return axes

    def stars(
        self, ax: Axes | None = None, truth: Any = None, solutions: Mapping[str, Any] | None = None
    ) -> Axes:
        """The credible region of each star's place, over the data.

        Each ellipse holds the fit's `interval` of its star's draws.

        Parameters
        ----------
        ax
            The axes to draw on.
        truth
            Stars to mark: rows that start with x and y, or a table with those columns.
        solutions
            ``{name: solution}`` to mark too, each with a ``catalog``, as `bayestars.solve` gives.
        """
        (ax,) = axes_or_new(ax, 1, canvas.projection(self._fit))
        if solutions is not None and not isinstance(solutions, Mapping):
            raise InputError("Cannot read solutions; give a dict, such as {'CLEAN': solution}.")
        regions.draw_stars(self._fit, self._raster, ax, truth, solutions or {})
        return ax

    def density(self, ax: Axes | None = None) -> Axes:
        """The expected number of stars a unit area, from draws of every count.

        It needs no labels, so it is the fairest picture when the count is in doubt.
        """
        (ax,) = axes_or_new(ax, 1, canvas.projection(self._fit))
        images.draw_density(self._fit, ax)
        return ax

    def counts(self, axes: Sequence[Axes] | None = None) -> list[Axes]:
        """P(count), and the ladder of consistency radii with its knee, on two axes.

        A crowded field has no ladder, and shows the count in each chain instead.
        """
        axes = axes_or_new(axes, 2)
        counts.draw_probabilities(self._fit, axes[0])
        counts.draw_ladder(self._fit, axes[1])
        return axes

    def predictive(self, ax: Axes | None = None) -> Axes:
        """How much worse the model fits the data than data simulated from itself.

        A dot is a draw and a diamond is their mean. Right of the shaded band, the fit is poor.
        """
        (ax,) = axes_or_new(ax, 1)
        checks.draw_predictive(self._fit, ax)
        return ax

    def psf(self, ax: Axes | None = None) -> Axes:
        """The PSF's radial profile, with a credible band if it was fitted, and its image."""
        (ax,) = axes_or_new(ax, 1)
        checks.draw_psf(self._fit, ax)
        return ax

    def corner(self, stars: Sequence[int] | None = None) -> Array:
        """ArviZ's corner plot of x, y and flux, in a new figure. Returns its grid of axes.

        Parameters
        ----------
        stars
            Up to four rows of the catalogue. By default the brightest two.
        """
        return chains.draw_corner(self._fit, stars)

    def trace(self, stars: Sequence[int] | None = None) -> Array:
        """ArviZ's trace plot of the stars and the background, in a new figure. Returns its axes.

        Parameters
        ----------
        stars
            As for `corner`.
        """
        return chains.draw_trace(self._fit, stars)
