"""A messy field and a joint fit, each fitted once for all the tests that read them."""

from functools import cache

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

import bayestars

QUIET = {"sampler": "jump", "seed": 1, "progress": False}
STARS = np.array([[9, 10, 6000], [30, 8, 3000], [10, 30, 1500.0]])
GALAXY = [28, 28, 15000, 3.5, 0.5, 35]
HITS = [[4, 20], [36, 17], [36, 18]]  # rows and columns
_Y, _X = np.mgrid[:40, :40]
SKY = 40 + 40 * np.exp(-((_X - 10) ** 2 + (_Y - 20) ** 2) / 200)

# The second frame is turned by a right angle, and its WCS is wrong by SLIP.
PLACES = np.array([[8.0, 9.0], [20.0, 7.0], [17.0, 17.0], [7.0, 21.0]])
FLUXES = {"r": np.array([9000, 3000, 900, 1400]), "i": np.array([3000, 6000, 2000, 0])}
PSFS = {"r": "gaussian:2.5", "i": "gaussian:3"}
SKIES, JANSKYS, SLIP = {"r": 20, "i": 80}, {"r": 1e-6, "i": 4e-6}, np.array([0.4, -0.3])
SEEN = {"r": PLACES, "i": np.column_stack([PLACES[:, 1], 27 - PLACES[:, 0]]) + SLIP}


def messy_counts():
    counts = bayestars.simulate(STARS, PSFS["r"], 40, background=SKY, extended=[GALAXY], seed=1)
    counts[tuple(np.transpose(HITS))] += 800
    return counts


@cache
def messy():
    return bayestars.fit(messy_counts(), PSFS["r"], **QUIET)


def assert_marks_the_hits(marked):
    """Every hit, and nothing but hits and the pixels that touch them."""
    gaps = np.abs(np.argwhere(marked)[:, None] - HITS).max(axis=2)
    assert gaps.min(axis=0).max() == 0
    assert gaps.min(axis=1).max() <= 1


def band(name):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], [10, 20], [14.5, 14.5]
    wcs.wcs.cd = 1e-4 * np.array([[-1, 0], [0, 1]] if name == "r" else [[0, 1], [1, 0]])
    stars = np.column_stack([SEEN[name], FLUXES[name]])
    counts = bayestars.simulate(stars, PSFS[name], 28, background=SKIES[name], seed=SKIES[name])
    hdu = fits.PrimaryHDU(counts, wcs.to_header())
    hdu.header["ABMAGZP"] = 8.9 - 2.5 * np.log10(JANSKYS[name])
    return hdu


@cache
def joint():
    frames = {name: band(name) for name in PSFS}
    return bayestars.fit_joint(frames, PSFS, log_likelihood=True, **QUIET)


@cache
def flaring():
    """A steady star and one that lights up, in a photon list split into unequal times."""
    rng = np.random.default_rng(0)
    places = [rng.normal((6, 6), 1.06, (800, 2)), rng.normal((8, 7), 1.06, (300, 2))]
    x, y = np.vstack([*places, rng.uniform(0, 14, (200, 2))]).T
    time = np.r_[rng.uniform(0, 400, 800), rng.uniform(300, 400, 300), rng.uniform(0, 400, 200)]
    photons = {"x": x, "y": y, "time": time}
    return bayestars.fit_joint(photons, PSFS["r"], split={"time": [0, 300, 400]}, **QUIET)


@cache
def widening():
    """Stars whose FWHM is 2.3 + x / 60."""
    places = np.mgrid[6:36:12, 6:36:12].reshape(2, -1).T + 0.3
    counts = sum(
        bayestars.simulate([[x, y, 4e4]], f"gaussian:{2.3 + x / 60}", 36, background=2, seed=k)
        for k, (x, y) in enumerate(places)
    )
    return bayestars.fit(counts, "gaussian:2.6", stars=9, psf_varies=True, **QUIET)
