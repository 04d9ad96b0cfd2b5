"""Telling the user what a fit is doing, on standard error."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bayestars.support.wording import printable

if TYPE_CHECKING:
    import rich.progress

_PACE_SECONDS = 3600.0  # the time left needs two steps within this, and a crowded tile is slow


class Progress:
    """A bar for the stage in hand. Made with no display, it stays silent."""

    def __init__(self, display: rich.progress.Progress | None = None) -> None:
        self._display = display
        self._task: rich.progress.TaskID | None = None

    def stage(self, text: str, total: int | None = None) -> None:
        if self._display is not None:
            if self._task is not None:
                self._display.remove_task(self._task)
            left = "" if total is None else "left"
            self._task = self._display.add_task(printable(text), total=total, left=left)

    def advance(self, steps: int = 1) -> None:
        if self._display is not None and self._task is not None:
            self._display.advance(self._task, steps)

    def say(self, text: str) -> None:
        if self._display is not None:
            self._display.console.out(printable(text), highlight=False)


@contextmanager
def reporting(shown: bool) -> Iterator[Progress]:
    if not shown:
        yield Progress()
        return
    from rich import console, progress

    terminal = console.Console(stderr=True, force_jupyter=False)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[left]}"),
    )
    if terminal.is_terminal:
        with progress.Progress(
            *columns, console=terminal, transient=True, speed_estimate_period=_PACE_SECONDS
        ) as display:
            yield Progress(display)
    else:  # a log file or a notebook: messages, but no bar to redraw
        yield Progress(progress.Progress(console=terminal))
