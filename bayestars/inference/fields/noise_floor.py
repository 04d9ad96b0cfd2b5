"""Measuring how far a crowded field's bright pixels scatter beyond their photon noise.

No real PSF is exact, and among bright stars a flaw of 1% is many sigma. Left alone, the sampler
would patch each flaw with faint stars, and split the bright ones.
"""

from __future__ import annotations

import numpy as np

from bayestars.model.frame import Frame
from bayestars.support.arrays import Array

_FLOORS = np.append(0.0, np.geomspace(0.002, 0.1, 35))
_DECISIVE_GAIN = 15.0
# Student's t keeps a few badly fitted stars from setting the floor of all.
_DEGREES = 4.0
_SCALE = 0.68  # its fitted squared scale on unit Gaussian noise


def measure_floor(frame: Frame, expected: Array, sky: float) -> float:
    """The likeliest error as a fraction of the starlight; 0 unless the data insist on one.

    `frame` has no floor yet.
    """
    usable = frame.weight > 0
    variance = 1 / frame.weight[usable] if frame.gaussian else expected[usable] + frame.shift
    # Residuals are only Gaussian at high counts, which is also where a floor can matter.
    high = frame.gaussian | (variance > 50)
    light = np.maximum(expected - sky * frame.sky_maps.sum(axis=0), 0)[usable][high]
    squares, variance = ((frame.counts - expected)[usable][high]) ** 2, variance[high]

    def log_likelihood(floor: float) -> float:
        total = variance + (floor * light) ** 2
        misfit = (_DEGREES + 1) * np.log1p(squares / (_DEGREES * _SCALE * total))
        return -0.5 * float(np.sum(misfit + np.log(total)))

    gains = np.array([log_likelihood(floor) for floor in _FLOORS])
    return float(_FLOORS[gains.argmax()]) if gains.max() - gains[0] > _DECISIVE_GAIN else 0.0
