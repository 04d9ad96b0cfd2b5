"""The static figures, as PNG images to embed. Each is one panel, so that a page can reflow."""

from __future__ import annotations

import base64
import io
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from bayestars.inference.joint.photometry import time_edges
from bayestars.views import epochs
from bayestars.views.plots import Plots, canvas
from bayestars.views.plots.regions import every_image
from bayestars.views.text import brighter_than

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit

_MOST_FRAMES = 8  # that are pictured
_MOST_CURVES = 3  # in a notebook
_SIZE = (4.6, 3.7)  # inches
_DPI = 150
_NOTEBOOK_DPI = 100  # a notebook's file stores every picture that it shows
# Fixed margins, as (left, bottom, width, height): a layout engine would draw everything twice.
_CHART, _BARE = (0.17, 0.14, 0.78, 0.76), (0.05, 0.14, 0.9, 0.76)
_IMAGE, _WITH_BAR = (0.15, 0.14, 0.78, 0.76), (0.15, 0.14, 0.65, 0.76)
_lock = threading.Lock()  # Matplotlib's settings are global


class Picture(NamedTuple):
    source: str  # a data URI
    caption: str


def _panel(box: tuple[float, float, float, float], projection: Any = None) -> Axes:
    return Figure(_SIZE, _DPI).add_axes(box, projection=projection)


def _embedded(ax: Any, dpi: int = _DPI) -> str:
    png = io.BytesIO()
    ax.figure.savefig(png, format="png", dpi=dpi, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")


@contextmanager
def _default_style() -> Iterator[None]:
    """The user's own style, which may be dark or need TeX, is kept out of these figures."""
    with _lock, matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font may lack a frame's name
        yield


def previews(fit: Fit) -> list[str]:
    """For a notebook: the stars over the data, and the light curves that vary most."""
    plot, curves = Plots(fit), epochs.curves_of(fit)
    varying = dict.fromkeys(one.star for one in epochs.variables(curves)) if curves else {}
    with _default_style():
        axes = [plot.stars(_panel(_IMAGE, canvas.projection(fit.first)))]
        axes += [plot.light_curves([star], _panel(_CHART)) for star in list(varying)[:_MOST_CURVES]]
        return [_embedded(ax, _NOTEBOOK_DPI) for ax in axes]


def pictured(fit: Fit) -> list[FrameFit]:
    """The first frames; or of each band's epochs, the earliest and the latest."""
    if (times := fit.settings.get("times")) is None:
        return list(fit.frames[:_MOST_FRAMES])
    ordered = [fit.frames[k] for k in np.argsort(times, kind="stable")]
    bands = ([one for one in ordered if one.band == band] for band in range(len(fit.bands)))
    return list(dict.fromkeys(own[end] for own in bands for end in (0, -1)))[:_MOST_FRAMES]


def pictures(fit: Fit, truth: Any, tables: Sequence[tuple[str, Table]] = ()) -> dict[str, Picture]:
    """By name. Those of a frame, or of a table after its plot's name, end in its index."""
    plot, sky, captions = Plots(fit), canvas.projection(fit.first), _captions(fit)
    with _default_style():
        axes = {}
        if not fit.imaging:  # the viewer does not draw a response's mirror lines
            axes["stars"] = plot.stars(_panel(_IMAGE, sky), truth)
        if fit.density.clustered:
            axes["clustering"] = plot.clustering(_panel(_WITH_BAR, sky))
        axes["count"], axes["ladder"] = plot.counts([_panel(_CHART), _panel(_CHART)])
        axes["predictive"] = plot.predictive(_panel(_BARE))
        if fit.crowded:
            axes["luminosity"] = plot.luminosity_function(_panel(_CHART))
        if len(fit.bands) > 1 and len(fit.catalog) and time_edges(fit) is None:
            axes["colours"] = plot.colours(ax=_panel(_CHART))
        if fit.settings.get("motion") and len(fit.catalog):
            axes["motions"] = plot.motions(_panel(_CHART))
        found = {name: Picture(_embedded(ax), captions[name]) for name, ax in axes.items()}
        for index, (name, table) in enumerate(tables):
            if name:
                found[f"{name} {index}"] = Picture(
                    _embedded(getattr(plot, name)(table, _panel(_CHART))), ""
                )
        for index, frame in enumerate(pictured(fit)):
            found |= {f"{name} {index}": one for name, one in _of_frame(plot, frame).items()}
        return found


def _of_channels(plot: Plots, name: str) -> dict[str, Picture]:
    axes = plot.residuals([_panel(_CHART) for _ in range(3)], frame=name)
    axes += [plot.psf(_panel(_CHART), frame=name), plot.psf_changes(_panel(_WITH_BAR), frame=name)]
    captions = {
        "data": "The counts in each channel that was fitted.",
        "model": "The posterior mean of the model, on the same scale.",
        "residual": "A good fit leaves about 19 channels in 20 within the band.",
        "psf": "How the channels share a star's photons.",
        "psf_changes": "The channels together count this share of a star's photons.",
    }
    pairs = zip(captions.items(), axes, strict=True)
    return {kind: Picture(_embedded(ax), words) for (kind, words), ax in pairs}


def _of_frame(plot: Plots, frame: FrameFit) -> dict[str, Picture]:
    if not frame.imaging:
        return _of_channels(plot, frame.name)
    axes = {"psf": plot.psf(_panel(_CHART), frame=frame.name)}
    if frame.psf.varies:
        axes["psf_changes"] = plot.psf_changes(_panel(_IMAGE), frame=frame.name)
    captions = {
        "psf": "The PSF's radial profile, and its image.",
        "psf_changes": "The PSF at the middle of each ninth of the frame, magnified.",
    }
    return {kind: Picture(_embedded(ax), captions[kind]) for kind, ax in axes.items()}


def _captions(fit: Fit) -> dict[str, str]:
    level, fixed = f"{100 * fit.settings['interval']:g}%", fit.settings["stars"] is not None
    marks = f"Each ellipse is a star's {level} credible region."
    if len(every_image(fit)):
        marks += " It is for the listed mirror image; orange dots are samples from all of them."
    limited = not fit.crowded and "bound" in fit.ladder["method"].tolist()
    return {
        "stars": marks,
        "clustering": "The stars are not spread uniformly. This density was learnt with them, and "
        "it makes a further star likelier where others crowd together.",
        "count": (
            "The number of stars was fixed, not inferred."
            if fixed
            else f"The probability of each number of stars {brighter_than(fit)}, which is the "
            "flux limit, with its Monte Carlo error." + " A triangle is an upper limit." * limited
        ),
        "ladder": (
            "The number of stars in each chain. Converged chains cover the same range."
            if fit.crowded
            else "The misfit of the best fit with each number of stars. Noise alone can lower it "
            "by about 3 sigma."
        ),
        "luminosity": "The catalogue is incomplete at fluxes where the two lines differ.",
        "predictive": "Dots are posterior samples, and a diamond is their mean. To the right of "
        "the band the fit is poor; to the left, the errors were raised or are too large.",
        "colours": "A triangle is a limit, and points towards the colours that are allowed.",
        "motions": "Each star's motion, with its standard errors.",
    }
