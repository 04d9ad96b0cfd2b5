"""Writing files so that an interruption or a full disk leaves what was there before."""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayestars.support.errors import InputError

STAGING_PREFIX = ".bayestars-partial-"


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


@contextmanager
def staged(folder: Path, last: str = "") -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` once the block ends without an error.

    The file named `last` moves last. A new folder appears in one step.
    """
    check_writable(folder)
    home = folder if folder.is_dir() else folder.parent
    scratch = home / f"{STAGING_PREFIX}{secrets.token_hex(4)}"
    scratch.mkdir(parents=True)
    try:
        yield scratch
        written = sorted(scratch.iterdir(), key=lambda path: path.name == last)
        for path in written:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        with _uninterrupted():
            if not folder.exists():
                scratch.rename(folder)
            else:
                for path in written:
                    path.replace(folder / path.name)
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
