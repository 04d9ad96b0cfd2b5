"""Observations survive being saved."""

import dataclasses
import io

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from bayestars.observations.archive import from_arrays, to_arrays
from bayestars.readers.read import read


def round_trip(observation):
    file = io.BytesIO()
    np.savez(file, **to_arrays(observation))
    file.seek(0)
    with np.load(file, allow_pickle=False) as arrays:
        return from_arrays(arrays)


def assert_same(first, second):
    assert type(first) is type(second)
    if dataclasses.is_dataclass(first):
        assert_same(vars(first), vars(second))
    elif isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    else:
        assert_array_equal(first, second, strict=True)


def test_every_field_of_every_layout(image, rng):
    x, y = rng.uniform(0, 11, (2, 60))
    observations = [
        read(image, mask=image > 35, exposure=image, background=image, cutout=(8, 5, 6)),
        read(image, error=2.0, background="sloped"),
        read({"x": x, "y": y, "counts": np.ones(60), "area": x + 1}, read_noise=3),
        read({"x": x.round(), "y": y.round()}, exposure=image, background=0.2),
        read({"x": x, "y": y, "energy [eV]": x, "time": y}, flat=image),
        read(image, gain=2, read_noise=image, flat=image, saturation=38, excess_noise=1.4),
    ]
    for observation in observations:
        observation = dataclasses.replace(observation, name="ω Cen", warnings=("One.", "Two…"))
        assert_same(round_trip(observation), observation)


@pytest.mark.parametrize("sip", [False, True])
def test_wcs_gives_the_same_sky(image, sip):
    suffix = "-SIP" * sip
    cards = {"CTYPE1": "RA---TAN" + suffix, "CTYPE2": "DEC--TAN" + suffix, "RADESYS": "FK4"}
    cards |= {"CRVAL1": 1000 / 7, "CRVAL2": -100 / 3, "CRPIX1": 4.2, "CRPIX2": 7.7}
    cards |= {"CD1_1": -1e-3 / 3, "CD1_2": 1e-4 / 7, "CD2_1": 1e-4 / 7, "CD2_2": 1e-3 / 3}
    if sip:
        cards |= {"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-3 / 3, "B_1_1": -1e-3 / 7}
    observation = read(fits.PrimaryHDU(image, fits.Header(cards)))
    before, after = observation.wcs, round_trip(observation).wcs
    assert (after.sip is not None) == sip
    assert after.pixel_to_world(0, 0).frame.name == "fk4"
    places = [0, 500], [300, 11]
    expected = before.pixel_to_world_values(*places)
    assert_allclose(after.pixel_to_world_values(*places), expected, rtol=0, atol=1e-13)


def test_notes_keep_their_codes_and_old_archives_open(image):
    observation = read(image, gain=2)
    said = round_trip(observation).notes[0]
    assert (said.code, said.figures["value"]) == ("detector", 2)
    arrays = to_arrays(observation)
    old = {name: arrays[name] for name in ("counts", "grid", "read_noise", "name", "notes")}
    old |= {"warnings": arrays["warnings"], "sloped_background": np.array(True)}
    opened = from_arrays(old)
    assert (opened.notes, opened.background_form, opened.unit) == ((said,), "sloped", "")


def test_incomplete_archives_are_refused(image, refused):
    with refused("incomplete"):
        from_arrays({"counts": image})
