"""Runs independent tasks here, in local processes or on a Dask cluster, with the same results."""

import os
import queue
import signal
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from types import TracebackType
from typing import Any, Self

import cloudpickle
import loky
from threadpoolctl import threadpool_limits

from chemkin_pymc.errors import InputError

_held = threading.local()
_loading = threading.Lock()


class Shared[Value]:
    """A value that is costly to unpickle, so that each worker thread does that once and keeps its own copy."""

    def __init__(self, value: Value) -> None:
        self._key = uuid.uuid4().hex
        self._original: tuple[int, Value] | None = (threading.get_ident(), value)
        self._payload = cloudpickle.dumps(value)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_original": None}

    def get(self) -> Value:
        if self._original is not None and self._original[0] == threading.get_ident():
            return self._original[1]
        if getattr(_held, "key", None) != self._key:
            # Unpickling compiles, and PyTensor's compiler is not thread-safe.
            with _loading:
                _held.value, _held.key = cloudpickle.loads(self._payload), self._key
        return _held.value


def _call(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    # Threaded BLAS rounds differently with the number of threads, and is slower at these sizes.
    with threadpool_limits(1):
        return function(*arguments)


def _call_shared(function: Shared[Callable[[], Any]]) -> Any:
    return function.get()()


def _serve(parent: int) -> None:
    """Leaves Ctrl-C to the parent, and ends with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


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
        self._extra = 0 if client is not None else min(cores or loky.cpu_count(), most) - 1
        self._helpers: list[tuple[Any, Future[Any]]] = []

    def __enter__(self) -> Self:
        self._limits = threadpool_limits(1)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for executor, _ in self._helpers:
            executor.shutdown(wait=True, kill_workers=True)
        self._limits.restore_original_limits()

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Starts the local processes on a call that readies them; each takes tasks once that has returned."""
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        # loky takes a large study's working arrays for a leak, and would restart its process again and again.
        env = single | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
        executors = [executor for executor, _ in self._helpers] or [
            loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=env)
            for _ in range(self._extra)
        ]
        self._helpers = [(executor, executor.submit(_call, function, arguments)) for executor in executors]

    def begin[Value](self, function: Callable[..., Value], *arguments: Any) -> Callable[[], Value]:
        """Starts one call in another local process, and returns what waits for it. On one core, that makes the call."""
        self.prepare(os.getpid)
        if not self._helpers:
            return partial(function, *arguments)
        # Pickled now, since the caller goes on to change the arguments' caches.
        return self._helpers[0][0].submit(_call, _call_shared, (Shared(partial(function, *arguments)),)).result

    def map(self, function: Callable[..., Any], tasks: Sequence[Sequence[Any]]) -> list[Any]:
        """`function(*task)` for each task, in order."""
        if self._client is not None:
            return self._client.gather(
                [self._client.submit(_call, function, _Task(task), pure=False) for task in tasks]
            )
        if not self._helpers and len(tasks) > 1:
            self.prepare(os.getpid)
        waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
        results: list[Future[Any]] = [Future() for _ in tasks]
        for index in range(len(tasks)):
            waiting.put(index)

        def drain(run: Callable[[Sequence[Any]], Any]) -> None:
            while not any(result.done() and result.exception() for result in results):
                try:
                    index = waiting.get_nowait()
                except queue.Empty:
                    return
                try:
                    results[index].set_result(run(tasks[index]))
                except Exception as error:
                    results[index].set_exception(error)

        def lend(executor: Any, ready: Future[Any]) -> None:
            while not ready.done() and not waiting.empty():
                time.sleep(0.05)
            if ready.done():
                drain(lambda task: executor.submit(_call, function, task).result())

        for executor, ready in self._helpers:
            if ready.done():
                ready.result()  # A process that could not start is an error, not a quiet loss of speed.
            threading.Thread(target=lend, args=(executor, ready), daemon=True).start()
        drain(lambda task: function(*task))
        return [result.result() for result in results]


class _Task(Sequence[Any]):
    """Arguments that Dask passes on as they are; it would search a tuple or a dict for tasks of its own."""

    def __init__(self, arguments: Sequence[Any]) -> None:
        self._arguments = arguments

    def __getitem__(self, index: Any) -> Any:
        return self._arguments[index]

    def __len__(self) -> int:
        return len(self._arguments)
