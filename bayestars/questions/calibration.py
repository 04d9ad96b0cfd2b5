"""A zero point and an astrometric offset, from a reference catalogue."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import MaskedColumn, Table
from scipy import optimize
from scipy.spatial import KDTree

from bayestars.inference.results.tables import on_sky
from bayestars.questions import patches
from bayestars.questions.measures import magnitudes
from bayestars.readers import catalogs
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.notes import note

if TYPE_CHECKING:
    from bayestars.inference.results.record import Fit

_SEARCH, _MATCH = 5.0, 0.7  # FWHM: how far the WCS may be off, and a match once that is mended
_LEAST_SCATTER = 0.01  # magnitudes; no two passbands agree better
_AGREEING = 0.3  # magnitudes, by which a star's colour or a slight blend may set two lists apart
_SIGMAS = 3.0  # beyond which a difference in brightness is a disagreement
_DEEPER = 2  # times our number of stars, since the reference may be in another band
_LEAST_AGREEING = 0.5  # of the stars; with fewer, a median no longer finds the zero point
_MAD_TO_SIGMA = 1.4826


def calibrate(
    fit: Fit, reference: Any, magnitude: str, colour: str | None, band: str | None
) -> Table:
    table = catalogs.read_table(reference)
    known, colours = (
        catalogs.numbers(table, catalogs.named(table, name), blanks=True)
        if name
        else np.zeros(len(table))
        for name in (magnitude, colour)
    )
    observation = replace(fit.observation, mjd=fit.date)
    theirs, ours = catalogs.positions(table, observation), fit.labelled.centres[:, :2]
    end = "" if band is None else f"_{band}"
    plain = magnitudes(fit, 0.0 if band is None else {band: 0.0})
    rows, partners, offset = _matched(ours, plain[f"mag{end}"].value, theirs, known, fit.first.fwhm)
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
    doubts = [note("no_date")] * catalogs.lacks_a_date(table, observation)
    allowed = np.hypot(_AGREEING, _SIGMAS * errors[used])
    agree = int(np.sum(np.abs(found["mag_residual"][rows[used]]) < allowed))
    # Chance matches can be made to agree, so most of the stars that both lists should have must.
    inside = patches.within(theirs + offset, fit.observation.pixels.bounds)
    bright = known <= np.nanmedian(found[f"mag{end}"])
    if agree < max(used.sum(), min(np.sum(inside & bright), len(ours) / 2)) * _LEAST_AGREEING:
        doubts.append(note("poor_match", agree=agree, matched=used.sum()))
    if doubts:
        found.meta["warning"] = " ".join(doubts)
    return found


def _matched(
    ours: Array, own: Array, theirs: Array, known: Array, fwhm: float
) -> tuple[Array, Array, Array]:
    """Our rows, their rows, and our positions less theirs. `own` and `known` are magnitudes.

    A deeper reference has faint stars beside every row, so the nearest is often not the partner.
    """
    seen = np.flatnonzero(np.isfinite(theirs).all(axis=1))
    pairs = KDTree(ours).sparse_distance_matrix(
        KDTree(theirs[seen]), _SEARCH * fwhm, output_type="ndarray"
    )
    if len(pairs) == 0:
        return seen[:0], seen[:0], np.zeros(2)
    rows, partners = pairs["i"], seen[pairs["j"]]
    gaps, zeros = ours[rows] - theirs[partners], known[partners] - own[rows]
    # True pairs share the WCS's error and the zero point, so those are the commonest. Only as many
    # of the reference's brightest vote as we could have seen.
    near = np.unique(partners)
    voting = np.isin(partners, near[np.argsort(known[near], kind="stable")[: _DEEPER * len(ours)]])
    votes = np.column_stack([gaps / (_MATCH * fwhm / 2), np.nan_to_num(zeros) / _AGREEING])[voting]
    support = KDTree(votes).query_ball_point(votes, 1.0, return_length=True)
    best = np.flatnonzero(voting)[np.argmax(support - pairs["v"][voting] / (_SEARCH * fwhm))]
    distances = np.hypot(*(gaps - gaps[best]).T) / (_MATCH * fwhm)
    # A variable star still finds its partner, since no difference in brightness costs more.
    misfits = np.fmin(np.abs(zeros - zeros[best]) / _AGREEING, _SIGMAS)
    order = np.argsort((2 * distances) ** 2 + misfits**2, kind="stable")
    matches: dict[int, int] = {}
    taken = set()
    for pair in order[distances[order] < 1]:
        if rows[pair] not in matches and partners[pair] not in taken:
            matches[rows[pair]] = pair
            taken.add(partners[pair])
    chosen = [matches[row] for row in sorted(matches)]
    return rows[chosen], partners[chosen], np.median(gaps[chosen], axis=0)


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
