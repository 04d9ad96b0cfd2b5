import os
from contextlib import contextmanager
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from camera import Camera
from scenes import PAIR, PSF, quick_fit

import bayestars
from bayestars.support.errors import InputError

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


@pytest.fixture(scope="session")
def camera():
    return Camera()


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def image(rng):
    """Not square, so that swapped axes show."""
    return rng.poisson(30, (12, 17))


@pytest.fixture
def sky_wcs():
    """Arcsecond pixels, with pixel (8, 5) at RA 150, Dec 60."""
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 60.0}
    cards |= {"CRPIX1": 9.0, "CRPIX2": 6.0, "CDELT1": -1 / 3600, "CDELT2": 1 / 3600}
    return WCS(fits.Header(cards))


@pytest.fixture
def events(rng):
    """An X-ray event table, with X = 4096.5, Y = 4000.5 at RA 83.8, Dec -5.4."""
    size = 3000
    sky = {"coord_unit": "deg", "format": "D"}
    return fits.BinTableHDU.from_columns(
        [
            fits.Column("TIME", "D", array=np.arange(size)),
            fits.Column("X", array=rng.uniform(4080, 4112, size), coord_type="RA---TAN",
                        coord_ref_point=4096.5, coord_ref_value=83.8, coord_inc=-1e-4, **sky),
            fits.Column("Y", array=rng.uniform(3990, 4014, size), coord_type="DEC--TAN",
                        coord_ref_point=4000.5, coord_ref_value=-5.4, coord_inc=1e-4, **sky),
            fits.Column("ENERGY", "E", unit="eV", array=rng.uniform(300, 9000, size)),
        ],
        name="EVENTS",
    )  # fmt: skip


@pytest.fixture
def refused():
    """Expects an InputError of one line that matches a pattern."""

    @contextmanager
    def expect(pattern):
        with pytest.raises(InputError, match=pattern) as caught:
            yield
        assert "\n" not in str(caught.value)

    return expect
