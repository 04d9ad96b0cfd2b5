"""The figures of a result, reached as ``result.plot``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayestars.inference.joint.lookup import frame_named
from bayestars.support.errors import InputError
from bayestars.views.plots import (
    canvas,
    chains,
    channels,
    checks,
    counts,
    images,
    measures,
    photometry,
    psfs,
    regions,
)
from bayestars.views.plots.style import axes_or_new
from bayestars.views.rasters import Raster, rasterise

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit
    from bayestars.support.arrays import Array

__all__ = ["Plots"]


class Plots:
    """The figures of a result. Each draws on the axes given, or on new ones, and returns them.

    New axes show sky coordinates if the observation has a WCS. On any axes, the data coordinates
    are the catalogue's x and y. `frame` names one of a joint fit's, which is drawn in its own
    coordinates; by default it is the first. A response's frame is drawn by channel.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self._rasters: dict[FrameFit, Raster] = {}

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(name for name in vars(Plots) if name[0] != '_')}>"

    def _raster(self, frame: FrameFit) -> Raster:
        if frame not in self._rasters:
            self._rasters[frame] = rasterise(frame)
        return self._rasters[frame]

    def residuals(
        self, axes: Sequence[Axes] | None = None, *, frame: str | None = None
    ) -> list[Axes]:
        """The data, the posterior mean of the model, and the residual in sigmas, on three axes."""
        own = frame_named(self._fit, frame)
        axes = axes_or_new(axes, 3, canvas.projection(own))
        if own.imaging:
            images.draw_residuals(self._fit, own, self._raster(own), axes)
        else:
            channels.draw_residuals(self._fit, own, axes)
        return axes

    def background(self, ax: Axes | None = None, *, frame: str | None = None) -> Axes:
        """The posterior mean of the sky, without the stars and the extended sources."""
        own = frame_named(self._fit, frame)
        (ax,) = axes_or_new(ax, 1, canvas.projection(own))
        (images.draw_background if own.imaging else channels.draw_dark)(self._fit, own, ax)
        return ax

    def stars(
        self, ax: Axes | None = None, truth: Any = None, solutions: Mapping[str, Any] | None = None
    ) -> Axes:
        """The credible region of each star's position, and any extended sources, over the data.

        Each ellipse holds the fit's `interval` of its star's draws. Over 5,000 stars are dots.

        Parameters
        ----------
        ax
            The axes to draw on.
        truth
            Stars to mark: rows that start with x and y, or a table with those columns.
        solutions
            ``{name: solution}`` to mark too, each with a ``catalog``, as `bayestars.solve` gives.
        """
        (ax,) = axes_or_new(ax, 1, canvas.projection(self._fit.first))
        if solutions is not None and not isinstance(solutions, Mapping):
            raise InputError("Cannot read solutions; give a dict, such as {'CLEAN': solution}.")
        # The first image has the catalogue's coordinates, whatever responses come before it.
        raster = next((self._raster(one) for one in self._fit.frames if one.imaging), None)
        regions.draw_stars(self._fit, raster, ax, truth, solutions or {})
        return ax

    def density(self, ax: Axes | None = None) -> Axes:
        """The expected number of stars per unit area, from draws of every count.

        It needs no labels, so it is the fairest picture when the count is in doubt.
        """
        (ax,) = axes_or_new(ax, 1, canvas.projection(self._fit.first))
        images.draw_density(self._fit, ax)
        return ax

    def clustering(self, ax: Axes | None = None) -> Axes:
        """`Result.density` times the count: the smooth density that the stars were drawn from."""
        (ax,) = axes_or_new(ax, 1, canvas.projection(self._fit.first))
        images.draw_clustering(self._fit, ax)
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

    def psf(self, ax: Axes | None = None, *, at: Any = None, frame: str | None = None) -> Axes:
        """The PSF's radial profile and its image, `at` a position (x, y) or in the middle.

        Of a response, the channels' shares there; by default, those of the brightest stars.
        """
        own = frame_named(self._fit, frame)
        (ax,) = axes_or_new(ax, 1)
        (psfs.draw_psf if own.imaging else channels.draw_response)(self._fit, own, ax, at)
        return ax

    def psf_changes(self, ax: Axes | None = None, *, frame: str | None = None) -> Axes:
        """The PSF at nine positions across the frame, magnified, with its FWHM at each.

        Of a response, the share of the photons that it counts, across its region.
        """
        own = frame_named(self._fit, frame)
        (ax,) = axes_or_new(ax, 1)
        (psfs.draw_psf_changes if own.imaging else channels.draw_efficiency)(self._fit, own, ax)
        return ax

    def colours(self, a: str | None = None, b: str | None = None, ax: Axes | None = None) -> Axes:
        """The magnitude in `b` against the colour `a` - `b`; by default the first two bands."""
        (ax,) = axes_or_new(ax, 1)
        photometry.draw_colours(self._fit, a, b, ax)
        return ax

    def light_curves(self, stars: Sequence[int] | None = None, ax: Axes | None = None) -> Axes:
        """Some rows' fluxes in each band or epoch; by default the brightest five rows'."""
        (ax,) = axes_or_new(ax, 1)
        photometry.draw_light_curves(self._fit, stars, ax)
        return ax

    def motions(self, ax: Axes | None = None) -> Axes:
        """The vector-point diagram: proper motions if there is a WCS, and otherwise velocities."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_motions(self._fit, ax)
        return ax

    def prior_sensitivity(self, table: Table, ax: Axes | None = None) -> Axes:
        """P(count) under each prior in the table that `Result.prior_sensitivity` gave."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_prior_sensitivity(table, ax)
        return ax

    def luminosity_function(self, ax: Axes | None = None) -> Axes:
        """The stars at each flux in draws of every count, beside those that are listed."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_luminosity_function(self._fit, ax)
        return ax

    def completeness(self, table: Table, ax: Axes | None = None) -> Axes:
        """The table that `Result.completeness` gave."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_completeness(self._fit, table, ax)
        return ax

    def forced(self, table: Table, ax: Axes | None = None) -> Axes:
        """The table that `Result.forced` gave, against time if the frames are epochs."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_forced(self._fit, table, ax)
        return ax

    def calibration(self, table: Table, ax: Axes | None = None) -> Axes:
        """The residuals of the table that `Result.calibrate` gave."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_calibration(table, ax)
        return ax

    def contrast(self, table: Table, ax: Axes | None = None) -> Axes:
        """The contrast curve in the table that `Result.companion_limits` gave."""
        (ax,) = axes_or_new(ax, 1)
        measures.draw_contrast(table, ax)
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
