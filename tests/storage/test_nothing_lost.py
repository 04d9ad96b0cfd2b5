"""Results survive another file of the same name, another locale, and a pool of processes."""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import bayestars
from bayestars.cli import main
from bayestars.storage.export import export
from bayestars.support import workers

COUNTS = bayestars.simulate([[5, 6, 800]], "gaussian:2", 12, seed=1)


def test_a_second_file_of_the_same_name_gets_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for night in ("1", "2", "1"):
        Path(night).mkdir(exist_ok=True)
        np.save(f"{night}/m13.npy", COUNTS)
        assert main(["fit", f"{night}/m13.npy", "--psf", "gaussian:2", "--sampler", "jump"]) == 0
    kept = {one.name: bayestars.load(one).settings["data"] for one in Path().glob("bayestars-*")}
    assert kept == {"bayestars-m13": "1/m13.npy", "bayestars-m13-2": "2/m13.npy"}


def test_our_files_are_utf_8_in_any_locale(tmp_path):
    frames = {"r": COUNTS, "H\u03b1": COUNTS}
    bayestars.fit_joint(frames, "gaussian:2", align="exact", seed=1, progress=False).save(tmp_path)
    script = "import bayestars; r = bayestars.load('.'); r.export('a.csv'); r.export('a.ecsv')"
    legacy = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run([sys.executable, "-c", script], env=legacy, cwd=tmp_path, check=True)
    for name in ("a.csv", "a.ecsv"):
        assert "flux_H\u03b1" in (tmp_path / name).read_text("utf-8")


def test_text_of_any_length_is_written_as_fits(tmp_path):
    names = np.ma.array(["Gaia DR3 12", ""], object, mask=[False, True])
    export(Table({"designation": names}), tmp_path / "a.fits", False)
    assert Table.read(tmp_path / "a.fits")["designation"][0] == "Gaia DR3 12"


def _two_jobs():
    return dict(workers.run_jobs(abs, [(-1,), (-2,)], workers=2))


@pytest.mark.skipif(sys.platform != "linux", reason="it forks, so that the test needs no import")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_of_a_pool_does_its_jobs_itself():
    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    worker = context.Process(target=lambda: queue.put(_two_jobs()), daemon=True)
    worker.start()
    worker.join(60)
    assert worker.exitcode == 0
    assert queue.get() == {0: 1, 1: 2}


def test_cloudy_epochs_in_format_6_still_open():
    result = bayestars.load(Path(__file__).parent / "format-6")
    found = [frame.transparency for frame in result.frames.values()]
    assert found == pytest.approx([1, 0.6, 1.2], abs=0.02)
    assert result.idata["posterior"]["epoch_flux"].mean() == pytest.approx(2.5e4, rel=0.02)
