"""The report's figures, as PNG images to embed. Each is one panel, so that a page can reflow."""

from __future__ import annotations

import base64
import io
import threading
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from bayestars.inference.joint.photometry import time_edges
from bayestars.views.plots import Plots, canvas
from bayestars.views.plots.regions import MOST_REGIONS, every_image

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit

_MOST_FRAMES = 8  # that are pictured
_HALF_LIGHT = (
    " An orange ellipse holds half of an extended source's light, before the PSF blurs it."
)
_SIZE, _WIDE_SIZE = (4.6, 3.7), (5.8, 5.2)
_DPI, _IMAGE_DPI = 150, 190  # the second gives each of an image's 512 cells a dot of its own
_MANY_STARS = 20  # more are shown across the whole page
# Fixed margins, as (left, bottom, width, height): a layout engine would draw everything twice.
_CHART, _BARE = (0.17, 0.14, 0.78, 0.76), (0.05, 0.14, 0.9, 0.76)
_IMAGE, _WITH_BAR = (0.15, 0.14, 0.78, 0.76), (0.15, 0.14, 0.65, 0.76)
_WIDE = (0.13, 0.11, 0.82, 0.82)
_lock = threading.Lock()  # Matplotlib's settings are global


class Picture(NamedTuple):
    source: str  # a data URI
    caption: str
    wide: bool = False


def _panel(box: tuple[float, float, float, float], projection: Any = None) -> Axes:
    size = _WIDE_SIZE if box is _WIDE else _SIZE
    dpi = _IMAGE_DPI if box in (_WIDE, _WITH_BAR) else _DPI
    return Figure(size, dpi).add_axes(box, projection=projection)


def _embedded(ax: Any) -> str:
    png = io.BytesIO()
    ax.figure.savefig(png, format="png", metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode("ascii")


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
    # The user's own style, which may be dark or need TeX, is kept out of the report.
    with _lock, matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font may lack a frame's name
        wide = len(fit.catalog) > _MANY_STARS
        axes = {"stars": plot.stars(_panel(_WIDE if wide else _IMAGE, sky), truth)}
        axes["density"] = plot.density(_panel(_WITH_BAR, sky))
        if fit.density.clustered:
            axes["clustering"] = plot.clustering(_panel(_WITH_BAR, sky))
        axes["count"], axes["ladder"] = plot.counts([_panel(_CHART), _panel(_CHART)])
        axes["predictive"] = plot.predictive(_panel(_BARE))
        if fit.crowded:
            axes["luminosity"] = plot.luminosity_function(_panel(_CHART))
        if (len(fit.bands) > 1 or "times" in fit.settings) and len(fit.catalog):
            axes["light_curves"] = plot.light_curves(ax=_panel(_CHART))
            if time_edges(fit) is None and len(fit.bands) > 1:
                axes["colours"] = plot.colours(ax=_panel(_CHART))
        if fit.settings.get("motion") and len(fit.catalog):
            axes["motions"] = plot.motions(_panel(_CHART))
        found = {name: Picture(_embedded(ax), captions[name]) for name, ax in axes.items()}
        found["stars"] = found["stars"]._replace(wide=wide)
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
    sky, name = canvas.projection(frame), frame.name
    images = plot.residuals([_panel(_WITH_BAR, sky) for _ in range(3)], frame=name)
    axes = dict(zip(("data", "model", "residual"), images, strict=True))
    axes["psf"] = plot.psf(_panel(_CHART), frame=name)
    if frame.psf.varies:
        axes["psf_changes"] = plot.psf_changes(_panel(_IMAGE), frame=name)
    if frame.sky_map is not None:
        axes["background"] = plot.background(_panel(_WITH_BAR, sky), frame=name)
    residual = "A good fit leaves noise. Blobs or rings suggest a missed star or a wrong PSF."
    if frame.noise_floor:
        counted = "not counted" if frame.weight is None else "counted"
        residual += f" The model error allowed for is {counted} as noise."
    if frame.set_aside is not None:
        residual += " Within the dashed outline the model fails, so the errors were raised."
    captions = {
        "data": "The data as fitted. Any hatched area is masked, or has no pixel.",
        "model": "The posterior mean of the model, on the same scale."
        + _HALF_LIGHT * (frame.galaxies is not None),
        "residual": residual + " Green pixels were left out." * (frame.outliers is not None),
        "psf": "The PSF's profile, averaged over circles, and its image.",
        "psf_changes": "The PSF at the middle of each ninth of the frame, magnified.",
        "background": "The smooth sky, without the stars and any extended sources.",
    }
    return {kind: Picture(_embedded(ax), captions[kind]) for kind, ax in axes.items()}


def _captions(fit: Fit) -> dict[str, str]:
    level, fixed = f"{100 * fit.settings['interval']:g}%", fit.settings["stars"] is not None
    marks = f"An ellipse holds {level} of a star's posterior. A sharp one may hide under its dot."
    if not 0 < len(fit.catalog) <= MOST_REGIONS:
        marks = "Each dot is a star." if len(fit.catalog) else "The data. The catalogue is empty."
    if len(every_image(fit)):
        marks = (
            f"An ellipse holds {level} of a star's posterior in the mirror image that is listed. "
            "Orange dots are posterior samples, in every mirror image."
        )
    limited = not fit.crowded and "bound" in fit.ladder["method"].tolist()
    return {
        "stars": marks + _HALF_LIGHT * (len(fit.extended) > 0),
        "density": "The stars of all posterior samples, with those too doubtful to be listed.",
        "clustering": "The stars are not spread uniformly. This density was learnt with them, and "
        "it makes a further star likelier where others crowd together.",
        "count": (
            "The count was given, so the data had no say in it."
            if fixed
            else "The probability of each number of stars, with its Monte Carlo error."
            + " A triangle is an upper limit." * limited
        ),
        "ladder": (
            "Chains that agree wander over the same range."
            if fit.crowded
            else "The least misfit at each count. A drop of about 3 sigma is only noise."
        ),
        "luminosity": "Where the two lines part, the catalogue is incomplete.",
        "predictive": "Dots are posterior samples. A diamond right of the band means a poor fit, "
        "and one left of it that the errors were raised, or are too large.",
        "colours": "From the joint draws. A triangle is a limit, and points to what it allows.",
        "light_curves": f"The brightest stars, with {level} intervals."
        + " A triangle is a limit." * ("times" not in fit.settings),
        "motions": "Each star's motion, with its standard errors.",
    }
