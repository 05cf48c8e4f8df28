"""Local processes, both forked and fresh."""

import os
import sys
import time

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


def test_calls_go_on_beside_other_work_and_see_their_arguments_as_they_were():
    def refuse():
        raise InputError("No.")

    with Workers(2) as workers:
        items = [1]
        first, refused, second = workers.begin(sum, items), workers.begin(refuse), workers.begin(sum, items)
        items.append(2)
        assert workers.map(abs, [(-1,), (-2,)]) == [1, 2]
        assert (second(), first(), first()) == (1, 1, 1)
        with pytest.raises(InputError, match="No"):
            refused()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_needs_no_pickle_of_what_is_shared(monkeypatch):
    monkeypatch.setattr("chemkin_pymc.processes.can_fork", lambda: True)
    shared = Shared(each for each in [5])
    with Workers(2) as workers:
        assert workers.begin(lambda: next(shared.get()))() == 5


def test_a_process_that_dies_is_an_error():
    with Workers(2) as workers, pytest.raises(RuntimeError, match="ended with status 7"):
        workers.begin(os._exit, 7)()
