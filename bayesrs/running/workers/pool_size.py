"""Finding out how many tasks a user's pool runs at once, which an `Executor` does not say."""

import contextlib
import functools
import os
import time
from concurrent.futures import Executor, Future

# After a probe that finds no more workers, the pause doubles from the first of these to the last.
_SHORTEST_PAUSE = 0.01
_LONGEST_PAUSE = 2.0


class PoolSize:
    """A PoolSize counts a pool's workers by sending probes, which are tasks that do nothing.

    A pool starts its tasks in the order in which they came. So if n earlier tasks are still running
    when a probe has run, the pool has at least n + 1 workers. The count is never too high, and is
    exact if the probe had to wait for a worker.

    Args:
        pool: The user's pool.
        least: The number of workers that it is taken to have before any probe.
        likely: The number of workers to keep supplied until a probe has shown otherwise.

    Attributes:
        least: The most workers that have been counted.
    """

    def __init__(self, pool: Executor, least: int, likely: int) -> None:
        self.least = least
        self._pool = pool
        self._likely = likely
        self._is_growing = True
        self._probe: Future | None = None
        self._pause = _SHORTEST_PAUSE
        self._next_probe = 0.0

    @property
    def estimate(self) -> int:
        """The number of workers to supply. It is generous while probes keep finding more."""
        if self._is_growing:
            return max(2 * self.least, self._likely)
        return self.least

    def probe_if_due(self, unfinished: set[Future]) -> None:
        """Send a probe behind the unfinished tasks, if they are enough to show another worker."""
        if self._probe is not None or len(unfinished) < self.least:
            return
        if time.monotonic() < self._next_probe:
            return
        count_workers = functools.partial(self._count_workers, unfinished.copy())
        # A pool that takes no more tasks is reported when it refuses a replication.
        with contextlib.suppress(Exception):
            self._probe = self._pool.submit(os.getpid)
            self._probe.add_done_callback(count_workers)

    def _count_workers(self, earlier_tasks: set[Future], probe: Future) -> None:
        if probe.cancelled() or probe.exception() is not None:
            return
        count = 1 + sum(task.running() for task in earlier_tasks)
        self._is_growing = count > self.least
        if self._is_growing:
            self.least = count
            self._pause = _SHORTEST_PAUSE
        else:
            self._next_probe = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._probe = None

    def cancel_probe(self) -> None:
        probe = self._probe
        if probe is not None:
            probe.cancel()
