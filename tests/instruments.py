"""Responses that tests share."""

import numpy as np

import bayestars

FWHM, SIGMA = 3.4, 3.4 / 2.354820045
SORTER = bayestars.ModeSorter(FWHM, centre=(7.5, 7.5))
_WAVES = np.random.default_rng(0).uniform(-2, 2, (3, 60))


def fringes(x, y):
    """Sixty gratings of different periods and directions."""
    return (1 + np.cos(np.c_[x, y, 3 + 0 * x] @ _WAVES)) / 120


MASK = bayestars.Response(fringes, region=(2, 12, 4, 12))


def with_camera(truth, sorter=SORTER, seed=1, **options):
    psfs = {"camera": bayestars.Gaussian(FWHM), "sorter": sorter}
    frames = {
        "camera": bayestars.simulate(truth, psfs["camera"], 16, seed=seed),
        "sorter": bayestars.simulate(truth, SORTER, seed=seed),
    }
    bands = dict.fromkeys(frames, "v")
    return bayestars.fit_joint(frames, psfs, bands=bands, seed=seed, progress=False, **options)
