"""The jump sampler's answers against quadrature."""

import numpy as np
import pytest
from scenes import quick_fit
from scipy import special, stats

import bayestars
from bayestars.result import record_of

FWHM, SKY, LOW, HIGH = 2.0, 1.0, 8.0, 40.0
PRIOR = bayestars.Prior(
    count={0: 1, 1: 1, 2: 1},
    flux_min=LOW,
    flux_max=HIGH,
    flux_slope=1,
    region=(1, 4, 1, 4),
    density=lambda x, y: 1.0,
    background=(SKY, 1e-3),
)


def images(unit):
    """Stars for points of the unit cube, which the prior makes uniform."""
    x, y, flux = 1 + 3 * unit[:, 0], 1 + 3 * unit[:, 1], LOW * (HIGH / LOW) ** unit[:, 2]
    across, up = (
        np.diff(special.ndtr((np.arange(7) - 0.5 - centre[:, None]) * 2.35482 / FWHM))
        for centre in (x, y)
    )
    return flux[:, None, None] * up[:, :, None] * across[:, None, :], x


def test_bayes_factors_and_posterior_match_quadrature():
    counts = bayestars.simulate([[2.4, 2.6, 12]], f"gaussian:{FWHM}", 6, background=SKY, seed=0)
    unit = stats.qmc.Sobol(6, rng=0).random(2**16)
    (first, x), second = images(unit[:, :3]), images(unit[:, 3:])[0]
    likelihoods = [
        np.exp(stats.poisson.logpmf(counts, SKY + light).sum(axis=(1, 2)))
        for light in (0 * first[:1], first, first + second)
    ]
    evidence = np.array([values.mean() for values in likelihoods])
    assert evidence.min() > 0.01 * evidence.sum(), "every count must be in play"

    result = quick_fit(counts, f"gaussian:{FWHM}", prior=PRIOR, draws=80_000)
    ladder = result.ladder
    assert list(ladder["method"]) == ["sampled"] * 3
    assert ladder["probability_err"].max() < 0.01
    misses = np.abs(ladder["probability"] - evidence / evidence.sum())
    assert np.all(misses < 4 * ladder["probability_err"])
    np.testing.assert_allclose(
        ladder["log_bayes_factor"], np.log(evidence / evidence.max()), atol=0.15
    )

    mean = np.average(x, weights=likelihoods[1])
    spread = np.sqrt(np.average((x - mean) ** 2, weights=likelihoods[1]))
    drawn = record_of(result).draws.select(record_of(result).draws.counts == 1).stars[:, 0]
    assert (drawn.mean(), drawn.std()) == pytest.approx((mean, spread), abs=0.02)
