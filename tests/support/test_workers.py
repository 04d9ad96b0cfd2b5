import os
import sys

import pytest

from bayestars import InputError
from bayestars.support import workers
from bayestars.support.workers import cores, run_jobs


def test_a_job_that_kills_its_process_fails_alone():
    outcomes = dict(run_jobs(lambda n: n or os._exit(1), [(1,), (0,), (3,)], workers=2))
    assert (outcomes[0], outcomes[2]) == (1, 3)
    assert isinstance(outcomes[1], Exception)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_a_process_held_to_one_core_works_alone():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert cores() == 1
        assert dict(run_jobs(os.getpid, [(), ()])) == {0: os.getpid(), 1: os.getpid()}
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_scheduler_without_workers_is_named_and_given_up(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "PATIENCE", 0.0)
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, pytest.raises(InputError, match="workers"):
        list(run_jobs(abs, [(1,)], scheduler=cluster.scheduler_address))
    assert "no workers; waiting" in caplog.text


@pytest.mark.skipif(cores() < 2, reason="needs two cores")
def test_jobs_run_in_a_pool_that_was_started_before():
    with workers.started("tabnanny", 2) as pool:
        loaded = dict(run_jobs(lambda: "tabnanny" in sys.modules, [()] * 4, workers=2, pool=pool))
    assert any(value is True for value in loaded.values())
