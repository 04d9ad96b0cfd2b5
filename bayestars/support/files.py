"""Writing files so that an interruption or a full disk leaves what was there before."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bayestars.support.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table

STAGING_PREFIX, COMMITTED = ".bayestars-partial-", ".bayestars-committed"


def check_writable(folder: Path) -> None:
    """Refuse, before a long run, a folder that could not be made or written to."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing} is a file; name a folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} cannot be written to; name another folder.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    usual = signal.signal(signal.SIGINT, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if held:
        signal.raise_signal(signal.SIGINT)


def write_text_table(table: Table, path: Path, kind: str = "ascii.ecsv") -> None:
    """In UTF-8. Given a path, Astropy would use the locale's encoding."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table.write(file, format=kind)


def current(folder: Path, name: str) -> Path:
    """Where a file of the last `staged` write lies, even if that was killed while moving it."""
    return waiting if (waiting := folder / COMMITTED / name).exists() else folder / name


def _finish_moving(folder: Path) -> None:
    with suppress(FileNotFoundError):
        for path in list((folder / COMMITTED).iterdir()):
            path.replace(folder / path.name)
        (folder / COMMITTED).rmdir()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files all enter `folder` once the block ends without an error.

    One rename decides it. `folder` may hold other files, so it cannot itself be replaced: the
    scratch folder becomes `COMMITTED`, whose files count from then on, and are then moved up.
    """
    check_writable(folder)
    home = folder if folder.is_dir() else folder.parent
    scratch = home / f"{STAGING_PREFIX}{secrets.token_hex(4)}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        written = list(scratch.iterdir())
        for path in written:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        with _uninterrupted():
            _finish_moving(folder)
            if not folder.exists():
                scratch.rename(folder)
            elif len(written) == 1:
                written[0].replace(folder / written[0].name)
            else:
                scratch.rename(folder / COMMITTED)
                _finish_moving(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def staged_file(path: str | os.PathLike[str], overwrite: bool = True) -> Iterator[Path]:
    """A scratch path that becomes `path` once the block ends without an error."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or ask to overwrite it.")
    with staged(path.parent) as scratch:
        yield scratch / path.name
