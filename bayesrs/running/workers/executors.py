"""Workers behind one interface: our own threads and processes, or any executor of the user's."""

import abc
import contextlib
import functools
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from typing import TYPE_CHECKING, Protocol, Self, cast, runtime_checkable

import cloudpickle

from bayesrs.running.workers.pool_size import PoolSize
from bayesrs.running.workers.stragglers import EndOfRun, end_with_parent

# Functions import loky when they need it, since most runs have no workers.
if TYPE_CHECKING:
    import loky

Task = Callable[[], object]

# These are the rough costs, in seconds, of sending a task and getting its result back.
_SECONDS_TO_SEND_LOCALLY = 0.001
_SECONDS_TO_SEND_A_MEGABYTE = 0.0025
_SECONDS_TO_SEND_TO_A_CLUSTER = 0.0125
_SECONDS_BETWEEN_COUNTS_OF_A_CLUSTER = 2.0


class Workers(abc.ABC):
    """Workers run tasks for the length of a `with` block. Leaving it waits for no task.

    Attributes:
        has_queue: Whether more tasks may be submitted than can run at once.
        seconds_to_send: Roughly what it costs to send a task and get its result back.
    """

    has_queue = True
    seconds_to_send = _SECONDS_TO_SEND_LOCALLY

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """How many tasks can run at once, as far as is known."""

    @property
    def least_size(self) -> int:
        """How many tasks can run at once for certain."""
        return self.size

    @abc.abstractmethod
    def submit(self, task: Task) -> Future:
        """Hand a task to a worker."""

    def close(self) -> None:
        """Give the workers up, without waiting for any task."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class Threads(Workers):
    """These Threads are daemons, so one that hangs does not keep Python from ending.

    Those of a `ThreadPoolExecutor` would.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        # A None in the queue tells one thread to end.
        self._queue: queue.SimpleQueue[tuple[Future, Task] | None] = queue.SimpleQueue()
        for _ in range(size):
            threading.Thread(target=self._work, name="bayesrs worker", daemon=True).start()

    @property
    def size(self) -> int:
        return self._size

    def _work(self) -> None:
        for future, task in iter(self._queue.get, None):
            if not future.set_running_or_notify_cancel():
                continue
            try:
                future.set_result(task())
            except BaseException as error:
                future.set_exception(error)

    def submit(self, task: Task) -> Future:
        future: Future = Future()
        self._queue.put((future, task))
        return future

    def close(self) -> None:
        for _ in range(self._size):
            self._queue.put(None)


class Processes(Workers):
    """These Processes are new interpreters, which need no `if __name__ == "__main__"` guard.

    Each is a loky pool of its own. A death breaks a whole pool, and so takes only one task with it.
    """

    has_queue = False

    def __init__(self, size: int) -> None:
        self._size = size
        self._latest_tasks: dict[loky.ProcessPoolExecutor, Future] = {}

    @property
    def size(self) -> int:
        return self._size

    def submit(self, task: Task) -> Future:
        payload = pickled(task)
        self.seconds_to_send = _seconds_to_send_locally(payload)
        idle_pools = [pool for pool, future in self._latest_tasks.items() if future.done()]
        for pool in idle_pools:
            try:
                return self._submit_to(pool, payload)
            except BrokenExecutor:
                del self._latest_tasks[pool]
        return self._submit_to(_new_process(), payload)

    def _submit_to(self, pool: "loky.ProcessPoolExecutor", payload: bytes) -> Future:
        future = pool.submit(_call_pickled, payload)
        self._latest_tasks[pool] = future
        return future

    def close(self) -> None:
        for pool in self._latest_tasks:
            pool.shutdown(kill_workers=True)


def _new_process() -> "loky.ProcessPoolExecutor":
    import loky

    return loky.ProcessPoolExecutor(1, initializer=_set_up_process, initargs=(os.getpid(),))


def _set_up_process(parent_id: int) -> None:
    # Ctrl-C reaches the parent too, which ends its workers once it has kept their results. This is
    # a handler, because the simulator's own children would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda number, frame: None)
    end_with_parent(parent_id)


def pickled(item: object) -> bytes:
    """Return an object as bytes. Plain pickle cannot send a lambda, or a notebook's function."""
    return cloudpickle.dumps(item)


def _call_pickled(payload: bytes) -> object:
    task = cloudpickle.loads(payload)
    return task()


def _seconds_to_send_locally(payload: bytes) -> float:
    megabytes = len(payload) / 1e6
    return _SECONDS_TO_SEND_LOCALLY + _SECONDS_TO_SEND_A_MEGABYTE * megabytes


class _UsersPool(Workers):
    """A _UsersPool runs every task on the user's executor, and asks nothing of it but `submit`.

    So whatever set up the executor's workers holds for every replication.
    """

    def __init__(self, pool: Executor, least_size: int = 1) -> None:
        self._pool = pool
        self._pool_size = PoolSize(pool, least=least_size, likely=usable_cores())
        self._unfinished: set[Future] = set()

    @property
    def size(self) -> int:
        self._pool_size.probe_if_due(self._unfinished)
        return self._pool_size.estimate

    @property
    def least_size(self) -> int:
        return self._pool_size.least

    def submit(self, task: Task) -> Future:
        future = self._pool.submit(task)
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        return future

    def close(self) -> None:
        self._pool_size.cancel_probe()


class _UsersProcessPool(_UsersPool):
    """A _UsersProcessPool interrupts tasks that outlive their run, so that the pool can close."""

    def __init__(self, pool: Executor) -> None:
        super().__init__(pool)
        self._end_of_run = EndOfRun()

    def __enter__(self) -> Self:
        # Forking a process that runs JAX's threads can deadlock. A pool that forks does so at its
        # first task, so it gets one before this run has started them.
        with contextlib.suppress(RuntimeError):
            self._pool.submit(os.getpid)
        return self

    def submit(self, task: Task) -> Future:
        payload = pickled(functools.partial(self._end_of_run.call_interruptibly, task))
        self.seconds_to_send = _seconds_to_send_locally(payload)
        return super().submit(functools.partial(_call_pickled, payload))

    def close(self) -> None:
        super().close()
        self._end_of_run.announce(self._unfinished.copy())


class _UsersOtherPool(_UsersPool):
    """A _UsersOtherPool may be far away, and its futures may never say that they are running.

    Probes would then count no workers, so it is taken to have at least one for each core.
    """

    seconds_to_send = _SECONDS_TO_SEND_TO_A_CLUSTER

    def __init__(self, pool: Executor) -> None:
        super().__init__(pool, least_size=usable_cores())


@runtime_checkable
class _DaskClient(Protocol):
    """This is what is used of a `distributed.Client`, whose package need not be installed."""

    def get_executor(self, *, pure: bool) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


class _DaskCluster(Workers):
    """A _DaskCluster may grow and shrink during a run, so it is counted again and again."""

    seconds_to_send = _SECONDS_TO_SEND_TO_A_CLUSTER

    def __init__(self, client: _DaskClient) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._size = 1
        self._next_count = 0.0

    @property
    def size(self) -> int:
        if time.monotonic() >= self._next_count:
            threads_by_worker = self._client.nthreads()
            self._size = max(sum(threads_by_worker.values()), 1)
            self._next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS_OF_A_CLUSTER
        return self._size

    def submit(self, task: Task) -> Future:
        return self._executor.submit(_call_pickled, pickled(task))


def usable_cores() -> int:
    """Return how many cores this process may use, given its affinity and its container's quota."""
    import loky

    return loky.cpu_count()


def is_forking_pool(executor: object) -> bool:
    """Return whether the executor's workers are forks, in which JAX may never finish a call.

    A pool does not say how it starts its workers, so one of them is asked.
    """
    if not isinstance(executor, ProcessPoolExecutor):
        return False
    return executor.submit(_start_method).result() == "fork"


def _start_method() -> str | None:
    return multiprocessing.get_start_method()


def workers_of(executor: object) -> Workers:
    """Return the workers behind an Executor or a Dask Client, which stays the user's to close."""
    import loky

    if isinstance(executor, ThreadPoolExecutor):
        return _UsersPool(executor)
    if isinstance(executor, ProcessPoolExecutor | loky.ProcessPoolExecutor):
        return _UsersProcessPool(executor)
    if not isinstance(executor, type):
        if isinstance(executor, _DaskClient):
            return _DaskCluster(executor)
        if callable(getattr(executor, "submit", None)):
            return _UsersOtherPool(cast(Executor, executor))
    raise TypeError(
        f"executor must be a concurrent.futures.Executor or a Dask Client, got {executor!r}"
    )
