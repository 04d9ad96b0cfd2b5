"""Saving and loading results. docs/saved-format.md describes the files."""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.jump.draws import Draws
from bayestars.inference.jump.labels import Labelled
from bayestars.inference.setup import Setup
from bayestars.inference.tables import ladder_table
from bayestars.observations import archive
from bayestars.result import Result
from bayestars.storage import containers
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.files import check_writable, staged

FORMAT_VERSION = 1
SUMMARY, CATALOG, POSTERIOR, ARRAYS, REPORT = FILES = (
    "summary.json",
    "catalog.ecsv",
    "posterior.nc",
    "arrays.npz",
    "report.html",
)
_PLAIN = ("count", "warnings", "notes", "crowded", "sampler", "settings", "versions")
_LABELLED = ("stars", "shared", "p_exists", "anchors")


def is_saved_result(folder: Path) -> bool:
    try:
        return json.loads((folder / SUMMARY).read_bytes())["format"] == "bayestars"
    except (OSError, ValueError, KeyError, TypeError):
        return False


def check_destination(folder: Path) -> None:
    """Refuse a folder where saving would replace a file that is not part of a result."""
    check_writable(folder)
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not is_saved_result(folder):
        raise InputError(f"{folder / taken[0]} is not part of a saved result; name another folder.")


def save(result: Result, folder: str | os.PathLike[str], truth: Array | None = None) -> None:
    from bayestars.views.report import render

    folder = Path(folder).expanduser()
    check_destination(folder)
    arrays = _to_arrays(result)
    summary = {
        "format": "bayestars",
        "format_version": FORMAT_VERSION,
        "count_probabilities": result.count_probabilities,
        "seed": result.settings["seed"],
        **{name: getattr(result, name) for name in _PLAIN},
        "diagnostics": result.diagnostics,
        "model": result._setup.to_plain(arrays),
        "ladder": [dict(row) for row in result.ladder],
    }
    with staged(folder, last=SUMMARY) as scratch:
        result._catalog.write(scratch / CATALOG)
        containers.write_groups(result._groups(), scratch / POSTERIOR)
        np.savez_compressed(scratch / ARRAYS, allow_pickle=False, **arrays)
        (scratch / REPORT).write_text(render(result, truth), encoding="utf-8")
        summary["sha256"] = {
            name: _digest((scratch / name).read_bytes()) for name in (POSTERIOR, ARRAYS)
        }
        (scratch / SUMMARY).write_text(
            json.dumps(plain(summary), indent=1) + "\n", encoding="utf-8"
        )


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` or the command line wrote."""
    folder = Path(folder).expanduser()
    if not is_saved_result(folder):
        raise InputError(f"{folder} holds no readable {SUMMARY} of a fit; name a result's folder.")
    summary = json.loads((folder / SUMMARY).read_bytes())
    if summary.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {summary.get('format_version')}, and this bayestars "
            f"reads version {FORMAT_VERSION}; upgrade bayestars."
        )
    try:
        return _load(folder, summary)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{folder} is damaged ({reason}); restore it, or fit again.") from error


def _load(folder: Path, summary: dict[str, Any]) -> Result:
    contents = {name: (folder / name).read_bytes() for name in (POSTERIOR, ARRAYS)}
    for name, content in contents.items():
        if _digest(content) != summary["sha256"][name]:
            raise ValueError(f"{name} is not the file that was saved")
    arrays = dict(np.load(io.BytesIO(contents[ARRAYS]), allow_pickle=False))
    catalog = Table.read(folder / CATALOG, format="ascii.ecsv")
    if hasattr(catalog["flags"], "filled"):  # an empty string reads back as a missing value
        catalog["flags"] = catalog["flags"].filled("")
    return Result(
        **{name: summary[name] for name in _PLAIN},
        count_probabilities={int(n): p for n, p in summary["count_probabilities"].items()},
        diagnostics={k: math.nan if v is None else v for k, v in summary["diagnostics"].items()},
        catalog=catalog,
        ladder=ladder_table(summary["ladder"]),
        observation=archive.from_arrays(_part(arrays, "observation")),
        expected=arrays["expected"],
        _setup=Setup.from_plain(summary["model"], arrays),
        _draws=Draws(**_part(arrays, "draws")),
        _labelled=Labelled(**_part(arrays, "labelled"), stats=_part(arrays, "stats")),
        _check=PredictiveCheck(**_part(arrays, "check")),
        _netcdf=contents[POSTERIOR],
    )


def _to_arrays(result: Result) -> dict[str, Array]:
    parts = {
        "observation": archive.to_arrays(result.observation),
        "draws": {field.name: getattr(result._draws, field.name) for field in fields(Draws)},
        "labelled": {name: getattr(result._labelled, name) for name in _LABELLED},
        "stats": result._labelled.stats,
        "check": result._check._asdict(),
    }
    named = {f"{part}.{name}": v for part, members in parts.items() for name, v in members.items()}
    return named | {"expected": result.expected}


def _part(arrays: dict[str, Array], part: str) -> dict[str, Array]:
    return {k.removeprefix(f"{part}."): v for k, v in arrays.items() if k.startswith(f"{part}.")}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def plain(value: Any) -> Any:
    """The value in strict JSON's terms, where a number that is not finite is null."""
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
