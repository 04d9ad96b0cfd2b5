"""The look that the studies' figures share."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayestars.solvers.solution import TITLES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, each with its own marker so that colour is never the only cue.
BLUE, ORANGE, GREEN, PINK, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#666666"
_LOOKS = {
    "bayes": (BLUE, "o"),
    "sheaf": (ORANGE, "s"),
    "clean": (GREEN, "^"),
    "centroids": (PINK, "D"),
}


def style(method: str) -> dict[str, Any]:
    colour, marker = _LOOKS[method]
    return {"color": colour, "marker": marker, "markersize": 4, "label": TITLES[method]}


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.4 * columns, 0.3 + 2.8 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG with a palette, which is a third of the size."""
    from PIL import Image  # Matplotlib requires it

    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    image = Image.open(buffer).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        path, optimize=True
    )
