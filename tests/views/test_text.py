"""A result's units and headline, as printed."""

from dataclasses import replace

import pytest

from bayestars.views import text, units


def with_data(fit, gaussian=False, **changes):
    frame = replace(fit.first, gaussian=gaussian, observation=replace(fit.observation, **changes))
    return replace(fit, frames=(frame,))


@pytest.mark.parametrize(
    ("changes", "of_flux", "of_image"),
    [
        ({"unit": "electron / s"}, "electrons / s", "electrons / s per pixel"),
        ({"unit": "ph"}, "photons", "photons per pixel"),
        ({"unit": "MJy / sr"}, "MJy / sr summed over pixels", "MJy / sr"),
        ({"scale": "whole"}, "photons", "photons per pixel"),
        ({"scale": "whole", "gaussian": True}, "data units", "data units per pixel"),
    ],
)
def test_units_are_said_as_a_reader_would(pair, changes, of_flux, of_image):
    fit = with_data(pair, **changes)
    assert f"brighter than 60 {of_flux}," in text.answer(fit)
    assert units.of_image(fit, fit.first) == of_image


@pytest.mark.parametrize(
    ("changes", "assumed"),
    [
        ({"scale": "whole"}, True),
        ({"scale": "whole", "gaussian": True}, False),
        ({"scale": "photons"}, False),
    ],
)
def test_photons_are_an_assumption_only_for_whole_numbers_with_no_gain(pair, changes, assumed):
    assert units.photons_assumed(with_data(pair, **changes)) == assumed


def test_a_calibrated_limit_is_a_magnitude_too(pair):
    assert "AB magnitude 23.9 (60 " in text.answer(with_data(pair, jansky=1e-6 / 60))


def test_sky_places_line_up(pair):
    catalog = pair.catalog.copy()
    catalog["ra_err"] = [0.001, 0.5]
    columns = text.rounded_catalog(catalog)
    assert {len(cell.split(".")[1]) for cell in columns["ra"] + columns["dec"]} == {7}
