"""The data and the scripts of the interactive viewer. The scripts are in ``templates/viewer``."""

from __future__ import annotations

import base64
import hashlib
import math
from functools import cache
from importlib import resources
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from bokeh.util.paths import static_path

from bayestars.inference.joint import lookup
from bayestars.support.arrays import Array
from bayestars.views import epochs, text, units
from bayestars.views.plots import canvas, regions
from bayestars.views.rasters import rasterise

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit, FrameFit

# These budgets keep the page to a few megabytes, so that it can be sent by email.
MOST_STARS = 10_000
_MOST_CELLS = 1024**2  # in the images of all frames together
_LEAST_SIDE = 256  # cells; below this, frames are left out instead of being binned further
_MOST_SAMPLES = 300_000  # stars times draws, in the plots of each star's posterior
_MOST_SAMPLED_STARS = 100_000  # in all of the posterior catalogues together
_MOST_DRAWS = 300  # enough for a histogram
_MOST_ELLIPSES = 500  # among more stars they are too small to see
_MOST_VARIABLES = 6  # light curves above the image
_MARGIN = 1.5  # FWHM around the sources in the first view, which shows their wings
_BLACK_QUANTILE = 0.01  # of the pixels; a few low ones must not set the black level
_SOFTENING = 10  # times the median residual; the asinh stretch is linear below this
_OUTLIER, _RAISED = 1, 2  # codes of pixels that were left out, or whose errors were raised
# How much of each palette is used. Marks would be lost on magma's pale end.
_PALETTES = {"magma": 0.8, "gray_r": 1.0, canvas.RESIDUAL_COLOURS: 1.0}
_SCRIPTS = ("shared.js", "image.js", "star.js", "table.js", "main.js")


@cache
def script() -> tuple[str, str]:
    """BokehJS with the viewer's own code, and the digest by which the page allows it to run."""
    own = resources.files(__package__) / "templates" / "viewer"
    library = [static_path() / "js" / name for name in ("bokeh.min.js", "bokeh-api.min.js")]
    code = "\n".join(file.read_text(encoding="utf-8") for file in library)
    code += "\n{\n" + "\n".join((own / name).read_text("utf-8") for name in _SCRIPTS) + "}\n"
    return code, base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()


def _packed(values: Any, bits: int = 32) -> dict[str, Any]:
    """An array for `unpack` in shared.js. Sixteen bits hold three digits, enough to draw with."""
    values = np.asarray(values, float)
    scale = float(np.max(np.abs(values[np.isfinite(values)]), initial=0)) or 1.0
    scale /= 2**15  # near the largest 16-bit float, which leaves the most range below it
    raw = (values / scale).astype(f"<f{bits // 8}").tobytes()
    return {"bits": bits, "scale": scale, "bytes": base64.b64encode(raw).decode()}


def viewer_data(fit: Fit, truth: Array | None) -> dict[str, Any]:
    """All that the scripts draw, as plain values."""
    catalog, curves = fit.catalog[:MOST_STARS], epochs.curves_of(fit)
    centres = np.column_stack([catalog[name].value for name in ("x", "y", "flux")])
    misfits = epochs.misfits(fit)
    worst = int(misfits.argmax()) if curves else 0
    labelled = fit.labelled.pooled[:, :MOST_STARS, :3]
    draws = min(_MOST_SAMPLES // max(len(catalog), 1), _MOST_DRAWS)
    offsets = np.moveaxis(labelled[:: math.ceil(len(labelled) / draws)] - centres, 0, -1)
    outlined = labelled[:, : len(catalog) * (len(catalog) <= _MOST_ELLIPSES)]
    extended = regions.half_light(fit, None)[0]
    sources = np.vstack([centres[:, :2], regions.corners(extended)])
    velocities = [catalog[name].value for name in ("vx", "vy") if name in catalog.colnames]
    return {
        "frames": _frames(fit, misfits, worst),
        "worst": worst if curves else None,
        "palettes": {
            name: matplotlib.colormaps[name](np.linspace(0, top, 256), bytes=True)[:, :3].tolist()
            for name, top in _PALETTES.items()
        },
        "fwhm": float(fit.first.fwhm),
        "view": list(map(float, canvas.close_up(fit, sources, _MARGIN * fit.first.fwhm))),
        "stars": [_packed(column) for column in centres.T],
        "velocities": [_packed(column) for column in velocities],
        "doubtful": (catalog["p_exists"] < regions.SECURE).tolist(),
        "flags": [str(words) for words in catalog["flags"]],
        "offsets": [_packed(offsets[:, column], 16) for column in range(3)],
        "ellipses": _ellipses(regions.credible_ellipses(outlined, fit.settings["interval"])),
        "extended": _ellipses(extended),
        "truth": [] if truth is None else np.asarray(truth, float)[:, :2].tolist(),
        "catalogues": _catalogues(fit),
        "fluxUnit": units.of_flux(fit, fit.first) + (f" ({fit.bands[0]})" if fit.bands else ""),
        "curves": curves and _curves(fit, curves),
    }


def _ellipses(ellipses: regions.Ellipses) -> list[list[float]]:
    return np.nan_to_num(np.column_stack(ellipses)).tolist()


def _frames(fit: Fit, misfits: Array, worst: int) -> list[dict[str, Any]]:
    """The images in order of time. If there are too many, the worst and an even sample."""
    times = fit.settings.get("times")
    order = np.argsort(times, kind="stable").tolist() if times else range(len(fit.frames))
    order = [index for index in order if fit.frames[index].imaging]
    side = max(math.isqrt(_MOST_CELLS // max(len(order), 1)), _LEAST_SIDE)
    cells = sum(min(fit.frames[index].expected.size, side**2) for index in order)
    kept = {*order[:: max(math.ceil(cells / _MOST_CELLS), 1)], worst}
    dates = text.rounded_times(fit, times) if times else []
    frames = []
    for index in filter(kept.__contains__, order):
        frame = fit.frames[index]
        date = f", {text.time_label(fit)} {dates[index]}" if times else ""
        own = {
            "index": index,
            "label": f"Frame {frame.name}{date}, reduced chi-squared {misfits[index]:.2f}",
            "elapsed": times[index] - fit.catalog.meta.get("epoch", 0) if times else 0,
            "matrix": lookup.placement_of(fit, frame).matrix,
        }
        frames.append(own | _images(fit, frame, side))
    return frames


def _images(fit: Fit, frame: FrameFit, side: int) -> dict[str, Any]:
    raster = rasterise(frame, side=side)
    black = float(np.nanquantile(raster.cleaned, _BLACK_QUANTILE))
    layers = {"data": raster.data - black, "model": raster.model - black}
    if frame.sky_map is not None:
        layers["background"] = rasterise(frame, lookup.mean_sky(fit, frame), side).model - black
    layers["residual"] = raster.residual
    raised = False if raster.set_aside is None else raster.set_aside
    if (marks := np.where(raster.outliers, _OUTLIER, _RAISED * raised)).any():
        layers["marks"] = marks
    peak = float(max(np.nanmax(raster.cleaned), np.nanmax(raster.model))) - black
    return {
        "layers": {name: _packed(values, 16) for name, values in layers.items()},
        "shape": raster.data.shape,
        "bounds": list(map(float, raster.bounds)),
        "black": black,
        "peak": peak or 1.0,
        "softening": _SOFTENING * float(np.nanmedian(np.abs(raster.cleaned - raster.model))),
        "unit": units.of_image(fit, frame),
        "block": raster.block,
    }


def _catalogues(fit: Fit) -> dict[str, Any]:
    """Whole posterior samples, which include the stars that are too doubtful to be listed."""
    most = _MOST_SAMPLED_STARS // int(np.clip(fit.draws.counts.max(), 1, MOST_STARS))
    draws = fit.draws.thinned(min(most, _MOST_DRAWS))
    each = [draws[index].stars[:, :3] for index in range(len(draws))]
    each = [stars[np.argsort(-stars[:, 2])[:MOST_STARS]] for stars in each]
    x, y, flux = np.vstack(each).T
    return {
        "counts": draws.counts.tolist(),
        "starts": np.cumsum([0, *map(len, each)]).tolist(),
        "stars": [_packed(x), _packed(y), _packed(flux, 16)],
    }


def _curves(fit: Fit, curves: epochs.Curves) -> dict[str, Any]:
    rate = "" if "times" in fit.settings else " per unit of time"
    varying = [one for one in epochs.variables(curves) if one.star < MOST_STARS]
    named = len(set(curves.bands)) > 1
    return {
        "times": curves.times.tolist(),
        "timeLabel": text.time_label(fit),
        "bands": curves.bands.tolist(),
        "units": [
            units.of_flux(fit, lookup.band_named(fit, band)) + rate + f" in {band}" * named
            for band in fit.bands
        ],
        "flux": _packed(curves.flux[:MOST_STARS]),
        "error": _packed(curves.error[:MOST_STARS], 16),
        "variables": [[one.star, one.band] for one in varying[:_MOST_VARIABLES]],
    }
