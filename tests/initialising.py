"""The search alone, for tests of which parts it chooses."""

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import bayestars
from bayestars.inference.options.request import Request
from bayestars.inference.search.first_fit import first_draft, first_fit
from bayestars.model.psf.spec import as_psf

PSF = "gaussian:2.5"


def initialised(counts, psf=PSF, **reading):
    with threadpool_limits(1):  # as in a fit
        return first_fit(
            bayestars.read(counts, **reading),
            Request(as_psf(psf) if psf else "moffat"),
        )


def draft_of(counts, psf=PSF):
    """A level sky with no stars."""
    return first_draft(bayestars.read(counts), Request(as_psf(psf)), as_psf(psf))


def spaced_stars(side, across, faintest, brightest):
    """Stars near the nodes of a square lattice, with their fluxes in no order."""
    rng, nodes = np.random.default_rng(0), (np.arange(across) + 0.5) * side / across
    places = np.reshape(np.meshgrid(nodes, nodes), (2, -1)).T + rng.uniform(-2, 1, (across**2, 2))
    return np.column_stack([places, rng.permutation(np.geomspace(faintest, brightest, across**2))])


def assert_finds(found, stars, reach=0.3, rel=0.1):
    """One row of `found` for each star and no other, with its place and its flux."""
    stars = np.asarray(stars)
    assert len(found) == len(stars)
    gaps, nearest = KDTree(found[:, :2]).query(stars[:, :2])
    assert len(set(nearest)) == len(stars)
    assert gaps.max() < reach
    np.testing.assert_allclose(found[nearest, 2], stars[:, 2], rtol=rel)
