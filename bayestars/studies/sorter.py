"""An equal pair seen by a camera, and with half its photons sent to a mode sorter instead.

The bounds are for a pair known to be equal, so its separation is fitted under that prior. Its count
is fitted under the default one.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from bayestars.api import fit_joint
from bayestars.model.priors import Prior
from bayestars.model.psf.base import PSF
from bayestars.model.psf.profiles import FWHM_PER_SIGMA, Airy, Gaussian
from bayestars.model.psf.response.sorter import ModeSorter
from bayestars.model.simulate import as_pixels, starlight
from bayestars.studies import scenes
from bayestars.studies.figures import BLUE, GREY, ORANGE, panels
from bayestars.studies.study import Case, Row, Study, groups, rms, where
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RAYLEIGH, _SIDE, _PHOTONS, _DARK = 4.0, 16, 1e4, 0.1
_CAMERA, _CENTRE = Gaussian(Airy(_RAYLEIGH).fwhm), (_SIDE - 1) / 2
_POINTING = 0.02  # pixels, RMS: about as well as the camera can centre the sorter on the pair
_EQUAL = 0.02  # how far a flux may differ from its share, in the fit of the separation
_SEPARATIONS = (0.05, 0.075, 0.085, 0.1, 0.15, 0.2, 0.225, 0.3)  # Rayleigh radii
_INSTRUMENTS: dict[str, dict[str, PSF]] = {
    "camera": {"camera": _CAMERA},
    "camera and sorter": {
        "camera": _CAMERA,
        "sorter": ModeSorter(_CAMERA.fwhm, centre=(_CENTRE, _CENTRE)),
    },
}


def _expected(instrument: str, x: float, y: float, gap: float, angle: float) -> dict[str, Array]:
    psfs, half = _INSTRUMENTS[instrument], gap / 2 * np.array([math.cos(angle), math.sin(angle)])
    flux = np.full(2, _PHOTONS / 2 / len(psfs))
    stars = np.column_stack([np.array([half, -half]) + np.array([x, y]), flux])
    return {k: starlight(stars, psf, as_pixels(_SIDE, psf)) + _DARK for k, psf in psfs.items()}


def cramer_rao(instrument: str, separation: float) -> float:
    """On the separation, in Rayleigh radii, with the centroid and the angle unknown too."""
    truth, step = np.array([_CENTRE, _CENTRE, separation * _RAYLEIGH, math.pi / 8]), 1e-4

    def counts(values: Array) -> Array:
        return np.hstack([one.ravel() for one in _expected(instrument, *values).values()])

    slopes = np.array([counts(truth + one) - counts(truth - one) for one in step * np.eye(4)])
    fisher = slopes / counts(truth) @ slopes.T / (2 * step) ** 2
    return math.sqrt(np.linalg.inv(fisher)[2, 2]) / _RAYLEIGH


def quantum_bound() -> float:
    """The least error of any measurement of the photons (Tsang, Nair and Lu 2016)."""
    return 2 * _CAMERA.fwhm / FWHM_PER_SIGMA / math.sqrt(_PHOTONS) / _RAYLEIGH


def trial(rng: np.random.Generator, instrument: str, separation: float) -> list[Row]:
    (x, y), angle = rng.normal(_CENTRE, _POINTING, 2), rng.uniform(0, math.pi)
    expected = _expected(instrument, x, y, separation * _RAYLEIGH, angle)
    frames, psfs = {k: rng.poisson(mean) for k, mean in expected.items()}, _INSTRUMENTS[instrument]
    options: dict[str, Any] = {"bands": dict.fromkeys(frames, "v"), "align": "exact"}
    options |= {"sampler": "jump", "seed": scenes.new_seed(rng), "progress": False}
    flux = _PHOTONS / 2 / len(psfs)
    equal = Prior(flux_min=flux * (1 - _EQUAL), flux_max=flux * (1 + _EQUAL))
    drawn = fit_joint(frames, psfs, stars=2, prior=equal, draws=400, **options).draws
    gaps = np.hypot(*(np.diff(np.reshape(drawn[axis], (-1, 2))) for axis in "xy"))
    return [
        {
            "counted": fit_joint(frames, psfs, **options).count == 2,
            "error": float(np.median(gaps)) / _RAYLEIGH - separation,
        }
    ]


def summarise(trials: Table) -> Table:
    """Lengths are in Rayleigh radii."""
    return Table(
        [
            labels
            | {"counted": rows["counted"].mean(), "error": rms(rows["error"])}
            | {"cramer_rao": cramer_rao(**labels), "quantum": quantum_bound()}
            for labels, rows in groups(trials, "instrument", "separation")
        ]
    )


def draw(trials: Table, table: Table) -> Figure:
    figure, (errors, counts) = panels(1, 2, sharex=True)
    figure.set_size_inches(8.4, 3.6)
    smooth = np.linspace(_SEPARATIONS[0], _SEPARATIONS[-1], 30)
    for name, colour, marker in zip(_INSTRUMENTS, (ORANGE, BLUE), "so", strict=True):
        rows, look = where(table, instrument=name), {"color": colour, "marker": marker}
        errors.plot(rows["separation"], rows["error"], ls="", label=name, **look)
        bounds = [cramer_rao(name, separation) for separation in smooth]
        errors.plot(smooth, bounds, color=colour, lw=1, label="its Cramér-Rao bound")
        counts.plot(rows["separation"], rows["counted"], **look)
    errors.axhline(quantum_bound(), color=GREY, ls="--", lw=1, label="quantum bound")
    errors.set(ylabel="RMS error in separation, R", ylim=(0, None))
    errors.legend(frameon=False, fontsize="small")
    counts.axhline(0.9, color=GREY, ls=":", lw=1)
    counts.set(ylabel="Share counted as two", ylim=(-0.03, 1.03))
    figure.supxlabel("Separation, in Rayleigh radii R", size=10)
    return figure


STUDY = Study(
    summary="A close pair's count and separation with a mode sorter, against the quantum bound.",
    runs=20,
    cases=[
        Case({"instrument": instrument, "separation": separation})
        for instrument in _INSTRUMENTS
        for separation in _SEPARATIONS
    ],
    trial=trial,
    summarise=summarise,
    figures={"sorter": draw},
)
