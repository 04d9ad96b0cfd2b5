"""Running independent jobs here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import multiprocessing
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from bayestars.support.errors import InputError

Outcomes = Iterator[tuple[int, Any]]
PATIENCE = 300.0  # seconds without a Dask worker: a batch queue may be slow to grant one
QUEUED = 2  # jobs handed over for each worker: enough that none waits, and few are in memory
_MOST_GROWTH = 10**9  # bytes, of a worker after its first job; a tile takes a third of that


@dataclass(frozen=True)
class OnDemand:
    """Jobs that are each made only when a worker is nearly ready for it."""

    count: int
    make: Callable[[int], tuple[Any, ...]]

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self.make(index)


Jobs = Sequence[tuple[Any, ...]] | OnDemand


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    import joblib

    return int(joblib.cpu_count())


def _processes(workers: int, jobs: int) -> int:
    """A worker of `multiprocessing.Pool` may not start any, and so does the jobs itself."""
    return 1 if multiprocessing.current_process().daemon else min(workers, jobs)


def run_jobs(
    function: Callable[..., Any],
    jobs: Jobs,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    pool: Any = None,
) -> Outcomes:
    """Each job's index and its value, or the exception it raised, as the jobs finish.

    A `pool` that was `started` is used in place of new processes.
    """
    if scheduler is not None:
        yield from _on_dask(function, jobs, scheduler)
    elif (workers := _processes(workers or cores(), len(jobs))) > 1:
        yield from _in_processes(function, jobs, range(len(jobs)), workers, pool)
    else:
        for index in range(len(jobs)):
            yield index, _caught(function, *jobs[index])


def _caught(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _in_processes(
    function: Callable[..., Any], jobs: Jobs, chosen: Iterable[int], workers: int, pool: Any = None
) -> Outcomes:
    """If a worker dies, the jobs in hand are tried again one at a time, to find the culprit."""
    waiting = deque(chosen)
    alone = len(waiting) == 1
    while waiting:
        lost, own, pool = [], pool or _new_pool(workers), None
        for index, outcome in _until_broken(function, jobs, waiting, workers, own):
            if isinstance(outcome, BrokenExecutor) and not alone:
                lost.append(index)
            else:
                yield index, outcome
        for index in sorted(lost):
            yield from _in_processes(function, jobs, [index], 1)


def _new_pool(workers: int) -> Any:
    # Unlike the standard library's pool, this one needs no __main__ guard in the user's script.
    from joblib.externals.loky import ProcessPoolExecutor

    share = {"LOKY_MAX_CPU_COUNT": str(max(cores() // workers, 1))}  # for each worker's threads
    return ProcessPoolExecutor(workers, env=share, initializer=_allow_growth)


def _allow_growth() -> None:
    """Loky would take the memory of a worker's first fit for a leak, and restart it."""
    from joblib.externals.loky import process_executor

    process_executor._MAX_MEMORY_LEAK_SIZE = _MOST_GROWTH


@contextmanager
def started(module: str, most: int) -> Iterator[Any]:
    """A pool for `most` jobs or so, whose processes import a module while this one goes on."""
    if (workers := _processes(cores(), most)) < 2:
        yield None
        return
    pool = _new_pool(workers)
    try:
        for _ in range(workers):
            pool.submit(_load, module)
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _load(module: str) -> None:
    import_module(module)


def _until_broken(
    function: Callable[..., Any], jobs: Jobs, waiting: deque[int], workers: int, pool: Any
) -> Outcomes:
    broken = False
    futures: dict[Any, int] = {}
    try:
        while futures or (waiting and not broken):
            while waiting and not broken and len(futures) < QUEUED * workers:
                index = waiting.popleft()
                try:
                    futures[pool.submit(_caught, function, *jobs[index])] = index
                except BrokenExecutor as error:
                    broken = True
                    yield index, error
            for future in wait(futures, return_when=FIRST_COMPLETED).done:
                # A future that is kept would keep its value too.
                yield futures.pop(future), future.exception() or future.result()
    finally:
        pool.shutdown(kill_workers=True)


def _on_dask(function: Callable[..., Any], jobs: Jobs, scheduler: Any) -> Outcomes:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask; install bayestars with its [dask] extra."
        ) from None
    with ExitStack() as stack:
        client = scheduler
        if not hasattr(scheduler, "submit"):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, set_as_default=False, timeout=10)
                )
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {scheduler}; check the address."
                ) from error
        futures: dict[Any, int] = {}
        stack.callback(lambda: client.cancel(list(futures)))
        finished, alone_since = distributed.as_completed(loop=client.loop), None
        waiting = deque(range(len(jobs)))
        while futures or waiting:
            # One more than there are workers, so that an adaptive cluster sees a reason to grow.
            room = QUEUED * (1 + sum(client.nthreads().values())) - len(futures)
            for index in (waiting.popleft() for _ in range(min(room, len(waiting)))):
                submitted = client.submit(_caught, function, *jobs[index], pure=False)
                futures[submitted] = index
                finished.add(submitted)
            if finished.has_ready():
                future, alone_since = next(finished), None
                yield futures.pop(future), _caught(future.result)
            else:
                alone_since = _watch_workers(client, alone_since)


def _watch_workers(client: Any, alone_since: float | None) -> float | None:
    """Wait a moment, and return the time since which the scheduler has had no workers."""
    time.sleep(0.1)
    if client.nthreads():
        return None
    if alone_since is None:
        words = "The Dask scheduler has no workers; waiting up to %g seconds for one."
        logging.getLogger("bayestars").warning(words, PATIENCE)
        return time.monotonic()
    if time.monotonic() - alone_since > PATIENCE:
        raise InputError("The Dask scheduler has no workers; start some, or leave it out.")
    return alone_since
