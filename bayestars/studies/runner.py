"""Running a study: seeded, in parallel, and resumable."""

from __future__ import annotations

import json
import math
import os
import zlib
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from astropy.table import Table

from bayestars.studies import (
    calibration,
    constellations,
    hard_calibration,
    joint,
    psf_flaws,
    sorter,
    sweeps,
)
from bayestars.studies.figures import save_figure
from bayestars.studies.journal import Journal
from bayestars.studies.study import Row, Study
from bayestars.support import options
from bayestars.support.files import staged, write_text_table
from bayestars.support.progress import reporting
from bayestars.support.threads import one_thread
from bayestars.support.workers import cores

STUDIES: dict[str, Study] = {
    "constellations": constellations.STUDY,
    "separation": sweeps.SEPARATION,
    "photons": sweeps.PHOTONS,
    "calibration": calibration.STUDY,
    "hard-calibration": hard_calibration.STUDY,
    "joint": joint.STUDY,
    "psf-flaws": psf_flaws.STUDY,
    "sorter": sorter.STUDY,
}
_MOST_RUNS = 100_000


class Trial(NamedTuple):
    settings: Row
    run: int
    seed: int
    version: str

    @property
    def key(self) -> str:
        return json.dumps(self)

    def generator(self) -> np.random.Generator:
        """Random numbers that no other trial, and no order of work, can change."""
        case = zlib.crc32(json.dumps(self.settings).encode())
        return np.random.default_rng([self.seed, case, self.run])


def run_study(
    name: str,
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    runs: int | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Table:
    """Run one of `STUDIES`, and return its summary table.

    It writes ``NAME.ecsv``, every trial's figures in ``NAME-trials.ecsv``, and PNG figures. Trials
    already in the folder's ``NAME-journal.jsonl`` are not run again, so a study resumes after an
    interruption, and more `runs` add to those before.

    Parameters
    ----------
    name
        The study.
    folder
        Where to write. Files that an earlier run of this study did not write are never replaced.
    seed
        The same seed gives the same table, with any number of workers.
    runs
        Simulated scenes for each case. Some cases take a fixed share of this number.
    workers
        Processes to use. By default, one for each core.
    progress
        Whether to show progress on standard error.
    """
    study, seed = STUDIES[options.one_of("study", name, STUDIES)], options.whole("seed", seed, 0)
    runs = study.runs if runs is None else options.whole("runs", runs, 1, _MOST_RUNS)
    workers = cores() if workers is None else options.whole("workers", workers, 1, 1024)
    folder, version = Path(folder).expanduser().absolute(), metadata.version("bayestars")
    outputs = [f"{name}.ecsv", f"{name}-trials.ecsv", *(f"{stem}.png" for stem in study.figures)]
    journal = Journal(folder / f"{name}-journal.jsonl", [folder / file for file in outputs])

    wanted = [
        Trial(case.settings, run, seed, version)
        for case in study.cases
        for run in range(math.ceil(case.share * runs))
    ]
    waiting = sorted((t for t in wanted if t.key not in journal.trials), key=lambda t: t.run)
    with reporting(progress) as reporter:
        reporter.say(f"{name}: {len(waiting):,} of {len(wanted):,} trials to run.")
        reporter.stage(name, len(waiting))
        pool = joblib.Parallel(
            max(min(workers, len(waiting)), 1), return_as="generator_unordered", batch_size=1
        )
        for key, rows in pool(joblib.delayed(_run)(study.trial, trial) for trial in waiting):
            journal.add(key, rows)
            reporter.advance()

    trials = Table(
        [t.settings | {"run": t.run} | row for t in wanted for row in journal.trials[t.key]]
    )
    table = study.summarise(trials)
    table.meta.update(study=name, seed=seed, runs=runs, version=version)
    for column in table.itercols():
        column.format = ".4g" if column.dtype.kind == "f" else None
    with staged(folder) as scratch:
        write_text_table(table, scratch / outputs[0])
        write_text_table(trials, scratch / outputs[1])
        for stem, draw in study.figures.items():
            save_figure(draw(trials, table), scratch / f"{stem}.png")
    return table


def _run(function: Callable[..., list[Row]], trial: Trial) -> tuple[str, list[Row]]:
    with one_thread():
        return trial.key, function(trial.generator(), **trial.settings)
