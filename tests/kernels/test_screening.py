"""The screen may be rough, but must judge a move and its reverse alike."""

import numba
import numpy as np
import pytest
from scenes import config_of, scene_of

import bayestars
from bayestars.inference.fitting.workspace import Workspace
from bayestars.kernels.jump.screening import rough_chi_square

PSF, SKY = "moffat:3,3", 200.0
EXCHANGES = {
    "death": ([[20.3, 18.6, 3000]], np.empty((0, 3))),
    "merge": ([[19.0, 18.6, 3000], [22.5, 19.6, 2000]], [[20.4, 19.0, 5000]]),
    "trade": ([[18, 19, 900], [23, 19, 1500]], [[19, 19, 1400], [24.4, 19, 1000]]),
}


@numba.njit
def rough(packed, state, index, leaving, arriving):
    return rough_chi_square(packed, state, index, leaving, arriving)


@pytest.mark.parametrize("name", EXCHANGES)
def test_its_chi_square_is_near_the_true_one_both_ways(name):
    configs = [config_of(stars, SKY) for stars in EXCHANGES[name]]
    counts = bayestars.simulate(EXCHANGES[name][0], PSF, 40, background=SKY, seed=1)
    scene = scene_of(counts, bayestars.Moffat(3, 3))
    old, new = works = [Workspace(scene, config) for config in configs]
    there, back = (
        rough(scene.packed, work.state, 0, np.arange(work.state.filled[0]), other.stars)
        for work, other in zip(works, configs[::-1], strict=True)
    )
    assert there == pytest.approx(back, rel=1e-9)
    exact = np.sum((new.expected() - old.expected()) ** 2 / old.expected())
    assert 1 / 3 < there / exact < 2  # too low only costs time
