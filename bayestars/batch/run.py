"""Fitting many inputs: files, the frames of a stack, or places in one image."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from bayestars.api import fit
from bayestars.batch.fingerprints import fingerprint
from bayestars.batch.inputs import READ_OPTIONS, Input, expand
from bayestars.batch.paths import anchored
from bayestars.inference.arguments import request_from
from bayestars.inference.assemble import versions
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.result import record_of
from bayestars.support import options as checked
from bayestars.support.errors import InputError
from bayestars.support.files import check_writable, staged, staged_file
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.progress import reporting
from bayestars.support.workers import run_jobs

MARKER, COMBINED, INPUTS, PARTS = "batch.json", "catalog.ecsv", "inputs.ecsv", "parts"
_PART_VERSION = 2  # of what `_fit_one` returns
_MEASURES = [axis + end for axis in ("x", "y", "flux") for end in ("", "_err", "_lo", "_hi")]


@passes_keywords_to(fit)
def fit_many(
    inputs: Any,
    psf: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    positions: Any = None,
    size: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    seed: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Batch:
    """Fit many inputs, and gather their catalogues in one table.

    Parameters
    ----------
    inputs
        A list of anything that `fit` takes, or one stack of frames, or with `positions` one image.
    psf, **options
        As in `fit`, for every input.
    out
        A folder for the tables. Each finished input is kept there, so that running again carries
        on where an interrupted run stopped. An input is fitted again if it or an option changed.
    positions, size
        Fit a square of side `size` (pixels, or an angle) around each of these places: a
        ``SkyCoord``, rows of (x, y), or a table or file with ``ra`` and ``dec`` or ``x`` and ``y``.
    workers
        Local processes; by default one a core. The results do not depend on it.
    scheduler
        A Dask client or scheduler address to use instead. Its workers must see the same files.
    seed
        Each input's seed comes from this one and the input's place in the list.
    """
    workers = None if workers is None else checked.whole("workers", workers, 1)
    _check_options(psf, options)
    folder = None if out is None else Path(out).expanduser()
    listed = expand(inputs, positions, size, options)
    seed = checked.seed_or_new(seed) if folder is None else _claim(folder, seed)

    shared = fingerprint([versions()["bayestars"], _PART_VERSION, psf, sorted(options.items())])
    seeds = [
        int(np.random.SeedSequence([seed, k]).generate_state(1)[0]) for k in range(len(listed))
    ]
    keys = [
        fingerprint([shared, one.name, one.data, own])
        for one, own in zip(listed, seeds, strict=True)
    ]
    parts = {k: part for k, key in enumerate(keys) if folder and (part := _read_part(folder, key))}
    todo = [index for index in range(len(listed)) if index not in parts]
    jobs = [(*anchored(listed[index], psf, options), seeds[index]) for index in todo]
    with reporting(progress) as reporter:
        if parts:
            reporter.say(f"Carrying on: {len(parts)} of {len(listed)} inputs are already fitted.")
        reporter.stage("Fitting inputs", len(todo))
        for job, part in run_jobs(_fit_one, jobs, workers=workers, scheduler=scheduler):
            index = todo[job]
            if isinstance(part, BaseException):
                reason = (
                    str(part) if isinstance(part, InputError) else f"{type(part).__name__}: {part}"
                )
                part = {"error": " ".join(reason.split())}
                reporter.say(f"{listed[index].name} failed: {part['error']}")
            elif folder:
                with staged_file(folder / PARTS / f"{keys[index]}.json") as scratch:
                    scratch.write_text(json.dumps(part), encoding="utf-8")
            parts[index] = part
            reporter.advance()

    batch = _combine(listed, seeds, [parts[index] for index in range(len(listed))], seed)
    batch.catalog.meta["interval"] = options.get("interval", 0.9)
    if folder:
        with staged(folder) as scratch:
            batch.inputs.write(scratch / INPUTS)
            batch.catalog.write(scratch / COMBINED)
    return batch


@dataclass(frozen=True, eq=False)
class Batch:
    """What `fit_many` returns.

    Attributes
    ----------
    catalog
        The stars of every input, with its ``input`` index and ``name``.
    inputs
        A row an input: ``count``, its ``probability`` and ``probability_err``, ``flux_unit``,
        ``seed``, ``warnings``, and the ``error`` of one that failed, whose count is -1.
    """

    catalog: Table
    inputs: Table

    def __repr__(self) -> str:
        failed = int(np.sum(self.inputs["count"] < 0))
        fitted = len(self.inputs) - failed
        return f"{len(self.catalog):,} stars from {fitted:,} inputs; {failed} failed."


def _check_options(psf: Any, options: dict[str, Any]) -> None:
    """Refuse at once what would fail for every input."""
    request_from(options)
    checked.between("interval", options.get("interval", 0.9), 0, 1)
    if not family_to_learn(psf):
        as_psf(psf)


def _fit_one(one: Input, psf: Any, options: dict[str, Any], seed: int) -> dict[str, Any]:
    if isinstance(one.data, InputError):
        raise one.data
    rest = {k: v for k, v in options.items() if not (one.is_read and k in READ_OPTIONS)}
    result = fit(one.data, psf, seed=seed, progress=False, **rest)
    return {
        "count": result.count,
        "probability": result.count_probabilities[result.count],
        "probability_err": record_of(result).count_errors[result.count],
        "flux_unit": record_of(result).flux_unit,
        "warnings": " ".join(result.warnings),
        "catalog": {name: column.tolist() for name, column in result.catalog.columns.items()},
        "units": {
            name: str(column.unit) for name, column in result.catalog.columns.items() if column.unit
        },
    }


def _combine(
    listed: Sequence[Input], seeds: list[int], parts: list[dict[str, Any]], seed: int
) -> Batch:
    blank: dict[str, Any] = {"count": -1, "probability": np.nan, "probability_err": np.nan}
    blank |= {"flux_unit": "", "warnings": "", "error": ""}
    rows, tables = [], []
    for index, (one, own, part) in enumerate(zip(listed, seeds, parts, strict=True)):
        rows.append(
            {"input": index, "name": one.name, "seed": own}
            | {k: part.get(k, v) for k, v in blank.items()}
        )
        if stars := len(part.get("catalog", {}).get("x", ())):
            columns = {"input": [index] * stars, "name": [one.name] * stars} | part["catalog"]
            tables.append(Table(columns, units=part["units"]))
    if len({table["flux"].unit for table in tables}) > 1:  # one column cannot carry two units
        for table in tables:
            table["flux_unit"] = rows[table["input"][0]]["flux_unit"]
            for name in _MEASURES:
                table[name].unit = None
    names = ["input", "name", *_MEASURES, "p_exists", "flags"]
    empty = Table(names=names, dtype=[int, str, *[float] * (len(names) - 3), str])
    return Batch(vstack(tables) if tables else empty, Table(rows, meta={"seed": seed}))


def _claim(folder: Path, seed: int | None) -> int:
    """Mark the folder as a batch's, and return the seed: by default that of the run before."""
    check_writable(folder)
    try:
        before = int(json.loads((folder / MARKER).read_bytes())["bayestars_batch_seed"])
    except (OSError, ValueError, KeyError, TypeError):
        before = None
        for name in (MARKER, COMBINED, INPUTS, PARTS):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} is not part of a batch; name another folder."
                ) from None
    seed = checked.seed_or_new(before if seed is None else seed)
    with staged_file(folder / MARKER) as scratch:
        scratch.write_text(json.dumps({"format_version": 1, "bayestars_batch_seed": seed}))
    return seed


def _read_part(folder: Path, key: str) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / PARTS / f"{key}.json").read_bytes()))
    except (OSError, ValueError):
        return None
