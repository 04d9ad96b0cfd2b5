"""The report's figures, as PNG images to embed. Each is one panel, so that a page can reflow."""

from __future__ import annotations

import base64
import io
import threading
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.style
from matplotlib.figure import Figure

from bayestars.views.plots import Plots, canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayestars.inference.record import Fit

_SIZE, _DPI = (4.6, 3.7), 150
# Fixed margins, as (left, bottom, width, height): a layout engine would draw everything twice.
_CHART, _BARE = (0.17, 0.14, 0.78, 0.76), (0.05, 0.14, 0.9, 0.76)
_IMAGE, _WITH_BAR = (0.15, 0.14, 0.78, 0.76), (0.15, 0.14, 0.65, 0.76)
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


def pictures(fit: Fit, truth: Any) -> dict[str, Picture]:
    plot, sky, captions = Plots(fit), canvas.projection(fit), _captions(fit)
    # The user's own style, which may be dark or need TeX, is kept out of the report.
    with _lock, matplotlib.style.context("default"):
        axes = {"stars": plot.stars(_panel(_IMAGE, sky), truth)}
        axes["density"] = plot.density(_panel(_WITH_BAR, sky))
        axes["count"], axes["ladder"] = plot.counts([_panel(_CHART), _panel(_CHART)])
        images = plot.residuals([_panel(_WITH_BAR, sky) for _ in range(3)])
        axes |= zip(("data", "model", "residual"), images, strict=True)
        axes["predictive"] = plot.predictive(_panel(_BARE))
        axes["psf"] = plot.psf(_panel(_CHART))
        return {name: Picture(_embedded(ax), captions[name]) for name, ax in axes.items()}


def _captions(fit: Fit) -> dict[str, str]:
    level, fixed = f"{100 * fit.settings['interval']:g}%", fit.settings["stars"] is not None
    floor = " The model error allowed for is not counted as noise." * bool(fit.first.noise_floor)
    return {
        "stars": (
            f"An ellipse holds {level} of a star's draws. A sharp one may hide under its dot."
            if len(fit.catalog)
            else "The data. The catalogue is empty."
        ),
        "density": "The stars of every draw and every count, piled up.",
        "count": (
            "The count was given, so the data had no say in it."
            if fixed
            else "The probability of each number of stars, with its Monte Carlo error. A triangle "
            "is an upper limit."
        ),
        "ladder": (
            "Chains that agree wander over the same range."
            if fit.crowded
            else "The least misfit at each count. A drop of about 3 sigma is only noise."
        ),
        "data": "The data as fitted. Any hatched area is masked or has no pixel.",
        "model": "The posterior mean of the model, on the same scale.",
        "residual": "A good fit leaves noise. Blobs or rings suggest a missed star or a wrong PSF."
        + floor,
        "predictive": "Dots are draws. A diamond right of the shaded band means a poor fit.",
        "psf": "The PSF's profile, averaged over circles, and its image.",
    }
