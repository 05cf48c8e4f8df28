"""A local process that makes calls for this one. It imports little, so that a fresh one listens at once."""

import io
import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import cloudpickle
import loky.backend

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_inheritable: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()


def pass_by_name(value: Any) -> None:
    """A process that is forked from now on uses its own copy of `value`, which must not change, and is sent none."""
    _inheritable[id(value)] = value


def can_fork() -> bool:
    """A fork is ready at once, but another thread may hold a lock that it needs. A spinner's holds none of ours."""
    others = [each for each in threading.enumerate() if each is not threading.current_thread()]
    return sys.platform == "linux" and all(type(each).__module__ == "rich.live" for each in others)


class Tickets:
    """Hands out the numbers of one batch of tasks after another, each number to one process."""

    def __init__(self, context: Any) -> None:
        self._next = context.SimpleQueue()
        self._next.put((0, 0))

    def begin_batch(self) -> int:
        """What is left of the last batch is never handed out."""
        batch = self._next.get()[0] + 1
        self._next.put((batch, 0))
        return batch

    def take(self, batch: int, count: int) -> Iterator[int]:
        while True:
            current, number = self._next.get()
            is_ours = current == batch and number < count
            self._next.put((current, number + is_ours))
            if not is_ours:
                return
            yield number


class Reply(NamedTuple):
    batch: int
    number: int
    value: Any
    error: Exception | None = None


class Helper:
    """It takes its orders in turn. Batch 0 is for it alone, and it shares the others by `tickets`."""

    def __init__(self, context: Any, tickets: Tickets) -> None:
        forks = context.get_start_method() == "fork"
        self._inherited = dict(_inheritable) if forks else {}
        self.connection, other_end = context.Pipe()
        arguments = other_end, tickets, self._inherited, os.getpid(), self.connection if forks else None
        options = {} if forks else {"env": _ONE_THREAD}
        self._process = context.Process(target=_serve, args=arguments, daemon=True, **options)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # Of the spinner's thread.
            self._process.start()
        other_end.close()

    def send(self, batch: int, function: Callable[..., Any], tasks: Any) -> None:
        _Pickler(file := io.BytesIO(), self._inherited).dump((function, tasks))
        try:
            self.connection.send((batch, len(tasks), file.getvalue()))
        except OSError:
            raise self._death() from None

    def receive(self) -> Reply:
        try:
            return pickle.loads(self.connection.recv_bytes())
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> RuntimeError:
        self._process.join(1)
        return RuntimeError(
            f"A worker process ended with status {self._process.exitcode}, as when memory runs out. Use fewer cores."
        )

    def stop(self) -> None:
        if self._process.is_alive():
            os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.join()
        self.connection.close()


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, inherited: dict[int, Any]) -> None:
        super().__init__(file)
        self._inherited = inherited

    def persistent_id(self, value: Any) -> int | None:
        return id(value) if id(value) in self._inherited else None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, inherited: dict[int, Any]) -> None:
        super().__init__(file)
        self._inherited = inherited

    def persistent_load(self, name: int) -> Any:
        return self._inherited[name]


def start_helpers(count: int) -> tuple[list[Helper], Tickets]:
    context = multiprocessing.get_context("fork") if can_fork() else loky.backend.get_context("loky")
    tickets = Tickets(context)
    return [Helper(context, tickets) for _ in range(count)], tickets


def _serve(connection: Any, tickets: Tickets, inherited: dict[int, Any], parent: int, parents_end: Any) -> None:
    """Leaves Ctrl-C to the parent, and ends with it however it ends. Threads carry the messages, so no send waits."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if parents_end is not None:
        parents_end.close()
        sys.stdout, sys.stderr = (open(each, "w", 1, errors="replace", closefd=False) for each in (1, 2))  # noqa: SIM115
    orders: queue.SimpleQueue[tuple[int, int, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(connection, orders, parent), daemon=True).start()
    sender = ThreadPoolExecutor(1)
    while True:
        for reply in _carry_out(*orders.get(), tickets, inherited):
            sent = sender.submit(connection.send_bytes, reply)
            time.sleep(0 if sent.done() else 1e-4)  # Lets go of the interpreter, for the sender to take it.


def _listen(connection: Any, orders: queue.SimpleQueue[Any], parent: int) -> None:
    is_own_child = os.getppid() == parent  # On Windows a launcher may stand between.
    try:
        while not is_own_child or os.getppid() == parent:
            if connection.poll(0.5):
                orders.put(connection.recv())
    finally:
        os._exit(1)


def _carry_out(batch: int, count: int, call: bytes, tickets: Tickets, inherited: dict[int, Any]) -> Iterator[bytes]:
    function = None
    for number in tickets.take(batch, count) if batch > 0 else range(count):
        try:
            if function is None:
                function, tasks = _Unpickler(io.BytesIO(call), inherited).load()
            reply = cloudpickle.dumps(Reply(batch, number, function(*tasks[number])))
        except Exception as error:
            reply = _pickled_failure(Reply(batch, number, None, error), traceback.format_exc())
        yield reply


def _pickled_failure(reply: Reply, story: str) -> bytes:
    assert reply.error is not None
    reply.error.add_note(f"In a worker process:\n{story}")
    try:
        pickle.loads(pickled := cloudpickle.dumps(reply))
    except Exception:  # An exception may hold anything.
        return pickle.dumps(reply._replace(error=RuntimeError(story)))
    return pickled
