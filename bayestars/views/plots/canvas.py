"""Painting on the plane of the observation: axes, stretch, colour bar and field of view."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import FuncNorm, Normalize
from matplotlib.patches import Rectangle

from bayestars.inference.joint.lookup import placement_of
from bayestars.model.defaults import extent
from bayestars.observations.layouts import Bounds
from bayestars.support.arrays import Array
from bayestars.views.plots.style import GREY, LITERAL, Look, short_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

    from bayestars.inference.results.record import Fit, FrameFit

RESIDUAL_COLOURS = "RdBu_r"
_LONGEST_VIEW = 1.5  # the ratio of a close-up's sides
_FILLED = 0.25  # a field whose stars span this share of the frame is shown whole
_SKY_NAMES = {
    "RA": "Right ascension",
    "DEC": "Declination",
    "GLON": "Galactic longitude",
    "GLAT": "Galactic latitude",
    "ELON": "Ecliptic longitude",
    "ELAT": "Ecliptic latitude",
}


def projection(frame: FrameFit) -> Any:
    """What gives new axes sky coordinates. It is a copy, since threads cannot share a WCS."""
    wcs = frame.observation.wcs
    return None if wcs is None else wcs.deepcopy()


def paint(ax: Axes, values: Array, bounds: Bounds, colours: Any, norm: Normalize) -> AxesImage:
    """Show an image. Hatching shows through where it is NaN, and beyond its edge."""
    # A pale gap in a dark sky would pass for a star.
    ground = "#d0d0d0" if colours == RESIDUAL_COLOURS else "#303030"
    hatching: Look = {"hatch": "////", "facecolor": ground, "edgecolor": GREY, "linewidth": 0}
    ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, **hatching))
    image = ax.imshow(values, colours, norm, origin="lower", extent=bounds, interpolation="nearest")
    ax.grid(False)
    if hasattr(ax, "coords"):
        ax.patch.set_in_layout(False)  # until it is drawn, it lies where the first pixel does
        _label_sky(ax)
    else:
        ax.set(xlabel="x", ylabel="y")
        ax.ticklabel_format(useOffset=False)
        ax.locator_params(nbins=5)
    return image


def _label_sky(ax: Any) -> None:
    """Longitude goes along the bottom, unless the image is turned by more than 45 degrees."""
    matrix = np.abs(ax.wcs.pixel_scale_matrix)
    sides = "bl" if matrix[0, 0] >= matrix[0, 1] else "lb"
    for coordinate, kind, side in zip(ax.coords, ax.wcs.wcs.ctype, sides, strict=False):
        name = _SKY_NAMES.get(kind[:4].rstrip("-"), "Latitude" if "T" in kind[3:4] else "Longitude")
        coordinate.set_axislabel(name, minpad=1.2 if side == "l" else 0.7)
        coordinate.set_ticks(number=5)
        coordinate.set_ticklabel(size=8, exclude_overlapping=True, rotation=90 * (side == "l"))
        coordinate.set_ticks_position(side)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel_position(side)
        if coordinate.coord_type != "scalar":  # as it is in a frame that Astropy does not know
            coordinate.set_separator(("h", "m", "s") if kind.startswith("RA") else ("°", "'", '"'))


def colour_bar(ax: Axes, image: AxesImage, label: str, ticks: Any) -> None:
    """A bar beside the image, which keeps a readable size beside a narrow strip."""
    left, right, bottom, top = image.get_extent()
    aspect = (right - left) / (top - bottom)
    width, height = 0.04 * max(1, 1 / aspect), max(1, 0.6 * aspect)
    place = (1 + 0.75 * width, (1 - height) / 2, width, height)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes(place), ticks=ticks)
    bar.set_ticks(ticks, labels=[short_number(tick) for tick in ticks], fontsize="small")
    bar.set_label(label, fontsize="small", **LITERAL)


def stretch(low: float, high: float, softening: float) -> Normalize:
    """Linear for `softening` above `low`, and logarithmic beyond."""
    high = high if high > low else low + max(abs(low), 1.0)
    softening = float(np.clip(softening, 1e-4 * (high - low), high - low))
    there_and_back = (
        lambda value: np.arcsinh((value - low) / softening),
        lambda shade: low + softening * np.sinh(shade),
    )
    return FuncNorm(there_and_back, low, high)


def light_stretch(data: Array, model: Array, softest: float = 0.01) -> Normalize:
    """A stretch that shows both the noise of the sky and the brightest star."""
    low, high = np.nanquantile(data, 0.01), max(np.nanmax(data), np.nanmax(model))
    if np.nanmax(data) == np.nanmin(data):  # a blank frame has no scale of its own
        return stretch(float(low), float(low), np.inf)
    noise = np.nanquantile(np.abs(data - model), 0.68)
    return stretch(float(low), float(high), max(8 * noise, softest * (high - low)))


def round_ticks(norm: Normalize) -> list[float]:
    """Round values that are about evenly spaced in colour."""
    marks = np.asarray(norm.inverse(np.linspace(0, 1, 6)))
    units = 10 ** np.floor(np.log10(np.gradient(marks) / 2))
    ticks = np.round(marks / units) * units
    ticks[-1] = np.floor(marks[-1] / units[-1]) * units[-1]
    shades = np.asarray(norm(ticks))
    apart = (np.diff(shades, prepend=-1.0) > 0.1) & (shades > -1e-9)
    return ticks[apart].tolist()


def close_up(fit: Fit, positions: Array, margin: float) -> Bounds:
    """A view of some positions with at least `margin` around them, as far as the frame allows."""
    frame = fit.observation.pixels.bounds
    if fit.bands:  # a star may lie in the other frames alone
        frame = extent([(one.observation, placement_of(fit, one)) for one in fit.frames], 0.0)
    if len(positions) == 0:
        return frame
    region = fit.prior.region or frame  # a wide ellipse may reach where no star can be
    low, high = np.clip([positions.min(axis=0), positions.max(axis=0)], region[::2], region[1::2])
    margin = max(margin, 0.2 * np.max(high - low))
    sides = high - low + 2 * margin
    sides = np.full(2, sides.max()) if sides.max() < _LONGEST_VIEW * sides.min() else sides
    sides = np.maximum(sides, sides.max() / _LONGEST_VIEW)
    slack = margin / 8
    left, bottom = np.maximum((low + high - sides) / 2, np.minimum(frame[::2], low - slack))
    right, top = np.minimum((low + high + sides) / 2, np.maximum(frame[1::2], high + slack))
    if fit.crowded and (right - left) * (top - bottom) > _FILLED * np.prod(np.diff(frame)[::2]):
        return frame
    return left, right, bottom, top


def look_at(ax: Axes, view: Bounds) -> None:
    ax.set(xlim=view[:2], ylim=view[2:])
