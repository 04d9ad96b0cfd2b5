import os
from pathlib import Path

import matplotlib
import pytest
from scenes import PAIR, PSF, quick_fit

import bayestars

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def pair_counts():
    return bayestars.simulate(PAIR, PSF, seed=3)


@pytest.fixture(scope="session")
def pair_fit(pair_counts):
    return quick_fit(pair_counts)


@pytest.fixture(scope="session")
def real_data():
    if "BAYESTARS_DATA" not in os.environ:
        pytest.skip("set BAYESTARS_DATA to the folder of real observations")
    return Path(os.environ["BAYESTARS_DATA"])
