"""Workers behind one interface: our own threads and processes, or any executor of the user's."""

import abc
import concurrent.futures
import functools
import os
import queue
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

from bayesrs.running.workers.programs import end_every_program
from bayesrs.running.workers.stragglers import (
    call_here,
    call_while_there_is,
    end_stragglers,
    started,
    wait_for_end_of,
)

_SECONDS_BETWEEN_COUNTS = 2.0
_LEAST_SECONDS_PER_TASK, _MOST_SECONDS_PER_TASK = 0.02, 0.25
# The work that hides the cost of sending a megabyte to another process.
_SECONDS_PER_MEGABYTE = 0.05


class Workers(abc.ABC):
    """Leaving the `with` block waits for no task.

    Attributes:
        size: How many tasks can run at once.
        queues: Whether more than that may be submitted.
        seconds_per_task: How much work a task needs to hide the cost of sending it. A task should
            have no more, since results that have not come back are lost if the run is killed.
    """

    size: int
    queues = False
    seconds_per_task = _MOST_SECONDS_PER_TASK

    @abc.abstractmethod
    def submit(self, task: Callable[[], Any]) -> Future: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        return None


class Threads(Workers):
    """Unlike a `ThreadPoolExecutor`'s, one that hangs does not keep Python from ending."""

    queues = True

    def __init__(self, size: int) -> None:
        self.size, self._tasks = size, queue.SimpleQueue[Any]()
        self._threads = [started(self._work) for _ in range(size)]

    def _work(self) -> None:
        for future, task in iter(self._tasks.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except BaseException as error:
                    future.set_exception(error)

    def submit(self, task: Callable[[], Any]) -> Future:
        self._tasks.put((future := Future[Any](), task))
        return future

    def __exit__(self, *details: object) -> None:
        for _ in range(self.size):
            self._tasks.put(None)
        started(functools.partial(end_stragglers, self._threads))


def pickled(item: Any) -> bytes:
    """Plain pickle cannot send a lambda, or a function defined in a notebook."""
    import cloudpickle

    return cloudpickle.dumps(item)


def _call_pickled(task: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(task)()


def _start_worker(parent: int, initializer: Any, arguments: tuple) -> None:
    def end_with_parent() -> None:
        wait_for_end_of(parent)
        end_every_program()
        os._exit(1)

    # Ctrl-C reaches the parent too, which ends its workers once it has kept their results.
    signal.signal(signal.SIGINT, lambda *_: None)
    started(end_with_parent)
    if initializer is not None:
        initializer(*arguments)


class Processes(Workers):
    """New interpreters, which need no `if __name__ == "__main__"` guard.

    Each is a pool of its own, so that one that dies takes only its own task with it.
    """

    seconds_per_task = _LEAST_SECONDS_PER_TASK

    def __init__(self, size: int, initializer: Any = None, arguments: tuple = ()) -> None:
        self.size, self._start = size, (os.getpid(), initializer, arguments)
        self._latest: dict[Any, Future] = {}

    def _packed(self, task: Callable[[], object]) -> bytes:
        """The task as it is sent. If the simulator holds much data, later tasks get more work."""
        payload = pickled(task)
        seconds = _LEAST_SECONDS_PER_TASK + _SECONDS_PER_MEGABYTE * len(payload) / 1e6
        self.seconds_per_task = min(seconds, _MOST_SECONDS_PER_TASK)
        return payload

    def submit(self, task: Callable[[], Any]) -> Future:
        import loky

        payload = self._packed(task)
        for pool in [pool for pool, future in self._latest.items() if future.done()]:
            try:
                self._latest[pool] = pool.submit(_call_pickled, payload)
                return self._latest[pool]
            except concurrent.futures.BrokenExecutor:
                del self._latest[pool]
        pool = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=self._start)
        self._latest[pool] = pool.submit(_call_pickled, payload)
        return self._latest[pool]

    def __exit__(self, *details: object) -> None:
        for pool in self._latest:
            pool.shutdown(kill_workers=True)


class _Executor(Workers):
    queues = True

    def __init__(self, executor: Any) -> None:
        self._executor, self.size = executor, getattr(executor, "_max_workers", 0) or usable_cores()

    def submit(self, task: Callable[[], Any]) -> Future:
        return self._executor.submit(task)


class _ThreadPool(_Executor):
    """The user's pool, on which work that is never wanted is interrupted after the run."""

    def __enter__(self) -> Self:
        self._is_over = threading.Event()
        return self

    def submit(self, task: Callable[[], Any]) -> Future:
        if getattr(task, "is_ahead", False):
            # It stays on the pool's own thread, which an initializer may have set up for it.
            task = functools.partial(call_here, task, self._is_over)
        return super().submit(task)

    def __exit__(self, *details: object) -> None:
        self._is_over.set()


class _ProcessPool(Processes):
    """The user's pool, for which our own processes stand in once a death has broken it."""

    def __init__(self, pool: Any, forks: bool) -> None:
        super().__init__(pool._max_workers, pool._initializer, pool._initargs)
        # Forking a process that runs JAX's threads can deadlock.
        self._pool, self.queues = pool, not forks

    def __enter__(self) -> Self:
        self._sign_of_life = tempfile.mkdtemp(prefix="bayesrs-")
        return self

    def __exit__(self, *details: object) -> None:
        shutil.rmtree(self._sign_of_life, ignore_errors=True)
        super().__exit__()

    def submit(self, task: Callable[[], Any]) -> Future:
        if self.queues:
            try:
                watched = functools.partial(call_while_there_is, self._sign_of_life, task)
                return self._pool.submit(_call_pickled, self._packed(watched))
            except concurrent.futures.BrokenExecutor:
                self.queues = False
        return super().submit(task)


class _Dask(Workers):
    queues = True

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._size, self._due = 1, 0.0

    @property
    def size(self) -> int:  # type: ignore[override]
        """A cluster may grow and shrink during a run."""
        if time.monotonic() >= self._due:
            self._size = max(sum(self._client.nthreads().values()), 1)
            self._due = time.monotonic() + _SECONDS_BETWEEN_COUNTS
        return self._size

    def submit(self, task: Callable[[], Any]) -> Future:
        return self._executor.submit(_call_pickled, pickled(task))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def workers_of(executor: Any) -> Workers:
    """The workers behind an Executor or a Dask Client, which stays the user's to close."""
    if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
        return _Dask(executor)
    if not callable(getattr(executor, "submit", None)) or isinstance(executor, type):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, got {executor!r}"
        )
    # The standard library's name for it, and loky's.
    context = getattr(executor, "_mp_context", None) or getattr(executor, "_context", None)
    if hasattr(context, "get_start_method") and hasattr(executor, "_initargs"):
        return _ProcessPool(executor, context.get_start_method() == "fork")  # type: ignore[union-attr]
    is_of_threads = isinstance(executor, concurrent.futures.ThreadPoolExecutor)
    return _ThreadPool(executor) if is_of_threads else _Executor(executor)
