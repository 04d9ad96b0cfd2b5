"""PSFs as they are published, against closed forms and photutils' own reading of them."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from numpy.testing import assert_allclose

from bayestars import read
from bayestars.model.psf.spec import as_psf
from bayestars.model.psf.varying import VaryingPSF
from bayestars.support.notes import find

OFFSETS = np.meshgrid(np.arange(-4, 5) - 0.25, np.arange(-4, 5) + 0.5)


def blob(fwhm, side=41, ratio=1.0):
    y, x = np.indices((side, side)) - side // 2
    values = 0.5 ** (4 * (x**2 + (ratio * y) ** 2) / fwhm**2)
    return values / values.sum()


def tangent(arcsec):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    return cards | {"CDELT1": -arcsec / 3600, "CDELT2": arcsec / 3600}


def hdu(values, **cards):
    return fits.PrimaryHDU(values, fits.Header(cards))


@pytest.mark.parametrize(
    ("own", "data", "oversampling", "integrated"),
    [
        (tangent(0.3), tangent(1.2), 4, False),
        ({"SECPIX": 0.3}, tangent(1.2), 4, True),
        ({"PIXSCALE": 0.3}, {"PIXSCALE": 0.75}, 2.5, True),
        ({"PIXELSCL": 0.303, "OVERSAMP": 4}, tangent(1.2), 4, True),
        ({"PIXELSCL": 0.3, "OVERSAMP": 4}, tangent(0.6), 2, True),
        (tangent(1.2) | {"OVERSAMP": 3}, tangent(1.2), 3, True),
        (tangent(1.19), tangent(1.2), 1, True),
        ({"OVERSAMP": 1, "DET_SAMP": 4}, {}, 1, True),
    ],
)
def test_scale_is_that_of_the_two_headers(image, own, data, oversampling, integrated):
    observation = read(hdu(image, **data))
    psf = as_psf(hdu(blob(8), **own), observation)
    assert psf.fwhm == pytest.approx(8 / oversampling, rel=0.01)
    assert (psf.integrated, psf.warnings) == (integrated, ())
    assert find(psf.notes, "psf_sampling").figures["oversampling"] == psf.oversampling
    assert as_psf(hdu(blob(8), **own), observation, oversampling=5).oversampling == 5


def test_a_scale_that_cannot_be_matched_is_doubted(image, refused):
    assert find(as_psf(hdu(blob(8), SECPIX=0.3), read(image)).warnings, "psf_scale_unmatched")
    with refused("omit them"):
        as_psf("gaussian:3", oversampling=2)


def test_stpsf_extensions_and_share(tmp_path):
    cards = {"OVERSAMP": 4, "DET_SAMP": 4, "NORMALIZ": "first"}
    widths = {"DET_SAMP": 2, "OVERDIST": 9, "DET_DIST": 2.25}
    rest = [fits.ImageHDU(0.9 * blob(w), fits.Header(cards), name) for name, w in widths.items()]
    path = tmp_path / "psf.fits"
    fits.HDUList([hdu(0.9 * blob(8), EXTNAME="OVERSAMP", **cards), *rest]).writeto(path)
    best, chosen = as_psf(path), as_psf(path, hdu="DET_SAMP")
    assert "HDU 2 (OVERDIST)" in best.notes[0] and "HDU 1 (DET_SAMP)" in chosen.notes[0]
    assert (best.oversampling, best.integrated) == (4, False)
    assert (chosen.oversampling, chosen.integrated) == (1, True)
    assert_allclose(best.values, 0.9 * blob(9))


def psfex(images, **cards):
    count, side = len(images), images.shape[1]
    column = fits.Column(
        "PSF_MASK", f"{images.size}D", dim=f"({side},{side},{count})", array=[images]
    )
    cards |= {"PSF_SAMP": 0.5, "PSFAXIS1": side, "PSFAXIS2": side, "PSFAXIS3": count}
    return fits.BinTableHDU.from_columns([column], fits.Header(cards), name="PSF_DATA")


def context(n, name, zero, scale, group=1):
    return {f"POLNAME{n}": name, f"POLZERO{n}": zero, f"POLSCAL{n}": scale, f"POLGRP{n}": group}


def test_psfex_polynomial(refused):
    terms = np.array([blob(6), *(blob(6.5 + k / 4) - blob(6) for k in range(5))])
    cards = context(1, "X_IMAGE", 101, 200) | context(2, "YWIN_IMAGE", 51, 400)
    psf = as_psf(psfex(terms, POLNAXIS=2, POLDEG1=2, **cards))
    u, v = 0.25, -0.1
    expected = np.tensordot([1, u, u * u, v, u * v, v * v], terms, 1)
    assert psf.varies and psf.oversampling == 2 and psf.fwhm == pytest.approx(3, rel=0.01)
    assert_allclose(psf.at(150, 10).values, expected, atol=1e-12)
    cards = context(1, "MAG_AUTO", 20, 5) | context(2, "Y_IMAGE", 51, 400, group=2)
    psf = as_psf(psfex(terms[:4], POLNAXIS=2, POLDEG1=1, POLDEG2=1, **cards))
    assert_allclose(psf.at(150, 10).values, terms[0] + v * terms[2], atol=1e-12)
    with refused("does not describe its 5 images"):
        as_psf(psfex(terms[:5], POLNAXIS=2, POLDEG1=1, POLDEG2=1, **cards))


def assert_like(psf, model, x, y):
    theirs = model.evaluate(x + OFFSETS[0], y + OFFSETS[1], 1.0, x, y)
    assert_allclose(psf.at(x, y).density(*OFFSETS), theirs, atol=1e-4 * theirs.max())


def test_photutils_models():
    models = pytest.importorskip("photutils.psf")
    single = models.ImagePSF(
        np.roll(14 * blob(8, ratio=1.3), 2, 1), oversampling=4, origin=(22, 20)
    )
    assert_like(as_psf(single), single, 3, 4)
    places = [(x, y) for x in (0, 40, 100) for y in (60, 10)]
    stack = np.array([15 * blob(7 + k / 2, ratio=1.2) for k in range(6)])
    grid = models.GriddedPSFModel(NDData(stack, meta={"grid_xypos": places, "oversampling": 4}))
    for x, y in ((70, 20), (5, 55)):
        assert_like(as_psf(grid), grid, x, y)


@pytest.mark.parametrize(("across", "up", "chip"), [(3, 2, None), (9, 10, 2)])
def test_stdpsf_libraries(across, up, chip, tmp_path, refused):
    models = pytest.importorskip("photutils.psf")
    rows = [0, 512, 1024, 1536, 2048, 2049, 2560, 3072, 3584, 4096]
    cards = {f"IPSFX{i + 1:02}": 512 * i if i < across else 9999 for i in range(10)}
    cards |= {f"JPSFY{j + 1:02}": rows[j] for j in range(10)}
    stack = np.array([16 * blob(7 + k % 7 / 2) for k in range(across * up)])
    path = tmp_path / "library.fits"
    hdu(stack, NXPSFS=across, NYPSFS=up, **cards).writeto(path)
    theirs = models.GriddedPSFModel.read(str(path), format="stdpsf", detector_id=chip)
    assert_like(as_psf(path, hdu=chip), theirs, 700, 300)
    if chip:
        with refused("2 chips.*psf_hdu"):
            as_psf(path)


@pytest.mark.parametrize(("version", "widths"), [("1.2.1", [6, 7, 8, 9]), ("2.1.0", [6, 8, 7, 9])])
def test_stpsf_grid_places_are_y_then_x(version, widths):
    places = ["(0.0, 0.0)", "(50.0, 0.0)", "(np.float64(0.0), np.float64(90.0))", "(50, 90)"]
    cards = {f"DET_YX{k}": place for k, place in enumerate(places)}
    stack = np.array([15 * blob(width) for width in widths])
    psf = as_psf(hdu(stack, OVERSAMP=4, VERSION=version, **cards))
    assert_allclose(psf.at(90, 0).values, 15 / 16 * blob(8))
    assert_allclose(psf.at(-30, 25).values, 15 / 32 * (blob(6) + blob(7)))


def test_a_varying_psf_is_saved_whole(tmp_path):
    terms = [0.97 * blob(6), blob(7) - blob(6), blob(6, ratio=1.1) - blob(6)]
    polynomial = VaryingPSF.polynomial(
        terms, [(0, 0), (1, 0), (0, 2)], (10, 20), (5, 40), oversampling=2.5, integrated=False
    )
    assert_allclose(polynomial.at(15, 0).values, terms[0] + terms[1] + terms[2] / 4)
    cards = {"DET_YX0": "(3, 0)", "DET_YX1": "(3, 30)"}
    for psf in (polynomial, as_psf(hdu(np.array([blob(3), blob(4)]), OVERSAMP=1, **cards))):
        psf.save(tmp_path / "psf.fits", overwrite=True)
        again = as_psf(tmp_path / "psf.fits")
        assert_allclose(again.at(13, 4).density(*OFFSETS), psf.at(13, 4).density(*OFFSETS))
        assert again.integrated == psf.integrated


@pytest.mark.parametrize(
    ("data", "name", "oversampling"),
    [
        ("spitzer/image.fits", "spitzer/psf.fits", 1.2 / 0.30325),
        ("jwst/nircam.fits", "jwst/psf.fits", 1),
        ("decam/image.fits", "decam/psfex.fits", 1),
        ("fermi/counts.fits.gz", "fermi/psf.fits.gz", 1),
        ("fermi/events.fits.gz", "fermi/psf.fits.gz", 20),
    ],
)
def test_published_psfs(data, name, oversampling, real_data):
    psf = as_psf(real_data / name, read(real_data / data))
    assert psf.oversampling == pytest.approx(oversampling) and not psf.warnings
