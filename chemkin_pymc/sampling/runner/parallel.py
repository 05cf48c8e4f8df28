"""Runs independent tasks here, in local processes or on a Dask cluster, with the same results."""

import multiprocessing
import threading
import uuid
from collections.abc import Callable, Sequence
from multiprocessing.connection import wait
from types import TracebackType
from typing import Any, Self

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from chemkin_pymc.errors import InputError
from chemkin_pymc.processes import Helper, can_fork, pass_by_name, start_helpers

_held = threading.local()
_loading = threading.Lock()


class Shared[Value]:
    """A value that is costly to pickle. A forked process has it already, and any other thread unpickles it once."""

    def __init__(self, value: Value) -> None:
        self._key = uuid.uuid4().hex
        self._original: tuple[int, Value] | None = (threading.get_ident(), value)
        self._payload = b""
        pass_by_name(self)

    def __getstate__(self) -> dict[str, Any]:
        if not self._payload and self._original is not None:
            self._payload = cloudpickle.dumps(self._original[1])
        return self.__dict__ | {"_original": None}

    def get(self) -> Value:
        if self._original is not None and self._original[0] == threading.get_ident():
            return self._original[1]
        if getattr(_held, "key", None) != self._key:
            # Unpickling compiles, and PyTensor's compiler is not thread-safe.
            with _loading:
                _held.value, _held.key = cloudpickle.loads(self.__getstate__()["_payload"]), self._key
        return _held.value


def _call(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    # Threaded BLAS rounds differently with the number of threads, and is slower at these sizes.
    with threadpool_limits(1):
        return function(*arguments)


def connect(address: str) -> Any:
    """A Dask client for the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with `pip install 'dask[distributed]'`.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from None


class Workers:
    """Without a client, this process is one of the `cores`, so no work waits for the others to start."""

    def __init__(self, cores: int | None = None, client: Any = None, most: int = 64) -> None:
        """`most` is how many tasks there will be at a time."""
        if cores is not None and cores < 1:
            raise InputError(f"cores is {cores}; it must be at least 1.")
        self._client = client
        is_alone = client is not None or multiprocessing.current_process().daemon  # A daemon may have no children.
        self._extra = 0 if is_alone else min(cores or loky.cpu_count(), most) - 1
        self._helpers: list[Helper] = []

    def __enter__(self) -> Self:
        self._limits = threadpool_limits(1)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.dismiss()
        self._limits.restore_original_limits()

    def dismiss(self) -> None:
        """Ends the local processes. Later work starts new ones, which as forks have all that this one then has."""
        while self._helpers:
            self._helpers.pop().stop()

    def _started(self) -> list[Helper]:
        if self._extra > 0 and not self._helpers:
            self._helpers, self._tickets = start_helpers(self._extra)
        return self._helpers

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Readies fresh processes by a call, after which each takes tasks. Forks need none, and wait for their work."""
        if not can_fork():
            for helper in self._started():
                helper.send(0, function, [arguments])

    def map(self, function: Callable[..., Any], tasks: Sequence[Sequence[Any]]) -> list[Any]:
        """`function(*task)` for each task, in order. Each process takes the next task when it is free."""
        if self._client is not None:
            return self._client.gather(
                [self._client.submit(_call, function, _Task(task), pure=False) for task in tasks]
            )
        if len(tasks) < 2 or not self._started():
            return [function(*task) for task in tasks]
        batch, values = self._tickets.begin_batch(), dict[int, Any]()
        for helper in self._helpers:
            helper.send(batch, function, tasks)
        for number in self._tickets.take(batch, len(tasks)):
            values[number] = function(*tasks[number])
            values |= self._receive(batch, 0.0)
        while len(values) < len(tasks):
            values |= self._receive(batch, None)
        return [values[number] for number in range(len(tasks))]

    def _receive(self, batch: int, timeout: float | None) -> dict[int, Any]:
        """This batch's new values, by task. It raises a task's error, or that of a process that was not readied."""
        ready = wait([helper.connection for helper in self._helpers], timeout)
        replies = [helper.receive() for helper in self._helpers if helper.connection in ready]
        for reply in replies:
            if reply.error is not None and reply.batch in (0, batch):
                raise reply.error
        return {reply.number: reply.value for reply in replies if reply.batch == batch}


class _Task(Sequence[Any]):
    """Arguments that Dask passes on as they are; it would search a tuple or a dict for tasks of its own."""

    def __init__(self, arguments: Sequence[Any]) -> None:
        self._arguments = arguments

    def __getitem__(self, index: Any) -> Any:
        return self._arguments[index]

    def __len__(self) -> int:
        return len(self._arguments)
