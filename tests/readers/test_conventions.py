"""Dates, exposures, catalogues and planes, each against a value worked out from its definition."""

import io

import numpy as np
import pytest
import tifffile
from astropy import units
from astropy.io import fits
from astropy.table import Column, MaskedColumn, Table
from astropy.wcs import WCS

import bayestars
from bayestars.inference.joint.scales import relative_scale
from bayestars.readers import catalogs
from bayestars.readers.frames import read_frames
from bayestars.readers.photons.cuts import split

DAY, NOON = 86_400, 60_000.5  # 2023-02-25T12:00:00, when TAI led UTC by 37 s
COUNTS = np.random.default_rng(1).poisson(50, (16, 16)).astype("f4")
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 50.0, "CRVAL2": 0.0}
SKY |= {"CDELT1": -0.1 / 3600, "CDELT2": 0.1 / 3600, "CRPIX1": 9, "CRPIX2": 9}
IN_2026 = SKY | {"MJD-AVG": 51544.5 + 26 * 365.25}


def read(cards, values=COUNTS):
    return bayestars.read(fits.PrimaryHDU(values, fits.Header(cards)))


@pytest.mark.parametrize(
    ("cards", "seconds"),
    [
        ({"MJD-AVG": NOON, "TIMESYS": "TAI"}, -37),
        ({"MJD-AVG": NOON, "TIMESYS": "GPS"}, -18),
        ({"DATE-AVG": "2023-02-25T12:00:00", "TIMESYS": "TT"}, -69.184),
        ({"MJD-AVG": NOON, "TIMESYS": "TDB", "TIMEREF": "SOLARSYSTEM"}, 0),
        ({"DATE-OBS": "2023-02-25", "UT": "12:00:00", "EXPTIME": 60}, 30),
        ({"DATE-OBS": "2023-02-25", "TAIHMS": "12:00:00", "MJD": 60000}, -37),
        ({"MJD-OBS": NOON, "DATE-END": "2023-02-25T12:10:00", "EXPTIME": 60}, 300),
        ({"MJD-END": NOON, "EXPTIME": 60}, -30),
        ({"MJDREF": NOON, "TSTART": 100, "TSTOP": 300, "TIMEZERO": 5}, 205),
        ({"DATE-OBS": "2023-02-25"}, None),
    ],
)
def test_the_date_is_the_middle_of_the_exposure_in_utc(cards, seconds):
    mjd = read(cards).mjd
    assert (mjd and DAY * (mjd - NOON)) == pytest.approx(seconds, abs=0.01)


@pytest.mark.parametrize(
    "cards",
    [
        {"TELESCOP": "CHANDRA", "INSTRUME": "ACIS", "EXPTIME": 3.2, "LIVETIME": 864},
        {"ONTIME": 1000, "LIVETIME": 864},
        {"TELESCOP": "TESS", "EXPOSURE": 0.01},
        {"XPOSURE": 864},
    ],
)
def test_the_exposure_is_the_live_time_in_seconds(cards):
    assert read(cards).exposure_time == pytest.approx(864)


@pytest.mark.parametrize(("unit", "scale"), [("adu", 4), ("adu/s", 1), ("Jy", 1)])
def test_only_what_adds_up_grows_with_the_exposure(unit, scale):
    short, long = (read({"BUNIT": unit, "EXPTIME": t}, COUNTS / 1.003) for t in (30, 120))
    assert relative_scale(short, long) == scale


def test_a_list_that_is_cut_in_time_has_the_date_and_the_exposure_of_what_is_left():
    rng, cards = np.random.default_rng(1), {"MJDREF": NOON, "EXPOSURE": 540}
    rows = dict(
        zip(("X", "Y", "TIME"), rng.uniform(0, [[20], [20], [1000]], (3, 2000)), strict=True)
    )
    events = fits.BinTableHDU(Table(rows), fits.Header(cards), "EVENTS")
    good = fits.BinTableHDU(
        Table({"START": [0.0, 50, 600], "STOP": [100.0, 200, 1000]}), name="GTI"
    )
    file, exposure = fits.HDUList([fits.PrimaryHDU(), events, good]), np.full((21, 21), 54.0)
    first, second = split(bayestars.read(file, exposure=exposure), time=[0, 700, 1000]).values()
    cut = bayestars.read(file, time=(150, 700), exposure=exposure)
    for part, middle, seconds in ((first, 350, 300), (second, 850, 300), (cut, 425, 150)):
        assert DAY * (part.mjd - NOON) == pytest.approx(middle, abs=0.01)
        assert (part.exposure_time, part.exposure_mean) == pytest.approx(
            (0.9 * seconds, 0.09 * seconds)
        )


@pytest.mark.parametrize("cards", [{"ZPAB": 23.9}, {"PHOTFNU": 50.0, "PHRELDT": 2.0}])
def test_each_of_euclids_detectors_has_its_own_planes_and_microjanskys(cards):
    hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": "Euclid", "EXPTIME": 100.0}))]
    for chip in (1, 2):
        flags = np.full((16, 16), 2, "i4")
        flags[chip, 0] += 1
        header = fits.Header(cards | {"BUNIT": "ELECTRON"})
        planes = {"SCI": COUNTS, "RMS": np.full((16, 16), 6.0 + chip), "DQ": flags}
        hdus += [fits.ImageHDU(v, header, f"DET1{chip}.{name}") for name, v in planes.items()]
    seen = bayestars.read(fits.HDUList(hdus), hdu="DET12.SCI")
    assert (np.argwhere(seen.mask).tolist(), seen.error[5, 5]) == ([[2, 0]], 8)
    assert seen.jansky == pytest.approx(1e-6, rel=1e-3)


def test_a_cadence_of_zeros_is_left_out():
    cube = np.array([COUNTS, 0 * COUNTS, COUNTS])
    table = fits.BinTableHDU.from_columns([fits.Column("FLUX", "256E", dim="(16,16)", array=cube)])
    assert len(read_frames(table)) == 2
    np.testing.assert_allclose(bayestars.read(table).counts, COUNTS)


def test_records_after_the_last_hdu_are_ignored_unless_they_start_another(tmp_path):
    fits.PrimaryHDU(COUNTS).writeto(whole := io.BytesIO())
    (path := tmp_path / "a.fits").write_bytes(whole.getvalue() + COUNTS.tobytes() * 6)
    np.testing.assert_array_equal(bayestars.read(path).counts, COUNTS)
    cut = fits.ImageHDU(COUNTS, name="DQ").header.tostring().encode()[:400]
    for tail in (cut, cut.ljust(2880)):
        path.write_bytes(whole.getvalue() + tail)
        with pytest.raises(bayestars.InputError, match="truncated"):
            bayestars.read(path)


def test_a_tiffs_own_unit_of_resolution_comes_before_imagejs(tmp_path):
    tags = {"resolution": (1e5, 1e5), "resolutionunit": "CENTIMETER", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", COUNTS, description="ImageJ=1.53c\nunit=um\n", **tags)
    assert bayestars.read(tmp_path / "a.tif").pixel_size == pytest.approx((100, 100))


@pytest.mark.parametrize("epoch_from", ["description", "column", "J2000"])
def test_viziers_gaia_is_moved_to_the_frames_date(epoch_from):
    """A star that goes north by a tenth of a pixel a year, and is at the middle in 2016."""
    table = Table({"Source": [7], "RA_ICRS": [50.0], "DE_ICRS": [0.0], "e_RA_ICRS": [0.1]})
    table["pmRA"], table["pmDE"], table["Gmag"], table["gmag"] = 0.0, 10.0, 15.0, 15.6
    if epoch_from == "description":
        table["RA_ICRS"] = Column([50.0], description="Right ascension (ICRS) at Ep=2016.0")
    elif epoch_from == "column":
        table["Epoch"] = 2016.0
    else:
        table["RAJ2000"], table["DEJ2000"] = 50.0, -0.16 / 3600
    np.testing.assert_allclose(catalogs.known_stars(table, read(IN_2026)), [[8, 9, 0.2]], atol=1e-3)
    table = catalogs.read_table(table)
    asked = [table[catalogs.named(table, name)][0] for name in ("phot_g_mean_mag", "Gmag", "gmag")]
    assert (asked, table["source_id"][0]) == ([15, 15, 15.6], 7)


def test_a_blank_motion_widens_a_known_stars_error():
    table = Table(
        {"ra": [50.0] * 2, "dec": [0.0] * 2, "error": [1e-3] * 2, "ref_epoch": [2016] * 2}
    )
    table["pmra"] = table["pmdec"] = MaskedColumn([0.0, 0.0], mask=[False, True])
    np.testing.assert_allclose(
        catalogs.known_stars(table, read(IN_2026))[:, 2], [0.01, 1], rtol=0.01
    )


def test_a_distant_star_stays_outside_a_distorted_frame():
    sip = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 3}
    far = WCS(fits.Header(SKY)).pixel_to_world(np.linspace(4e4, 5e4, 20_000), np.full(20_000, 8))
    table = Table({"ra": far.ra, "dec": far.dec})
    assert np.abs(catalogs.positions(table, read(SKY | sip | {"A_3_0": 5e-10}))[:, 0]).min() > 1e4


def test_a_votables_columns_go_by_their_names(tmp_path):
    Table({"ra": [50.0] * units.deg, "dec": [0.0] * units.deg}).write(
        path := tmp_path / "a.vot", format="votable"
    )
    path.write_text(path.read_text().replace('ID="ra"', 'ID="col_0"'))
    np.testing.assert_allclose(catalogs.positions(path, read(SKY)), [[8, 8]], atol=1e-6)
