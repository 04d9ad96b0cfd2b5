"""Records of fits of several kinds, each fitted once, and a way to repeat a fit."""

import shlex
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import bayestars
from bayestars.cli import main
from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.results.tables import catalog_table
from bayestars.observations.layouts import Grid, Scattered
from bayestars.result import record_of
from bayestars.views.report.repeat import python_call, shell_command

PSF = "gaussian:3"
QUICK = {"sampler": "jump", "seed": 1, "progress": False}
EXACT = QUICK | {"align": "exact"}


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def truth():
    return np.array([(6.0, 8.0, 3000), (9.0, 10.0, 1500)])


@pytest.fixture(scope="session")
def pair(truth, tmp_path_factory):
    """A file with a Galactic WCS, a blank pixel and priors of the user's own."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["GLON-TAN", "GLAT-TAN"], [120, 30]
    wcs.wcs.cdelt = [-1e-3, 1e-3]
    image = bayestars.simulate(truth, PSF, (18, 16), background=2, seed=0).astype(float)
    image[15, 2] = np.nan
    path = tmp_path_factory.mktemp("views") / "a pair's.fits"
    fits.writeto(path, image, wcs.to_header())
    prior = bayestars.Prior(flux_min=60, count=1.5)
    return record_of(bayestars.fit(path, PSF, prior=prior, interval=0.8, **QUICK))


@pytest.fixture(scope="session")
def blank():
    return record_of(bayestars.fit(np.zeros((12, 12)), PSF, **QUICK))


@pytest.fixture(scope="session")
def calibrated(truth):
    """Sky-subtracted values in tiny units on scattered pixels, at a fixed count."""
    rng = np.random.default_rng(0)
    x, y = np.mgrid[:16, :16].reshape(2, -1) + rng.uniform(-0.3, 0.3, (2, 256))
    pixels = Scattered(x, y, np.ones(256))
    values = (bayestars.simulate(truth, PSF, pixels, background=400, seed=0) - 400) * 1e-17
    observation = bayestars.Observation(values, pixels, error=np.full(256, 2e-16))
    return record_of(bayestars.fit(observation, PSF, stars=2, **QUICK))


@pytest.fixture(scope="session")
def photons():
    """A photon list far from the origin, with an uncertain PSF."""
    rng = np.random.default_rng(0)
    places = np.vstack([rng.normal(4096, 3 / 2.355, (800, 2)), rng.uniform(4091, 4101, (100, 2))])
    data = {"x": places[:, 0], "y": places[:, 1]}
    return record_of(bayestars.fit(data, PSF, psf_error=0.05, stars=1, **QUICK))


@pytest.fixture(scope="session")
def field(blank):
    """3,000 stars on 1500 x 1100 pixels, made up because a fit would take too long."""
    rng, shape = np.random.default_rng(0), (1100, 1500)
    stars = np.column_stack([rng.uniform(0, 1100, (3000, 2)), np.linspace(900, 50, 3000)])
    draws = stars + rng.normal(0, 0.3, (2, 40, *stars.shape))
    draws[:, ::4, 1500:] = np.nan
    p_exists = np.isfinite(draws[..., 0]).mean(axis=(0, 1))
    sky, stats = rng.normal(1, 0.01, (2, 40, 1)), {"count": np.isfinite(draws[..., 0]).sum(axis=2)}
    labelled = Labelled(draws, sky, p_exists, np.full(3000, -1), stats)
    flags, ladder = ["doubtful" * bool(p < 1) for p in p_exists], blank.ladder.copy()
    ladder["consistency_radius"] = np.nan
    image = bayestars.Observation(rng.poisson(1.0, shape).astype(float), Grid(shape))
    return replace(
        blank,
        crowded=True,
        prior=replace(blank.prior, region=image.pixels.bounds),
        catalog=catalog_table(labelled, flags, blank.observation, 0.9),
        ladder=ladder,
        labelled=labelled,
        frames=(
            replace(blank.first, observation=image, expected=np.ones(shape), noise_floor=0.02),
        ),
    )


@pytest.fixture(scope="session")
def transit():
    """Of four stars, row 1 dims by a tenth in two of six epochs, which are out of order."""
    frames = []
    for index in range(6):
        dimmed = 20000 * (1 - 0.1 * (index in (2, 3)))
        stars = [[6, 6, 30000], [18, 7, dimmed], [7, 18, 12000], [17, 17, 8000]]
        frames.append(bayestars.simulate(stars, PSF, 24, background=30, seed=index))
    return record_of(bayestars.fit_joint(frames, PSF, times=[5, 0, 1, 2, 3, 4], **EXACT))


@pytest.fixture
def photon_file(tmp_path, monkeypatch):
    """One source with energies, in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    x, y = np.hstack([rng.normal(5, 1, (2, 500)), rng.uniform(0, 10, (2, 100))])
    Table({"x": x, "y": y, "energy": rng.uniform(1, 6, 600)}).write("a.csv")
    return "a.csv"


@pytest.fixture
def assert_repeats(tmp_path, monkeypatch):
    """Checks that the call and the command in a saved fit's report find its one star again."""
    monkeypatch.chdir(tmp_path)

    def check(first):
        first.save("first")
        fit, names = record_of(bayestars.load("first")), {}
        exec(python_call(fit), names)
        assert main([*shlex.split(shell_command(fit))[1:], "--out", "again", "--no-progress"]) == 0
        (star,) = first.catalog["flux", "x_lo"].as_array()
        for again in (names["result"], bayestars.load("again")):
            assert again.catalog.colnames == first.catalog.colnames
            assert list(again.catalog["flux", "x_lo"].as_array()) == [star]

    return check
