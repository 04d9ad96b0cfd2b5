"""Saving and loading results. docs/saved-format.md describes the files."""

from __future__ import annotations

import hashlib
import io
import json
import math
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from bayestars.inference.catalogue.labelled import Labelled
from bayestars.inference.checks.predictive import PredictiveCheck
from bayestars.inference.posterior.draws import Draws
from bayestars.inference.results.record import Fit
from bayestars.inference.results.tables import ladder_table
from bayestars.model.density import Density
from bayestars.storage import migrations, model
from bayestars.storage.model import members, within
from bayestars.support.arrays import Array
from bayestars.support.errors import InputError
from bayestars.support.files import check_writable, current, staged, write_text_table
from bayestars.support.notes import Note

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 6
SUMMARY, CATALOG, EXTENDED, POSTERIOR, ARRAYS, REPORT = FILES = (
    "summary.json",
    "catalog.ecsv",
    "extended.ecsv",
    "posterior.nc",
    "arrays.npz",
    "report.html",
)
_READ = (CATALOG, POSTERIOR, ARRAYS)  # by `load`, beside the summary
_PLAIN = ("count", "most_stars", "crowded", "sampler", "versions")
_REMARKS = ("warnings", "notes")
_LABELLED = ("stars", "shared", "p_exists", "known")


def is_saved_result(folder: Path) -> bool:
    try:
        return json.loads(current(folder, SUMMARY).read_bytes())["format"] == "bayestars"
    except (OSError, ValueError, KeyError, TypeError):
        return False


def holds_other_data(folder: Path, data: Any) -> bool:
    """Whether a result there is of other files than these, as the settings record them."""
    if not is_saved_result(folder):
        return False
    return bool(json.loads(current(folder, SUMMARY).read_bytes())["settings"].get("data") != data)


def check_destination(folder: Path) -> None:
    """Refuse a folder where saving would replace a file that is not part of a result."""
    check_writable(folder)
    taken = [name for name in FILES if (folder / name).exists()]
    if taken and not is_saved_result(folder):
        raise InputError(f"{folder / taken[0]} is not part of a saved result; name another folder.")


def save(fit: Fit, folder: Path, groups: dict[str, xr.Dataset], report: str) -> None:
    """Write a fit, with its draws in ArviZ's groups and its report."""
    from bayestars.storage.posterior import write_groups

    check_destination(folder)
    arrays, frames = _draws_to_arrays(fit), []
    for index, frame in enumerate(fit.frames):
        own: dict[str, Array] = {}
        frames.append(model.frame_to_plain(frame, own))
        arrays |= within(f"frame{index}", own)
    summary = {
        "format": "bayestars",
        "format_version": FORMAT_VERSION,
        "count_probabilities": fit.count_probabilities,
        "seed": fit.settings["seed"],
        **{name: getattr(fit, name) for name in _PLAIN},
        **{name: [_note_to_plain(one) for one in getattr(fit, name)] for name in _REMARKS},
        "settings": plain(fit.settings, lambda number: {"number": str(number)}),
        "diagnostics": fit.diagnostics,
        "prior": model.prior_to_plain(fit.prior),
        "p_clustered": fit.density.p_clustered,
        "frames": frames,
        "bands": fit.bands,
        "colours": fit.colours and asdict(fit.colours),
        "ladder": [dict(row) for row in fit.ladder],
    }
    with staged(folder) as scratch:
        write_text_table(fit.catalog, scratch / CATALOG)
        write_text_table(fit.extended, scratch / EXTENDED)
        write_groups(groups, scratch / POSTERIOR)
        named: dict[str, Any] = arrays
        np.savez_compressed(scratch / ARRAYS, **named)
        (scratch / REPORT).write_text(report, encoding="utf-8")
        summary["sha256"] = {name: _digest_of_file(scratch / name) for name in _READ}
        (scratch / SUMMARY).write_text(
            json.dumps(plain(summary), indent=1) + "\n", encoding="utf-8"
        )


def load(folder: Path) -> tuple[Fit, bytes]:
    """A saved fit, and the NetCDF file of its draws, which is slow to open and seldom needed."""
    if not is_saved_result(folder):
        raise InputError(f"{folder} holds no readable {SUMMARY} of a fit; name a result's folder.")
    summary = json.loads(current(folder, SUMMARY).read_bytes(), object_hook=_spelt_number)
    if summary.get("format_version") not in (*migrations.STEPS, FORMAT_VERSION):
        raise InputError(
            f"{folder} has format version {summary.get('format_version')}, and this bayestars "
            f"reads up to version {FORMAT_VERSION}; upgrade bayestars."
        )
    try:
        return _load(folder, summary)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{folder} is damaged ({reason}); restore it, or fit again.") from error


def _load(folder: Path, summary: dict[str, Any]) -> tuple[Fit, bytes]:
    contents = {name: current(folder, name).read_bytes() for name in _READ}
    for name, digest in summary["sha256"].items():
        if _digest(name, contents[name]) != digest:
            raise ValueError(f"{name} is not the file that was saved")
    arrays = dict(np.load(io.BytesIO(contents[ARRAYS]), allow_pickle=False))
    summary, arrays = migrations.migrate(summary, arrays)
    catalog = Table.read(
        contents[CATALOG].decode("utf-8", "replace").splitlines(), format="ascii.ecsv"
    )
    if len(catalog) != len(arrays["labelled.p_exists"]):  # up to format 2, it had no digest
        raise ValueError(f"{CATALOG} is not the file that was saved")
    if hasattr(catalog["flags"], "filled"):  # an empty string reads back as a missing value
        catalog["flags"] = catalog["flags"].filled("")
    given = {name: summary[name] for name in _PLAIN}
    for name in _REMARKS:
        given[name] = tuple(Note(one["text"], one["code"], one["figures"]) for one in summary[name])
    region = tuple(summary["prior"]["region"])
    density = Density(region, arrays["position_density"], summary["p_clustered"])
    fit = Fit(
        **given,
        settings=summary["settings"],
        bands=tuple(summary["bands"]),
        colours=model.colours_from_plain(summary.get("colours")),
        extended_draws=arrays["extended"],
        frames=tuple(
            model.frame_from_plain(frame, members(f"frame{index}", arrays))
            for index, frame in enumerate(summary["frames"])
        ),
        prior=model.prior_from_plain(summary["prior"], density),
        density=density,
        diagnostics={k: math.nan if v is None else v for k, v in summary["diagnostics"].items()},
        catalog=catalog,
        ladder=ladder_table(summary["ladder"]),
        draws=Draws(**members("draws", arrays)),
        labelled=Labelled(**members("labelled", arrays), stats=members("stats", arrays)),
        check=PredictiveCheck(**members("check", arrays)),
    )
    return fit, contents[POSTERIOR]


def _note_to_plain(words: str) -> dict[str, Any]:
    one = words if isinstance(words, Note) else Note(words)
    return {"text": str(one), "code": one.code, "figures": one.figures}


def _draws_to_arrays(fit: Fit) -> dict[str, Array]:
    return (
        within("draws", {field.name: getattr(fit.draws, field.name) for field in fields(Draws)})
        | within("labelled", {name: getattr(fit.labelled, name) for name in _LABELLED})
        | within("stats", fit.labelled.stats)
        | within("check", fit.check._asdict())
        | {"extended": fit.extended_draws, "position_density": fit.density.nodes}
    )


def _digest(name: str, content: bytes) -> str:
    if name == CATALOG:  # version control may change a text's line ends
        content = content.replace(b"\r\n", b"\n")
    return hashlib.sha256(content).hexdigest()


def _digest_of_file(path: Path) -> str:
    if path.name == CATALOG:
        return _digest(CATALOG, path.read_bytes())
    with path.open("rb") as file:  # in pieces, since a large frame's arrays are half a gigabyte
        return hashlib.file_digest(file, "sha256").hexdigest()


def plain(value: Any, not_finite: Callable[[float], Any] = lambda number: None) -> Any:
    """The value in strict JSON's terms, which have no infinity or NaN."""
    if isinstance(value, dict):
        return {str(key): plain(entry, not_finite) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(entry, not_finite) for entry in value]
    return not_finite(value) if isinstance(value, float) and not math.isfinite(value) else value


def _spelt_number(entry: dict[str, Any]) -> Any:
    spelt = len(entry) == 1 and entry.get("number") in ("inf", "-inf", "nan")
    return float(entry["number"]) if spelt else entry
