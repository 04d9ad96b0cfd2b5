"""Credible regions of the stars' positions, drawn over the image."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from bayestars.inference.joint.lookup import placement_of
from bayestars.inference.output.response_checks import MIRRORED
from bayestars.readers.catalogs import is_table, numbers, read_table
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.views.plots import canvas, channels, style
from bayestars.views.rasters import Raster

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit

_MOST_NUMBERED, _MOST_DOTS = 20, 2000
_WIDEST_DOUBTFUL = 2.0  # FWHM; a row that wanders further has no one place, and hides the others
_MOST_REGIONS = 5000  # among more stars an ellipse is too small to see, and slow to draw
SECURE = 0.9  # the least p_exists of a star that is not flagged as doubtful
# The palette's pale end is left out, so that marks stand out even on the brightest pixel.
_BACKDROP = ListedColormap(colormaps["magma"](np.linspace(0, 0.7, 256)))
_STAR = "#00e5ff"  # cyan and green are the colours that the palette lacks
_DOUBTFUL = "#9cff57"
_SOLVER_MARKS = (
    ("s", style.GREEN),
    ("^", style.BLUE),
    ("D", "white"),
    ("v", style.ORANGE),
)


class Ellipses(NamedTuple):
    centres: Array  # [star, (x, y)]
    radii: Array  # [star, (minor, major)]
    angles: Array  # of the minor axis, in radians from x towards y


def _quantiles(values: Array, level: float) -> Array:
    """Along the last axis, passing over NaN. NumPy's own takes each row in turn, which is slow."""
    ordered, last = np.sort(values), np.sum(~np.isnan(values), axis=-1, keepdims=True) - 1
    place = level * np.maximum(last, 0)
    low, high = (
        np.take_along_axis(ordered, whole(place).astype(int), -1) for whole in (np.floor, np.ceil)
    )
    return (low + (high - low) * (place % 1))[..., 0]


def credible_ellipses(draws: Array, level: float) -> Ellipses:
    """For ``[draw, star, (x, y, ...)]``, ellipses that hold `level` of each star's draws.

    The shape is the covariance's, but the size is counted, so it holds for any posterior.
    """
    if draws.shape[1] == 0:
        return Ellipses(np.empty((0, 2)), np.empty((0, 2)), np.empty(0))
    centres = _quantiles(np.moveaxis(draws[..., :2], 0, -1), 0.5)
    offsets = np.swapaxes(draws[..., :2] - centres, 0, 1)
    distances = np.where(np.isnan(offsets[..., 0]), np.nan, 0.0)
    for _ in range(3):  # far draws are dropped from the shape, or they alone would decide it
        core = distances <= _quantiles(distances, max(level, 0.9))[:, None]
        inner = np.where(core[..., None], offsets, 0.0)
        variances, directions = np.linalg.eigh(np.swapaxes(inner, 1, 2) @ inner)
        spreads = np.sqrt(np.maximum(variances, 1e-24))
        distances = np.linalg.norm(offsets @ directions / spreads[:, None], axis=-1)
    radii = spreads * _quantiles(distances, level)[:, None]
    return Ellipses(centres, radii, np.arctan2(directions[:, 1, 0], directions[:, 0, 0]))


def corners(ellipses: Ellipses) -> Array:
    """Opposite corners of the box around each ellipse."""
    (minor, major), cos, sin = ellipses.radii.T, np.cos(ellipses.angles), np.sin(ellipses.angles)
    reach = np.column_stack(
        [np.hypot(minor * cos, major * sin), np.hypot(minor * sin, major * cos)]
    )
    return np.vstack([ellipses.centres - reach, ellipses.centres + reach])


def every_image(fit: Fit) -> Array:
    """The positions in the samples of the catalogue's count, if they hold its mirror images."""
    if not any(MIRRORED in words.split(",") for words in fit.catalog["flags"]):
        return np.empty((0, 2))
    return fit.draws.select(fit.draws.counts == fit.count).stars[:, :2]


def bulk(positions: Array) -> Array:
    """Opposite corners of a box around all but the strays among some positions."""
    return np.quantile(positions, [0.01, 0.99], axis=0) if len(positions) else positions


def places_of(stars: Any, name: str) -> Array:
    """Rows of (x, y), from rows that start with them or from a table with those columns."""
    try:
        if is_table(stars):
            stars = np.column_stack([numbers(read_table(stars), axis) for axis in "xy"])
        positions = (
            np.atleast_2d(np.asarray(stars, float))[:, :2] if len(stars) else np.empty((0, 2))
        )
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.shape[1:] != (2,) or not np.isfinite(positions).all():
        raise InputError(
            f"Cannot read {name}; give rows of x and y, or a table with those columns."
        )
    return positions


def draw_stars(
    fit: Fit, raster: Raster | None, ax: Axes, truth: Any, solutions: Mapping[str, Any]
) -> None:
    others = [
        (str(name), places_of(getattr(found, "catalog", found), f"the solution {name!r}"), mark)
        for (name, found), mark in zip(solutions.items(), cycle(_SOLVER_MARKS))
    ]
    if truth is not None:
        others.insert(0, ("truth", places_of(truth, "truth"), ("x", style.YELLOW)))
    level, secure = fit.settings["interval"], np.asarray(fit.catalog["p_exists"]) >= SECURE
    if len(fit.catalog) <= _MOST_REGIONS:
        ellipses = credible_ellipses(fit.labelled.pooled, level)
        wanders = ellipses.radii[:, 1] > _WIDEST_DOUBTFUL * fit.first.fwhm
        ellipses.radii[wanders & ~secure & fit.imaging] = 0
    else:
        centres = places_of(fit.catalog, "the catalogue")
        ellipses = Ellipses(centres, np.zeros_like(centres), np.zeros(len(centres)))
    if raster is None:
        canvas.paint(
            ax, np.zeros((1, 1)), fit.observation.pixels.bounds, _BACKDROP, Normalize(0, 1)
        )
    else:
        canvas.paint(ax, raster.data, raster.bounds, _BACKDROP, _backdrop_stretch(fit, raster))

    # Marks shrink as they multiply, so that a crowded image still shows through.
    scale = float(np.clip(9 / np.sqrt(len(ellipses.centres) + 1), 0.4, 1))
    handles = _draw_ellipses(ax, ellipses, secure, level, scale)
    handles += draw_extended(fit, None, ax)
    if len(mirrored := every_image(fit)):
        dots: style.Look = {"color": style.ORANGE, "ls": "", "marker": ".", "mew": 0}
        ax.plot(*mirrored[:: len(mirrored) // _MOST_DOTS + 1].T, ms=3, alpha=0.5, **dots)
        handles += [Line2D([], [], label="all samples", **dots), *channels.draw_mirrors(fit, ax)]
    for label, positions, (marker, colour) in others:
        look: style.Look = {
            "marker": marker,
            "color": colour,
            "mfc": "none",
            "ms": 7 * scale,
            "mew": 1.4 * scale,
        }
        handles += ax.plot(
            *positions.T, ls="", label=label, path_effects=_outline(1.4 * scale), **look
        )
    galaxies = corners(half_light(fit, None)[0])
    everything = np.vstack(
        [corners(ellipses), galaxies, bulk(mirrored), *(positions for _, positions, _ in others)]
    )
    # A response may place stars far more finely than any pixel.
    margin = (
        max(fit.first.fwhm / 4, fit.observation.pixels.step) if fit.imaging else fit.first.fwhm / 12
    )
    if fit.imaging and len(ellipses.centres) == 1:  # there is no group to resolve, so show it whole
        margin = max(margin, 1.5 * fit.first.fwhm)
    canvas.look_at(ax, canvas.close_up(fit, everything, margin))
    if len(ellipses.centres) <= _MOST_NUMBERED:
        _number(ax, ellipses, fit.first.fwhm / 2)
    columns = len(handles) if len(handles) <= 3 else -(-len(handles) // 2)
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "borderaxespad": 0.2}
    style.legend(ax, handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **spacing)


def half_light(fit: Fit, frame: FrameFit | None) -> tuple[Ellipses, Array]:
    """The extended sources of a frame in its own coordinates, or else all; and their rows."""
    table, rows = fit.extended, np.arange(len(fit.extended))
    if frame is not None and "frame" in table.colnames:
        rows = rows[table["frame"] == frame.name]
    names = ("x", "y", "size", "axis_ratio", "angle")
    x, y, size, ratio, angle = (table[name].value[rows] for name in names)
    placement = placement_of(fit, frame or fit.first)
    centres = np.array(placement.onto(x, y))
    ends = x + size * np.cos(np.radians(angle)), y + size * np.sin(np.radians(angle))
    dx, dy = placement.onto(*ends) - centres
    radii = np.hypot(dx, dy)[:, None] * np.column_stack([ratio, np.ones(len(rows))])
    return Ellipses(centres.T, radii, np.arctan2(dy, dx) + np.pi / 2), rows


def draw_extended(fit: Fit, frame: FrameFit | None, ax: Axes) -> list[Line2D]:
    """Half-light ellipses. Returns their entry for a legend, if there are any."""
    ellipses, rows = half_light(fit, frame)
    if len(rows) == 0:
        return []
    _add_ellipses(ax, ellipses, style.ORANGE, "dashdot", 1.2)
    if len(rows) <= _MOST_NUMBERED and (frame is not None or not fit.bands):
        for row, corner in zip(rows, corners(ellipses)[len(rows) :], strict=True):
            look: style.Look = {"color": style.ORANGE, "path_effects": _outline(1.2)}
            ax.annotate(f"E{row}", corner, (1, 1), textcoords="offset points", size="small", **look)
    return [Line2D([], [], color=style.ORANGE, ls="dashdot", label="extended")]


def _add_ellipses(ax: Axes, ellipses: Ellipses, colour: str, line: str, width: float) -> None:
    centres, radii, angles = ellipses
    shapes = EllipseCollection(
        2 * radii[:, 0],
        2 * radii[:, 1],
        np.degrees(angles),
        units="xy",
        offsets=centres,
        offset_transform=ax.transData,
    )
    shapes.set(facecolor="none", edgecolor=colour, linewidth=width, linestyle=line, zorder=3)
    shapes.set_path_effects(_outline(width))
    ax.add_collection(shapes, autolim=False)


def _backdrop_stretch(fit: Fit, raster: Raster) -> Normalize:
    fluxes = fit.catalog["flux"]
    if fit.crowded or len(fluxes) == 0:  # the brightest stars burn out, so that faint ones show
        ceiling = np.nanquantile(raster.cleaned, 0.99 if len(fluxes) > _MOST_NUMBERED else 1)
        return canvas.light_stretch(*np.minimum([raster.cleaned, raster.model], ceiling))
    # A close-up may hold only bright cores, which a logarithmic stretch would flatten.
    softest = 0.01 if len(fit.extended) else max(fluxes.min() / fluxes.max(), 0.01)
    return canvas.light_stretch(raster.cleaned, raster.model, softest)


def _outline(width: float) -> list[patheffects.AbstractPathEffect]:
    return [patheffects.withStroke(linewidth=1.8 * width, foreground="#00000099")]


def _draw_ellipses(
    ax: Axes, ellipses: Ellipses, secure: Array, level: float, scale: float
) -> list[Line2D]:
    handles, width, regions = [], 1.4 * scale, ellipses.radii.any()
    kinds = (
        (secure, f"{100 * level:g}% region" if regions else "star", _STAR, "solid"),
        (~secure, "doubtful", _DOUBTFUL, "dashed"),
    )
    for rows, label, colour, line in kinds:
        if not rows.any():
            continue
        chosen = Ellipses(*(part[rows] for part in ellipses))
        dot: style.Look = {"ms": 2 * scale, "mew": 0}
        if regions:  # one can be smaller than a dot, so its centre is marked too
            _add_ellipses(ax, chosen, colour, line, width)
            dot = {"ms": 5 * scale, "mec": "#101010", "mew": 0.5 * scale}
        ax.plot(*chosen.centres.T, "o", color=colour, zorder=3, **dot)
        handles.append(
            Line2D([], [], color=colour, ls=line if regions else "", marker="o", ms=3, label=label)
        )
    return handles


def _number(ax: Axes, ellipses: Ellipses, furthest: float) -> None:
    """Write each row's number beside its region, on the side away from the nearest star."""
    centres = ellipses.centres
    reaches = np.minimum(corners(ellipses)[len(centres) :] - centres, furthest)
    for row, (centre, reach) in enumerate(zip(centres, reaches, strict=True)):
        gaps = centre - np.delete(centres, row, axis=0)
        away = gaps[np.argmin(np.hypot(*gaps.T))] if len(gaps) else np.ones(2)
        away = away / (np.hypot(*away) or 1.0)
        ax.annotate(
            str(row),
            centre + reach * away,
            xytext=(10 * away[0], 10 * away[1]),
            textcoords="offset points",
            ha="center",
            va="center",
            color="white",
            fontweight="bold",
            path_effects=_outline(1.2),
        )
