"""A target pixel file as epochs, against the truth that was simulated and against a real one."""

import numpy as np
import pytest
from astropy.io import fits

import bayestars
from bayestars import InputError
from bayestars.cli import main

DAYS = 1400 + np.arange(12) / 48
QUIET = {"sampler": "jump", "seed": 1, "progress": False}


def pixel_file(path, fluxes, jitter):
    """The stars have a second lobe, which no profile has."""
    rng, (y, x) = np.random.default_rng(1), np.indices((11, 13))

    def star(at_x, at_y):
        lobes = ((0.93, 0.0, 0.9), (0.07, 1.0, 1.3))
        return sum(
            share
            * np.exp(-((x - at_x - off) ** 2 + (y - at_y) ** 2) / 2 / sd**2)
            / 2
            / np.pi
            / sd**2
            for share, off, sd in lobes
        )

    cube = 100 + np.array(
        [
            flux * star(4 + dx, 4) + 2e5 * star(9 + dx, 7)
            for flux, dx in zip(fluxes, jitter, strict=True)
        ]
    )
    cells = {"FLUX": rng.normal(cube, cube**0.5), "FLUX_ERR": cube**0.5}
    columns = [fits.Column(k, "143D", "e-/s", dim="(13,11)", array=v) for k, v in cells.items()]
    columns.append(fits.Column("TIME", "D", array=DAYS))
    table = fits.BinTableHDU.from_columns(columns, fits.Header({"BJDREFI": 2457000}))
    table.writeto(path)
    return str(path)


def curve(result, star):
    table = result.light_curves()
    return table[table["star"] == star]


def test_a_transit_keeps_its_depth_and_its_dates_despite_a_wrong_psf(tmp_path):
    true, jitter = 1e6 * (1 - 0.01 * (abs(np.arange(12) - 5) < 2)), np.linspace(-0.02, 0.02, 12)
    file, out = pixel_file(tmp_path / "tp.fits", true, jitter), str(tmp_path / "fit")
    flags = ["--psf", "gaussian:2.1", "--sampler", "jump", "--seed", "1", "--no-progress"]
    assert main(["fit", file, "--times", "header", "--out", out, *flags]) == 0
    result = bayestars.load(out)
    rows = curve(result, 0)
    np.testing.assert_allclose(rows["time"], DAYS + 56999.5, rtol=0, atol=1e-6)
    flux, error = (np.array(rows[name]) / rows["flux"].mean() for name in ("flux", "flux_err"))
    assert np.abs((flux - true / true.mean()) / error).max() < 3.5
    assert np.all(np.abs(error / 1e-3 - 1.1) < 0.4)  # a million photons
    offsets = [frame.offset[0] for frame in result.frames.values()]
    np.testing.assert_allclose(offsets, jitter, atol=0.004)
    np.testing.assert_allclose(result.forced([[4.05, 4]])["flux"], true, rtol=0.1)


def test_a_cube_with_one_date_needs_its_times():
    cube = fits.PrimaryHDU(np.ones((3, 8, 8)), fits.Header({"MJD-OBS": 6e4}))
    with pytest.raises(InputError, match="same date"):
        bayestars.fit_joint(cube, "gaussian:2", times="header")


@pytest.mark.slow
def test_a_steady_kepler_star_stays_steady(real_data):
    result = bayestars.fit_joint(real_data / "kepler/pixels.fits", times="header", **QUIET)
    rows = curve(result, 0)
    scatter = np.std(rows["flux"]) / np.mean(rows["flux"])
    assert scatter < 5e-4  # the sum of all its pixels scatters by 7e-5
    alone = bayestars.fit_joint(real_data / "kepler/pixels.fits", times="header", stars=1, **QUIET)
    rows = curve(alone, 0)
    assert np.std(rows["flux"]) / np.median(rows["flux_err"]) < 2
