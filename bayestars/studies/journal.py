"""The record of finished trials that lets a study resume."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from bayestars.studies.study import Row
from bayestars.support.errors import InputError

_HEADER = b'{"format": "bayestars study"}\n'


class Journal:
    """A line of JSON for each trial. Its header also marks the study's other files as ours."""

    def __init__(self, path: Path, outputs: Iterable[Path]) -> None:
        self.path, self.trials = path, dict[str, list[Row]]()
        existing = next(folder for folder in path.parents if folder.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file; name a folder.")
        content = path.read_bytes() if path.is_file() else b""
        if not content.startswith(_HEADER):
            for taken in filter(Path.exists, (path, *outputs)):
                raise InputError(f"{taken} is not part of this study; name another folder.")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(_HEADER)
            except PermissionError:
                raise InputError(f"{existing} cannot be written to; name another folder.") from None
        for line in content.splitlines()[1:]:
            try:
                entry = json.loads(line)
                self.trials[entry["trial"]] = entry["rows"]
            except (ValueError, KeyError, TypeError):
                continue  # cut short by an interruption, so the trial runs again

    def add(self, trial: str, rows: list[Row]) -> None:
        line = json.dumps({"trial": trial, "rows": rows}, default=lambda number: number.item())
        # The break comes first, so that a line that was cut short cannot spoil this one.
        with self.path.open("a", encoding="utf-8") as file:
            file.write(f"\n{line}")
        self.trials[trial] = json.loads(line)["rows"]
