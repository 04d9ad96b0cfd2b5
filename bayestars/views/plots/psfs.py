"""The PSF: its profile at one position, and how it changes across the frame."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayestars.inference.joint.lookup import psf_of, setting
from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.model.psf.spec import family_to_learn
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.views.plots import canvas, style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from bayestars.inference.results.record import Fit, FrameFit

_PSF_REACH = 3.0  # FWHM
_PSF_FLOOR = 1e-4  # of the peak
_PSF_DRAWS = 40
_RINGING = 0.003  # negative light, over the peak
_AVERAGED = 4  # samples along a pixel's side
_PLACES, _SAMPLES = 3, 61  # along a side of the frame, and of each position's picture


def _light(psf: PSF, x: Array, y: Array, pixel: float) -> Array:
    """The PSF's density, averaged over a square of side `pixel` unless that is 0."""
    samples = _AVERAGED if pixel else 1
    shifts = pixel * ((np.arange(samples) + 0.5) / samples - 0.5)
    positions = np.broadcast_arrays(
        x[..., None, None] + shifts, y[..., None, None] + shifts[:, None]
    )
    return psf.density(*positions).mean(axis=(-2, -1))


def _pixel_to_average(psf: PSF, frame: FrameFit) -> float:
    """Detail finer than a pixel is not measured, and can ring. Then only its mean is shown."""
    offsets = np.linspace(-1, 1, _SAMPLES) * _PSF_REACH * psf.fwhm
    values = psf.density(*np.meshgrid(offsets, offsets))
    return float(frame.observation.pixels.step * (values.min() < -_RINGING * values.max()))


def radial_profile(psf: PSF, radii: Array, pixel: float = 0.0) -> Array:
    """The PSF's mean density on circles."""
    positions = radii[:, None] * np.exp(2j * np.pi * np.arange(16) / 16)
    return _light(psf, positions.real, positions.imag, pixel).mean(axis=1)


def draw_psf(fit: Fit, frame: FrameFit, ax: Axes, at: Any) -> None:
    psf, where = psf_of(fit, frame), ""
    if at is not None or psf.varies:
        middle = np.reshape(frame.observation.pixels.bounds, (2, 2)).mean(axis=1)
        x, y = checked_position(middle if at is None else at)
        psf, where = psf.at(x, y), f" at ({x:.5g}, {y:.5g})"
    reach = min(_PSF_REACH * psf.fwhm, psf.extent)
    radii = np.linspace(0, reach, 100)
    pixel = _pixel_to_average(psf, frame)
    profile = radial_profile(psf, radii, pixel)
    fitted = (
        frame.psf_terms
        or frame.corrected
        or family_to_learn(setting(fit, frame, "psf"), frame.observation)
    )
    handles: list[Artist] = []
    if frame.flexible and isinstance(frame.psf, FlexiblePSF):
        terms = np.concatenate(list(fit.psf_draws))
        chosen = terms[np.linspace(0, len(terms) - 1, _PSF_DRAWS).astype(int)]
        level = fit.settings["interval"]
        profiles = [radial_profile(frame.psf.with_terms(values), radii, pixel) for values in chosen]
        band = np.quantile(profiles, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        label = f"{100 * level:g}% band"
        handles.append(ax.fill_between(radii, *band, color=style.SKY, alpha=0.6, lw=0, label=label))
    label = ("fitted" if fitted else "as given") + ", averaged over a pixel" * (pixel > 0)
    handles += ax.plot(radii, profile, color=style.BLUE, label=label)
    # The curve then runs to the lower corner, clear of the inset.
    lowest = max(_PSF_FLOOR * profile.max(), profile.min() / 2)
    ax.set(yscale="log", xlim=(0, reach), ylim=(lowest, 2 * profile.max()))
    ax.yaxis.set_major_formatter(style.short_number)
    ax.minorticks_off()
    ax.set(xlabel="distance from the star", ylabel="fraction of the light per unit area")
    style.title(ax, f"PSF of FWHM {psf.fwhm:.3g}{where}{style.of_frame(fit, frame)}")
    style.open_frame(ax)
    style.legend(ax, handles[::-1], loc="lower left")
    _draw_psf_image(psf, ax.inset_axes((0.62, 0.6, 0.4, 0.4)), reach * 2 / 3, pixel)


def _draw_psf_image(psf: PSF, ax: Axes, reach: float, pixel: float) -> None:
    offsets = np.linspace(-reach, reach, 81)
    values = _light(psf, offsets[None, :], offsets[:, None], pixel)
    norm = canvas.stretch(0.0, values.max(), values.max() / 100)
    ax.imshow(values, "magma", norm, origin="lower", extent=(-reach, reach, -reach, reach))
    ax.set_axis_off()


def checked_position(at: Any) -> tuple[float, float]:
    try:
        x, y = map(float, at)
    except (TypeError, ValueError):
        x = y = np.nan
    if not np.isfinite([x, y]).all():
        raise InputError("Cannot read at; give a position as (x, y).")
    return x, y


def draw_psf_changes(fit: Fit, frame: FrameFit, ax: Axes) -> None:
    """Each cell of the frame is filled with the PSF at its middle, all on one scale."""
    psf, bounds = psf_of(fit, frame), frame.observation.pixels.bounds
    xs, ys = (np.linspace(*ends, 2 * _PLACES + 1)[1::2] for ends in (bounds[:2], bounds[2:]))
    sides = np.array([bounds[1] - bounds[0], bounds[3] - bounds[2]])
    reaches = 2 * psf.fwhm * sides / sides.min()
    offsets = np.meshgrid(*(np.linspace(-reach, reach, _SAMPLES) for reach in reaches))
    psfs = [[psf.at(x, y) for x in xs] for y in ys]
    pixel = max(_pixel_to_average(one, frame) for row in psfs for one in row)
    values = np.block([[_light(one, offsets[0], offsets[1], pixel) for one in row] for row in psfs])
    norm = canvas.stretch(0.0, values.max(), values.max() / 30)
    canvas.paint(ax, values, bounds, "magma", norm)
    ax.contour(values, [values.max() / 10], colors="white", linewidths=0.5, extent=bounds)
    for y, row in zip(ys - 0.47 * sides[1] / _PLACES, psfs, strict=True):
        for x, one in zip(xs, row, strict=True):
            look: style.Look = {"color": "white", "fontsize": "x-small", "va": "bottom"}
            ax.text(x, y, f"FWHM {one.fwhm:.3g}", ha="center", **look)
    style.title(ax, f"The PSF across the frame{style.of_frame(fit, frame)}")
