"""The rank test of `calibration`, on scenes that need more than stars on a level sky.

The stars are drawn from the prior that the fit is given. The PSF, sky, galaxy and a cluster's
profile are left for the fit to find, as a user's would be, so the test covers the search too.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from scipy import ndimage, stats

from bayestars.api import fit, fit_joint
from bayestars.kernels.source import FITTED, FLUX
from bayestars.model.colours import Colours
from bayestars.model.priors import Prior
from bayestars.model.psf.profiles import Moffat
from bayestars.model.simulate import simulate
from bayestars.result import Result, record_of
from bayestars.studies import scenes
from bayestars.studies.calibration import LEVEL, RANKED_DRAWS, label_ranks, ranks
from bayestars.studies.figures import GREY, panels
from bayestars.studies.study import Case, Row, Study, groups, where
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEAN_STARS = {
    "learnt PSF": 8,
    "smooth sky": 5,
    "galaxy": 5,
    "two bands": 5,
    "field": 60,
    "cluster": 20,
}
_CORE = 1.0  # FWHM, of the cluster's Plummer profile: about three stars to a square FWHM
_QUANTITIES = ("count", "total flux", "brightest x", "brightest y", "brightest flux", "least flux")
_SIDE, _MARGIN, _SKY, _PSF = 48, 2.0, 20.0, Moffat(2.6, 3.5)
_FLUXES, _SLOPE = (100.0, 2e4), 1.3  # from about 4 sigma
_ENCLOSED = 0.95  # of the profile, which keeps every star within the prior's region


def _prior(scene: str) -> Prior:
    span = (_MARGIN, _SIDE - 1 - _MARGIN)
    return Prior(
        count=_MEAN_STARS[scene],
        flux_min=_FLUXES[0],
        flux_max=_FLUXES[1],
        flux_slope=_SLOPE,
        region=(*span, *span),
        density=None if scene == "cluster" else lambda x, y: np.ones_like(x),
    )


def _colours(count: int, rng: np.random.Generator) -> Array:
    """The log of two bands' ratio, from the prior that a fit of a few stars has."""
    law = Colours.broad(np.zeros(1))
    usual = rng.normal(0, math.sqrt(law.covariance[0, 0]) * rng.choice(law.scales, count))
    return np.where(rng.random(count) < law.odd, rng.logistic(size=count), usual)


def _stars(scene: str, rng: np.random.Generator) -> Array:
    """Rows of x, y and the flux in each band."""
    count = rng.poisson(_MEAN_STARS[scene])
    law = stats.truncpareto(_SLOPE - 1, _FLUXES[1] / _FLUXES[0], scale=_FLUXES[0])
    ratios = np.ones((count, 1 + (scene == "two bands")))
    if scene == "two bands":
        ratios[:, 1] = np.exp(_colours(count, rng))
    fluxes = ratios * (law.rvs(count, random_state=rng) / np.linalg.norm(ratios, axis=1))[:, None]
    if scene != "cluster":
        return np.hstack([rng.uniform(_MARGIN, _SIDE - 1 - _MARGIN, (count, 2)), fluxes])
    enclosed = rng.uniform(0, _ENCLOSED, count)
    places = _CORE * _PSF.fwhm * np.sqrt(enclosed / (1 - enclosed))
    places = places * np.exp(2j * np.pi * rng.random(count)) + complex(
        *rng.uniform(0.4, 0.6, 2) * _SIDE
    )
    return np.column_stack([places.real, places.imag, fluxes])


def _fitted(scene: str, stars: Array, rng: np.random.Generator) -> Result:
    psf, sky, galaxies = _PSF, np.full((_SIDE, _SIDE), _SKY), []
    if scene == "learnt PSF":
        psf = Moffat(rng.uniform(2, 4), rng.uniform(2.5, 5))
    elif scene == "smooth sky":
        clouds = ndimage.gaussian_filter(rng.normal(size=sky.shape), 3 * _PSF.fwhm)
        sky *= np.exp(0.4 * (clouds - clouds.mean()) / clouds.std())
    elif scene == "galaxy":
        centre, shape = rng.uniform(0.3, 0.7, 2) * _SIDE, rng.uniform((2, 0.4, 0), (4, 1, 180))
        galaxies = [[*centre, _FLUXES[1], *shape]]
    images = [
        simulate(
            stars[:, [0, 1, band]],
            psf,
            _SIDE,
            background=sky,
            extended=galaxies,
            seed=scenes.new_seed(rng),
        )
        for band in range(FLUX, stars.shape[1])
    ]
    prior, seed = _prior(scene), scenes.new_seed(rng)
    if len(images) > 1:
        frames = dict(zip("ab", images, strict=True))
        return fit_joint(frames, psf, align="exact", prior=prior, seed=seed, progress=False)
    given = None if scene == "learnt PSF" else psf
    return fit(images[0], given, prior=prior, sampler="jump", seed=seed, progress=False)


def _quantities(stars: Array) -> list[float]:
    """The values of `_QUANTITIES`, in the last band."""
    if len(stars) == 0:
        return [0.0] * len(_QUANTITIES)
    flux = stars[:, -1]
    return [len(stars), flux.sum(), *stars[flux.argmax(), :FLUX], flux.max(), flux.min()]


def trial(rng: np.random.Generator, scene: str) -> list[Row]:
    truth = _stars(scene, rng)
    draws = record_of(_fitted(scene, truth, rng)).draws
    chosen = np.linspace(0, len(draws) - 1, RANKED_DRAWS).astype(int)
    values = np.array([_quantities(draws[draw].stars[:, FITTED]) for draw in chosen])
    found = ranks(np.array(_quantities(truth)), values, rng)
    return [{"quantity": k, "rank": rank} for k, rank in zip(_QUANTITIES, found, strict=True)]


def summarise(trials: Table) -> Table:
    """`covered` is the share of truths within the central 90%."""
    table = Table(
        [
            labels
            | {
                "cases": len(rows),
                "covered": np.mean(np.abs(rows["rank"] - 0.5) < 0.45),
                "p_uniform": stats.kstest(rows["rank"], "uniform").pvalue,
            }
            for labels, rows in groups(trials, "scene", "quantity")
        ]
    )
    table.meta["ranks_uniform"] = bool(table["p_uniform"].min() > LEVEL / len(table))
    return table


def draw_ranks(trials: Table, table: Table) -> Figure:
    figure, axes = panels(2, 4, sharex=True, sharey=True)
    for ax, (labels, own) in zip(axes.flat, groups(trials, "scene"), strict=False):
        for name in _QUANTITIES:
            values = np.sort(where(own, quantity=name)["rank"])
            ax.plot(values, np.arange(1, len(values) + 1) / len(values) - values, lw=1, label=name)
        limit = stats.kstwo.isf(LEVEL / len(table), math.ceil(len(own) / len(_QUANTITIES)))
        ax.hlines([-limit, limit], 0, 1, GREY, ":", label="limit of the test")
        ax.set_title(labels["scene"], size=10)
    label_ranks(figure, axes, keyed=0)
    return figure


STUDY = Study(
    summary="Ranks with a learnt PSF, a smooth sky, a galaxy, two bands, a field and a cluster.",
    runs=40,
    cases=[Case({"scene": scene}) for scene in _MEAN_STARS],
    trial=trial,
    summarise=summarise,
    figures={"hard-calibration": draw_ranks},
)
