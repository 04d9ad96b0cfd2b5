"""The search for the smooth sky's prior, against a dense evidence on a whole grid."""

import numpy as np
import pytest

from bayestars.inference.parts.sky import _best_spectrum
from bayestars.model.background.smooth import Spectrum

SHAPE, KNOTS, NOISE = (14, 14), 196, 0.01


def precision_of(spectrum):
    return spectrum.times(np.eye(KNOTS))


def log_evidence(spectrum, seen):
    """Each knot is seen once, with noise. The mean has no prior, so it is left out."""
    stiffness, waves = np.linalg.eigh(precision_of(spectrum))
    variance = 1 / stiffness[1:] + NOISE**2
    return -0.5 * np.sum((seen @ waves[:, 1:]) ** 2 / variance + np.log(variance))


@pytest.mark.parametrize(("strength", "scale"), [(0.3, 8.0), (0.05, 0.5)])
@pytest.mark.parametrize("start", [(0.1, 2.0), (0.02, 0.25), (1.0, 16.0)])
def test_the_search_reaches_the_best_from_any_start(strength, scale, start, rng):
    stiffness, waves = np.linalg.eigh(precision_of(Spectrum(SHAPE, strength, scale)))
    seen = waves[:, 1:] @ rng.normal(0, stiffness[1:] ** -0.5) + rng.normal(0, NOISE, KNOTS)
    gram = np.zeros_like(Spectrum(SHAPE, *start).banded())
    gram[0] = NOISE**-2
    found, gain = _best_spectrum(gram, seen / NOISE**2, KNOTS / NOISE**2, Spectrum(SHAPE, *start))

    near = np.geomspace(strength / 2, 2 * strength, 5)
    best = max(log_evidence(Spectrum(SHAPE, s, scale * k), seen) for s in near for k in (0.5, 1, 2))
    assert log_evidence(found, seen) > best - 2.5
    level_alone = log_evidence(Spectrum(SHAPE, 1e-7, 1.0), seen)
    assert gain == pytest.approx(log_evidence(found, seen) - level_alone, abs=0.1)
