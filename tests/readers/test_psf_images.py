"""Images of the PSF."""

import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose
from scipy.special import j1

from bayestars.readers.psfs.read import read_psf


def radius(shape, centre):
    y, x = np.indices(shape)
    return np.hypot(x - centre[0], y - centre[1])


def moffat(shape=(41, 41), centre=(20, 20), width=3.0):
    values = (1 + (radius(shape, centre) / width) ** 2) ** -2.5
    return values / values.sum()


def airy(rayleigh):
    phase = 3.8317 * radius((61, 61), (30, 30)) / rayleigh + 1e-9
    return (j1(phase) / phase) ** 2


@pytest.mark.parametrize(
    "values",
    [
        7e5 * moffat(),
        moffat((40, 40), (19.5, 19.5)),
        np.pad(moffat(), 30),
        np.round(moffat(), 5),
        moffat() - 2e-6,
        *(airy(rayleigh) for rayleigh in (1.2, 2.5, 4)),
        np.outer([1, 4, 1], [1, 4, 1]),
        np.pad([[1.0]], 2),
    ],
)
def test_clean_images_are_only_normalised(values):
    psf = read_psf(values)
    assert_allclose(psf.values, values / values.sum(), rtol=1e-12)
    assert psf.centre == ((len(values) - 1) / 2,) * 2
    assert (psf.oversampling, psf.integrated, psf.notes) == (1, True, ())


@pytest.mark.parametrize(
    ("shape", "centre", "width"),
    [((40, 40), (20, 20), 3), ((200, 300), (71.3, 140.8), 5), ((21, 21), (10.3, 9.6), 1.5)],
)
def test_off_centre_cores_are_measured(shape, centre, width):
    psf = read_psf(moffat(shape, centre, width))
    assert_allclose(psf.centre, centre, atol=0.02)
    assert "core is at" in psf.notes[0]


@pytest.mark.parametrize(
    ("cards", "oversampling", "integrated"),
    [
        ({"OVERSAMP": 4}, 4, True),
        ({"OVERSAMP": 4, "PIXINTEG": False}, 4, False),
        ({"EXTNAME": "OVERSAMP", "OVERSAMP": 2, "DET_SAMP": 4}, 4, False),
        ({"EXTNAME": "DET_SAMP", "OVERSAMP": 4, "DET_SAMP": 4}, 1, True),
    ],
)
def test_header_describes_the_samples(cards, oversampling, integrated):
    hdu = fits.PrimaryHDU(moffat(), fits.Header(cards))
    psf = read_psf(hdu)
    assert (psf.oversampling, psf.integrated) == (oversampling, integrated)
    psf = read_psf(hdu, oversampling=3, integrated=not integrated)
    assert (psf.oversampling, psf.integrated) == (3, not integrated)


def test_stated_centre_is_kept_when_the_core_is_near_it():
    header = fits.Header({"PSFCENX": 15, "PSFCENY": 22, "OVERSAMP": 4})
    assert read_psf(fits.PrimaryHDU(moffat(centre=(15.2, 22)), header)).centre == (15, 22)


@pytest.mark.parametrize("noise", ["rays", "weighted rays", "white"])
def test_noisy_wings_are_smoothed_and_the_core_is_not(noise, rng):
    truth = moffat((101, 101), (50, 50))
    noisy = {
        "rays": rng.poisson(5e4 * truth),
        "weighted rays": rng.poisson(5e4 * truth) * rng.uniform(0.99, 1.01, truth.shape),
        "white": truth + rng.normal(0, 1e-5, truth.shape),
    }[noise]
    before, after = noisy / noisy.sum(), read_psf(noisy).values
    distance = radius(truth.shape, (50, 50))
    core, wings = distance < 3.5, distance > 15
    assert_allclose(after[core], before[core], rtol=4e-3 if noise == "white" else 2e-3)
    assert np.std((after - truth)[wings]) < 0.3 * np.std((before - truth)[wings])
    assert after[wings].sum() == pytest.approx(before[wings].sum(), rel=0.1)


def test_cut_off_wings_and_leftover_sky_are_doubted():
    assert "edge" in read_psf(moffat((7, 7), (3, 3), 4)).warnings[0]
    assert "Subtract its sky" in read_psf(moffat() + 1e-3).warnings[0]
    assert not read_psf(moffat()).warnings


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (np.ones((9, 9)), {}, "flat"),
        (np.random.default_rng(0).uniform(size=(30, 30)), {}, "flat"),
        (np.zeros((9, 9)), {}, "all zero"),
        (np.where(moffat() > 0.04, np.nan, moffat()), {}, "NaN"),
        (-moffat(), {}, "negative"),
        (moffat() - 0.002, {}, "negative"),
        (moffat()[20], {}, "2-D"),
        (np.stack([moffat()] * 2), {}, "2-D"),
        (moffat(), {"oversampling": 0}, "oversampling is 0"),
        (moffat(), {"integrated": "no"}, "True or False"),
    ],
)
def test_nonsense_is_refused(values, options, cause, refused):
    with refused(cause):
        read_psf(values, **options)


@pytest.mark.parametrize(
    ("name", "middle", "factor"), [("m2/psf.fits", 60, 5), ("fermi/psf.fits.gz", 10, 1)]
)
def test_real_psfs_come_through_unchanged(name, middle, factor, real_data):
    psf, stored = read_psf(real_data / name), fits.getdata(real_data / name).astype(float)
    assert_allclose(psf.values, stored / stored.sum(), rtol=1e-12)
    assert (psf.centre, psf.oversampling, psf.warnings) == ((middle, middle), factor, ())
