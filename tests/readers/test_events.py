"""Event lists: places on the sky, ranges, good times, energies and footprints."""

import pickle

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from bayestars.observations.archive import from_arrays, to_arrays
from bayestars.observations.binning import binned
from bayestars.readers.photons.cuts import split
from bayestars.readers.read import read
from bayestars.support.notes import find


def table(cards=(), name="EVENTS", **columns):
    made = [fits.Column(label, "D", array=values) for label, values in columns.items()]
    hdu = fits.BinTableHDU.from_columns(made, name=name)
    hdu.header.update(cards)
    return hdu


@pytest.mark.parametrize(
    ("labels", "frame", "cards", "middle"),
    [
        (("RA", "DEC"), "icrs", {}, (0.1, 65)),
        (("RA", "DEC"), "fk4", {"RADECSYS": "FK4", "EQUINOX": 1950}, (200, -89.7)),
        (("L", "B"), "galactic", {}, (359.5, 0)),
    ],
)
def test_sky_places_come_back_through_the_wcs(labels, frame, cards, middle, rng):
    east, north = rng.uniform(-1, 1, (2, 500))
    sky = SkyCoord(*middle, unit="deg", frame=frame).spherical_offsets_by(
        east * units.deg, north * units.deg
    )
    places = dict(zip(labels, (sky.spherical.lon.deg, sky.spherical.lat.deg), strict=True))
    observation = read(table(cards, DETX=north, DETY=east, **places))
    x, y = observation.layout.x, observation.layout.y
    assert observation.wcs.pixel_to_world(x, y).separation(sky).arcsec.max() < 1e-3
    assert_allclose(np.hypot(x - x[0], y - y[0]), sky.separation(sky[0]).deg, atol=2e-3)
    assert not observation.warnings


def test_the_whole_sky_needs_a_cutout(rng, refused):
    ra, dec = rng.uniform(0, 360, 50_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 50_000)))
    with refused("choose a cutout"):
        read({"ra": ra, "dec": dec})
    part = read({"ra": ra, "dec": dec}, cutout="10,80,20deg")
    assert len(part.counts) == pytest.approx(50_000 * 400 / 41253, rel=0.15)
    assert not part.warnings
    assert find(
        read({"ra": ra[:9] / 99, "dec": dec[:9] / 99, "mag": ra[:9]}).warnings, "columns_ignored"
    )


def test_the_column_wcs_is_kept_whatever_the_order_of_the_columns(events):
    swapped = fits.BinTableHDU.from_columns([events.columns["Y"], events.columns["X"]])
    for observation in (read(events), read(swapped)):
        for wcs in (observation.wcs, from_arrays(to_arrays(observation)).wcs):
            place = wcs.pixel_to_world(4096.5, 4010.5)
            assert_allclose([place.ra.deg, place.dec.deg], [83.8, -5.399], atol=1e-9)


def test_the_column_wcs_can_be_sent_to_another_process(events):
    swapped = fits.BinTableHDU.from_columns([events.columns["Y"], events.columns["X"]])
    for table in (events, swapped):
        place = pickle.loads(pickle.dumps(read(table))).wcs.pixel_to_world(4096.5, 4010.5)
        assert_allclose([place.ra.deg, place.dec.deg], [83.8, -5.399], atol=1e-9)


def test_legal_ranges_and_good_times(rng):
    (x, y), time = rng.uniform(1, 40, (2, 300)), np.arange(300.0)
    x[::10] = -5
    events = table({"TLMIN1": 0.5, "TLMAX1": 64.5}, X=x, Y=y, TIME=time)
    first = table(name="STDGTI01", START=[10, 200], STOP=[50, 250])
    second = table({"TIMEZERO": 30}, name="STDGTI02", START=[0], STOP=[60])
    file = fits.HDUList([fits.PrimaryHDU(), events, first, second])
    good = (x > 0) & (((time >= 10) & (time <= 90)) | ((time >= 200) & (time <= 250)))
    assert_array_equal(read(file).layout.time, time[good])
    assert_array_equal(read(file, time="0:100").layout.x, x[good & (time <= 100)])
    late = fits.HDUList([fits.PrimaryHDU(), events, table(name="GTI", START=[1e8], STOP=[2e8])])
    assert find(read(late).warnings, "good_times_ignored")


@pytest.mark.parametrize(
    "band", ["0.5:2keV", "500 eV:2 KEV", [0.5, 2] * units.keV, (500 * units.eV, 2 * units.keV)]
)
def test_bands_with_units(events, band):
    energy = events.data["ENERGY"]
    for source in (events, read(events)):
        kept = read(source, energy=band).layout.energy
        assert_array_equal(kept, energy[(energy >= 500) & (energy <= 2000)])


def test_channels_are_not_energies(rng, refused):
    (x, y), pi = rng.uniform(0, 9, (2, 600)), np.arange(600)
    unknown, nustar = (table({"TELESCOP": name}, X=x, Y=y, PI=pi) for name in ("", "NuSTAR"))
    assert find(read(unknown, energy=(3, 20)).warnings, "band_in_channels")
    assert not read(unknown, energy="3:20chan").warnings
    assert_array_equal(read(nustar, energy="3:20keV").layout.energy, np.arange(35, 460))
    with refused("channels whose energies are unknown"):
        read(unknown, energy="3:20keV")
    with refused("have no unit"):
        read({"x": x, "y": y, "energy": pi}, energy="3:20keV")
    assert len(read({"x": x, "y": y, "energy [eV]": pi}, energy="0:0.1keV").counts) == 101


def test_bands_share_out_the_photons_and_keep_the_footprint(rng, refused):
    x, y = rng.uniform(-20, 20, (2, 5000))
    inside = np.hypot(x, y) < 20
    energy = rng.integers(1, 9, inside.sum())
    whole = read({"x": x[inside], "y": y[inside], "energy (keV)": energy, "time": energy})
    parts = split(whole, energy="1,2,8keV")
    assert [len(part.counts) for part in parts.values()] == [sum(energy < 2), sum(energy >= 2)]
    assert list(parts) == ["1-2keV", "2-8keV"]
    for part in (*parts.values(), *split(whole, time=[0, 4, 9]).values()):
        assert part.layout.bounds == whole.layout.bounds
        assert binned(part, 1).mask.mean() == pytest.approx(binned(whole, 1).mask.mean(), abs=0.02)
    with refused("lowest first"):
        split(whole, energy=[3, 1])


@pytest.mark.parametrize("angle", [0, 0.4])
def test_chip_gaps_are_masked(angle, rng):
    places = rng.uniform(0, 100, 8000) + 1j * rng.uniform(0, 100, 8000)
    places = places[(abs(places.real - 40) > 2) & (abs(places.imag - 55) > 1.5)]
    places = places * np.exp(1j * angle)
    observation = binned(read({"x": places.real, "y": places.imag}), 1)
    own = (observation.layout.x + 1j * observation.layout.y) * np.exp(-1j * angle)
    gaps = np.minimum(abs(own.real - 40) - 2, abs(own.imag - 55) - 1.5)
    interior = np.maximum(abs(own.real - 50), abs(own.imag - 50)) < 46
    assert observation.mask[interior & (gaps < 0)].all()
    assert not observation.mask[interior & (gaps > 1.5)].any()
    assert binned(read({"x": places.real, "y": places.imag}, footprint=False), 1).mask is None


def test_sources_on_a_sparse_sky_make_no_chip_gap(rng):
    sky = rng.uniform(0, 2000, (3000, 2))
    sky = sky[abs(sky[:, 0] - 1000) > 3]  # nine photons, as chance often leaves out
    sources = rng.normal([[993, 700], [1007, 1300]], 0.85, (75, 2, 2)).reshape(-1, 2)
    x, y = np.vstack([sky, sources]).T
    assert len(read({"x": x, "y": y}).layout.footprint.gaps) == 0


def test_a_flat_is_averaged_over_bins(rng):
    x, y = rng.integers(0, 8, (2, 900))
    flat = rng.uniform(1, 2, (8, 8))
    found = binned(read({"x": x, "y": y}, flat=flat), 2).flat
    assert_allclose(found, flat.reshape(4, 2, 4, 2).mean(axis=(1, 3)) / flat.mean())


def test_real_event_lists(real_data):
    m82 = binned(read(real_data / "chandra/m82_events.fits"), 4)
    assert 0.7 < m82.mask.mean() < 0.85 and m82.counts.sum() > 4500
    path = real_data / "fermi/events.fits.gz"
    fermi, rows = read(path), fits.getdata(path)
    found = fermi.wcs.pixel_to_world(fermi.layout.x, fermi.layout.y)
    assert found.separation(SkyCoord(rows["RA"], rows["DEC"], unit="deg")).arcsec.max() < 2
