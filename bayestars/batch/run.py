"""Fitting many inputs: files, the frames of a stack, or positions in one image."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from bayestars.api import fit
from bayestars.batch import shared_psf as sharing
from bayestars.batch.fingerprints import fingerprint
from bayestars.batch.inputs import Input, chosen_frames, expand, fit_input
from bayestars.batch.paths import anchored
from bayestars.inference.options.arguments import request_from
from bayestars.inference.output.assemble import versions
from bayestars.model.psf.base import PSF
from bayestars.model.psf.spec import as_psf, family_to_learn
from bayestars.readers.psfs.grids import ChipNeeded
from bayestars.result import record_of
from bayestars.support import options as checked
from bayestars.support.errors import InputError
from bayestars.support.files import check_writable, staged, staged_file, write_text_table
from bayestars.support.keywords import passes_keywords_to
from bayestars.support.progress import Progress, reporting
from bayestars.support.wording import counted, printable
from bayestars.support.wording import listed as in_a_row
from bayestars.support.workers import OnDemand, run_jobs

MARKER, COMBINED, INPUTS, PARTS = "batch.json", "catalog.ecsv", "inputs.ecsv", "parts"
EXTENDED, PSF_FILE = "extended.ecsv", "shared-psf.fits"
_PART_VERSION = 4  # of what `_fit_one` returns
_MEASURES = [axis + end for axis in ("x", "y", "flux") for end in ("", "_err", "_lo", "_hi")]


@passes_keywords_to(fit)
def fit_many(
    inputs: Any,
    psf: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    positions: Any = None,
    size: Any = None,
    frames: Any = None,
    shared_psf: bool = False,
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
        A list of anything that `fit` takes, or with `positions` one image. A stack gives its
        frames, which are read one at a time; a movie may be a list of stacks.
    psf, **options
        As in `fit`, for every input.
    out
        A folder for the tables. Each finished input is kept there, so that running again carries
        on where an interrupted run stopped. An input is fitted again if it or an option changed.
    positions, size
        Fit a square of side `size` (pixels, or an angle) around each of these positions: a
        ``SkyCoord``, rows of (x, y), or a table or file with ``ra`` and ``dec`` or ``x`` and ``y``.
    frames
        The frames to fit, counted from 0 on through all the files: ``"START:STOP:STEP"``, a
        slice or a list.
    shared_psf
        Learn one PSF from the three inputs with the most starlight, and give it to every input.
        The options that describe the PSF then apply to those three.
    workers
        Local processes; by default one a core. The results do not depend on it.
    scheduler
        A Dask client or scheduler address to use instead. Its workers must see the same files.
    seed
        Each input's seed comes from this one and the input's index in the list.
    """
    workers = None if workers is None else checked.whole("workers", workers, 1)
    _check_options(psf, options)
    folder = None if out is None else Path(out).expanduser()
    listed = chosen_frames(expand(inputs, positions, size, options), frames)
    seed = checked.seed_or_new(seed) if folder is None else _claim(folder, seed)

    # A frame keeps its seed, and so its result, whichever others are chosen.
    numbers = [k if frames is None else one.frame or 0 for k, one in enumerate(listed)]
    seeds = [int(np.random.SeedSequence([seed, k]).generate_state(1)[0]) for k in numbers]
    with reporting(progress) as reporter:
        run, learnt, taught = _Run(listed, seeds, folder, workers, scheduler, reporter), None, []
        if shared_psf:
            part = run.shared_psf(psf, options)
            psf = learnt = sharing.psf_in(part)
            taught = part["inputs"]
            options = {k: v for k, v in options.items() if k not in sharing.LEARNING_OPTIONS}
        parts = run.fit_all(psf, options)

    rows = _input_rows(listed, seeds, parts)
    inputs = Table(rows, meta={"seed": seed} | ({"psf_from": taught} if taught else {}))
    batch = Batch(
        _stacked("catalog", rows, parts), inputs, _stacked("extended", rows, parts), learnt
    )
    for table in (batch.catalog, batch.extended):
        table.meta["interval"] = options.get("interval", 0.9)
    if folder:
        with staged(folder) as scratch:
            write_text_table(batch.inputs, scratch / INPUTS)
            write_text_table(batch.catalog, scratch / COMBINED)
            write_text_table(batch.extended, scratch / EXTENDED)
            if learnt:
                learnt.save(scratch / PSF_FILE)
    return batch


@dataclass(frozen=True, eq=False)
class Batch:
    """What `fit_many` returns.

    Attributes
    ----------
    catalog
        The stars of every input, with its ``input`` index and ``name``, and a movie's ``frame``.
    inputs
        A row an input: ``count``, its ``probability`` and ``probability_err``, how many sources
        are ``extended``, ``flux_unit``, ``seed``, ``warnings``, and the ``error`` of one that
        failed, whose count is -1.
    extended
        The extended sources of every input.
    psf
        With ``shared_psf``, the one that was learnt, from the rows ``inputs.meta["psf_from"]``.
    """

    catalog: Table
    inputs: Table
    extended: Table
    psf: PSF | None = None

    def __repr__(self) -> str:
        failed = int(np.sum(self.inputs["count"] < 0))
        found = counted(len(self.catalog), "star")
        found += f" and {counted(len(self.extended), 'extended source')}" * (len(self.extended) > 0)
        words = f"{found} from {counted(len(self.inputs) - failed, 'input')}; {failed} failed"
        words += f", and {np.sum(self.inputs['warnings'] != ''):,} warned."
        if self.psf is not None:
            names = in_a_row(self.inputs["name"][self.inputs.meta["psf_from"]].tolist())
            words += f" They share a PSF of FWHM {self.psf.fwhm:.3g}, learnt from {names}."
        return printable(words)


@dataclass(frozen=True, eq=False)
class _Run:
    """The inputs, and where their work is done and kept."""

    listed: list[Input]
    seeds: list[int]
    folder: Path | None
    workers: int | None
    scheduler: Any
    reporter: Progress

    def shared_psf(self, psf: Any, options: dict[str, Any]) -> dict[str, Any]:
        chosen = sharing.richest(self.listed, options)
        key = "psf-" + fingerprint(self._keys(chosen, psf, options))
        if part := self._kept(key):
            return part
        self.reporter.stage("Learning the PSF", len(chosen))
        found = dict(self._done(sharing.learn_from, chosen, psf, options))
        learnt = {k: one for k, one in found.items() if not isinstance(one, BaseException)}
        if found and not learnt:
            raise found[chosen[0]]
        part = sharing.combined(learnt)
        self._keep(key, part)
        return part

    def fit_all(self, psf: Any, options: dict[str, Any]) -> list[dict[str, Any]]:
        every, say = range(len(self.listed)), self.reporter.say
        keys = self._keys(every, psf, options)
        parts = {index: part for index in every if (part := self._kept(keys[index]))}
        todo = [index for index in every if index not in parts]
        if parts:
            say(f"Carrying on: {len(parts)} of {len(every)} inputs are already fitted.")
        self.reporter.stage("Fitting inputs", len(todo))
        for index, part in self._done(_fit_one, todo, psf, options):
            if isinstance(part, BaseException):
                reason = (
                    str(part) if isinstance(part, InputError) else f"{type(part).__name__}: {part}"
                )
                part = {"error": " ".join(reason.split())}
                say(f"{self.listed[index].name} failed: {part['error']}")
            else:
                self._keep(keys[index], part)
            parts[index] = part
        return [parts[index] for index in every]

    def _keys(self, chosen: Sequence[int], psf: Any, options: dict[str, Any]) -> list[str]:
        if self.folder is None:  # nothing is kept, and a digest would read every frame
            return [""] * len(chosen)
        shared = fingerprint([versions()["bayestars"], _PART_VERSION, psf, sorted(options.items())])
        return [
            fingerprint([shared, self.listed[k].name, self.listed[k].loaded().data, self.seeds[k]])
            for k in chosen
        ]

    def _done(
        self, work: Callable[..., Any], chosen: list[int], psf: Any, options: dict[str, Any]
    ) -> Iterator[tuple[int, Any]]:
        def made(job: int) -> tuple[Any, ...]:
            one, seed = self.listed[chosen[job]].loaded(), self.seeds[chosen[job]]
            return *anchored(one, psf, options), seed

        jobs = OnDemand(len(chosen), made)
        for job, outcome in run_jobs(work, jobs, workers=self.workers, scheduler=self.scheduler):
            yield chosen[job], outcome
            self.reporter.advance()

    def _kept(self, key: str) -> dict[str, Any] | None:
        return _read_part(self.folder, key) if self.folder else None

    def _keep(self, key: str, part: dict[str, Any]) -> None:
        if self.folder:
            with staged_file(self.folder / PARTS / f"{key}.json") as scratch:
                scratch.write_text(json.dumps(part), encoding="utf-8")


def _check_options(psf: Any, options: dict[str, Any]) -> None:
    """Refuse at once what would fail for every input."""
    request_from(options)
    checked.between("interval", options.get("interval", 0.9), 0, 1)
    if not family_to_learn(psf):
        with suppress(ChipNeeded):  # each input's header may say
            as_psf(psf, hdu=options.get("psf_hdu"), oversampling=options.get("psf_oversampling"))


def _fit_one(one: Input, psf: Any, options: dict[str, Any], seed: int) -> dict[str, Any]:
    found = record_of(fit_input(one, psf, options, seed))
    tables = {"catalog": found.catalog, "extended": found.extended}
    return {
        "count": found.count,
        "probability": found.count_probabilities[found.count],
        "probability_err": found.count_errors[found.count],
        "extended": len(found.extended),
        "flux_unit": found.flux_unit,
        "warnings": " ".join(found.warnings),
        "tables": {
            kind: {
                "data": {name: column.tolist() for name, column in table.columns.items()},
                "units": {one.name: str(one.unit) for one in table.itercols() if one.unit},
            }
            for kind, table in tables.items()
            if len(table)
        },
    }


def _input_rows(
    listed: Sequence[Input], seeds: list[int], parts: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    blank: dict[str, Any] = {"count": -1, "probability": np.nan, "probability_err": np.nan}
    blank |= {"extended": -1, "flux_unit": "", "warnings": "", "error": ""}
    return [
        {"input": index, "name": one.name}
        | ({} if one.frame is None else {"frame": one.frame})
        | {"seed": own}
        | {k: part.get(k, v) for k, v in blank.items()}
        for index, (one, own, part) in enumerate(zip(listed, seeds, parts, strict=True))
    ]


def _stacked(kind: str, rows: list[dict[str, Any]], parts: list[dict[str, Any]]) -> Table:
    tables, keys = [], [key for key in ("input", "name", "frame") if key in rows[0]]
    for row, part in zip(rows, parts, strict=True):
        if own := part.get("tables", {}).get(kind):
            labels = {name: [row[name]] * len(own["data"]["x"]) for name in keys}
            tables.append(Table(labels | own["data"], units=own["units"]))
    if len({table["flux"].unit for table in tables}) > 1:  # one column cannot carry two units
        for table in tables:
            table["flux_unit"] = rows[table["input"][0]]["flux_unit"]
            for name in _MEASURES:
                table[name].unit = None
    last = {"p_exists": float, "flags": str} if kind == "catalog" else {"size": float}
    kinds = {key: type(rows[0][key]) for key in keys} | dict.fromkeys(_MEASURES, float) | last
    return vstack(tables) if tables else Table(names=list(kinds), dtype=list(kinds.values()))


def _claim(folder: Path, seed: int | None) -> int:
    """Mark the folder as a batch's, and return the seed: by default that of the run before."""
    check_writable(folder)
    try:
        before = int(json.loads((folder / MARKER).read_bytes())["bayestars_batch_seed"])
    except (OSError, ValueError, KeyError, TypeError):
        before = None
        for name in (MARKER, COMBINED, INPUTS, PARTS, EXTENDED, PSF_FILE):
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name} is not part of a batch; name another folder."
                ) from None
    seed = checked.seed_or_new(before if seed is None else seed)
    with staged_file(folder / MARKER) as scratch:
        scratch.write_text(json.dumps({"format_version": 1, "bayestars_batch_seed": seed}), "utf-8")
    return seed


def _read_part(folder: Path, key: str) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / PARTS / f"{key}.json").read_bytes()))
    except (OSError, ValueError):
        return None
