"""PSFs and their pixel integrals, against closed forms and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import config_of
from scipy import integrate, special

import bayestars
from bayestars import Airy, Gaussian, ImagePSF, InputError, Moffat, Observation
from bayestars.kernels.likelihood import load
from bayestars.kernels.state import new_state
from bayestars.model.psf.flexible import TERMS, FlexiblePSF
from bayestars.model.psf.spec import as_psf
from bayestars.model.scene import Scene
from bayestars.model.simulate import starlight
from bayestars.observations.layouts import Grid, Scattered
from bayestars.studies.psf_flaws import with_coma


def painted(psf, x, y, layout=None):
    layout = layout or Grid((21, 25))
    scene = Scene.plain(Observation(np.ones(layout.shape), layout), psf)
    state = new_state(scene.packed)
    load(scene.packed, state, config_of([x, y, 1.0], 0.0))
    return scene.as_observed(state.expected)


def gaussian_in_pixels(fwhm, x, y, shape=(21, 25)):
    def along(centre, n):
        return np.diff(special.ndtr((np.arange(n + 1) - 0.5 - centre) * 2.354820045 / fwhm))

    return np.outer(along(y, shape[0]), along(x, shape[1]))


@pytest.mark.parametrize("psf", [Gaussian(2.5), Moffat(3, 2.2), Airy(4)], ids=str)
def test_width_and_total(psf):
    assert psf.density(psf.fwhm / 2, 0.0) / psf.density(0.0, 0.0) == pytest.approx(0.5, rel=1e-6)
    radius = np.linspace(0, 4000, 400_001)
    total = integrate.simpson(2 * np.pi * radius * psf.density(radius, 0.0), x=radius)
    assert total == pytest.approx(1, abs=3e-4)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.floats(0.6, 8), st.floats(-1, 25), st.floats(-1, 21))
def test_a_gaussian_is_integrated_over_pixels(fwhm, x, y):
    peak = gaussian_in_pixels(fwhm, 12, 10).max()
    error = painted(Gaussian(fwhm), x, y) - gaussian_in_pixels(fwhm, x, y)
    assert np.abs(error).max() < 1e-3 * peak


@pytest.mark.parametrize("psf", [Moffat(1.5, 1.8), Airy(4)], ids=str)
def test_tables_match_quadrature(psf):
    exact = starlight(np.array([[11.3, 9.6, 1.0]]), psf, Grid((21, 25)))
    assert np.abs(painted(psf, 11.3, 9.6) - exact).max() < 5e-4 * exact.max()


def test_scattered_pixels_of_many_sizes():
    rng = np.random.default_rng(0)
    layout = Scattered(*rng.uniform(0, 12, (2, 300)), rng.uniform(0.3, 1.5, 300))
    exact = starlight(np.array([[6.2, 5.1, 1.0]]), Airy(4), layout)
    assert np.abs(painted(Airy(4), 6.2, 5.1, layout) - exact).max() < 3e-3 * exact.max()


@pytest.mark.parametrize("integrated", [True, False])
def test_an_oversampled_image_is_integrated_once(integrated):
    offsets = np.arange(-32, 33) / 4
    line = np.exp(-0.5 * (offsets * 2.354820045 / 2) ** 2)
    if integrated:
        line = np.diff(special.ndtr((offsets[:, None] + [-0.5, 0.5]) * 2.354820045 / 2)).ravel()
    psf = ImagePSF.read(np.outer(line, line), oversampling=4, integrated=integrated)
    exact = gaussian_in_pixels(2, 11.3, 9.6)
    assert np.abs(painted(psf, 11.3, 9.6) - exact).max() < 1e-3 * exact.max()


def test_a_flexible_psf_keeps_its_total_and_has_the_right_derivatives():
    psf = FlexiblePSF.around(Moffat(2, 4), 0.1)
    values = np.random.default_rng(0).normal(0, 0.1, len(psf.free))
    dx, dy = np.meshgrid(*[np.arange(-30, 30, 0.2)] * 2)
    assert psf.with_terms(values).density(dx, dy).sum() * 0.04 == pytest.approx(1, abs=5e-4)
    dx, dy = dx[::9, ::9], dy[::9, ::9]
    for slope, step in zip(
        psf.with_terms(values).derivatives(dx, dy), 1e-4 * np.eye(len(values)), strict=True
    ):
        change = psf.with_terms(values + step).density(dx, dy) - psf.with_terms(
            values - step
        ).density(dx, dy)
        np.testing.assert_allclose(slope, change / 2e-4, atol=2e-6)


@pytest.mark.parametrize("far", [-1.0, 0.7])
def test_far_wings_scale_the_distant_light_and_keep_the_total(far):
    base = Moffat(2, 1.3)
    plain = FlexiblePSF.unknown(base, 0.1)
    psf = plain.with_terms(far * (np.array(TERMS)[plain.free] == "far_wings"))
    radii = np.geomspace(1e-4, 1e9, 4000)
    ratio = psf.density(radii, 0 * radii) / base.density(radii, 0 * radii)
    assert ratio[-1] / ratio[0] == pytest.approx(np.exp(far))
    rings = 2 * np.pi * radii**2 * psf.density(radii, 0 * radii)
    assert np.trapezoid(rings, np.log(radii)) == pytest.approx(1, abs=2e-3)


def test_coma_matches_diffraction_by_a_comatic_pupil():
    psf, (dx, dy) = FlexiblePSF.around(Airy(4), 0.05), np.meshgrid(*[np.arange(-12.0, 13)] * 2)
    true = with_coma(4, 0.02).density(dx, dy)
    terms = (np.array(TERMS)[psf.free] == "coma_x") * np.array([[-0.02], [0], [0.02]])
    errors = [np.abs(psf.with_terms(values).density(dx, dy) - true).max() for values in terms]
    assert min(errors[::2]) < errors[1] / 20


def test_a_saved_psf_is_the_same_psf(tmp_path):
    psf = FlexiblePSF.around(Moffat(2, 1.6), 0.1)
    psf = psf.with_terms(np.random.default_rng(1).normal(0, 0.1, len(psf.free)))
    psf.save(tmp_path / "psf.fits")
    before, after = (painted(one, 11.3, 9.6) for one in (psf, as_psf(tmp_path / "psf.fits")))
    assert np.abs(after - before).max() < 1e-3 * before.max()


@pytest.mark.parametrize(
    "spec",
    ["airy:", "airy:-1", "gaussian:nan", "moffat:2", "moffat:2,1", "lorentz:2", 3, "airy:1e6"],
)
def test_nonsense_psfs_are_refused(spec):
    with pytest.raises(InputError, match="PSF"):
        bayestars.fit(np.ones((8, 8), int), spec, progress=False)
