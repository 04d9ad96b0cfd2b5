"""The report's figures, as PNG images to embed. Each is one panel, so that a page can reflow."""

from __future__ import annotations

import base64
import io
import threading
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from bayestars.results.plots import Plots, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.results.result import Result

_SIZE, _DPI = (4.4, 3.7), 160
_CHART, _IMAGE, _WITH_BAR = (
    (0.16, 0.14, 0.8, 0.76),
    (0.2, 0.14, 0.74, 0.76),
    (0.18, 0.14, 0.63, 0.76),
)
_lock = threading.Lock()  # Matplotlib's settings are global


class Picture(NamedTuple):
    source: str  # a data URI
    caption: str


def _panel(box: tuple[float, float, float, float], projection: Any = None) -> Axes:
    return Figure(_SIZE, _DPI).add_axes(box, projection=projection)


def _embedded(ax: Any) -> str:
    png = io.BytesIO()
    ax.figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")


def pictures(result: Result, truth: Any) -> dict[str, Picture]:
    plot, sky, captions = Plots(result), canvas.projection(result), _captions(result)
    # The user's own style, which may be dark or need TeX, is kept out of the report.
    with _lock, matplotlib.style.context("default"):
        axes = {"stars": plot.stars(_panel(_IMAGE, sky), truth)}
        axes["density"] = plot.density(_panel(_WITH_BAR, sky))
        axes["count"], axes["ladder"] = plot.counts([_panel(_CHART), _panel(_CHART)])
        images = plot.residuals([_panel(_WITH_BAR, sky) for _ in range(3)])
        axes |= zip(("data", "model", "residual"), images, strict=True)
        axes["predictive"] = plot.predictive(_panel((0.05, 0.14, 0.9, 0.76)))
        axes["psf"] = plot.psf(_panel((0.19, 0.14, 0.77, 0.76)))
        return {name: Picture(_embedded(ax), captions[name]) for name, ax in axes.items()}


def _captions(result: Result) -> dict[str, str]:
    level, fixed = f"{100 * result.settings['interval']:g}%", result.settings["stars"] is not None
    return {
        "stars": (
            f"Each star lies in its ellipse with probability {level}. A sharp one may be smaller "
            "than its dot."
            if len(result.catalog)
            else "The data. The catalogue is empty."
        ),
        "density": "The stars of every draw, piled up. This is sharper than the PSF.",
        "count": (
            "The count was given, so the data had no say in it."
            if fixed
            else "The probability of each number of stars, under the priors below."
        ),
        "ladder": (
            "Chains that agree wander over the same range."
            if result.crowded
            else "The misfit of the best model at each count. Past the knee, a star adds little."
        ),
        "data": "The data as fitted. Any grey-green area is masked or has no pixel.",
        "model": "The posterior mean of the model, on the same scale.",
        "residual": "A good fit leaves noise. Blobs or rings suggest a missed star or a wrong PSF.",
        "predictive": "Dots are draws. A diamond right of the shaded band means a poor fit.",
        "psf": "The PSF's profile, averaged over circles, and its image.",
    }
