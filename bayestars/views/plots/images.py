"""The data beside the model and the residual, and the posterior's density of stars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch
from scipy import ndimage

from bayestars.inference.joint import lookup
from bayestars.views import units
from bayestars.views.plots import canvas, style
from bayestars.views.plots.regions import (
    bulk,
    corners,
    credible_ellipses,
    draw_extended,
    every_image,
)
from bayestars.views.rasters import Raster, rasterise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit
    from bayestars.observations.layouts import Bounds
    from bayestars.support.arrays import Array

_RESIDUAL_RANGE = 5.0  # sigmas
_OUTLIER = "#00c853"
_DENSITY_CELLS = 240  # along the longer side
_DENSITY_BLUR = 1.5  # cells


def draw_residuals(fit: Fit, frame: FrameFit, raster: Raster, axes: Sequence[Axes]) -> None:
    # A field's brightest star may be a thousand times its typical one.
    norm = canvas.light_stretch(raster.cleaned, raster.model, 0.001 if fit.crowded else 0.01)
    unit, of = units.of_image(fit, frame), style.of_frame(fit, frame)
    for ax, title, values in zip(axes, ("Data", "Model"), raster[:2], strict=False):
        image = canvas.paint(ax, values, raster.bounds, "magma", norm)
        canvas.colour_bar(ax, image, unit, canvas.round_ticks(norm))
        style.title(ax, title + of)
    draw_extended(fit, frame, axes[1])
    sigmas = Normalize(-_RESIDUAL_RANGE, _RESIDUAL_RANGE)
    image = canvas.paint(axes[2], raster.residual, raster.bounds, canvas.RESIDUAL_COLOURS, sigmas)
    canvas.colour_bar(axes[2], image, "data above model, in sigmas", [-4, -2, 0, 2, 4])
    blocks = f" in {raster.block} x {raster.block} blocks" * (raster.block > 1)
    style.title(axes[2], f"Residual{of}{blocks}")
    handles = []
    if raster.set_aside is not None:
        _outline(axes[2], raster.set_aside, raster.bounds)
        handles.append(Patch(fill=False, ls="--", lw=0.8, label="errors raised"))
    if raster.outliers.any():
        marks, green = np.where(raster.outliers, 1.0, np.nan), ListedColormap([_OUTLIER])
        axes[2].imshow(marks, green, origin="lower", extent=raster.bounds, interpolation="nearest")
        handles.append(Patch(color=_OUTLIER, label="outliers"))
    if handles:
        style.legend(axes[2], handles, loc="upper right")


def _outline(ax: Axes, cells: Array, bounds: Bounds) -> None:
    """A dashed line round the cells that are True, closed along the image's edge too."""
    left, right, bottom, top = bounds
    dx, dy = (right - left) / cells.shape[1], (top - bottom) / cells.shape[0]
    line: style.Look = {"colors": "black", "linewidths": 0.8, "linestyles": "dashed"}
    padded = left - dx, right + dx, bottom - dy, top + dy
    ax.contour(np.pad(cells, 1), [0.5], origin="lower", extent=padded, **line)
    ax.set(xlim=bounds[:2], ylim=bounds[2:])


def draw_background(fit: Fit, frame: FrameFit, ax: Axes) -> None:
    raster = rasterise(frame, lookup.mean_sky(fit, frame))
    low, high = np.nanmin(raster.model), np.nanmax(raster.model)
    spare = max(0.05 * abs(high) - (high - low), 0) / 2  # so that rounding makes no pattern
    norm = canvas.stretch(low - spare, high + spare, 4 * (np.nanmedian(raster.model) - low + spare))
    image = canvas.paint(ax, raster.model, raster.bounds, "magma", norm)
    canvas.colour_bar(ax, image, units.of_image(fit, frame), canvas.round_ticks(norm))
    style.title(ax, f"Background{style.of_frame(fit, frame)}")


def draw_density(fit: Fit, ax: Axes) -> None:
    # A field's draws hold stars that its catalogue does not, and they may be anywhere.
    positions = (
        np.empty((0, 2)) if fit.crowded else corners(credible_ellipses(fit.labelled.pooled, 0.99))
    )
    positions = positions if fit.crowded else np.vstack([positions, bulk(every_image(fit))])
    view = canvas.close_up(fit, positions, fit.first.fwhm / (4 if fit.imaging else 12))
    sides = np.array([view[3] - view[2], view[1] - view[0]])
    longest = 2 * _DENSITY_CELLS if fit.crowded else _DENSITY_CELLS
    cells = np.ceil(longest * sides / sides.max()).astype(int)
    x, y = fit.draws.stars[:, :2].T
    visits = np.histogram2d(y, x, cells, (view[2:], view[:2]))[0]
    blurred = ndimage.gaussian_filter(visits, _DENSITY_BLUR)
    density = blurred / (len(fit.draws) * np.prod(sides / cells))
    # The floor keeps a star that is in only a few draws from looking like a discovery.
    peak = max(density.max(), fit.first.fwhm**-2 if fit.count == 0 else 0.0)
    norm = canvas.stretch(0.0, peak, peak / (8 if fit.crowded else 30))
    image = canvas.paint(ax, density, view, "magma", norm)
    canvas.colour_bar(ax, image, "stars per unit area", canvas.round_ticks(norm))
    style.title(ax, "Where stars may be")


def draw_clustering(fit: Fit, ax: Axes) -> None:
    view = fit.density.region
    xs, ys = (np.linspace(*ends, 2 * _DENSITY_CELLS + 1)[1::2] for ends in (view[:2], view[2:]))
    density = fit.density(*np.meshgrid(xs, ys)) * max(fit.draws.counts.mean(), 1.0)
    norm = canvas.stretch(0.0, density.max(), float(np.median(density)))
    image = canvas.paint(ax, density, view, "magma", norm)
    canvas.colour_bar(ax, image, "stars per unit area", canvas.round_ticks(norm))
    style.title(ax, "The fitted density of stars")
