"""Many inputs: here, in processes, and on a local Dask cluster."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scenes import rows

import bayestars
from bayestars import InputError
from bayestars.batch import run as batch

PSF = "gaussian:2"
OPTIONS = {"sampler": "jump", "seed": 1, "progress": False}
STARS = np.array([[3.0 + k / 2, 6.0, 800] for k in range(10)])
FRAMES = np.array([bayestars.simulate([star], PSF, 12, seed=k) for k, star in enumerate(STARS)])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    paths = [tmp_path_factory.mktemp("frames") / f"{k}.npy" for k in range(len(FRAMES))]
    for path, frame in zip(paths, FRAMES, strict=True):
        np.save(path, frame)
    return paths


@pytest.fixture(scope="module")
def serial(files):
    return bayestars.fit_many(files, PSF, workers=1, **OPTIONS)


def wait_for_parts(folder, parts):
    for _ in range(30_000):
        if len(list(folder.glob("parts/*.json"))) >= parts:
            return
        time.sleep(0.01)
    raise TimeoutError


def test_files_and_a_stack_give_the_same_table_on_any_number_of_workers(serial):
    np.testing.assert_allclose(rows(serial.catalog)[:, :2], STARS[:, :2], atol=0.2)
    stacked = bayestars.fit_many(FRAMES, PSF, workers=2, **OPTIONS)
    np.testing.assert_array_equal(rows(stacked.catalog), rows(serial.catalog))


def test_a_bad_input_does_not_lose_the_rest(files, tmp_path):
    done = bayestars.fit_many(
        [files[0], "absent.fits", files[2]], PSF, out=tmp_path, workers=1, **OPTIONS
    )
    assert list(done.inputs["count"]) == [1, -1, 1]
    assert "absent.fits" in done.inputs["error"][1]
    assert list(Table.read(tmp_path / "catalog.ecsv")["input"]) == [0, 2]


def test_sky_positions_in_one_image():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [10, 20], [-1e-4, 1e-4]
    stars = np.array([[10.2, 12.5, 900], [45.7, 40.1, 700]])
    image = fits.PrimaryHDU(bayestars.simulate(stars, PSF, 60, seed=1), wcs.to_header())
    places = SkyCoord([*wcs.pixel_to_world([10, 46, 900], [12, 40, 900])])
    done = bayestars.fit_many(image, PSF, positions=places, size="5arcsec", workers=1, **OPTIONS)
    assert list(done.inputs["count"]) == [1, 1, -1]
    np.testing.assert_allclose(rows(done.catalog)[:, :2], stars[:, :2], atol=0.2)


def test_a_killed_run_carries_on(files, serial, tmp_path, monkeypatch):
    flags = ["--psf", PSF, "--sampler", "jump", "--seed", "1", "--workers", "1", "--out", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "bayestars", "batch", *files, *flags]) as process:
        wait_for_parts(tmp_path, 2)
        process.kill()
    kept, fitted, fit_one = len(list(tmp_path.glob("parts/*.json"))), [], batch._fit_one
    monkeypatch.setattr(batch, "_fit_one", lambda *job: fitted.append(job) or fit_one(*job))
    done = bayestars.fit_many(files, PSF, out=tmp_path, workers=1, **OPTIONS)
    assert len(fitted) == len(files) - kept
    np.testing.assert_array_equal(rows(done.catalog), rows(serial.catalog))

    fitted.clear()
    bayestars.fit_many(files[:2], "gaussian:2.1", out=tmp_path, workers=1, **OPTIONS)
    assert len(fitted) == 2, "another PSF is another job"


def test_dask_survives_a_killed_worker(files, serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killer = threading.Thread(
            target=lambda: (wait_for_parts(tmp_path, 1), os.kill(victim, signal.SIGKILL)),
            daemon=True,
        )
        killer.start()
        done = bayestars.fit_many(
            files, PSF, out=tmp_path, scheduler=cluster.scheduler_address, **OPTIONS
        )
        killer.join()
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    np.testing.assert_array_equal(rows(done.catalog), rows(serial.catalog))


def test_a_folder_of_other_things_is_refused(files, tmp_path):
    (tmp_path / "catalog.ecsv").write_text("mine")
    with pytest.raises(InputError, match="not part of a batch"):
        bayestars.fit_many(files, PSF, out=tmp_path, **OPTIONS)
    assert (tmp_path / "catalog.ecsv").read_text() == "mine"


def test_relative_paths_are_the_callers_and_not_a_workers(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    for place, frame in (("here", FRAMES[0]), ("there", FRAMES[9])):
        (tmp_path / place).mkdir()
        np.save(tmp_path / place / "a.npy", frame)
        np.save(tmp_path / place / "mask.npy", np.full((12, 12), place == "there"))
    np.save(tmp_path / "there/only.npy", FRAMES[9])
    monkeypatch.chdir(tmp_path / "here")
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        client.run(os.chdir, tmp_path / "there")
        done = bayestars.fit_many(
            ["a.npy", "only.npy"], PSF, mask="mask.npy", scheduler=client, **OPTIONS
        )
    assert list(done.inputs["count"]) == [1, -1]
    assert done.catalog["x"][0] == pytest.approx(STARS[0, 0], abs=0.2)
    assert 0 < done.inputs["probability_err"][0] < 0.03


def test_an_edited_density_is_fitted_again(files, tmp_path):
    def fitted(density):
        prior = bayestars.Prior(density=density)
        bayestars.fit_many(files[:1], PSF, out=tmp_path, prior=prior, workers=1, **OPTIONS)
        return len(list(tmp_path.glob("parts/*.json")))

    assert [fitted(lambda x, y: 9 + x), fitted(lambda x, y: 9 + x)] == [1, 1]
    assert fitted(lambda x, y: 9 + y) == 2
