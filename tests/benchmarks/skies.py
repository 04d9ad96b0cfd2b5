"""Simulated star fields with the troubles of real ones, and how a catalogue of one is scored."""

import numpy as np
from scipy.spatial import KDTree

import bayestars

PSF, SKY, CLEAR = "moffat:3,3", 200.0, 800.0  # a clear star is one of about ten sigma
PHOTON_PSF = bayestars.Gaussian(2)
TROUBLES = ("nebula", "galaxies", "cosmic rays", "saturation")


def field(rng, side=128, troubles=(), density=3000 / 1024**2):
    """The image, and its stars as rows of x, y and flux."""
    count = round(density * side**2)
    flux = np.minimum(400 / rng.random(count) ** 1.3, 3e5)
    stars = np.column_stack([rng.uniform(0, side - 1, (count, 2)), flux])
    sky, galaxies = np.full((side, side), SKY), ()
    if "nebula" in troubles:
        y, x = np.indices(sky.shape)
        for (x0, y0), width in zip(rng.uniform(0, side, (4, 2)), (9, 12, 18, 30), strict=True):
            sky += 250 * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))
    if "galaxies" in troubles:
        low, high = (10, 10, 5e3, 2.5, 0.4, 0), (side - 11, side - 11, 4e4, 6, 1, 180)
        galaxies = rng.uniform(low, high, (count // 8, 6))
    if "saturation" in troubles:
        stars[:3, 2] = 3e5, 6e5, 1.2e6
    seed = int(rng.integers(2**31))
    image = bayestars.simulate(stars, PSF, side, background=sky, extended=galaxies, seed=seed)
    if "cosmic rays" in troubles:
        for row, column in rng.integers(0, side - 4, (count // 2, 2)):
            image[row, column : column + rng.integers(1, 4)] += rng.integers(300, 5000)
    return np.minimum(image, 16_000) if "saturation" in troubles else image, stars


def photon_field(rng, side=2048, photons=5000, sources=40, turn=0.0):
    """A list of photons through `PHOTON_PSF`, and its sources, of 5 to 200 photons each.

    A square chip that is turned by some degrees still spans `side`.
    """
    spin = np.exp(1j * np.radians(turn))
    half = side / 2 / (abs(spin.real) + abs(spin.imag))

    def on_chip(count, margin):
        return rng.uniform(margin - half, half - margin, (count, 2)) @ [spin, 1j * spin]

    places, flux = on_chip(sources, 5), 1 / rng.uniform(200**-0.5, 5**-0.5, sources) ** 2
    lit = places.repeat(rng.poisson(flux))
    lit += rng.normal(0, PHOTON_PSF.fwhm / 2.3548, (len(lit), 2)) @ [1, 1j]
    events = np.append(lit, on_chip(photons - len(lit), 0))
    return {"x": events.real, "y": events.imag}, np.column_stack([places.real, places.imag, flux])


def tally(stars, found):
    """Clear stars, those found within a pixel and 30% in flux, rows, and rows with no star."""
    clear = stars[stars[:, 2] > CLEAR]
    gaps, nearest = KDTree(found[:, :2]).query(clear[:, :2])
    right = (gaps < 1) & (np.abs(np.log(found[nearest, 2] / clear[:, 2])) < 0.3)
    gaps, nearest = KDTree(stars[:, :2]).query(found[:, :2])
    return np.array([len(clear), right.sum(), len(found), len(found) - len({*nearest[gaps < 1.5]})])
