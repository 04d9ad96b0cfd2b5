"""False stars from a slightly wrong PSF, with and without `psf_error`, and what it costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from bayestars.model.psf.base import PSF
from bayestars.model.psf.image import ImagePSF
from bayestars.model.psf.profiles import Airy
from bayestars.studies import scenes
from bayestars.studies.figures import BLUE, ORANGE, panels
from bayestars.studies.study import Case, Row, Study, groups, where
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TOLERANCE = 0.05
_COMA = {"mild coma": 0.01, "coma": 0.05}  # waves, RMS; the latter dims the peak by a tenth
FLAWS = ("wide", "elliptical", *_COMA)
_RAYLEIGH_IN_BEAMS = 1.21967  # a beam is the wavelength over the aperture


@dataclass(frozen=True)
class Elliptical(PSF):
    """`base`, stretched along x and squeezed along y to this axis ratio."""

    base: PSF
    ratio: float

    @property
    def fwhm(self) -> float:  # type: ignore[override]
        return self.base.fwhm

    def density(self, dx: Array, dy: Array) -> Array:
        stretch = math.sqrt(self.ratio)
        return self.base.density(dx / stretch, dy * stretch)


def with_coma(rayleigh: float, waves: float) -> ImagePSF:
    """The diffraction pattern of a round pupil whose wavefront has Zernike coma."""
    oversampling, half, samples = 3, 90, 256
    across = (np.arange(samples) + 0.5) / samples * 2 - 1
    squared = across**2 + across[:, None] ** 2
    wavefront = waves * math.sqrt(8) * (3 * squared - 2) * across
    pupil = (squared < 1) * np.exp(2j * np.pi * wavefront)
    step = _RAYLEIGH_IN_BEAMS / rayleigh / oversampling
    transform = np.exp(-1j * np.pi * np.outer(np.arange(-half, half + 1) * step, across))
    power = np.abs(transform @ pupil @ transform.T) ** 2
    shares = power * (step / samples) ** 2 / np.count_nonzero(pupil)
    return ImagePSF(shares, oversampling, (half, half), pixel_integrated=False)


@cache
def flawed(flaw: str) -> PSF:
    """The true PSF. None shares code with the terms that the fit can bend."""
    if flaw in _COMA:
        return with_coma(scenes.RAYLEIGH, _COMA[flaw])
    if flaw == "elliptical":
        return Elliptical(scenes.AIRY, 1.05)
    return Airy(scenes.RAYLEIGH * (1.05 if flaw == "wide" else 1))


def trial(
    rng: np.random.Generator, flaw: str, stars: int, separation: float, psf_error: float
) -> list[Row]:
    counts = scenes.expose(scenes.ring(stars, separation, rng), rng, flawed(flaw))
    # One false star settles the matter, and a blend of several is slow to sample.
    result = scenes.quiet_fit(counts, rng, psf_error=psf_error, max_stars=stars + 1)
    return [{"count": result.count, "p_true": result.count_probabilities.get(stars, 0.0)}]


def summarise(trials: Table) -> Table:
    return Table([
        labels | {
            "runs": len(rows),
            "right_count": int(np.sum(rows["count"] == rows["stars"])),
            "false_splits": int(np.sum(rows["count"] > rows["stars"])),
            "mean_count": rows["count"].mean(),
            "p_true": rows["p_true"].mean(),
        }
        for labels, rows in groups(trials, "flaw", "stars", "separation", "psf_error")
    ])  # fmt: skip


def draw(trials: Table, table: Table) -> Figure:
    figure, axes = panels(1, 3, sharey=True)
    for psf_error, colour, marker, shift in ((0.0, ORANGE, "s", -0.2), (TOLERANCE, BLUE, "o", 0.2)):
        chosen = where(table, psf_error=psf_error)
        for ax, stars in zip(axes, (1, 2), strict=False):
            rows = where(chosen[chosen["flaw"] != "none"], stars=stars)
            percent = 100 * rows["false_splits"] / rows["runs"]
            bars = ax.bar(np.arange(len(rows)) + shift, percent, 0.38, color=colour)
            ax.bar_label(
                bars, [f"{n}/{m}" for n, m in rows.iterrows("false_splits", "runs")], size=8
            )
            ax.set_xticks(range(len(rows)), rows["flaw"])
            ax.set(ylabel="False splits (%)", xlabel="Single star" if stars == 1 else "Pair")
        rows = where(chosen, flaw="none")
        label = f"psf_error={psf_error:g}" if psf_error else "PSF taken as exact"
        percent = 100 * rows["right_count"] / rows["runs"]
        axes[2].plot(rows["separation"], percent, color=colour, marker=marker, label=label)
    axes[2].set(xlabel="Separation (Rayleigh radii), right PSF", ylabel="Pairs counted as two (%)")
    axes[2].set_ylim(-4, 110)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _cases(flaw: str, stars: int, separation: float, shares: tuple[float, float]) -> list[Case]:
    scene = {"flaw": flaw, "stars": stars, "separation": separation}
    errors = zip((0.0, TOLERANCE), shares, strict=True)
    return [Case(scene | {"psf_error": psf_error}, share) for psf_error, share in errors]


STUDY = Study(
    summary="False splits from a wide, elliptical or comatic PSF, with and without psf_error.",
    runs=6,
    cases=[
        *(case for flaw in FLAWS for n in (1, 2) for case in _cases(flaw, n, n - 1.0, (0.5, 1))),
        *(case for side in (0.15, 0.2, 0.5) for case in _cases("none", 2, side, (0.5, 0.5))),
    ],
    trial=trial,
    summarise=summarise,
    figures={"psf-flaws": draw},
)
