"""How close one list of stars comes to another. Lists are rows of (x, y, flux)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import Airy
from bayestars.support.arrays import Array


class Scores(NamedTuple):
    jaccard: float  # matched stars, over the stars in either list
    location_rmse: float  # of the matched stars, in the data's coordinates
    flux_rmse: float  # of the matched stars, in photons
    efficiency: float  # from 0 to 100


def rayleigh_radius(psf: PSF) -> float:
    """That of the Airy pattern with the same FWHM."""
    return psf.fwhm / Airy(1.0).fwhm


def match(first: Array, second: Array, reach: float) -> tuple[Array, Array]:
    """The rows of each list that pair off, by least squared distance, closer than `reach`."""
    near = KDTree(first[:, :2]).sparse_distance_matrix(
        KDTree(second[:, :2]), reach, output_type="ndarray"
    )
    # Each row may also stay single, at the cost of the reach. No cost may be zero.
    own, costs = np.arange(len(first)), np.append(near["v"], np.full(len(first), reach)) ** 2
    links = np.append(near["i"], own), np.append(near["j"], len(second) + own)
    graph = sparse.csr_array((costs + reach**2, links), (len(first), len(first) + len(second)))
    rows, columns = min_weight_full_bipartite_matching(graph)
    return rows[columns < len(second)], columns[columns < len(second)]


def score(truth: Array, found: Array, rayleigh: float) -> Scores:
    """Efficiency joins the other three, with errors in Rayleigh radii and mean true fluxes."""
    true_rows, found_rows = match(truth, found, rayleigh)
    matched, either = len(true_rows), len(truth) + len(found) - len(true_rows)
    if matched == 0:
        both_empty = float(either == 0)
        return Scores(both_empty, math.nan, math.nan, 100 * both_empty)
    dx, dy, flux = np.sqrt(np.mean((found[found_rows] - truth[true_rows]) ** 2, axis=0)).tolist()
    location, typical = math.hypot(dx, dy), max(float(truth[:, 2].mean()), 1e-300)
    shortfall = math.hypot(1 - matched / either, location / rayleigh, flux / typical)
    return Scores(matched / either, location, flux, 100 * max(1 - shortfall, 0.0))
