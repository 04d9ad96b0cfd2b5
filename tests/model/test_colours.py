"""The learnt prior on colours, against the law that the stars were drawn from."""

import numpy as np

from bayestars.model.colours import Colours

CENTRE, SPREAD = np.array([0.3, -0.8]), np.array([0.1, 0.15])


def fluxes_of(rng, size):
    first = 1000 / rng.random(size)
    return first[:, None] * np.exp(np.insert(rng.normal(CENTRE, SPREAD, (size, 2)), 0, 0, axis=1))


def test_the_errors_of_faint_stars_do_not_widen_it(rng):
    fluxes = np.abs(rng.normal(fluxes_of(rng, 1000), 200))
    assert np.log(fluxes[:, 2] / fluxes[:, 0]).std() > 2 * SPREAD[1]
    learnt = Colours.learnt(fluxes)
    np.testing.assert_allclose(learnt.centre, CENTRE, atol=0.03)
    ratio = np.sqrt(np.diag(learnt.covariance)) / SPREAD
    assert np.all((ratio > 1) & (ratio < 1.4))


def test_a_few_odd_stars_do_not_widen_it(rng):
    fluxes = fluxes_of(rng, 60)
    fluxes[:4, 1] *= 20
    assert np.sqrt(Colours.learnt(fluxes).covariance[0, 0]) < 1.6 * SPREAD[0]


def test_a_law_from_few_stars_still_holds_new_ones(rng):
    distances = []
    for _ in range(100):
        learnt, new = Colours.learnt(fluxes_of(rng, 16)), fluxes_of(rng, 20)
        whitened = (np.log(new[:, 1:] / new[:, :1]) - learnt.centre) @ learnt.root.T
        distances.append(np.sum(whitened**2, axis=1))
    assert np.mean(np.array(distances) < -2 * np.log(0.1)) > 0.9
