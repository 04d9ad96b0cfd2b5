"""The commands, run as a user would."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import bayestars
from bayestars.cli import fitting, main
from bayestars.cli.frames import frames_from
from bayestars.model.psf.spec import as_psf


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_from_a_simulation_to_every_answer(run):
    run("simulate pair.fits --star 14,15,6000 --star 17,15,3000 --seed 1")
    assert "There are 2 stars" in run(
        "fit pair.fits --psf airy:4 --sampler jump --seed 1 --flux-min 30"
    )
    summary = json.loads(Path("bayestars-pair/summary.json").read_text())
    assert (summary["count"], summary["prior"]["flux_min"]) == (2, 30)

    separation = next(
        line for line in run("pair bayestars-pair").splitlines() if "separation" in line
    )
    assert float(separation.split()[1]) == pytest.approx(3, abs=0.15)
    assert "two stars" in run("one-or-two bayestars-pair")
    assert "flux_limit" in run("companions bayestars-pair 1 --separations 6")
    run("export bayestars-pair stars.csv --zero-point 25")
    assert Table.read("stars.csv")["mag"][0] == pytest.approx(15.55, abs=0.1)
    run("export-psf bayestars-pair psf.fits")
    run("solve pair.fits --psf psf.fits --method clean --seed 1 --out clean.ecsv")
    assert list(Table.read("clean.ecsv")["x"]) == pytest.approx([14, 17], abs=0.5)
    assert "centroids" in run(
        "compare pair.fits --psf airy:4 --sampler jump --seed 1 --truth stars.csv"
    )

    Path("bayestars-pair/report.html").unlink()
    run("report bayestars-pair")
    assert "There are 2 stars" in Path("bayestars-pair/report.html").read_text()


def test_several_files_are_fitted_jointly(run):
    np.save("sky.npy", np.full((16, 16), 5.0))
    run("simulate r.fits --star 7,8,3000 --psf gaussian:2 --shape 16 --background sky.npy --seed 1")
    run("simulate b.fits --star 7,8,1000 --psf gaussian:3 --shape 16 --seed 2")
    printed = run(
        "fit r.fits i=b.fits --psf r=gaussian:2 --psf i=gaussian:3 --align exact --seed 1"
    )
    assert "flux_i" in printed
    result = bayestars.load("bayestars-r-joint")
    assert list(result.catalog[0]["flux_r", "flux_i"]) == pytest.approx([3000, 1000], rel=0.1)
    assert result.frames["r"].background.mean() == pytest.approx(5, rel=0.1)
    run("export-psf bayestars-r-joint psf.fits --frame i")
    assert as_psf("psf.fits").fwhm == pytest.approx(3, rel=0.02)


def test_frames_are_named_after_their_files_and_told_apart():
    names = frames_from(["x/a.fits.gz", "y/a.fits", "b,c.npy", "r=d.fits"])
    assert list(names) == ["a_1", "a_2", "b_c", "r"]


def test_the_demo_shows_the_truth(run):
    printed = run("demo --sampler jump --out demo")
    assert "There are 3 stars" in printed
    assert "The truth" in printed
    assert bayestars.load("demo").count == 3


def test_commands_that_need_no_data(run):
    assert "90% of the time takes about" in run("forecast --star 15,15,500 --star 16,15,500")
    assert "calibration" in run("study")
    assert bayestars.__version__ in run("--version")


def test_fit_has_a_flag_for_each_argument():
    arguments = {
        *inspect.signature(bayestars.fit).parameters,
        *inspect.signature(bayestars.read).parameters,
        *inspect.signature(bayestars.fit_joint).parameters,
    }
    assert arguments - set(inspect.signature(fitting.fit).parameters) == {
        "prior",
        "reading",
        "frames",
        "options",
    }


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit absent.fits", "absent.fits"),
        ("fit empty.csv", "empty"),
        ("fit cube.fits", "cube.fits"),
        ("fit good.npy --gain negative.npy", "gain map is negative"),
        ("fit good.npy --no-footprint --saturation 1", "saturated"),
        ("fit good.npy --psf airy:0", "PSF"),
        ("fit good.npy --mask good.npy", "masked"),
        ("fit good.npy --flux-slope steep", "--flux-slope"),
        ("fit good.npy --known empty.csv", "empty.csv"),
        ("fit good.npy --out good.npy", "is a file"),
        ("fit good.npy good.npy --psf airy:2 --psf airy:3", "NAME=SPEC"),
        ("fit a=good.npy a=good.npy", "Two frames"),
        ("fit good.npy good.npy --bands r", "NAME=BAND"),
        ("fit good.npy good.npy --split time=0,1", "one photon list"),
        ("fit good.npy --split 0,1", "energy="),
        ("simulate new.npy --extended 1,2,3", "extended"),
        ("solve good.npy --psf airy", "in full"),
        ("simulate good.npy", "exists"),
        ("report .", "summary.json"),
    ],
)
def test_bad_input_is_one_line(run, line, cause):
    Path("empty.csv").touch()
    fits.writeto("cube.fits", np.ones((3, 8, 8), int))
    np.save("negative.npy", -np.ones((8, 8)))
    np.save("good.npy", np.ones((8, 8), int))
    (message,) = run(line, status=1).splitlines()
    assert cause in message


def test_a_usage_error_is_one_line(run):
    (message,) = run("fit a.fits --stars many", status=2).splitlines()
    assert "--stars" in message


def test_the_first_screen_of_help_is_for_a_newcomer(run):
    printed = run("fit --help")
    first, _, rest = printed.partition("Reading the data:")
    assert len(first.splitlines()) <= 24
    assert all(flag in first for flag in ("INPUT", "--psf ", "--out ", "--cutout "))
    assert "--flux-min" in rest.partition("Priors:")[2]
    names = set(inspect.signature(fitting.fit).parameters) - {"data"}
    assert [name for name in names if f"--{name.replace('_', '-')} " not in printed] == []


def test_names_and_headers_cannot_drive_the_terminal(run):
    name, counts = "a\x1b[2J.fits", bayestars.simulate([[4, 4, 500]], "gaussian:2", 9, seed=1)
    fits.writeto(name, counts, fits.Header({"BUNIT": "odd@[2J", "GAIN": 1.0}))
    Path(name).write_bytes(Path(name).read_bytes().replace(b"odd@", b"odd\x1b"))
    for line, status in (
        (f"fit {name} --psf gaussian:2 --sampler jump", 0),
        (f"batch {name} {name} --psf gaussian:2 --sampler jump --workers 1", 0),
        (f"fit b{name}", 1),
    ):
        printed = run(line, status)
        assert "\x1b" not in printed
        assert r"a\x1b[2J" in printed
