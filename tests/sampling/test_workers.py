"""Local processes, both forked and fresh."""

import os
import sys
import tempfile
import time
from pathlib import Path

import pytest

from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.runner.parallel import Shared, Workers


@pytest.fixture(params=["as they come", "fresh"])
def workers(request, monkeypatch):
    if request.param == "fresh":
        monkeypatch.setattr("chemkin_pymc.processes.can_fork", lambda: False)
    with Workers(2) as workers:
        yield workers


def test_tasks_are_shared_and_their_results_come_in_order(workers):
    def after(seconds, value):
        time.sleep(seconds)
        return os.getpid(), value

    large, processes = bytes(1_000_000), set()
    for _ in range(500):  # A fresh process joins in when it has started.
        found = workers.map(after, [(0.02, (index, large)) for index in range(6)])
        assert [value for _, value in found] == [(index, large) for index in range(6)]
        if len(processes := {pid for pid, _ in found}) == 2:
            break
    assert len(processes) == 2


def test_an_error_in_a_task_is_raised_and_later_tasks_are_sound(workers):
    with pytest.raises(ZeroDivisionError):
        workers.map(divmod, [(1, 1), (1, 0), (2, 1)])
    assert workers.map(divmod, [(7, 2), (9, 4), (5, 5)]) == [(3, 1), (2, 1), (1, 0)]


def elsewhere(workers, function):
    """Its result in the other process. This one waits over its own task until that has begun."""
    here = os.getpid()
    with tempfile.TemporaryDirectory() as folder:

        def task():
            if os.getpid() != here:
                Path(folder, "begun").touch()
                return function()
            while not any(Path(folder).iterdir()):
                time.sleep(0.01)

        return next(filter(None, workers.map(task, [(), ()])))


def test_an_error_in_another_process_keeps_its_kind(workers):
    def refuse():
        raise InputError("No.")

    with pytest.raises(InputError, match="No"):
        elsewhere(workers, refuse)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_needs_no_pickle_of_what_is_shared(monkeypatch):
    monkeypatch.setattr("chemkin_pymc.processes.can_fork", lambda: True)
    shared = Shared(each for each in [5, 5])
    with Workers(2) as workers:
        assert elsewhere(workers, lambda: next(shared.get())) == 5


def test_a_process_that_dies_is_an_error():
    with Workers(2) as workers, pytest.raises(RuntimeError, match="ended with status 7"):
        elsewhere(workers, lambda: os._exit(7))
