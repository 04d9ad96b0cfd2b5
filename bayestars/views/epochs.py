"""Which light curves vary, and which epoch fits worst."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from bayestars.inference.joint import photometry
from bayestars.support.arrays import Array
from bayestars.views.rasters import reduced_chi2

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

FALSE_ALARM = 0.001  # the chance that noise alone makes any of a fit's light curves seem to vary


class Curves(NamedTuple):
    times: Array  # [epoch]
    bands: Array  # [epoch], as indices
    flux: Array  # [star, epoch]; a rate, if the epochs are spans of a photon list's time
    error: Array


class Variable(NamedTuple):
    star: int
    band: int
    reduced_chi2: float  # about a constant flux


def curves_of(fit: Fit) -> Curves | None:
    """None unless the frames are a series in time."""
    edges = np.array(photometry.time_edges(fit) or [])
    if (times := fit.settings.get("times")) is not None:
        bands, spans = np.array([frame.band for frame in fit.frames]), np.ones(len(times))
    elif len(edges) == len(fit.frames) + 1 and np.isfinite(edges).all():
        times, spans = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        bands = np.zeros(len(spans), int)
    else:
        return None
    table = photometry.light_curves(fit)
    flux, error = (table[name].value.reshape(-1, len(spans)) for name in ("flux", "flux_err"))
    return Curves(np.array(times), bands, flux / spans, error / spans)


def variables(curves: Curves) -> list[Variable]:
    """The light curves that a chi-squared test shows not to be constant, the clearest first."""
    bands, found = np.unique(curves.bands).tolist(), []
    for band in bands:
        flux, error = (values[:, curves.bands == band] for values in (curves.flux, curves.error))
        measured = np.isfinite(flux) & (error > 0)
        flux, weight = np.where(measured, flux, 0), np.where(measured, error, np.inf) ** -2.0
        mean = np.sum(weight * flux, axis=1) / np.maximum(weight.sum(axis=1), np.finfo(float).tiny)
        chi2 = np.sum(weight * (flux - mean[:, None]) ** 2, axis=1)
        freedom = np.maximum(measured.sum(axis=1) - 1, 1)
        varies = special.chdtrc(freedom, chi2) * len(flux) * len(bands) < FALSE_ALARM
        found += [Variable(int(k), band, chi2[k] / freedom[k]) for k in np.flatnonzero(varies)]
    return sorted(found, key=lambda one: -one.reduced_chi2)


def misfits(fit: Fit) -> Array:
    """Each frame's reduced chi-squared."""
    return np.array([reduced_chi2(frame) for frame in fit.frames])
