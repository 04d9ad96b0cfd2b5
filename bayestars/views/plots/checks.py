"""Plots that check the model: the data against their replicas, and the PSF."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayestars.model.psf.base import PSF
from bayestars.model.psf.flexible import FlexiblePSF
from bayestars.support.arrays import Array
from bayestars.views.plots import canvas, style

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from bayestars.inference.record import Fit

_SCALES = (("single pixels", style.BLUE), ("blocks a FWHM wide", style.ORANGE))
_TOLERATED = 3.5  # sigmas; a fit is warned about beyond this
_PSF_REACH = 3.0  # FWHM
_PSF_FLOOR = 1e-4  # of the peak
_PSF_DRAWS = 40


def draw_predictive(fit: Fit, ax: Axes) -> None:
    """Each draw's excess of deviance, in units that put their mean at the quoted sigmas."""
    check = fit.check
    excess = check.observed - check.replicated
    spread = check.sigmas + (excess - excess.mean(axis=0)) / np.maximum(excess.std(axis=0), 1e-9)
    heights = (np.arange(len(excess)) * 0.618 % 1 - 0.5) * 0.4  # spreads the dots evenly
    ax.axvspan(-_TOLERATED, _TOLERATED, color=style.GREY, alpha=0.13, lw=0)
    ax.axvline(0, color=style.GREY, lw=0.8)
    for scale, (name, colour) in enumerate(_SCALES):
        row, sigmas = 1 - scale, check.sigmas[scale]
        ax.plot(spread[:, scale], row + heights, ".", color=colour, alpha=0.5, mew=0)
        ax.plot(sigmas, row, "D", color=colour, mec="black", ms=8)
        label = f"{name}: {sigmas:+.1f}"
        ax.text(0.02, row + 0.3, label, transform=ax.get_yaxis_transform())
    ax.set_xlim(min(spread.min() - 1, -5), max(spread.max() + 1, 5))
    ax.set(ylim=(-0.45, 1.55), yticks=[])
    style.title(ax, "Predictive check")
    ax.set_xlabel("misfit of the data beyond their replicas, in sigmas")
    ax.spines[["top", "right", "left"]].set_visible(False)


def radial_profile(psf: PSF, radii: Array) -> Array:
    """The PSF's mean density on circles."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    return psf.density(radii[:, None] * np.cos(angles), radii[:, None] * np.sin(angles)).mean(
        axis=1
    )


def draw_psf(fit: Fit, ax: Axes) -> None:
    psf, frame = fit.psf, fit.first
    reach = min(_PSF_REACH * psf.fwhm, psf.extent)
    radii = np.linspace(0, reach, 100)
    profile = radial_profile(psf, radii)
    fitted = bool(frame.psf_terms)
    handles: list[Artist] = []
    if fitted and isinstance(frame.psf, FlexiblePSF):
        terms = np.concatenate(list(fit.psf_draws))
        chosen = terms[np.linspace(0, len(terms) - 1, _PSF_DRAWS).astype(int)]
        level = fit.settings["interval"]
        profiles = [radial_profile(frame.psf.with_terms(values), radii) for values in chosen]
        band = np.quantile(profiles, [0.5 - level / 2, 0.5 + level / 2], axis=0)
        label = f"{100 * level:g}% band"
        handles.append(ax.fill_between(radii, *band, color=style.SKY, alpha=0.6, lw=0, label=label))
    handles += ax.plot(radii, profile, color=style.BLUE, label="fitted" if fitted else "as given")
    ax.set(yscale="log", xlim=(0, reach), ylim=(_PSF_FLOOR * profile.max(), 2 * profile.max()))
    ax.yaxis.set_major_formatter(style.short_number)
    ax.minorticks_off()
    ax.set(xlabel="distance from the star", ylabel="share of the light a unit area")
    style.title(ax, f"PSF of FWHM {psf.fwhm:.3g}")
    style.open_frame(ax)
    style.legend(ax, handles[::-1], loc="lower left")
    _draw_psf_image(psf, ax.inset_axes((0.62, 0.6, 0.4, 0.4)), reach * 2 / 3)


def _draw_psf_image(psf: PSF, ax: Axes, reach: float) -> None:
    offsets = np.linspace(-reach, reach, 81)
    values = psf.density(*np.meshgrid(offsets, offsets))
    norm = canvas.stretch(0.0, values.max(), values.max() / 100)
    ax.imshow(values, "magma", norm, origin="lower", extent=(-reach, reach, -reach, reach))
    ax.set_axis_off()
