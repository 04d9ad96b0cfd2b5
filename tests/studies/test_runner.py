from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from bayestars import InputError
from bayestars.studies.runner import STUDIES, run_study
from bayestars.studies.study import Case, Study

QUIET = {"workers": 1, "progress": False}


@pytest.fixture
def dice(monkeypatch):
    """A study that costs nothing. The list holds its trials, and the sixth is interrupted."""
    rolled = []

    def trial(rng, sides):
        rolled.append(sides)
        if len(rolled) == 6:
            raise KeyboardInterrupt
        return [{"roll": rng.integers(sides)}]

    cases = [Case({"sides": 10**6}), Case({"sides": 10**9})]
    study = Study(summary="", runs=4, cases=cases, trial=trial, summarise=Table.copy, figures={})
    monkeypatch.setitem(STUDIES, "dice", study)
    return rolled


def test_an_interrupted_study_resumes_to_the_same_table(dice, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_study("dice", tmp_path / "a", **QUIET)
    with (tmp_path / "a/dice-journal.jsonl").open("a") as journal:
        journal.write('\n{"trial": "cut sho')
    resumed = run_study("dice", tmp_path / "a", **QUIET)
    assert len(dice) == 8 + 1
    run_study("dice", tmp_path / "a", **QUIET)
    assert len(dice) == 8 + 1
    assert len(set(resumed["roll"])) == 8
    assert list(resumed["roll"]) == list(run_study("dice", tmp_path / "b", **QUIET)["roll"])
    assert not set(resumed["roll"]) & set(
        run_study("dice", tmp_path / "a", seed=2, **QUIET)["roll"]
    )


@pytest.mark.parametrize("name", ["dice.ecsv", "dice-journal.jsonl"])
def test_other_files_are_never_replaced(dice, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        run_study("dice", tmp_path, **QUIET)
    with pytest.raises(InputError, match="is a file"):
        run_study("dice", tmp_path / name, **QUIET)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("option", [{"name": "x"}, {"runs": 0}, {"workers": 0}, {"seed": -1}])
def test_bad_options_write_nothing(tmp_path, option):
    with pytest.raises(InputError, match="give"):
        run_study(**{"name": "photons", "folder": tmp_path / "out"} | option)
    assert not (tmp_path / "out").exists()


def shorten(monkeypatch, name, **settings):
    cases = [case for case in STUDIES[name].cases if settings.items() <= case.settings.items()]
    monkeypatch.setitem(STUDIES, name, replace(STUDIES[name], cases=cases))


def test_workers_do_not_change_the_result(monkeypatch, tmp_path):
    shorten(monkeypatch, "constellations", test="B")
    for workers in (1, 2):
        run_study(
            "constellations", tmp_path / f"{workers}", runs=2, workers=workers, progress=False
        )
    one, two = ((tmp_path / f"{n}/constellations-trials.ecsv").read_text() for n in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("name", "settings", "runs"),
    [
        ("separation", {"separation": 1.5}, 1),
        ("photons", {"photons": 1e4}, 1),
        ("calibration", {"fitted_by": "jump"}, 3),
        ("hard-calibration", {"scene": "two bands"}, 2),
        ("psf-flaws", {"flaw": "wide", "stars": 1}, 1),
        ("sorter", {"instrument": "camera and sorter", "separation": 0.15}, 1),
    ],
)
def test_each_study_writes_its_table_and_figures(monkeypatch, tmp_path, name, settings, runs):
    shorten(monkeypatch, name, **settings)
    table = run_study(name, tmp_path, runs=runs, **QUIET)
    assert Table.read(tmp_path / f"{name}.ecsv").colnames == table.colnames
    assert {path.stem for path in tmp_path.glob("*.png")} == set(STUDIES[name].figures)
    if name == "psf-flaws":
        assert list(table["false_splits"]) == [1, 0]
    elif name == "sorter":
        assert table["counted"][0] == 1 and table["error"][0] < 4 * table["cramer_rao"][0]
    elif "calibration" not in name:
        assert np.all(table["right_count"] == 1)
        assert np.all(table["over_bound"] < 3)
