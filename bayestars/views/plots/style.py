"""Colours, new axes and legends, shared by every plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.support.errors import InputError
from bayestars.support.wording import printable
from bayestars.views.text import time_label

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit

Look = dict[str, Any]
"""Keyword arguments that style an artist."""

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, PURPLE, YELLOW = "#e69f00", "#d55e00", "#cc79a7", "#f0e442"
GREY = "#767676"
CHAINS = (BLUE, ORANGE, GREEN, PURPLE)
SERIES = tuple(zip((BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY), "osDXP^", strict=True))
MOST_NUMBERED = 20  # stars; more numbers would hide each other
LITERAL: Look = {"parse_math": False, "usetex": False}  # for words that may be the user's
_LEGEND: Look = {"fontsize": "small", "framealpha": 0.9, "edgecolor": "#dddddd"}
_PANEL = (4.4, 3.7)  # inches


def axes_or_new(given: Any, panels: int, projection: Any = None) -> list[Axes]:
    """The caller's axes, or a row of them in a new pyplot figure."""
    if given is None:
        from matplotlib import pyplot

        size, options = (_PANEL[0] * panels, _PANEL[1]), {"projection": projection}
        given = pyplot.subplots(1, panels, figsize=size, layout="compressed", subplot_kw=options)[1]
    axes = list(np.ravel(given))
    if len(axes) != panels:
        raise InputError(f"This plot takes {panels} axes, not {len(axes)}; give that many or none.")
    return axes


def legend(ax: Axes, handles: Sequence[Artist], **options: Any) -> None:
    """A legend whose labels are shown as written, since some are the user's own."""
    if not handles:
        return
    box = ax.legend(handles, ["label"] * len(handles), **_LEGEND, **options)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **LITERAL)


def title(ax: Axes, words: str) -> None:
    ax.set_title(words, y=1.0, **LITERAL)  # a fixed height spares a slow search for one


def of_frame(fit: Fit, frame: FrameFit) -> str:
    """What ends a title, where there are frames to tell apart."""
    return f": {printable(frame.name)}" if fit.bands else ""


def time_axis(fit: Fit, ax: Axes) -> None:
    """Label the axis. Matplotlib's own offset, such as +5.5932e4, is no way to write a date."""
    ax.set_xlabel(time_label(fit))
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 8))
    ax.locator_params("x", nbins=4)


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def short_number(value: float, _position: Any = None) -> str:
    """A tick label that needs no mathtext, which is slow to set up."""
    mantissa, _, exponent = f"{value + 0.0:.5g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa
