"""What a joint fit answers, against the scene that was simulated."""

import numpy as np
import pytest
import richer
from scipy import stats

import bayestars
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid


@pytest.fixture(scope="module")
def joint():
    return richer.joint()


def light_in(name):
    """As [row, column, star]."""
    psf = bayestars.Gaussian(float(richer.PSFS[name].partition(":")[2]))
    stars = np.column_stack([richer.SEEN[name], richer.FLUXES[name]])
    return np.stack([starlight(star[None], psf, Grid((28, 28))) for star in stars], axis=-1)


def test_each_band_has_its_flux_its_janskys_and_a_limit_where_the_star_is_dark(joint):
    catalog = joint.catalog
    for name, true in richer.FLUXES.items():
        assert np.all(abs(catalog[f"flux_{name}"] - true) < 4 * catalog[f"flux_{name}_err"])
        janskys = true[:3] * richer.JANSKYS[name]
        np.testing.assert_allclose(catalog[f"flux_jy_{name}"][:3], janskys, rtol=0.15)
        ab = -2.5 * np.log10(janskys / 3631)
        np.testing.assert_allclose(catalog[f"mag_ab_{name}"][:3], ab, atol=0.15)
    assert list(catalog["flags"]) == ["", "", "", "limit_i"]


def test_colours_are_ab_and_a_dark_band_gives_a_limit(joint):
    table = joint.colours("r", "i")
    true = -2.5 * np.log10(richer.FLUXES["r"][:3] / richer.FLUXES["i"][:3] / 4)
    assert np.all(abs(table["colour"][:3] - true) < 3.5 * table["colour_err"][:3])
    assert table["colour_err"][:3].max() < 0.1
    assert (table.meta["system"], list(table["limit"])) == ("AB", ["", "", "", "upper"])
    assert joint.colours("i", "r")["limit"][3] == "lower"


def test_frames_give_their_own_psf_sky_and_places(joint):
    first, second = joint.frames.values()
    assert (first.psf.fwhm, second.psf.fwhm) == (2.5, 3)
    assert second.background == pytest.approx(np.full((28, 28), 80), rel=0.02)
    assert second.expected == pytest.approx(light_in("i").sum(axis=-1) + 80, rel=0.1)
    assert np.all(abs(second.offset - richer.SLIP) < 3.5 * second.offset_err)
    assert second.offset_err.max() < 0.05
    assert not first.offset.any()
    assert np.transpose(second.place(*richer.PLACES.T)) == pytest.approx(richer.SEEN["i"], abs=0.1)


def test_membership_is_in_the_frame_that_is_named(joint):
    light = light_in("i")
    true = light / (light.sum(axis=-1, keepdims=True) + 80)
    np.testing.assert_allclose(joint.membership(frame="i")[..., :3], true[..., :3], atol=0.03)


def test_the_draws_have_a_band_dimension_and_every_frames_pixels(joint):
    posterior = joint.idata["posterior"]
    assert float(posterior["flux"].sel(band="i", star=1).mean()) == pytest.approx(6000, rel=0.05)
    assert float(posterior["background"].sel(frame="i").mean()) == pytest.approx(80, rel=0.02)
    pointwise = joint.idata["log_likelihood"]["counts"].mean(["chain", "draw"])
    for index, name in enumerate(richer.PSFS):
        true = stats.poisson.logpmf(
            richer.band(name).data, light_in(name).sum(-1) + richer.SKIES[name]
        )
        own = pointwise[pointwise["frame_index"] == index].values
        assert own.sum() == pytest.approx(true.sum(), abs=10)
        assert np.corrcoef(own, true.ravel())[0, 1] > 0.95


def test_pairs_totals_and_magnitudes_cover_each_band(joint):
    assert joint.pair().loc["flux_ratio_i"]["value"] == pytest.approx(2, rel=0.1)
    assert joint.total_flux([0, 1]).loc["total_flux_i"]["value"] == pytest.approx(9000, rel=0.05)
    assert joint.magnitudes({"i": 25})["mag_i"][1] == pytest.approx(15.555, abs=0.05)


def test_a_second_band_deepens_a_companion_limit(joint):
    alone = bayestars.fit(richer.band("r"), richer.PSFS["r"], **richer.QUIET)
    both, one = (result.companion_limits(1, [5])["flux_ratio"][0] for result in (joint, alone))
    assert 0.4 * one < both < 0.9 * one


def test_a_flare_shows_in_the_light_curves_and_counts_as_a_second_star():
    result = richer.flaring()
    table = result.light_curves()
    flare = table[table["star"] == np.argmax(result.catalog["x"])]
    assert flare["start", "stop", "limit"].as_array().tolist() == [
        (0, 300, True),
        (300, 400, False),
    ]
    assert flare["flux"][1] == pytest.approx(300, rel=0.15)
    assert "very strong evidence for two" in result.one_or_two().verdict


def test_a_star_that_a_frame_does_not_cover_has_no_flux_or_colour_there():
    counts = bayestars.simulate([[6, 6, 3000], [22, 6, 2000]], "gaussian:2", (12, 28), seed=1)
    part = bayestars.simulate([[6, 6, 1000]], "gaussian:2", 12, seed=2)
    result = bayestars.fit_joint(
        {"a": counts, "b": part}, "gaussian:2", align="exact", **richer.QUIET
    )
    (far,) = np.flatnonzero(result.catalog["x"] > 20)
    assert result.catalog["flags"][far] == "outside_b"
    assert np.isnan(result.colours("a", "b")["colour"]).tolist() == [far == 0, far == 1]
    assert np.flatnonzero(np.isnan(result.light_curves()["flux"])).tolist() == [2 * far + 1]
    assert " none " in str(result)


def test_mistakes_are_explained(joint, pair_fit, refused):
    with refused("no band 'z'; give one of 'r', 'i'"):
        joint.colours("r", "z")
    with refused("share one flux"):
        joint.colours("r", "r")
    with refused("no frame 'z'"):
        joint.membership(frame="z")
    with refused("use fit_joint"):
        pair_fit.light_curves()
