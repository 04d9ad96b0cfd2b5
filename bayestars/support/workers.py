"""Running independent jobs here, in local processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import ExitStack
from typing import Any

from bayestars.support.errors import InputError

Outcomes = Iterator[tuple[int, Any]]
PATIENCE = 300.0  # seconds without a Dask worker: a batch queue may be slow to grant one


def cores() -> int:
    """The cores that this process may use, within its affinity and its container's quota."""
    import joblib

    return int(joblib.cpu_count())


def run_jobs(
    function: Callable[..., Any],
    jobs: Sequence[tuple[Any, ...]],
    *,
    workers: int | None = None,
    scheduler: Any = None,
) -> Outcomes:
    """Each job's index and its value, or the exception it raised, as the jobs finish."""
    if scheduler is not None:
        yield from _on_dask(function, jobs, scheduler)
    elif (workers := min(workers or cores(), len(jobs))) > 1:
        yield from _in_processes(function, dict(enumerate(jobs)), workers)
    else:
        for index, job in enumerate(jobs):
            yield index, _caught(function, *job)


def _caught(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        return error


def _in_processes(function: Callable[..., Any], jobs: dict[int, Any], workers: int) -> Outcomes:
    """If a worker dies, what is left is tried again one job at a time, to find the culprit."""
    # Unlike the standard library's pool, this one needs no __main__ guard in the user's script.
    from joblib.externals.loky import ProcessPoolExecutor

    pool, lost = ProcessPoolExecutor(workers), []
    try:
        futures = {pool.submit(_caught, function, *job): index for index, job in jobs.items()}
        for future in as_completed(futures):
            error = future.exception()
            if isinstance(error, BrokenExecutor) and len(jobs) > 1:
                lost.append(futures[future])
            else:  # a future that is kept would keep its value too
                yield futures.pop(future), error or future.result()
    finally:
        pool.shutdown(kill_workers=True)
    for index in sorted(lost):
        yield from _in_processes(function, {index: jobs[index]}, 1)


def _on_dask(function: Callable[..., Any], jobs: Sequence[Any], scheduler: Any) -> Outcomes:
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
        futures = {
            client.submit(_caught, function, *job, pure=False): k for k, job in enumerate(jobs)
        }
        stack.callback(lambda: client.cancel(list(futures)))
        finished, alone_since = distributed.as_completed(futures, loop=client.loop), None
        while futures:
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
