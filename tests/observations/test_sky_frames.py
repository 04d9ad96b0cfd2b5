"""Any frame that is fixed to the sky gives ICRS places; others are dropped with a warning."""

import pickle

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from bayestars import read


def image_in(longitude, latitude, **cards):
    cards = {"CTYPE1": longitude, "CTYPE2": latitude, "CRVAL1": 80.0, "CRVAL2": 20.0} | cards
    cards |= {
        "CRPIX1": 3.0,
        "CRPIX2": -9.0,
        "CD1_1": -0.4,
        "CD1_2": 0.1,
        "CD2_1": 0.1,
        "CD2_2": 0.4,
    }
    return fits.PrimaryHDU(np.ones((8, 8), int), fits.Header(cards))


@pytest.mark.parametrize(
    ("longitude", "latitude", "cards", "frame"),
    [
        ("ELON-TAN", "ELAT-TAN", {}, "barycentricmeanecliptic"),
        ("ELON-CAR", "ELAT-CAR", {}, "barycentricmeanecliptic"),
        ("ELAT-SIN", "ELON-SIN", {"LONPOLE": 140.0}, "barycentricmeanecliptic"),
        ("SLON-AIT", "SLAT-AIT", {"CRVAL1": 300.0, "CRVAL2": -50.0}, "supergalactic"),
        ("GLON-TAN", "GLAT-TAN", {}, "galactic"),
        ("RA---TAN", "DEC--TAN", {"RADESYS": "J2000"}, "fk5"),
        ("RA---TAN", "DEC--TAN", {"RADECSYS": "fk4"}, "fk4"),
    ],
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_places_are_those_of_the_headers_own_frame(longitude, latitude, cards, frame):
    image, x, y = image_in(longitude, latitude, **cards), [0, 7, 30], [0, 2, -20]
    own = WCS(image.header)
    angles = own.all_pix2world(x, y, 0)
    expected = SkyCoord(angles[own.wcs.lng], angles[own.wcs.lat], unit="deg", frame=frame)
    found = read(image).wcs.pixel_to_world(x, y)
    assert found.icrs.separation(expected.icrs).arcsec.max() < 1e-3


@pytest.mark.parametrize(
    "image", [image_in("HPLN-TAN", "HPLT-TAN"), image_in("RA---TAN", "DEC--TAN", RADESYS="GAPPT")]
)
def test_a_moving_frame_is_dropped(image):
    observation = read(image)
    assert observation.wcs is None
    assert "ICRS" in observation.warnings[0]


@pytest.mark.filterwarnings("error")
def test_a_worker_process_gets_the_wcs_without_a_warning():
    observatory = {"OBSGEO-X": 1e6, "OBSGEO-Y": 5e6, "OBSGEO-Z": 3e6, "DATE-OBS": "2020-01-01"}
    observation = read(image_in("RA---TAN", "DEC--TAN", **observatory))
    assert pickle.loads(pickle.dumps(observation)).wcs.wcs.crval.tolist() == [80, 20]
