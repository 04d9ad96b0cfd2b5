"""A response's frame: counts by channel, where a camera's has images."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.colors import Normalize

from bayestars.inference.joint import lookup
from bayestars.model.psf.response.base import Response
from bayestars.model.psf.response.sorter import ModeSorter
from bayestars.model.psf.response.table import nodes_of
from bayestars.support.arrays import Array
from bayestars.views import units
from bayestars.views.plots import canvas, style
from bayestars.views.plots.psfs import checked_position
from bayestars.views.rasters import residual_sigmas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

    from bayestars.inference.results.record import Fit, FrameFit

_MOST_LABELLED = 21  # channels, as a sorter of order 5 has
_WIDE_RANGE = 100.0  # of the counts, beyond which their axis is logarithmic
_MAP_CELLS = 100


def _response(frame: FrameFit) -> Response:
    assert isinstance(frame.psf, Response)
    return frame.psf


def _by_channel(fit: Fit, frame: FrameFit, ax: Axes, title: str, label: str) -> None:
    labels = _response(frame).labels
    ax.set(xlim=(-0.5, len(labels) - 0.5), xlabel="channel" if labels[0].isdigit() else "mode")
    if len(labels) <= _MOST_LABELLED:
        ax.set_xticks(range(len(labels)), labels, size="small", rotation=90 * (len(labels) > 10))
    else:
        ax.set_xlabel("channel")
    ax.set_ylabel(label, **style.LITERAL)
    style.title(ax, title + style.of_frame(fit, frame))
    style.open_frame(ax)


def _steps(ax: Axes, frame: FrameFit, values: Array, **look: Any) -> Any:
    edges = np.arange(len(values) + 1) - 0.5
    return ax.stairs(np.where(frame.fitted, values, np.nan), edges, fill=True, lw=0, **look)


def _dots(ax: Axes, frame: FrameFit, values: Array, **look: Any) -> Line2D:
    size = 5 if len(values) <= _MOST_LABELLED else 2.5
    shown = np.flatnonzero(frame.fitted)
    return ax.plot(shown, values[shown], "o", ms=size, mew=0, clip_on=False, zorder=3, **look)[0]


def draw_residuals(fit: Fit, frame: FrameFit, axes: Sequence[Axes]) -> None:
    counts, model, unit = frame.observation.counts, frame.expected, units.of_image(fit, frame)
    data = _dots(axes[0], frame, counts, color="black", label="data")
    behind = _steps(axes[0], frame, model, color=style.SKY, label="model")
    stars = _steps(axes[1], frame, model, color=style.SKY, label="stars")
    dark = _steps(
        axes[1], frame, lookup.mean_sky(fit, frame), color=style.GREY, label="dark counts"
    )
    both = np.append(counts[frame.fitted], model[frame.fitted])
    steep = both.max() > _WIDE_RANGE * max(np.quantile(both, 0.25), 1)
    for ax, title, handles in (
        (axes[0], "Data", [data, behind]),
        (axes[1], "Model", [stars, dark]),
    ):
        _by_channel(fit, frame, ax, title, unit)
        if steep:
            ax.set_yscale("symlog", linthresh=1)
            ax.yaxis.set_major_formatter(style.short_number)
        ax.set_ylim(min(both.min(), 0), max(both.max(), 1) * (5 if steep else 1.25))
        style.legend(ax, handles, loc="upper right", ncols=2)
    sigmas = residual_sigmas(frame)
    axes[2].axhspan(-2, 2, color=style.GREY, alpha=0.13, lw=0)
    axes[2].axhline(0, color=style.GREY, lw=0.8)
    _dots(axes[2], frame, sigmas, color=style.BLUE)
    axes[2].set_ylim(*np.array([-1.1, 1.1]) * max(np.abs(sigmas[frame.fitted]).max(), 4))
    _by_channel(fit, frame, axes[2], "Residual", "data above model, in sigmas")


def draw_dark(fit: Fit, frame: FrameFit, ax: Axes) -> None:
    _steps(ax, frame, lookup.mean_sky(fit, frame), color=style.GREY)
    _by_channel(fit, frame, ax, "Dark counts", units.of_image(fit, frame))


def draw_response(fit: Fit, frame: FrameFit, ax: Axes, at: Any) -> None:
    """The channels' shares `at` a position: by default, that of each of the brightest stars."""
    response, placement = _response(frame), lookup.placement_of(fit, frame)
    stars = {f"star {row}": (x, y) for row, (x, y) in enumerate(fit.catalog.iterrows("x", "y"))}
    if at is not None or not stars:
        middle = response.centre if isinstance(response, ModeSorter) else None
        middle = middle or tuple(np.reshape(response.region, (2, 2)).mean(axis=1))
        x, y = checked_position(middle if at is None else at)
        stars = {f"at ({x:.4g}, {y:.4g})": (x, y)}
    few, handles, every = response.channels <= _MOST_LABELLED, [], []
    for (label, position), (colour, marker) in zip(stars.items(), style.SERIES[:3], strict=False):
        every.append(response(*placement.onto(*np.array(position))))
        look: style.Look = {"marker": marker, "ls": "", "ms": 5 if few else 2, "mfc": "none"}
        handles += ax.plot(every[-1], color=colour, label=label, clip_on=False, **look)
    top = np.max(every) or 1.0
    if steep := top > _WIDE_RANGE * np.quantile(every, 0.25) > 0:
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(top / _WIDE_RANGE**2)))
        ax.yaxis.set_major_formatter(style.short_number)
    ax.set_ylim(0, top * (8 if steep else 1.3))
    _by_channel(fit, frame, ax, "Response", "share of the photons")
    style.legend(ax, handles, loc="upper right", ncols=len(handles), columnspacing=0.8)


def draw_efficiency(fit: Fit, frame: FrameFit, ax: Axes) -> None:
    response = _response(frame)
    totals = response(*nodes_of(response.region, _MAP_CELLS)) @ frame.fitted
    norm = Normalize(0, totals.max())
    image = canvas.paint(ax, totals, response.region, "magma", norm)
    canvas.colour_bar(ax, image, "share of the photons counted", canvas.round_ticks(norm))
    style.title(ax, "Efficiency" + style.of_frame(fit, frame))


def draw_mirrors(fit: Fit, ax: Axes) -> list[Line2D]:
    """Returns their entry for a legend, if there are any."""
    lines = []
    for frame in (one for one in fit.frames if not one.imaging):
        for nx, ny, distance in _response(frame).mirrors:
            x, y = lookup.placement_of(fit, frame).back(*np.array([nx, ny]) * distance)
            look: style.Look = {"color": "#aaaaaa", "ls": ":", "lw": 1, "label": "mirror"}
            lines.append(ax.axline((float(x), float(y)), (float(x - ny), float(y + nx)), **look))
    return [*lines[:1]]
