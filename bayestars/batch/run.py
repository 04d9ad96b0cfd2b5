"""Fitting many inputs: files, the frames of a stack, or places in one image."""

from __future__ import annotations

import inspect
import json
import os
import pickle
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from astropy.table import Table, vstack

from bayestars.api import fit, make_request
from bayestars.batch.inputs import READ_OPTIONS, Input, expand
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.observations import archive
from bayestars.observations.observation import Observation
from bayestars.support import options as checked
from bayestars.support.errors import InputError
from bayestars.support.files import check_writable, staged, staged_file
from bayestars.support.progress import reporting
from bayestars.support.workers import run_jobs

MARKER, COMBINED, INPUTS, PARTS = "batch.json", "catalog.ecsv", "inputs.ecsv", "parts"
_MEASURES = [axis + end for axis in ("x", "y", "flux") for end in ("", "_err", "_lo", "_hi")]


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

    shared = _fingerprint([psf, options])
    seeds = [
        int(np.random.SeedSequence([seed, k]).generate_state(1)[0]) for k in range(len(listed))
    ]
    keys = [
        _fingerprint([shared, one.name, one.data, own])
        for one, own in zip(listed, seeds, strict=True)
    ]
    parts = {k: part for k, key in enumerate(keys) if folder and (part := _read_part(folder, key))}
    todo = [index for index in range(len(listed)) if index not in parts]
    jobs = [(listed[index], psf, seeds[index], options) for index in todo]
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
        A row an input: ``count``, its ``probability``, ``seed``, ``warnings``, and the ``error`` of
        one that failed, whose count is -1.
    """

    catalog: Table
    inputs: Table

    def __repr__(self) -> str:
        failed = int(np.sum(self.inputs["count"] < 0))
        fitted = len(self.inputs) - failed
        return f"{len(self.catalog):,} stars from {fitted:,} inputs; {failed} failed."


def _check_options(psf: Any, options: dict[str, Any]) -> None:
    """Refuse at once what would fail for every input."""
    allowed = {*inspect.signature(fit).parameters, *READ_OPTIONS}
    if unknown := sorted(set(options) - allowed):
        raise TypeError(f"fit_many() got an unexpected keyword argument {unknown[0]!r}")
    make_request(
        psf,
        **{
            name: options.get(name)
            for name in ("psf_error", "prior", "stars", "max_stars", "draws")
        },
        sampler=options.get("sampler", "auto"),
    )
    checked.between("interval", options.get("interval", 0.9), 0, 1)
    if not family_to_learn(psf):
        as_psf(psf)


def _fit_one(one: Input, psf: Any, seed: int, options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(one.data, InputError):
        raise one.data
    rest = {k: v for k, v in options.items() if not (one.is_read and k in READ_OPTIONS)}
    result = fit(one.data, psf, seed=seed, progress=False, **rest)
    return {
        "count": result.count,
        "probability": result.count_probabilities[result.count],
        "warnings": " ".join(result.warnings),
        "catalog": {name: column.tolist() for name, column in result.catalog.columns.items()},
        "units": {
            name: str(column.unit) for name, column in result.catalog.columns.items() if column.unit
        },
    }


def _combine(
    listed: Sequence[Input], seeds: list[int], parts: list[dict[str, Any]], seed: int
) -> Batch:
    blank = {"count": -1, "probability": np.nan, "warnings": "", "error": ""}
    rows, tables = [], []
    for index, (one, own, part) in enumerate(zip(listed, seeds, parts, strict=True)):
        rows.append(
            {"input": index, "name": one.name, "seed": own}
            | {k: part.get(k, v) for k, v in blank.items()}
        )
        if stars := len(part.get("catalog", {}).get("x", ())):
            columns = {"input": [index] * stars, "name": [one.name] * stars} | part["catalog"]
            tables.append(Table(columns, units=part["units"]))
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


def _fingerprint(value: Any) -> str:
    """A digest that changes with the value, and for a path with the file's size and date."""
    if isinstance(value, str | os.PathLike):
        path = os.path.expanduser(value)
        status = os.stat(path) if os.path.isfile(path) else None
        value = (os.fspath(value), status and (status.st_size, status.st_mtime_ns))
    elif isinstance(value, Observation):
        value = archive.to_arrays(value)
    elif isinstance(value, dict):
        value = {name: _fingerprint(entry) for name, entry in value.items()}
    elif isinstance(value, list):
        value = [_fingerprint(entry) for entry in value]
    elif isinstance(value, InputError):
        value = str(value)
    elif is_dataclass(value):
        value = [_fingerprint(getattr(value, field.name)) for field in fields(value)]
    try:
        return str(joblib.hash(value, hash_name="sha1"))
    except (pickle.PicklingError, TypeError, AttributeError):
        return secrets.token_hex(20)  # it cannot be recognised later, so it is always fitted
