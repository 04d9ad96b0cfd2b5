"""A zero point and an astrometric offset, from a reference catalogue."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import MaskedColumn, Table
from scipy import optimize
from scipy.spatial import KDTree

from bayestars.inference.results.tables import on_sky
from bayestars.questions.measures import magnitudes
from bayestars.readers import catalogs
from bayestars.solvers.scores import match
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_SEARCH, _MATCH = 5.0, 0.7  # FWHM: how far the WCS may be off, and a match once that is mended
_LEAST_SCATTER = 0.01  # magnitudes; no two passbands agree better
_MAD_TO_SIGMA = 1.4826


def calibrate(
    fit: Fit, reference: Any, magnitude: str, colour: str | None, band: str | None
) -> Table:
    table = catalogs.read_table(reference)
    known, colours = (
        catalogs.numbers(table, catalogs.column_name(name), blanks=True)
        if name
        else np.zeros(len(table))
        for name in (magnitude, colour)
    )
    theirs, ours = catalogs.positions(table, fit.observation), fit.labelled.centres[:, :2]
    rows, partners, offset = _matched(ours, theirs, fit.first.fwhm)
    end = "" if band is None else f"_{band}"
    plain = magnitudes(fit, 0.0 if band is None else {band: 0.0})
    gaps, errors = (
        known[partners] - plain[f"mag{end}"][rows],
        np.array(plain[f"mag{end}_err"][rows]),
    )
    used = np.isfinite(gaps + errors + colours[partners])
    if used.sum() < 1 + 2 * bool(colour):
        raise InputError(
            f"Only {used.sum()} of the stars match the reference; check the WCS, "
            "and that the reference covers the frame."
        )
    terms = np.column_stack([np.ones(len(rows)), colours[partners]])[used, : 1 + bool(colour)]
    values, covariance, scatter = _robust_line(terms, np.array(gaps)[used], errors[used])
    found = magnitudes(fit, values[0] if band is None else {band: values[0]})
    found["mag_residual"] = np.full(len(found), np.nan)
    found["mag_residual"][rows[used]] = terms @ values - np.array(gaps)[used]
    found.meta["calibrated"] = f"mag{end}"
    for name in table.colnames:
        column = MaskedColumn(
            np.ma.masked_all((len(found), *table[name].shape[1:]), table[name].dtype),
            unit=table[name].unit,
        )
        column[rows] = np.ma.array(table[name])[partners]
        found[f"reference_{name}" if name in found.colnames and name != "source_id" else name] = (
            column
        )
    found.meta |= {"zero_point": float(values[0]), "zero_point_err": math.sqrt(covariance[0, 0])}
    found.meta |= {"scatter": scatter, "matched": int(used.sum()), "offset": offset.tolist()}
    if colour:
        found.meta |= {
            "colour_term": float(values[1]),
            "colour_term_err": math.sqrt(covariance[1, 1]),
        }
    if (wcs := fit.observation.wcs) is not None:
        middle = ours[rows].mean(axis=0)
        shift = on_sky(wcs, *(middle - offset)).spherical_offsets_to(on_sky(wcs, *middle))
        found.meta["offset_arcsec"] = [float(one.arcsec) for one in shift]
    if catalogs.lacks_a_date(table, fit.observation):
        found.meta["warning"] = str(note("no_date"))
    return found


def _matched(ours: Array, theirs: Array, fwhm: float) -> tuple[Array, Array, Array]:
    """Our rows, their rows, and our positions less theirs. The commonest gap is the WCS's error."""
    seen = np.flatnonzero(np.isfinite(theirs).all(axis=1))
    pairs = KDTree(ours).sparse_distance_matrix(
        KDTree(theirs[seen]), _SEARCH * fwhm, output_type="ndarray"
    )
    if len(pairs) == 0:
        return seen[:0], seen[:0], np.zeros(2)
    gaps = ours[pairs["i"]] - theirs[seen[pairs["j"]]]
    support = KDTree(gaps).query_ball_point(gaps, _MATCH * fwhm / 2, return_length=True)
    offset = gaps[np.argmax(support - pairs["v"] / (_SEARCH * fwhm))]
    near = seen[np.unique(pairs["j"])]
    rows, partners = match(ours - offset, theirs[near], _MATCH * fwhm)[:2]
    return rows, near[partners], np.median(ours[rows] - theirs[near[partners]], axis=0)


def _robust_line(terms: Array, gaps: Array, errors: Array) -> tuple[Array, Array, float]:
    """The coefficients, their covariance and the scatter. Variables and blends hardly count."""
    values = np.append(np.median(gaps), np.zeros(terms.shape[1] - 1))
    for _ in range(3):
        scatter = float(_MAD_TO_SIGMA * np.median(np.abs(gaps - terms @ values)))
        extra = max(scatter**2 - np.median(errors) ** 2, _LEAST_SCATTER**2)
        sigmas = np.sqrt(errors**2 + extra)
        best = optimize.least_squares(
            lambda v, s=sigmas: (gaps - terms @ v) / s, values, loss="cauchy", f_scale=2.0
        )
        values = best.x
    weighted = terms / (sigmas * np.hypot(1, best.fun / 2))[:, None]
    return values, np.linalg.pinv(weighted.T @ weighted), scatter
