"""Do a joint fit's intervals hold? Two bands or some epochs, on scenes drawn from the prior.

The prior on colours is centred on the frames' own light, so the scenes follow it only roughly:
their colours are drawn from the same mixture, about equal fluxes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table
from scipy import stats
from scipy.optimize import linear_sum_assignment

from bayestars.api import fit_joint
from bayestars.model.psf.profiles import Gaussian
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid
from bayestars.result import Result
from bayestars.studies import calibration, scenes
from bayestars.studies.figures import BLUE, GREY, ORANGE, panels
from bayestars.studies.study import Case, Row, Study, groups, where
from bayestars.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS, _SKY = Grid((24, 24)), (2.0, 0.3)
_PSFS = {"a": Gaussian(2.5), "b": Gaussian(3.0)}
_COUNTS, _FLUXES, _SPAN = {1: 0.2, 2: 0.3, 3: 0.3, 4: 0.2}, (200.0, 5000.0), (5.0, 18.0)
_PRIOR = replace(
    calibration.PRIOR,
    count=_COUNTS,
    flux_min=_FLUXES[0],
    flux_max=_FLUXES[1],
    region=(*_SPAN, *_SPAN),
    background=_SKY,
)
_COLUMNS = ("x", "y", "flux_a", "flux_b")
_OFFSET = 0.3  # pixels, RMS
_EPOCHS, _EPOCH_SKY, _CLOUD, _SPEED = 8, 30.0, 0.3, 0.03  # the last in pixels an epoch, RMS
# Rows of x, y, flux, and the scatter of its log.
_FIELD = np.array(
    [[5, 5, 4e4, 0], [18, 5, 3e4, 0], [5, 18, 2e4, 0], [15, 15, 1e4, 0.2], [0, 0, 3e3, 0.2]]
)


def draw_from_prior(rng: np.random.Generator) -> Array:
    """Rows of `_COLUMNS`."""
    count = rng.choice(list(_COUNTS), p=list(_COUNTS.values()))
    odd, usual = rng.random(count), 1 / (1 + np.exp(rng.normal(0, 1, count)))
    share = np.where(rng.random(count) < 0.5, odd, usual)
    shares = np.column_stack([share, 1 - share])
    brightness = np.exp(rng.uniform(math.log(_FLUXES[0]), math.log(_FLUXES[1]), (count, 1)))
    fluxes = brightness * shares / np.linalg.norm(shares, axis=1, keepdims=True)
    return np.column_stack([rng.uniform(*_SPAN, (count, 2)), fluxes])


def _epochs_trial(rng: np.random.Generator) -> list[Row]:
    """A variable and its moving companion, among reference stars, through cloud."""
    times, dimming = np.arange(_EPOCHS) - (_EPOCHS - 1) / 2, 1 - _CLOUD * rng.random(_EPOCHS)
    offsets = rng.normal(0, _OFFSET, (_EPOCHS, 2)) * (np.arange(_EPOCHS) > 0)[:, None]
    velocity, turn = rng.normal(0, _SPEED, 2), rng.uniform(0, 2 * np.pi)
    places = _FIELD[:, :2] + rng.uniform(-0.5, 0.5, (len(_FIELD), 2))
    places[-1] = places[-2] + _PSFS["a"].fwhm * np.array([math.cos(turn), math.sin(turn)])
    fluxes = _FIELD[:, 2] * rng.lognormal(0, _FIELD[:, 3], (_EPOCHS, len(_FIELD)))
    frames = []
    for time, own, dim, offset in zip(times, fluxes, dimming, offsets, strict=True):
        stars = np.column_stack([places + offset, dim * own])
        stars[-1, :2] += time * velocity
        frames.append(rng.poisson(starlight(stars, _PSFS["a"], _PIXELS) + _EPOCH_SKY))
    seed = scenes.new_seed(rng)
    result = fit_joint(frames, _PSFS["a"], times=times, motion=True, seed=seed, progress=False)
    entries = [("count", result.count_probabilities[result.count], result.count == len(_FIELD))]
    if result.count == len(_FIELD):
        posterior, usual = result.idata["posterior"], np.median(dimming)
        found = np.column_stack([result.catalog["x"], result.catalog["y"]])
        rows = linear_sum_assignment(np.linalg.norm(places[:, None] - found, axis=2))[1]
        curves, velocities = posterior["epoch_flux"].values[..., rows], posterior["velocity"].values
        # Only relative motions are measured, since the frames' offsets are free.
        relative = velocities[:, :, rows[-1]] - velocities[:, :, rows[0]]
        for name, draws, true in (
            ("light curve", curves[..., -2:], usual * fluxes[:, -2:]),
            ("transparency", posterior["transparency"].values, dimming / usual),
            ("velocity", relative, velocity),
        ):
            low, high = np.quantile(draws, [0.05, 0.95], (0, 1))
            entries += [(name, 0.9, inside) for inside in np.ravel((low <= true) & (true <= high))]
    return [{"quantity": k, "stated": p, "happened": bool(true)} for k, p, true in entries]


def trial(rng: np.random.Generator, align: str) -> list[Row]:
    if align == "epochs":
        return _epochs_trial(rng)
    truth, sky = draw_from_prior(rng), rng.lognormal(math.log(_SKY[0]), _SKY[1])
    offset = rng.normal(0, _OFFSET, 2) * (align == "fit")
    seen = {"a": truth[:, :3], "b": np.column_stack([truth[:, :2] + offset, truth[:, 3]])}
    frames = {k: rng.poisson(starlight(seen[k], psf, _PIXELS) + sky) for k, psf in _PSFS.items()}
    seed = scenes.new_seed(rng)
    result = fit_joint(frames, _PSFS, align=align, prior=_PRIOR, seed=seed, progress=False)
    best = result.count_probabilities[result.count]
    entries = [("count", best, result.count == len(truth))]
    if result.count == len(truth):
        entries += [(name, 0.9, inside) for name, inside in _covered(result, truth)]
        if align == "fit":
            low, high = np.quantile(result.idata["posterior"]["offset"], [0.05, 0.95], (0, 1, 2))
            entries += [("offset", 0.9, inside) for inside in (low <= offset) & (offset <= high)]
    return [{"quantity": k, "stated": p, "happened": bool(true)} for k, p, true in entries]


def _covered(result: Result, truth: Array) -> list[tuple[str, bool]]:
    catalog = result.catalog
    values, errors = (np.column_stack([catalog[c + end] for c in _COLUMNS]) for end in ("", "_err"))
    costs = np.log1p(np.sum(((truth - values[:, None]) / errors[:, None]) ** 2, axis=2))
    truth = truth[linear_sum_assignment(costs)[1]]
    catalog.update(result.colours("a", "b")["colour_lo", "colour_hi"])
    true = dict(zip(_COLUMNS, truth.T, strict=True))
    true["colour"] = -2.5 * np.log10(true["flux_a"] / true["flux_b"])
    return [
        (name, low <= value <= high)
        for name, column in true.items()
        for value, low, high in zip(
            column, catalog[f"{name}_lo"], catalog[f"{name}_hi"], strict=True
        )
        if np.isfinite(low)
    ]


def summarise(trials: Table) -> Table:
    """`stated` and `observed` are rates: of the best count, or of lying in the 90% interval."""
    summary = []
    for labels, rows in groups(trials, "align", "quantity"):
        low, high = stats.binomtest(int(rows["happened"].sum()), len(rows)).proportion_ci(0.95)
        rates = {"stated": rows["stated"].mean(), "observed": rows["happened"].mean()}
        summary.append(labels | {"cases": len(rows), **rates, "low": low, "high": high})
    return Table(summary)


def draw(trials: Table, table: Table) -> Figure:
    figure, ax = panels(1, 1)
    figure.set_size_inches(10.5, 3.1)
    names = list(dict.fromkeys(table["quantity"].tolist()))
    styles = ("exact", BLUE, "o", -0.2), ("epochs", GREY, "^", 0.0), ("fit", ORANGE, "s", 0.2)
    for align, colour, marker, shift in styles:
        rows = where(table, align=align)
        positions = [names.index(name) + shift for name in rows["quantity"]]
        errors = np.abs([rows["low"] - rows["observed"], rows["high"] - rows["observed"]])
        ax.errorbar(
            positions,
            rows["observed"],
            errors,
            color=colour,
            fmt=marker,
            label=align if align == "epochs" else f"align={align}",
        )
        ax.plot(positions, rows["stated"], "_", color=GREY, ms=14, label="stated" * (shift > 0))
    ax.set_xticks(range(len(names)), names)
    ax.set(ylabel="Share that came true", ylim=(0.6, 1.01))
    ax.legend(loc="lower right", frameon=False, ncols=4)
    return figure


STUDY = Study(
    summary="Coverage of a joint fit's positions, band fluxes, colours, offsets and light curves.",
    runs=200,
    cases=[Case({"align": "exact"}), Case({"align": "fit"}), Case({"align": "epochs"})],
    trial=trial,
    summarise=summarise,
    figures={"joint": draw},
)
