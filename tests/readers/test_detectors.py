"""What an image says of its detector: maps, units, flags, saturation and footprints."""

import numpy as np
import pytest
import tifffile
from astropy import units
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from bayestars.observations.archive import from_arrays, to_arrays
from bayestars.observations.cutouts import crop
from bayestars.readers.frames import read_frames
from bayestars.readers.read import read
from bayestars.support.notes import find

Y, X = np.indices((48, 56))


def star(peak, fwhm=3.0, x=24.3, y=23.6):
    return peak * (1 + 1.28 * ((X - x) ** 2 + (Y - y) ** 2) / fwhm**2) ** -2.5


def hdu(values, **cards):
    made = fits.PrimaryHDU(values)
    made.header.update(cards)
    return made


def planes(cards, **arrays):
    return fits.HDUList(
        [hdu(None, **cards), *(fits.ImageHDU(v, name=k) for k, v in arrays.items())]
    )


def test_maps_of_the_camera_survive_cutting_and_rereading(image, rng):
    gain, bias, noise, flat = rng.uniform(1, 2, (4, *image.shape))
    maps = {"gain": gain, "bias": bias, "read_noise": noise, "flat": flat}
    whole = read(image, **maps, excess_noise=1.4, saturation=39)
    limit = np.where(image >= 39, (39 - bias) * gain, np.nan)
    for part in (
        read(image, **maps, excess_noise=1.4, saturation=39, cutout="2:9,1:8"),
        read(whole, cutout="2:9,1:8"),
        crop(from_arrays(to_arrays(whole)), (2, 9, 1, 8)),
    ):
        assert_allclose(part.counts, np.where(image >= 39, 0, (image - bias) * gain)[1:8, 2:9])
        assert_allclose(part.flat, flat[1:8, 2:9] / flat.mean())
        assert_allclose(part.read_noise, noise[1:8, 2:9])
        assert_allclose(part.lower_limit, limit[1:8, 2:9])
        assert (part.scale, part.unit, part.excess_noise) == ("photons", "electron", 1.4)
    assert np.isfinite(limit[1:8, 2:9]).any()
    assert read(whole, mask=image >= 39).lower_limit is None


@pytest.mark.parametrize(
    ("cards", "gain", "read_noise"),
    [
        ({"GAIN": (0.25, "[ADU/e-]"), "RDNOISE": (2, "[ADU] read noise")}, 4, 8),
        ({"GAIN": (4, "electrons per ADU"), "RDNOISE": (2, "e- rms")}, 4, 2),
        ({"GAIN": "0.5 DN/electron", "RDNOISE": (3, "i.e. in e-")}, 2, 3),
        ({"BUNIT": "electron", "GAIN": 4, "RDNOISE": (2, "DN")}, 1, 8),
    ],
)
def test_cards_are_read_in_their_own_units(image, cards, gain, read_noise):
    observation = read(hdu(image, **cards))
    assert_allclose(observation.counts, gain * image)
    assert observation.read_noise == read_noise


def test_padded_bits(rng):
    electrons = rng.poisson(40 + star(3000))
    padded = np.minimum(16 * (electrons + 50) + 65000 * (X + Y == 0), 65520).astype("u2")
    observation = read(hdu(padded, EGAIN=1.0))
    assert_allclose(observation.counts[1:], electrons[1:] + 50)
    assert observation.lower_limit[0, 0] == 4095
    for as_stored in (read(hdu(padded, EGAIN=1 / 16)), read(padded, gain=1 / 16)):
        assert_allclose(as_stored.counts[1:], electrons[1:] + 50)
    assert find(read(padded).notes, "common_step").figures == {"step": 16}


@pytest.mark.parametrize(
    ("cards", "unit", "flux"),
    [
        ({"BUNIT": "mJy/pixel"}, "mJy", 1 * units.mJy),
        ({"BUNIT": "MJy/sr"}, "MJy/sr", units.MJy / units.sr * (2 * units.arcsec) ** 2),
        ({"BUNIT": "MJy/sr", "PIXAR_SR": 1e-13}, "MJy/sr", 1e-7 * units.Jy),
        ({"BUNIT": "JY/BEAM", "BMAJ": 1 / 360, "BMIN": 1 / 720}, "Jy/beam", 4 / 56.6545 * units.Jy),
        ({"BUNIT": "nanomaggies"}, "3.631 uJy", 22.5 * units.ABmag),
        ({"BUNIT": "ELECTRONS/S", "PHOTFNU": 1e-7}, "electron/s", 1e-7 * units.Jy),
        (
            {"BUNIT": "ELECTRONS", "PHOTFLAM": 1e-19, "PHOTPLAM": 8e3, "EXPTIME": 100},
            "electron",
            1e-21 * units.erg / units.s / units.cm**2 / units.AA,
        ),
        ({"MAGZP": (25, "AB zero point"), "GAIN": 10}, "electron", 27.5 * units.ABmag),
        ({"BUNIT": "adu", "FLUXMAG0": 1e10}, "adu", 25 * units.ABmag),
        ({"BUNIT": "ADU", "MAGZP": (25, "Vega")}, "adu", None),
        ({"BUNIT": "furlongs of light"}, "", None),
    ],
)
def test_units_and_janskys(image, cards, unit, flux):
    observation = read(hdu(image / 7, PIXSCALE=2, **cards))
    assert units.Unit(observation.unit) == units.Unit(unit)
    expected = None
    if flux is not None:
        expected = flux.to_value("Jy", units.spectral_density(8e3 * units.AA))
    assert observation.jansky == (expected and pytest.approx(expected, rel=1e-3))


def test_weights(rng):
    sigma = np.where(X < 20, 6.0, 1.5)
    values, weight = rng.normal(star(50), sigma), sigma**-2
    weight[0, :2] = -1e-7, 1e-7  # zeros, after lossy compression
    for observation in (read(values, weight=weight), read(planes({}, SCI=values, WHT=weight))):
        assert np.argwhere(observation.mask).tolist() == [[0, 0], [0, 1]]
        assert_allclose(observation.error[1:], sigma[1:])
    assert_allclose(read(planes({}, SCI=values, WHT=900 * weight)).error[1:], sigma[1:], rtol=0.06)
    assert read(planes({}, SCI=values, WHT=weight), error="none").error is None


def test_planes_named_only_by_their_type(image):
    kinds = {"IMAGE": image / 3, "MASK": 32 + (image > 38), "VARIANCE": 0 * image + 9.0}
    cards = {"MP_BAD": 0, "HIERARCH MP_DETECTED": 5}
    hdus = [fits.ImageHDU(v, fits.Header(cards | {"EXTTYPE": k})) for k, v in kinds.items()]
    observation = read(fits.HDUList([hdu(None), *hdus]))
    assert_array_equal(observation.mask, image > 38)
    assert_allclose(observation.error, 3)


def test_each_chip_gets_its_own_map(image, tmp_path):
    planes({}, A=image * 0 + 1.0, B=image * 0 + 4.0).writeto(tmp_path / "weight.fits")
    chips = planes({}, A=image, B=image)
    assert_allclose(read(chips, hdu="B", weight=tmp_path / "weight.fits").error, 0.5)


@pytest.mark.parametrize(
    ("cards", "masked", "limits"),
    [
        ({}, [1, 4, 32, 64, 256, 8192], []),
        ({"TELESCOP": "JWST"}, [1], []),
        ({"TELESCOP": "HST", "INSTRUME": "ACS"}, [1, 4, 32, 256, 8192], [256]),
        ({"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": "IR"}, [1, 4, 32, 256], [256]),
        ({"MP_BAD": 0, "MP_CR": 6, "HIERARCH MP_DETECTED": 5}, [1, 64], []),
    ],
)
def test_quality_bits_by_mission(image, cards, masked, limits):
    bits = np.zeros(image.shape, "u4")
    bits[0, :6] = 1, 4, 32, 64, 256, 8192
    observation = read(planes(cards, SCI=image, DQ=bits))
    assert bits[observation.mask].tolist() == masked
    if limits:
        assert bits[observation.lower_limit == image].tolist() == limits


@pytest.mark.parametrize(("peak", "unevenness"), [(1e5, 0), (5e6, 0), (5e5, 0.005), (5e6, 0.01)])
def test_flat_tops_are_lower_limits(peak, unevenness, rng):
    counts = rng.poisson(200 + star(peak))
    values = np.minimum(counts, 50_000) / rng.normal(1, unevenness, X.shape)
    observation = read(values)
    assert observation.mask[counts >= 50_000].all() and not observation.mask[counts < 45_000].any()
    assert_allclose(observation.lower_limit[observation.mask], 50_000, rtol=0.08)
    assert read(values, saturation="none").mask is None


def test_stars_and_dark_skies_are_left_alone(rng):
    for _ in range(150):
        fwhm, peak, sides = rng.uniform(1.5, 8), 10 ** rng.uniform(0, 5), rng.integers(1, 6)
        ring = (
            24 + 24j + rng.uniform(0.1, 0.7) * fwhm * np.exp(2j * np.pi * np.arange(sides) / sides)
        )
        light = sum(star(peak, fwhm, z.real, z.imag) for z in ring)
        light = rng.choice([light, light**3 / light.max() ** 2]) + rng.choice([0, 0.01, 0.7, 50])
        for values in (rng.poisson(light), rng.poisson(light) // 20, light):
            observation = read(values)
            assert observation.mask is None and not observation.warnings
    hot = rng.poisson(200, X.shape)
    hot[:, 30] = 60_000
    assert read(hot).lower_limit is None


REGIONS = {
    "circle": np.hypot(X - 24, Y - 24) > 18,
    "rotated": abs(X - 26) + abs(Y - 24) > 28,
    "gap": abs(X - 42) < 2,
}


@pytest.mark.parametrize("region", REGIONS)
@pytest.mark.parametrize("sky", ["faint", "bright", "filled", "resampled"])
def test_blank_regions_are_no_data(region, sky, rng):
    outside, values = REGIONS[region], rng.poisson(star(80) + (0.8 if sky == "faint" else 40))
    if sky == "resampled":
        values = ndimage.gaussian_filter(values - 40.0, 0.8)
    values = np.where(outside, -999 if sky == "filled" else 0, values)
    mask = read(values).mask
    assert mask[outside].mean() >= (0.97 if sky == "faint" else 1)
    assert mask[~outside].mean() <= (0.08 if sky == "faint" else 0)
    assert read(values, footprint=False).mask is None


def test_dark_margins_are_no_data_unless_they_hold_stars(rng):
    dark = (X >= 46) | (Y < 5)
    values = rng.normal(1000 + ~dark * rng.poisson(100 + star(900)), 4)
    assert_array_equal(read(values).mask, dark)
    assert read(rng.normal(star(900) + star(900, x=50) + 100 * (X < 44), 4)).mask is None


def test_bayer_mosaics_are_named(rng):
    mosaic = rng.poisson((300 + star(900)) * np.tile([[0.6, 1], [1, 0.45]], (24, 28)))
    for source in (mosaic, hdu(rng.poisson(3, X.shape), BAYERPAT="RGGB")):
        assert find(read(source).warnings, "bayer")
    assert not read(mosaic, mask=(X + Y) % 2 == 0).warnings
    assert not read(rng.poisson(300 + 50 * (X % 2) + 5 * Y)).warnings


def test_grey_pictures(image, tmp_path, refused):
    path, image, levels = tmp_path / "a.tif", image.astype("u1"), np.arange(256)
    ramp, shuffled = 257 * levels, 257 * (levels * 7 % 256)
    for palette, expected in (([ramp] * 3, image), ([shuffled] * 3, image * 7)):
        tifffile.imwrite(path, image, photometric="palette", colormap=np.array(palette, "u2"))
        assert_array_equal(read(path, saturation="none").counts, expected)
    tifffile.imwrite(path, np.dstack([image] * 3), photometric="rgb")
    assert_array_equal(read(path).counts, image)
    tifffile.imwrite(
        path, image, photometric="palette", colormap=np.array([ramp, shuffled, ramp], "u2")
    )
    with refused("colour"):
        read(path)


@pytest.mark.parametrize("words", [("False", "True"), ("FALSE", "TRUE"), ("F", "T"), ("no", "yes")])
def test_masks_in_words(image, words, tmp_path):
    rows = [f"{x},{y},{n},{words[int(n > 35)]}" for (y, x), n in np.ndenumerate(image)]
    (tmp_path / "a.csv").write_text("\n".join(["x,y,counts,mask", *rows]))
    assert_array_equal(read(tmp_path / "a.csv").mask, image > 35)


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_plate_solutions(image):
    cards = {"PLTRAH": 8, "PLTRAM": 3, "PLTRAS": 1.0, "PLTDECSN": "-", "PLTDECD": 10, "PLTDECM": 5}
    cards |= {"PLTDECS": 0.0, "EQUINOX": 2000.0, "CNPIX1": 900, "CNPIX2": 12000}
    cards |= {"XPIXELSZ": 25.0, "YPIXELSZ": 25.0, "PPO3": 175000.0, "PPO6": 175000.0}
    cards |= {
        f"AMD{axis}{k}": {1: 67.2, 4: 1e-4}.get(k, 0.0) for axis in "XY" for k in range(1, 14)
    }
    plate = hdu(image, **cards)
    expected = WCS(plate.header).pixel_to_world(3, 9)
    for observation in (read(plate), from_arrays(to_arrays(read(plate)))):
        assert observation.wcs.pixel_to_world(3, 9).separation(expected).arcsec < 1e-3
        assert observation.pixel_scale == pytest.approx(1.68, rel=0.01)


@pytest.mark.parametrize(("mission", "good"), [("Kepler", [0, 1, 2]), ("TESS", [0, 3]), ("", [0])])
def test_target_pixel_files(mission, good, rng, sky_wcs):
    cube = rng.normal(100, 2, (6, 5, 7))
    cube[5], cube[:, 0, 0] = np.nan, np.nan
    cells = {"FLUX": cube, "FLUX_ERR": 0 * cube + 2}
    columns = [fits.Column(k, "35D", "e-/s", dim="(7,5)", array=v) for k, v in cells.items()]
    columns.append(fits.Column("QUALITY", "J", array=[0, 16, 128, 256, 32, 0]))
    aperture = fits.ImageHDU(np.ones((5, 7), "i4"), sky_wcs.to_header(), "APERTURE")
    file = fits.HDUList(
        [hdu(None, TELESCOP=mission), fits.BinTableHDU.from_columns(columns), aperture]
    )
    mean = read(file)
    assert_allclose(mean.counts, np.nan_to_num(cube[good].mean(axis=0)))
    assert_allclose(mean.error, 2 / np.sqrt(len(good)))
    assert mean.unit == "electron / s" and mean.wcs is not None
    assert_allclose([frame.counts for frame in read_frames(file)], np.nan_to_num(cube[good]))


@pytest.mark.parametrize(
    ("cards", "origin", "day"),
    [
        ({"BJDREFI": 2457000, "BJDREFF": 0.0, "TIMEUNIT": "d"}, 56999.5, 1),
        ({"MJDREF": 50814.0, "TIMEPIXR": 0.0, "TIMEDEL": 8640.0}, 50814.05, 86400),
    ],
)
def test_each_frame_of_a_pixel_file_has_its_own_date(cards, origin, day, rng, refused):
    cube, days = rng.normal(100, 2, (4, 5, 7)), np.array([1400.0, np.nan, 1400.5, 1402.0])
    columns = [fits.Column("FLUX", "35D", "e-/s", dim="(7,5)", array=cube)]
    columns.append(fits.Column("TIME", "D", array=days * day))
    file = fits.BinTableHDU.from_columns(columns, fits.Header(cards | {"DATE-OBS": "2018-10-01"}))
    assert_allclose([one.mjd - origin for one in read_frames(file)], days[[0, 2, 3]])
    span = (1400.2 * day, 1403 * day)
    assert_allclose([one.counts for one in read_frames(file, time=span)], cube[2:])
    assert read(file, time=span).mjd - origin == pytest.approx(1401.25)
    with refused("give a span within"):
        read(file, time=(0, 1))


def test_energy_cubes(rng, refused):
    cube, low = rng.poisson(3, (5, 6, 7)), 2.0 ** np.arange(5)
    ends = [
        fits.Column(k, "E", "keV", array=v) for k, v in {"E_MIN": low, "E_MAX": 2 * low}.items()
    ]
    file = fits.HDUList([hdu(cube), fits.BinTableHDU.from_columns(ends, name="EBOUNDS")])
    assert_array_equal(read(file).counts, cube.sum(axis=0))
    for band in ((2, 16), "2000:16000eV", [0.002, 0.016] * units.MeV):
        observation = read(file, energy=band, background=file)
        assert_array_equal(observation.counts, cube[1:4].sum(axis=0))
        assert_array_equal(observation.background, observation.counts)
    axis = hdu(cube, CTYPE3="ENER", CUNIT3="eV", CRPIX3=1, CRVAL3=500, CDELT3=1000)
    assert_array_equal(read(axis, energy="1:3keV").counts, cube[1:3].sum(axis=0))
    assert len(read_frames(file)) == 5
    with refused("span 1 to 32"):
        read(file, energy=(100, 200))


def test_real_images(real_data):
    frame = read(real_data / "kepler/frame.fits")
    rows, columns = np.indices(frame.counts.shape)
    assert_array_equal(frame.mask, (rows < 20) | (columns < 12))
    assert read(real_data / "jwst/nircam.fits").mask.sum() == 18
    path = real_data / "kepler/pixels.fits"
    expected = WCS(fits.getheader(path, "APERTURE")).pixel_to_world(1, 7)
    assert read(path).wcs.pixel_to_world(1, 7).separation(expected).arcsec < 1e-3
    # The header's own MJD is at the spacecraft, which is within 500 light seconds of the Sun.
    assert read_frames(path)[0].mjd == pytest.approx(fits.getval(path, "LC_START", 1), abs=0.006)
    for name in ("decam/image", "m2/image", "m2/z", "spitzer/image"):
        observation = read(real_data / f"{name}.fits")
        assert observation.mask is None and not observation.warnings
